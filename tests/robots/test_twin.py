"""`robot=twin`: like the real arm where it has data, and like an arm everywhere else."""

import numpy as np
import pytest

import mtt
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_formats.loading import read_logs
from mtt_plugins.robots.twin.corrections import SHIPPED, load_corrections
from mtt_plugins.robots.twin.matmul import affine
from mtt_plugins.tools.identify.prediction import Replay, Simulator, follow

REAL_LEAST_DEG, REAL_MOST_DEG = np.array([-63, -96, -98, -119]), np.array([66, -2, 86, 122])


@pytest.fixture(scope="module")
def config():
    return mtt.load_config([])


def build(config, num_arms, purpose="eval", **sections):
    robot = config["robot"] | {"num_arms": num_arms}
    robot |= {key: robot[key] | value if isinstance(value, dict) else value for key, value in sections.items()}
    arm = mtt.Context(config, purpose).build("robot", robot)
    return arm, arm.reset(np.arange(num_arms))


def hold(arm, desired, steps):
    return np.array([np.degrees(arm.step(np.broadcast_to(desired, (arm.num_arms, 8))).angles) for _ in range(steps)])


def test_it_is_the_default_and_takes_every_key_of_the_plain_simulator(config):
    def keys(tree):
        return {
            (key, *rest) for key, value in tree.items() for rest in (keys(value) if isinstance(value, dict) else [()])
        }

    plain = mtt.load_config(["robot=sim"])
    assert config["robot"]["name"] == "twin" and keys(plain["robot"]) <= keys(config["robot"])
    assert config["action"]["gain"] < plain["action"]["gain"] == 1.0
    assert sum(path.stat().st_size for path in SHIPPED.values()) < 1_000_000
    assert "Büchler" in np.load(SHIPPED["pamy1_2019"])["credit"].item()


def test_it_starts_where_the_real_arm_does(config):
    angles = np.degrees(build(config, 2000)[1].angles)
    np.testing.assert_allclose(angles.mean(axis=0), [0.6, -45.2, -1.6, -0.8], atol=0.4)
    np.testing.assert_allclose(angles.std(axis=0), [1.4, 2.1, 3.9, 2.5], rtol=0.2)


def test_it_follows_real_strokes_and_scatters_about_as_far_as_they_do(config, lab_data):
    """Thirty strokes, which were among those fitted to. `experiment=twin` measures on others."""
    replay = Replay(read_logs([lab_data / "arm_strokes" / "originals"]).strokes * 8, mtt.Context(config))
    errors = replay.open_loop_errors(Simulator(config["robot"]))["over_80_steps"]
    assert errors["angle_deg"] < 3.6 and errors["racket_median_m"] < 0.03
    arm, _ = build(config, 240)
    arm.place(*(table[0] for table in replay.logged))
    scatter = (follow(arm, replay.logged).angles - replay.predict(Simulator(config["robot"])).angles)[1:81]
    assert 2.2 < np.degrees(np.sqrt(np.square(scatter).mean())) < 4.5


def test_under_any_commands_it_keeps_to_its_stops_and_then_settles_without_swinging(config):
    arm, state = build(config, 256)
    rng, angles = np.random.default_rng(0), []
    for steps in rng.integers(3, 40, 40):
        angles.extend(hold(arm, rng.integers(0, 2, (256, 8)), steps))
        assert np.abs(state.speeds).max() < 50 and -0.5 < state.pressures.min() <= state.pressures.max() < 1.7
    assert (np.min(angles, (0, 1)) > REAL_LEAST_DEG - 15).all() and (np.max(angles, (0, 1)) < REAL_MOST_DEG + 15).all()
    widest = np.abs(angles).max(axis=(0, 1))
    np.testing.assert_allclose(arm.statistics()["widest_joint_deg"], widest, atol=0.06)
    beyond = arm.statistics()["beyond_data"]
    assert beyond["steps_rate"] > 0.3 and beyond["racket_speed_mps"] > beyond["logged_racket_speed_mps"]
    last_second = hold(arm, rng.random((256, 8)), 400)[-100:]
    creep = np.ptp(last_second, axis=0)
    swinging = np.abs(np.diff(last_second, axis=0)).sum(axis=0) - creep
    assert np.median(creep) < 2.0 and creep.max() < 12.0 and swinging.max() < 0.1


