"""`experiment=new_arm init=RUN`: an arm that has changed."""

import shutil

import numpy as np
import pytest
import torch
import yaml

import mtt
from mtt_plugins.tools.new_arm import adapting
from tests.conftest import QUIET

SMALL = ["agent.batch_steps=1024", "eval.episodes=4", "ball_source.launcher.count=20", *QUIET]
ADAPT = ["experiment=new_arm", "mode.rounds=1", "mode.robot_minutes=0.6", "mode.simulator.num_arms=16", "steps=2048"]


def weights(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)["agent"]["policy"]["network.layers.0.weight"]


def fitted(folder):
    return yaml.safe_load((folder / "conf" / "robot" / "fitted.yaml").read_text())


@pytest.fixture(scope="module")
def adapted(tmp_path_factory):
    """A policy, and the run that adapts it to an arm that has become 40 ms late, but learns next to nothing."""
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    # Long enough to settle the scale of the observations, which would otherwise change the policy without any learning.
    mtt.run_experiment([*SMALL, "steps=65536", "robot.num_arms=64", f"hydra.run.dir={old}"])
    late = ["robot.arm.delay_s=0.04", "mode.fit.iterations=2", "mode.fit.updates=5"]
    idle = "agent.learning_rate=1e-6"
    return old, mtt.run_experiment([*SMALL, *ADAPT, *late, idle, f"init={old}", f"hydra.run.dir={new}"])


def test_the_old_policy_plays_first_and_its_twin_learns_the_delay(adapted):
    old, run = adapted
    assert run.summary["rounds"][0]["train/episodes"] == 2
    assert fitted(run.folder)["arm"]["delay_s"] == pytest.approx(0.04, abs=0.012)  # from 0.002, in seven strokes
    [shipped] = (path for path in (old / "inputs").glob("*.npz") if "layer_0" in np.load(path))
    ours, theirs = (np.load(path)["layer_0"][0].ravel() for path in (run.folder / "conf/robot/fitted.npz", shipped))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99


def test_the_adapted_twin_still_knows_the_strokes_of_its_first_logs(adapted):
    def uncertainty(*overrides):
        context = mtt.Context(mtt.load_config(["run=pretrained:return", "robot.num_arms=32", *overrides]), "eval")
        agent, steps = mtt.load_policy("pretrained:return").agent, []
        with mtt.StrokeLoop(context) as loop:
            for _ in range(80):
                loop.step(agent.act(loop.observe(), False))
                steps.append(np.array(loop.robot.doubt()))
        return np.mean(steps)

    assert uncertainty(f"robot.corrections={adapted[1].folder}/conf/robot/fitted.npz") < uncertainty() + 0.02


def test_without_a_gain_the_old_policy_is_kept(adapted):
    old, run = adapted
    assert run.summary["kept_old_policy"] and torch.equal(weights(run.folder), weights(old))


def test_an_adapted_run_hands_its_simulator_on_even_after_moving(adapted, tmp_path):
    moved = shutil.copytree(adapted[1].folder, tmp_path / "moved")
    context = mtt.Context(mtt.load_config([f"run={moved}"]))
    unfitted = adapting.Simulator(mtt.load_config()["robot"])
    earlier = adapting.inherited_simulator(moved, mtt.load_checkpoint(moved, context), unfitted, context)
    assert earlier.settings["joints"] == fitted(moved)["joints"] and earlier.corrections.members == 4


def test_the_last_tries_count_until_they_have_as_many_strokes_as_the_old_policy():
    tries = [(5, 0.5, 0.2), (9, -1.0, 0.0), (3, 1.0, 0.0), (0, None, None), (2, 0.5, 0.0)]
    rounds = [dict(zip(("train/episodes", "train/reward", "train/reward_std"), each, strict=True)) for each in tries]
    later = np.array([1.0, 1.0, 1.0, 0.5, 0.5])
    assert adapting.gain_on_the_arm(rounds) == pytest.approx((0.3, np.sqrt(0.2**2 / 4 + later.var(ddof=1) / 5)))
    assert adapting.gain_on_the_arm(rounds[:1]) == (0.0, np.inf)
    assert not adapting.has_gained(rounds[:2], None, None, None)  # a clear loss is final
