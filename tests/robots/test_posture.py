"""The way back to the start posture, on the simulated arms."""

from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.robots.real.posture import Posture, PostureController
from tests.helpers.simulated_arm import ARMS, HosedArm

SETTINGS = mtt.load_config(["robot=pamy2"])["robot"]
POSTURE, GOAL = Posture(**SETTINGS["start"]), np.radians(SETTINGS["start_deg"])


@pytest.fixture(scope="module", params=ARMS, ids=lambda overrides: overrides[0])
def arm(request):
    return HosedArm(request.param)


def test_the_arm_returns_gently_from_wild_strokes_and_stays(arm):
    rng, held = np.random.default_rng(1), np.full(8, 0.5)
    arm.hang()
    for _ in range(4):
        for desired in np.repeat(rng.integers(0, 2, (4, 8)).astype(float), 20, axis=0):
            arm.step(desired)
        del arm.commands[:-1]
        controller = PostureController(POSTURE, GOAL, arm.state, arm.step, held)
        held = controller.return_to_start().desired[0]
        assert np.abs(np.diff(arm.commands, axis=0)).max() <= 0.03 + 1e-9
        np.testing.assert_allclose(np.degrees(arm.angles[-1] - GOAL), 0.0, atol=4.0)
        for _ in range(300):  # as long as a launcher takes
            controller.keep()
        np.testing.assert_allclose(np.degrees(arm.angles[-1] - GOAL), 0.0, atol=4.0)


def test_a_wrist_that_is_set_swinging_comes_to_rest_despite_a_slow_network():
    arm = HosedArm(["robot=twin", "robot.noise.amount=0", "robot.arm.delay_s=0.04"])
    arm.hang()
    for desired in np.repeat([[0.5] * 6 + [1.0, 0.0], [0.5] * 6 + [0.0, 1.0]], 20, axis=0):
        arm.step(desired)
    PostureController(
        replace(POSTURE, gain=(0.3, 1.3, 0.55, 1.0)), GOAL, arm.state, arm.step, np.full(8, 0.5)
    ).return_to_start()
    assert np.degrees(np.abs(arm.angles[-30:] - GOAL)).max() < 7.0


@pytest.mark.parametrize("joint", range(4))
def test_a_joint_that_runs_away_stops_the_controller_at_once(arm, joint):
    arm.hang()
    controller = PostureController(POSTURE, GOAL, arm.state, arm.step, np.full(8, 0.5))
    before = controller.return_to_start()
    arm.hoses[[2 * joint, 2 * joint + 1]] = 2 * joint + 1, 2 * joint
    controller._goal = (
        before.angles[0] + np.radians(5.0) * np.eye(4)[joint]
    )  # or a sticking joint would stay where it is
    with pytest.raises(mtt.HardwareError, match=f"Joint {joint + 1} runs away"):
        for _ in range(1000):
            controller.keep()
    assert abs(np.degrees(arm.angles[-1] - before.angles[0])[joint]) < 25.0  # 10° if the others keep still