def test_each_muscle_pulls_its_joint_its_own_way(config):
    arm, state = build(config, 8, noise={"amount": 0.0}, start_spread_deg=0.0)
    start, desired = np.degrees(state.angles), np.full((8, 8), 0.5)
    desired[range(8), range(8)], desired[range(8), np.arange(8) ^ 1] = 1.0, 0.0
    moved = (hold(arm, desired, 80)[-1] - start)[range(8), np.arange(8) // 2]
    assert (moved * np.tile([1, -1], 4) > 10).all()


@pytest.mark.parametrize("mount", [[0, 0, 0], [180, 0, 0], [60, 20, 0]])
def test_its_physics_without_losses_moves_like_the_plain_simulators(mount):
    """That one has other equations, five substeps, and its own tests of energy and momentum."""
    slack = dict.fromkeys(("stiffness", "pressure_stiffness", "friction", "bias"), [0.0] * 4)
    slack |= {
        "agonist_gain": [1.0] * 4,
        "antagonist_gain": [1.0] * 4,
        "damping": [0.05] * 4,
        "rotor_inertia": [0.05] * 4,
        "stretch_deg": [170.0] * 4,
    }
    paths = []
    for name, more in (("sim", {}), ("_twin", {"hysteresis": [0.0] * 4})):
        config = mtt.load_config([f"robot={name}", f"scene.mount_deg={mount}"])
        config["robot"] |= {"muscles": config["robot"]["muscles"] | {"squeeze": [0.0] * 8}} if more else {}
        arm, state = build(config, 1, joints=slack | more)
        arm.place(np.array([[0.3, -0.6, -0.5, 0.0]]), np.array([[3.0, 0.0, 0.0, 1.0]]), *np.full((2, 1, 8), 0.5))
        paths.append(hold(arm, 0.5, 20))
        np.testing.assert_allclose(state.racket_path[:, -1], racket_pose(state.angles, mtt.Context(config).scene)[0])
    assert np.ptp(paths[0], axis=0).max() > 25
    np.testing.assert_allclose(*paths, atol=2.0)


@pytest.mark.parametrize(("purpose", "varies"), [("train", True), ("eval", False)])
@pytest.mark.parametrize("key", ["spread", "delay_s", "disturbance"])
def test_arms_are_randomised_in_training_only(config, key, purpose, varies):
    randomise = {"spread": 0.0, "delay_s": 0.0, "disturbance": 0.0, key: 0.1}
    arm, _ = build(
        config, 4, purpose, corrections=None, noise={"amount": 0.0}, start_spread_deg=0.0, randomise=randomise
    )
    assert (np.ptp(hold(arm, np.tile([0.9, 0.1], 4), 20)[-1], axis=0).max() > 0.5) == varies


@pytest.mark.parametrize("name", ["twin", "sim"])
def test_a_critic_is_shown_what_each_stroke_has_drawn(name):
    config = mtt.load_config([f"robot={name}", "robot.randomise.spread=0.1", "robot.randomise.delay_s=0.03"])
    arm, unused = build(config, 64, "train")[0], mtt.Context(config, "eval").build("robot")
    drawn, saved = arm.drawn_parameters(), arm.state_dict()
    assert drawn.shape == (64, unused.drawn_parameters().shape[1]) and np.isfinite(drawn).all()
    nominal = config["robot"]["joints"]["agonist_gain"][0]
    np.testing.assert_allclose(drawn[:, 0], saved["joint_parameters"]["agonist_gain"][:, 0] / nominal - 1, atol=1e-12)
    late = (saved["body_parameters"]["delay_s"] - config["robot"]["arm"]["delay_s"]) / mtt.STEP_S
    assert np.isclose(drawn, late).all(axis=0).sum() == 1 and late.max() > 2.5 and 0.08 < drawn[:, 0].max() <= 0.1
    if name == "twin":
        np.testing.assert_array_equal(drawn[:, -8:].argmax(axis=1), saved["members"] % 8)
    arm.reset(np.array([5]))
    assert np.flatnonzero((arm.drawn_parameters() != drawn).any(axis=1)).tolist() == [5]


@pytest.mark.parametrize(("rows", "depth", "width"), [(1, 45, 64), (7, 64, 16), (10, 3, 37), (4, 5, 2)])
def test_its_matmul_is_numpys_and_a_row_does_not_depend_on_the_others(rows, depth, width):
    rng = np.random.default_rng(0)
    inputs, weights = rng.standard_normal((rows, depth), "f"), rng.standard_normal((depth + 1, width), "f")
    together, alone = np.empty((rows, width), "f"), np.empty((1, width), "f")
    affine(inputs, weights, np.float32(-1), together)
    affine(inputs[-1:], weights, np.float32(-1), alone)
    np.testing.assert_allclose(together, np.maximum(inputs @ weights[:-1] + weights[-1], -1), atol=1e-4)
    np.testing.assert_array_equal(together[-1:], alone)


def test_its_figures_describe_the_last_evaluation_alone(config):
    def figures(arm, *commands):
        for command in commands:
            with arm:
                arm.place(np.radians([[0, -45, 0, 0]]), np.zeros((1, 4)), *np.full((2, 1, 8), 0.5))
                arm.hold_member(0)
                hold(arm, np.tile(command, 4), 40)
        return arm.statistics()

    wild, gentle = [1.0, 0.0], [0.55, 0.5]
    alone = figures(build(config, 1)[0], gentle)
    np.testing.assert_equal(figures(build(config, 1)[0], wild, gentle), alone)
    assert figures(build(config, 1)[0], wild)["beyond_data"]["speed_ratios"] > alone["beyond_data"]["speed_ratios"]
    trained = figures(build(config, 1, "train")[0], wild, gentle)
    assert list(trained) == ["widest_joint_in_training_deg"] and trained["widest_joint_in_training_deg"][0] > 30


def test_caution_costs_reward_far_from_the_logs_and_in_training_only(config):
    def earned(purpose, start_deg):
        robot = config["robot"] | {"num_arms": 8, "start_deg": start_deg}
        with mtt.StrokeLoop(mtt.Context(config | {"robot": robot}, purpose)) as loop:
            return loop.step(np.zeros((8, 8)))[0].reward.mean() / config["task"]["caution"]

    assert earned("train", [60, -10, 80, 100]) == pytest.approx(-1.0, abs=0.1)
    assert earned("train", config["robot"]["start_deg"]) == earned("eval", [60, -10, 80, 100]) == 0.0


@pytest.mark.parametrize(("robot", "cost"), [("twin", 0.3), ("sim", 0.0)])
def test_a_fault_costs_the_learner_on_a_fitted_arm_and_leaves_the_score_alone(robot, cost):
    other_costs = ["task.caution=0", "costs.sweet_spot=0"]
    config = mtt.load_config([f"robot={robot}", "robot.num_arms=16", *other_costs, "scene.racket_radius=0.5"])
    faults = 0
    with mtt.StrokeLoop(mtt.Context(config)) as loop:
        for _ in range(120):
            step, strokes = loop.step(np.zeros((16, 8)))
            if strokes is not None:
                fault = strokes.outcome.hit & ~strokes.outcome.returned
                expected = np.where(fault & (strokes.scores > 0), np.maximum(strokes.scores - cost, 0), strokes.scores)
                np.testing.assert_allclose(step.reward[strokes.outcome.arms], expected, atol=1e-6)
                faults += fault.sum()
    assert faults > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"layer_1": np.zeros((2, 3, 4))}, "do not fit each other"),
        ({"bounds": np.full(16, np.nan)}, "not finite"),
        ({"scales": np.array([print], object)}, "cannot be read"),
        ({"format": 2}, "Upgrade mtt"),
    ],
)
def test_damaged_or_pickled_corrections_are_refused(change, message, tmp_path):
    np.savez(tmp_path / "fitted.npz", **dict(np.load(SHIPPED["pamy1_2019"])) | change)
    with pytest.raises(mtt.DataError, match=message):
        load_corrections(str(tmp_path / "fitted.npz"))


