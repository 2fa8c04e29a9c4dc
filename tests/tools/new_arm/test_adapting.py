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
    """A policy, and the run that adapts it to an arm that has become 40 ms late and shows no gain."""
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    mtt.run_experiment([*SMALL, "steps=4096", "robot.num_arms=16", f"hydra.run.dir={old}"])
    late = ["robot.arm.delay_s=0.04", "mode.fit.iterations=2"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adapting, "scores_before_and_after", lambda rounds: (0.8, 0.8))
        return old, mtt.run_experiment([*SMALL, *ADAPT, *late, f"init={old}", f"hydra.run.dir={new}"])


def test_the_old_policy_plays_first_and_its_twin_learns_the_delay(adapted):
    old, run = adapted
    assert run.summary["rounds"][0]["train/episodes"] == 3
    assert fitted(run.folder)["arm"]["delay_s"] == pytest.approx(0.04, abs=0.008)
    [shipped] = (path for path in (old / "inputs").glob("*.npz") if "layer_0" in np.load(path))
    np.testing.assert_array_equal(np.load(run.folder / "conf/robot/fitted.npz")["layer_0"], np.load(shipped)["layer_0"])


def test_without_a_gain_the_old_policy_is_kept(adapted):
    old, run = adapted
    assert run.summary["kept_old_policy"] and torch.equal(weights(run.folder), weights(old))


def test_an_adapted_run_hands_its_simulator_on_even_after_moving(adapted, tmp_path):
    moved = shutil.copytree(adapted[1].folder, tmp_path / "moved")
    context = mtt.Context(mtt.load_config([f"run={moved}"]))
    unfitted = adapting.Simulator(mtt.load_config()["robot"])
    earlier = adapting.inherited_simulator(moved, mtt.load_checkpoint(moved, context), unfitted, context)
    assert earlier.settings["joints"] == fitted(moved)["joints"] and earlier.corrections.members == 10


def test_the_last_tries_count_until_they_have_as_many_strokes_as_the_old_policy():
    tries = [(4, 0.5), (9, -1.0), (2, 1.0), (0, None), (3, 0.5)]
    rounds = [{"train/episodes": strokes, "train/reward": score} for strokes, score in tries]
    assert adapting.scores_before_and_after(rounds) == (0.5, pytest.approx(0.7))
    assert adapting.scores_before_and_after(rounds[:1]) is None
