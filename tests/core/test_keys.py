"""A key acts, or mtt says why not. tests/benchmarks/keys.py tries every key that acts; these try a seeded few."""

import numpy as np
import pytest

import mtt
from mtt.config.usage import groups
from tests.helpers import keys

NAMES = list(keys.commands(""))


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    keys.prepare(folder)
    return keys.commands(folder)


@pytest.mark.parametrize("name", NAMES)
def test_the_keys_that_are_called_idle_change_nothing_and_others_do(name, commands):
    setup = keys.Setup(commands[name])
    assert setup.usual is not None
    assert setup.digest({key: setup.values[key][0] for key in setup.idle}) == setup.usual
    others = sorted(setup.values.keys() - setup.idle - keys.RARELY_REACHED)
    assert [key for key in np.random.default_rng(NAMES.index(name)).choice(others, 2) if setup.is_silent(key)] == []


def test_an_idle_key_is_named_with_its_reason_and_no_other_is(commands, tmp_path, caplog):
    typed = ["robot.randomise.spread=0.5", "ball_source.randomise.position_noise_m=0.2", "robot.noise.amount=0.5"]
    mtt.run_experiment([*commands["eval return"], *typed, f"hydra.run.dir={tmp_path}"])
    assert [record.message for record in caplog.records if "no effect" in record.message] == [
        "robot.randomise.spread, ball_source.randomise.position_noise_m have no effect here: "
        "mode=eval does not train, and only training uses that."
    ]


@pytest.mark.parametrize("robot", ["pamy2", "o80"])
def test_a_real_arm_trains_for_about_an_hour_in_every_task_and_experiment(robot):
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
