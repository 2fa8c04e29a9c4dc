"""The nudges that come before any closed loop, on simulated arms whose hoses can be exchanged."""

import re
import shlex

import numpy as np
import pytest

import mtt
from mtt_plugins.devices.wiring import Wiring
from mtt_plugins.robots.real.directions import Answer, check_wiring, nudge_joints
from tests.helpers.simulated_arm import ARMS, HosedArm

RIGHT = Answer(turns=1, measured=1, echoed=1)


def wiring(*overrides):
    robot = mtt.load_config(["robot=pamy2", *overrides])["robot"]
    keys = ("signs", "offsets_deg", "swap_commands", "swap_measured", "swap_set_points")
    return Wiring([0.0] * 8, [1.0] * 8, *(robot[key] for key in keys))


@pytest.mark.parametrize("overrides", ARMS, ids=lambda overrides: overrides[0])
def test_any_one_reversed_joint_is_found_and_no_joint_moves_far(overrides):
    arm = HosedArm(overrides)
    for reversed_joint in (None, 0, 1, 2, 3):
        arm.hang(reversed_joint)
        answers = nudge_joints(arm.state, arm.step, lambda: arm.state.desired[0])
        assert answers == [RIGHT._replace(turns=-1 if joint == reversed_joint else 1) for joint in range(4)]
        assert np.degrees(np.ptp(arm.angles, axis=0)).max() < 12.0
        assert np.diff(arm.commands, axis=0).max() <= 0.01  # a range a second


def test_a_joint_that_sinks_whatever_is_done_gets_no_verdict():
    state = mtt.ArmState(*np.zeros((2, 1, 4)), *np.zeros((2, 1, 8)), *np.zeros((2, 1, 2, 3)))

    def step(desired):
        state.angles[0, 1] -= 0.002
        state.desired[0] = state.pressures[0] = desired
        return state

    with pytest.raises(mtt.HardwareError, match="direction of joint 2 cannot be checked"):
        check_wiring(nudge_joints(state, step, lambda: state.desired[0]), wiring())


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (Answer(-1, 1, 1), {"commands": "true", "measured": "true", "set_points": "false"}),  # hoses
        (Answer(-1, -1, -1), {"commands": "true"}),  # valves alone
        (Answer(1, -1, 1), {"measured": "true"}),  # sensors alone
    ],
)
def test_the_printed_settings_swap_what_is_wrong_and_keep_the_other_joints(answer, expected):
    swapped = [f"robot.swap_{kind}=[true,false,false,false]" for kind in ("commands", "measured")]
    with pytest.raises(mtt.HardwareError, match="joint 4") as stop:
        check_wiring([RIGHT, RIGHT, RIGHT, answer], wiring(*swapped))
    settings = shlex.split(re.search(r"\n  (.*)", str(stop.value))[1])
    first = {"commands": "true", "measured": "true", "set_points": "false"}
    assert settings == [f"robot.swap_{kind}=[{first[kind]},false,false,{last}]" for kind, last in expected.items()]
    wiring(*settings)  # they can be typed


def test_an_arm_without_air_or_with_an_exchanged_echo_is_only_warned_of(caplog):
    check_wiring([Answer(0, 0, 1)] * 3 + [Answer(0, 0, -1)], wiring())
    assert "Add 'robot.swap_set_points=[false,false,false,false]'" in caplog.text
    assert "did not move joint 1 and joint 2 and joint 3 and joint 4" in caplog.text
