"""The way back to the start posture, on both simulated arms."""

import copy

import numpy as np
import pytest

import mtt
from mtt_plugins.robots.real.posture import Posture, return_to_start


@pytest.mark.parametrize("arm", [["robot.arm.delay_s=0.01"], ["robot=mujoco"]])
def test_the_arm_returns_gently_from_wild_strokes_and_stays(arm):
    posture = Posture(**mtt.load_config(["robot=pamy2"])["robot"]["start"])
    robot = mtt.Context(mtt.load_config([*arm, "robot.num_arms=1"]), purpose="eval").build("robot")
    rng, held, commands = np.random.default_rng(1), np.full(8, 0.5), []

    def step(desired):
        commands.append(desired.copy())
        return copy.deepcopy(robot.step(desired[None]))

    robot.reset(np.arange(1))
    for _ in range(4):
        for desired in np.repeat(rng.integers(0, 2, (4, 8)).astype(float), 20, axis=0):
            state = step(desired)
        del commands[:-1]
        state = return_to_start(posture, state, step, held)
        held = state.desired[0]
        assert np.abs(np.diff(commands, axis=0)).max() <= 0.03 + 1e-9
        np.testing.assert_allclose(np.degrees(state.angles[0]), posture.angles_deg, atol=4.0)
        for _ in range(300):  # as long as a launcher takes
            state = step(held)
        np.testing.assert_allclose(np.degrees(state.angles[0]), posture.angles_deg, atol=8.0)
