"""Exploring an arm, and fitting the simulator to what it did."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify import learning
from mtt_plugins.tools.identify.diagnostics import warn_if_too_little, warn_of_faults
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter, has_residual
from mtt_plugins.tools.identify.prediction import Replay, Simulator, cut
from mtt_plugins.tools.record.exploring import explore

JOINT_LIMITS_DEG = [90, 95, 115, 80]


@pytest.fixture(scope="module")
def context():
    return mtt.Context(mtt.load_config(["mode=identify", "robot=sim_residual"]), purpose="eval")


@pytest.fixture
def prior(context):
    return copy.deepcopy(context.config["robot"])


@pytest.fixture
def unfitted_twin():
    return mtt.load_config(["robot=_twin"])["robot"]


def build_simulator(settings, context):
    return Simulator(settings).build(context, settings["num_arms"])


def explored(arm, strokes):
    return list(explore(arm, np.random.default_rng(0), strokes, steps=100, first=10))


def test_without_corrections_the_residual_arm_is_the_plain_one(context, prior):
    prior["arm"]["delay_s"], prior["start_spread_deg"], prior["num_arms"] = 0.014, 0.0, 2
    plain = {key: prior[key] for key in mtt.load_config(["robot=sim"])["robot"]} | {"name": "sim"}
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

    simulator = Fitter(context, prior, FitSettings(False, 8, 32)).fit(logs[:32])
    fitted = simulator.settings

    for name in changed:
        np.testing.assert_allclose(fitted["joints"][name], truth["joints"][name], rtol=0.08, err_msg=name)
    for name in ("delay_s", "fill_rate", "valve_frequency", "racket_mass"):
        assert fitted["arm"][name] == pytest.approx(truth["arm"][name], rel=0.08), name
    np.testing.assert_allclose(fitted["start_deg"], truth["start_deg"], atol=0.6)
    for name in ("start_pressure", "start_imbalance", "start_imbalance_spread"):
        np.testing.assert_allclose(fitted[name], truth[name], atol=0.012, err_msg=name)
    unseen = Replay(logs[32:], context)
    assert (
        unseen.open_loop_errors(simulator)["angle_deg"]
        < 0.3
        < 5
        < unseen.open_loop_errors(Simulator(prior))["angle_deg"]
    )
    assert not has_residual(simulator)


def test_the_residual_learns_what_the_physical_parameters_cannot(context, prior):
    truth = copy.deepcopy(prior)
    truth["residual"]["joints"]["neighbour_drive"] = [0.0, 1.0, 0.0, 0.4]  # tendons that pull on a second joint
    logs = explored(build_simulator(truth | {"num_arms": 20}, context), 20)
    plain, corrected = (Fitter(context, prior, FitSettings(wanted, 3, 12)).fit(logs[:15]) for wanted in (False, "auto"))
    unseen = Replay(logs[15:], context)
    assert unseen.open_loop_errors(corrected)["angle_deg"] < unseen.open_loop_errors(plain)["angle_deg"] / 3
    np.testing.assert_allclose(corrected.settings["residual"]["joints"]["neighbour_drive"], [0, 1, 0, 0.4], atol=0.2)


@pytest.mark.long
def test_a_twins_networks_learn_what_its_physics_cannot_and_more_logs_help(context, prior, unfitted_twin):
    prior["residual"]["joints"]["neighbour_drive"] = [0.0, 1.0, 0.0, 0.4]
    logs = explored(build_simulator(prior | {"num_arms": 90}, context), 90)
    fitter, unseen = Fitter(context, unfitted_twin, FitSettings("auto", 2, 12, 1, 150)), Replay(logs[70:], context)
    few, many = fitter.fit(logs[:12]), fitter.fit(logs[:70])
    errors = [unseen.open_loop_errors(twin)["angle_deg"] for twin in (Simulator(many.settings), few, many)]
    assert errors[2] < errors[0] / 2 and errors[2] < 0.8 * errors[1]


def test_a_twin_gets_as_much_noise_as_the_arm_has(context, unfitted_twin):
    unfitted_twin["noise"]["torque"] = torque = [0.4, 0.15, 0.0, 0.0]
    logs = explored(build_simulator(unfitted_twin | {"num_arms": 120}, context), 120)
    fitted = Fitter(context, unfitted_twin, FitSettings(False, 1, 20)).fit(logs).settings["noise"]["torque"]
    np.testing.assert_allclose(fitted, torque, rtol=0.4, atol=0.05)


def test_the_gradient_through_whole_strokes_equals_finite_differences(context):
    twin = Simulator(mtt.load_config([])["robot"])
    logs = [log.part(0, 60 - 9 * index) for index, log in enumerate(explored(twin.build(context, 4), 4))]
    learner, rng = learning._Learner(logs, twin, context), np.random.default_rng(0)
    learner.scales[2:] = [[-1e9], [1e9]]  # the gradient leaves out how corrections fade
    weights, tape, every = learning._new_weights(rng), learner._new_tape(), np.arange(4)
    weights[2] += rng.normal(0.0, 0.01, weights[2].shape)

    def loss():
        learner.gradient(tape, weights, every, 0.0)
        total, ours = 0.0, (tape.joints["angle"], tape.joints["speed"], tape.muscles["pressure"])
        for arm, log in enumerate(logs):
            tables = zip(ours, (log.angles, log.speeds, log.pressures), learning.TOLERANCES, strict=True)
            errors = [np.abs(values[1 : len(log), arm] - logged[1:]) / size for values, logged, size in tables]
            angles, speeds, pressures = (np.where(error < 1, error**2 / 2, error - 0.5) for error in errors)
            speeds[-learning.CONTACT_STEPS :] *= learning.CONTACT_WEIGHT * learning.JOINT_WEIGHTS
            total += np.dot(learning.WEIGHTS, [(angles @ learning.JOINT_WEIGHTS).sum(), speeds.sum(), pressures.sum()])
        return total

    for layer, slope in zip(weights, learner.gradient(tape, weights, every, 0.0), strict=True):
        nudge = 2e-4 * slope / np.linalg.norm(slope)
        layer += nudge
        above = loss()
        layer -= 2 * nudge
        assert (above - loss()) / 2 == pytest.approx((nudge * slope).sum(), rel=0.05)
        layer += nudge


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda log: {}, None),
        (lambda log: {"angles": log.angles * [1, 1, -1, 1]}, "Joint 3 turns against its muscles"),
        (lambda log: {"desired": log.desired[:, [0, 1, 3, 2, 4, 5, 6, 7]]}, "2a follows the commands of muscle 2b"),
        (lambda log: {"pressures": log.pressures * (np.arange(8) != 7)}, "4b follows no muscle's commands"),
        (lambda log: {"desired": np.roll(log.desired, 8, axis=0)}, "s before their commands"),
        (lambda log: {"desired": 0.5 + (log.desired - 0.5) / 2}, "Try mode.action_gain=0.4"),
    ],
)
def test_a_fault_in_wiring_or_logging_is_named(fault, message, context, prior):
    logs = explored(build_simulator(prior | {"num_arms": 30}, context), 30)
    warnings = warn_of_faults([replace(log, **fault(log)) for log in logs], 0.25)
    assert warnings == [] if message is None else message in warnings[0]


def test_open_loop_errors_are_those_of_a_known_offset(context, prior):
    logs = explored(build_simulator(prior | {"num_arms": 2}, context), 2)
    logs[1] = ArmLog.from_rows(logs[1].rows()[:40])  # the padding of a short piece must not count
    for log in logs:
        log.angles[1:, 3] += np.radians(2.0)  # joint 4 turns the racket about its centre
    errors = Replay(logs, context).open_loop_errors(Simulator(prior))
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
