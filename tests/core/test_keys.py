"""A key acts, or mtt says why not. tests/benchmarks/keys.py tries every key that acts; these try a seeded few."""

import numpy as np
import pytest

import mtt
from mtt.config.usage import groups
from tests.helpers import keys

NAMES = list(keys.setups(dict.fromkeys(("return", "serve", "rally")), None))


@pytest.fixture(scope="module")
def setups(tmp_path_factory):
    return keys.prepared(tmp_path_factory.mktemp("keys"))


@pytest.mark.parametrize("name", NAMES)
def test_the_keys_that_are_called_idle_change_nothing_and_others_do(name, setups):
    overrides = setups[name]
    (usual, _), changes = keys.outcome(overrides), keys.changes(overrides)
    idle = keys.called_idle(overrides, changes)
    digest, named = keys.outcome([*overrides, *(changes[key][0] for key in idle)])
    assert usual is not None and digest == usual and named >= idle
    others = sorted(changes.keys() - idle - keys.RARELY_REACHED)
    for key in np.random.default_rng(NAMES.index(name)).choice(others, 2, replace=False):
        assert not keys.is_silent(overrides, usual, changes[key]), key


@pytest.mark.parametrize(
    ("name", "key"),
    [
        *(("eval return", key) for key in ("robot.randomise.spread", "ball_source.randomise.delay_s", "steps")),
        *((f"train {task}", "ball_source.augment.amount") for task in ("serve", "rally")),
        *((f"train {task}", "ball_source.curriculum") for task in ("serve", "rally")),
    ],
)
def test_keys_that_once_went_unmentioned(name, key, setups):
    assert keys.called_idle(setups[name], [key]) == {key}


@pytest.mark.parametrize("robot", ["pamy2", "o80"])
def test_a_real_arm_trains_for_about_an_hour_in_every_task_and_experiment(robot, quick_run):
    choices = [f"{group}={name}" for group in ("task", "experiment") for name in sorted(groups()[group])]
    for choice in choices if robot == "pamy2" else ["task=serve", "agent=sac"]:
        config = mtt.load_config([choice, f"robot={robot}"])
        if config["mode"]["name"] == "train" and "virtual_lab" not in config:
            assert 50 < mtt.robot_minutes(config["steps"], config["steps"] // 95) < 70, choice
    assert mtt.load_config([f"robot={robot}", "task=serve", "steps=500000"])["steps"] == 500_000
    assert mtt.load_config([f"robot={robot}", "experiment=new_arm"])["steps"] > 10**6  # these are the simulator's


@pytest.mark.parametrize(
    ("overrides", "steps"),
    [([], 3_000_000), (["task=place"], 10**7), (["task=place", "agent=sac"], 10**5), (["task.default_steps=7"], 7)],
)
def test_steps_are_the_agents_or_else_the_tasks(overrides, steps):
    assert mtt.load_config(overrides)["steps"] == steps
