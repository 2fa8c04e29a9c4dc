import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mtt
from mtt_plugins.physics.kinematics import racket_pose

LIMITS_DEG = np.array([90, 95, 115, 80])


def build(*overrides, purpose="train"):
    context = mtt.Context(mtt.load_config(["robot=sim", *overrides]), purpose=purpose)
    robot = context.build("robot")
    return robot, robot.reset(np.arange(robot.num_arms)), context.scene


def test_racket_pose_equals_the_chain_of_rotations():
    scene = mtt.Context(mtt.load_config()).scene
    angles = np.random.default_rng(0).uniform(-7.0, 7.0, (500, 4))  # past a full turn, where sines must wrap
    upper = Rotation.from_euler("ZY", -angles[:, :2])
    fore = Rotation.from_euler("ZYZ", -np.c_[angles[:, 0], angles[:, 1] + angles[:, 2], angles[:, 3]])
    centres, normals = racket_pose(angles, scene)
    np.testing.assert_allclose(centres, scene.shoulder + upper.apply([0, 0, 0.405]) + fore.apply([0, 0, 0.345]))
    np.testing.assert_allclose(normals, fore.apply([0, 1, 0]), atol=1e-12)


@pytest.mark.parametrize(("name", "racket"), [("return", (0.33, -1.46, 0.67)), ("smash", (0.29, -1.40, 0.60))])
def test_arm_follows_the_papers_strokes_open_loop(lab_data, name, racket):
    path = lab_data.parent / "paper" / f"stroke_{name}.csv"
    if not path.exists():
        pytest.skip(f"{path} is missing")
    rows = np.loadtxt(path, delimiter=",", skiprows=1)[1:]  # the first row still belongs to the reset
    robot, state, scene = build("robot.num_arms=1")
    state.angles[0], state.pressures[0] = np.radians(rows[0, 1:5]), rows[0, 5:13] / 100
    followed = np.degrees([robot.step(row[None, 13:] / 100).angles[0].copy() for row in rows[:-1]])
    errors = np.sqrt(((followed - rows[1:, 1:5]) ** 2).mean(axis=0))
    print(f"{name}: RMS errors {errors.round(1)} degrees")
    assert (errors < 4.0).all()
    np.testing.assert_allclose(racket_pose(np.radians(rows[-1, 1:5]), scene)[0], racket, atol=0.01)


@pytest.mark.parametrize("std", [1.0, 10.0])
def test_10_000_strokes_of_random_actions_stay_inside_the_joint_limits(std):
    robot, state, _ = build("robot.num_arms=10000")
    rng, widest = np.random.default_rng(0), np.zeros(4)
    for _ in range(130):
        state = robot.step(state.desired + 0.5 * np.tanh(0.5 * std * rng.standard_normal((10_000, 8), np.float32)))
        widest = np.maximum(widest, np.degrees(np.abs(state.angles).max(axis=0)))
    print(f"widest angles {widest.round(1)} degrees")
    assert (widest < LIMITS_DEG).all() and widest[2] > 90  # the elbow does reach its muscles' stretch


def test_without_muscles_or_losses_the_body_keeps_its_energy_and_angular_momentum():
    idle = [
        f"robot.joints.{key}=[0,0,0,0]" for key in ("bias", "stiffness", "pressure_stiffness", "damping", "friction")
    ]
    robot, state, _ = build(*idle, "robot.num_arms=1", "robot.start_pressure=0", "robot.arm.stretch_stiffness=0")
    state.angles[0], state.speeds[0] = np.radians([0, -140, -30, 0]), [3.0, 0.5, -1.0, 0.0]

    def masses(q):
        outward = np.array([np.cos(q[0]), -np.sin(q[0]), 0.0])
        elbow = 0.405 * (np.sin(-q[1]) * outward + [0, 0, np.cos(q[1])])
        return np.array([elbow, elbow + 0.345 * (np.sin(-q[1] - q[2]) * outward + [0, 0, np.cos(q[1] + q[2])])])

    def invariants():
        q, v, mass = state.angles[0], state.speeds[0], np.array([0.25, 0.19])
        place, velocity = masses(q), (masses(q + 1e-6 * v) - masses(q - 1e-6 * v)) / 2e-6
        energy = mass @ (0.5 * (velocity**2).sum(1) + 9.81 * place[:, 2]) + 0.5 * v**2 @ [0.008, 0.011, 0.003, 0.012]
        return energy, mass @ np.cross(place, velocity)[:, 2] - 0.008 * v[0]

    before = invariants()
    for _ in range(100):
        robot.step(np.zeros((1, 8)))
    assert abs(state.angles[0, 0]) > 2.0
    np.testing.assert_allclose(invariants(), before, rtol=0.02)


def test_valves_fill_and_vent_at_their_limits_after_the_delay():
    robot, state, _ = build("robot.num_arms=1", "robot.arm.delay_s=0.02", "robot.arm.vent_rate=8")
    pressures = np.array([robot.step(np.array([[2.0, -1.0] * 4])).pressures[0, :2].copy() for _ in range(40)])
    assert (pressures[:2] == 0.5).all() and (pressures[2] != 0.5).all()
    changes = np.diff(pressures, axis=0) / mtt.STEP_S
    assert (changes[:, 0].max(), changes[:, 1].min()) == pytest.approx((5.1, -8.0))
    np.testing.assert_allclose(pressures[-1], [1.0, 0.0], atol=1e-3)
    assert state.desired[0, :2].tolist() == [1.0, 0.0]


def test_co_contraction_stiffens_a_joint():
    robot, state, _ = build("robot.num_arms=2", "robot.joints.friction=[0,0,0,0]", "robot.start_spread_deg=0")
    desired = np.full((2, 8), 0.5)
    desired[:, :2] = [[0.3, 0.0], [1.0, 0.7]]
    for _ in range(600):
        robot.step(desired)
    agonist, antagonist = desired[:, 0], desired[:, 1]
    balance = (7.17 * agonist - 7.37 * antagonist - 0.22) / (0.95 + 7.84 * (agonist + antagonist))
    np.testing.assert_allclose(state.angles[:, 0], balance, atol=2e-3)
    assert balance[0] > 4 * balance[1]


@pytest.mark.parametrize(("purpose", "varies"), [("train", True), ("holdout", False)])
def test_arms_are_randomised_in_training_only(purpose, varies):
    robot, state, _ = build("robot.start_spread_deg=0", "robot.randomise.spread=0.1", purpose=purpose)
    for _ in range(20):
        robot.step(np.tile([1.0, 0.0], (robot.num_arms, 4)))
    assert (np.ptp(state.angles[:, 0]) > 0.01) == varies