def test_scatter_has_its_size_is_smooth_and_is_for_training_only(config):
    still = {"noise": {"amount": 0.0}, "corrections": None, "start_spread_deg": 0.0}
    paths = {
        (purpose, size): hold(
            build(config, 2000, purpose, randomise={"scatter_deg": size, "spread": 0.0, "looseness": 0.0}, **still)[0],
            0.5,
            200,
        )
        for purpose, size in (("train", 0.0), ("train", 2.0), ("eval", 2.0))
    }
    scatter = paths["train", 2.0] - paths["train", 0.0]
    assert scatter[-1].std() == pytest.approx(2.0, rel=0.1)
    assert np.diff(scatter, axis=0).std() < 0.1 * scatter[-1].std()
    np.testing.assert_allclose(paths["eval", 2.0], paths["train", 0.0], atol=1e-6)


def test_looseness_extends_the_range_of_friction_downwards_and_of_nothing_else(config):
    randomise = {"spread": 0.1, "looseness": [0.0, 0.5, 0.0, 1.0]}
    drawn = build(config, 4000, "train", randomise=randomise)[0].parameters.tables["joint"]
    usual = build(config, 1, "eval", randomise=randomise)[0].parameters.tables["joint"]
    friction, damping = (drawn[name] / usual[name] for name in ("friction", "damping"))
    np.testing.assert_allclose(friction.min(axis=0), [0.9, 0.45, 0.9, 0.0], atol=0.005)
    np.testing.assert_allclose([friction.max(axis=0), damping.max(axis=0), damping.min(axis=0) + 0.2], 1.1, atol=0.005)
