"""Exploring an arm, and fitting the simulator to what it did."""

import copy

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.doubts import warn_if_too_little
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter, has_residual
from mtt_plugins.tools.identify.prediction import Replay, build_simulator, cut
from mtt_plugins.tools.record.exploring import explore

JOINT_LIMITS_DEG = [90, 95, 115, 80]


@pytest.fixture(scope="module")
def context():
    return mtt.Context(mtt.load_config(["mode=identify"]), purpose="eval")


@pytest.fixture
def prior(context):
    return copy.deepcopy(context.config["mode"]["simulator"])


def explored(arm, strokes):
    return list(explore(arm, np.random.default_rng(0), strokes, steps=100, first=10))


def test_without_corrections_the_residual_arm_is_the_plain_one(context, prior):
    prior["arm"]["delay_s"], prior["start_spread_deg"], prior["num_arms"] = 0.014, 0.0, 2
    plain = {key: prior[key] for key in context.config["robot"]} | {"name": "sim"}
    for ours, theirs in zip(*(explored(context.build("robot", each), 2) for each in (prior, plain)), strict=True):
        np.testing.assert_allclose(ours.rows(), theirs.rows(), atol=1e-8)


def test_the_fit_recovers_known_parameters(context, prior):
    truth, rng = copy.deepcopy(prior), np.random.default_rng(1)
    changed = ("agonist_gain", "antagonist_gain", "pressure_stiffness", "friction")
    for name in changed:
        truth["joints"][name] = (prior["joints"][name] * rng.choice([0.75, 1.3], 4)).tolist()
    truth["arm"] |= {"delay_s": 0.014, "fill_rate": 4.0, "valve_frequency": 45.0}
    truth |= {"start_deg": [3, -30, -8, 2], "start_imbalance": [0.1, -0.2, 0, 0], "start_imbalance_spread": [0.02] * 4}
    logs = explored(build_simulator(truth | {"num_arms": 40}, context), 40)

    fitted = Fitter(context, prior, FitSettings(False, 8, 32)).fit(logs[:32])

    for name in changed:
        np.testing.assert_allclose(fitted["joints"][name], truth["joints"][name], rtol=0.08, err_msg=name)
    for name in ("delay_s", "fill_rate", "valve_frequency", "racket_mass"):
        assert fitted["arm"][name] == pytest.approx(truth["arm"][name], rel=0.08), name
    np.testing.assert_allclose(fitted["start_deg"], truth["start_deg"], atol=0.6)
    for name in ("start_pressure", "start_imbalance", "start_imbalance_spread"):
        np.testing.assert_allclose(fitted[name], truth[name], atol=0.012, err_msg=name)
    unseen = Replay(logs[32:], context)
    assert unseen.open_loop_errors(fitted)["angle_deg"] < 0.3 < 5 < unseen.open_loop_errors(prior)["angle_deg"]
    assert not has_residual(fitted)


def test_the_residual_learns_what_the_physical_parameters_cannot(context, prior):
    truth = copy.deepcopy(prior)
    truth["residual"]["joints"]["neighbour_drive"] = [0.0, 1.0, 0.0, 0.4]  # tendons that pull on a second joint
    logs = explored(build_simulator(truth | {"num_arms": 20}, context), 20)
    plain, corrected = (Fitter(context, prior, FitSettings(wanted, 3, 12)).fit(logs[:15]) for wanted in (False, "auto"))
    unseen = Replay(logs[15:], context)
    assert unseen.open_loop_errors(corrected)["angle_deg"] < unseen.open_loop_errors(plain)["angle_deg"] / 3
    np.testing.assert_allclose(corrected["residual"]["joints"]["neighbour_drive"], [0, 1, 0, 0.4], atol=0.2)


def test_open_loop_errors_are_those_of_a_known_offset(context, prior):
    logs = explored(build_simulator(prior | {"num_arms": 2}, context), 2)
    logs[1] = ArmLog.from_rows(logs[1].rows()[:40])  # the padding of a short piece must not count
    for log in logs:
        log.angles[1:, 3] += np.radians(2.0)  # joint 4 turns the racket about its centre
    errors = Replay(logs, context).open_loop_errors(prior)
    np.testing.assert_allclose(errors["joints_deg"], [0, 0, 0, 2], atol=1e-6)
    assert [errors[name] for name in ("angle_deg", "racket_m", "pressure_share")] == pytest.approx([1, 0, 0], abs=1e-6)


def test_cutting_keeps_every_row_of_usable_logs():
    rows = np.arange(250 * 24.0).reshape(250, 24)
    pieces = cut([ArmLog.from_rows(rows), ArmLog.from_rows(rows, spoiled=True), ArmLog.from_rows(rows[:5])])
    assert [len(piece) for piece in pieces] == [84, 83, 83]
    np.testing.assert_array_equal(np.concatenate([piece.rows() for piece in pieces]), rows)


def test_short_logs_and_idle_joints_are_too_little(context, prior):
    logs = explored(build_simulator(prior | {"num_arms": 30}, context), 30)
    assert warn_if_too_little(logs, "") == []
    assert ["2.0 s of motion is too little" in text for text in warn_if_too_little(logs[:2], "")] == [True]
    for log in logs:
        log.angles[:, 2] = 0.1
    assert ["Joint 3 moves only 0.0°" in text for text in warn_if_too_little(logs, "")] == [True]


@pytest.mark.parametrize("robot", [["robot=sim"], ["robot=mujoco"], ["robot=mujoco", "robot.variant=1"]])
def test_exploring_begins_gently_and_stays_clear_of_the_limits(robot):
    if "robot=mujoco" in robot:
        pytest.importorskip("mujoco")
    arm = mtt.Context(mtt.load_config([*robot, "robot.num_arms=1"])).build("robot")
    logs = list(explore(arm, np.random.default_rng(0), 20))
    angles = np.degrees(np.concatenate([log.angles for log in logs]))
    assert (np.abs(angles).max(axis=0) < np.subtract(JOINT_LIMITS_DEG, 10)).all()
    assert (np.ptp(angles, axis=0) > 30).all()
    assert np.abs(logs[0].desired - 0.5).max() < 0.1
    assert np.ptp(logs[-1].desired) == pytest.approx(1.0)
