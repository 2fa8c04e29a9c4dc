"""How `new_arm` and `mode=record` move an arm, and when its strokes reach the disk."""

from unittest import mock

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_log import read_arm_logs
from mtt_plugins.robots.sim.arm import SimArm
from mtt_plugins.tools.new_arm.arm_use import ArmUse
from tests.conftest import QUIET


def arm_use(folder, *overrides, before_stroke=lambda: None):
    config = mtt.load_config([*overrides, "robot.num_arms=1", "ball_source.launcher.count=5", "task.max_steps=20"])
    return ArmUse(mtt.Context(config, folder=folder), before_stroke)


def test_a_rallys_partner_plays_the_policy_that_is_tried(tmp_path):
    arm = arm_use(tmp_path, "task=rally")
    agent = mock.Mock(episode_state=None, act=lambda observation, explore: np.full((1, 8), 0.1))
    with arm.loop:
        assert arm.try_policy(agent, mtt.robot_minutes(20, 1))["episodes"] == 1
    assert arm.loop.task.frame(0)["partner"]["desired"].min() > 0.9


def test_no_checkpoint_tells_of_a_real_stroke_that_the_arm_log_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(SimArm, "realtime", True)
    states = []

    def save():
        states.append(arm.state_dict())
        assert len(arm.logs) == (len(read_arm_logs(tmp_path)) if arm.logs else 0)

    arm = arm_use(tmp_path, "robot=sim", before_stroke=save)
    arm.explore(mtt.robot_minutes(400, 2))
    resumed = arm_use(tmp_path, "robot=sim")
    resumed.load_state_dict(states[-1])  # from before the second stroke
    assert (len(resumed.logs), resumed.episodes) == (2, 2)


def test_a_stop_on_the_way_back_does_not_cost_a_recorded_stroke(tmp_path, monkeypatch):
    monkeypatch.setattr(SimArm, "realtime", True)
    monkeypatch.setattr(SimArm, "rest", mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        mtt.run_experiment(["mode=record", "mode.what=arm", "robot=sim", *QUIET, f"hydra.run.dir={tmp_path}"])
    assert [len(log) for log in read_arm_logs(tmp_path)] == [201]
