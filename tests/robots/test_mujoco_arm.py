import copy

import numpy as np
import pytest

import mtt
from mtt_plugins.physics.kinematics import racket_pose

pytest.importorskip("mujoco")
from mtt_plugins.robots.mujoco import arm as mujoco_arm
from mtt_plugins.robots.mujoco import design as mujoco_design

JOINT_LIMITS_DEG = [90, 95, 115, 80]


@pytest.fixture(scope="module")
def config():
    return mtt.load_config(["robot=mujoco"])


def build(config, **settings):
    context = mtt.Context(config)
    arm = context.build("robot", config["robot"] | settings)
    return arm, arm.reset(np.arange(arm.num_arms)), context


def hold(arm, desired, steps):
    for _ in range(steps):
        state = arm.step(np.broadcast_to(desired, (arm.num_arms, 8)))
    return state


def test_the_racket_is_where_the_scene_puts_it_and_angles_come_in_encoder_steps(config):
    arm, _, context = build(config, num_arms=2)
    before = hold(arm, [1, 0, 0, 1, 0.2, 0.9, 1, 0], 14).racket_path[:, -1].copy()
    state = hold(arm, [1, 0, 0, 1, 0.2, 0.9, 1, 0], 1)
    centres, normals = racket_pose(state.angles, context.scene)
    np.testing.assert_allclose(state.racket_path[:, -1], centres, atol=1e-3)
    np.testing.assert_allclose(state.racket_normals[:, -1], normals, atol=2e-3)
    np.testing.assert_allclose(state.racket_path[:, 0], before)
    counts = state.angles / mujoco_arm.ENCODER_STEP
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (np.sign(state.speeds) == [1, -1, -1, 1]).all()


def test_valves_answer_late_then_reach_the_clipped_command(config):
    arm, _, _ = build(config)
    assert np.abs(hold(arm, 7.0, 1).pressures - 0.5).max() < 0.01
    state = hold(arm, 7.0, 60)
    assert (state.desired == 1.0).all()
    np.testing.assert_allclose(state.pressures, 1.0, atol=0.02)


def test_a_joint_sticks_under_a_small_push_and_remembers_where_it_came_from(config):
    arm, _, _ = build(config)
    settled = hold(arm, 0.5, 50).angles[0, 3]
    assert hold(arm, [0.5] * 6 + [0.52, 0.48], 50).angles[0, 3] == pytest.approx(settled, abs=np.radians(0.2))
    ends = []
    for push in ([1, 0], [0, 1]):
        hold(arm, [0.5] * 6 + push, 50)
        ends.append(np.degrees(hold(arm, 0.5, 80).angles[0, 3]))
    assert ends[0] - ends[1] > 5


@pytest.mark.parametrize("variant", range(4))
def test_random_commands_stay_within_the_joint_limits(config, variant):
    arm, _, _ = build(config, variant=variant)
    rng, farthest = np.random.default_rng(variant), np.zeros(4)
    for steps in rng.integers(1, 50, 60):
        command = rng.integers(0, 2, (1, 8)).astype(float)
        for _ in range(steps):
            farthest = np.maximum(farthest, np.abs(np.degrees(arm.step(command).angles[0])))
    assert (farthest < JOINT_LIMITS_DEG).all()
    assert (farthest > 15).all()


def test_variants_are_fixed_individuals_about_a_fifth_apart(config):
    scene = mtt.Context(config).scene
    areas = np.array([mujoco_design.draw_individual(variant, scene).muscles["area"] for variant in (0, *range(40))])
    assert (areas[0] == areas[1]).all()
    assert 0.1 < np.abs(areas[2:] / areas[1:-1] - 1).mean() < 0.2


def test_a_saved_state_goes_on_exactly(config):
    arm, _, context = build(config, num_arms=2)
    other, _, other_context = build(config, num_arms=2)
    hold(arm, [1, 0, 0.1, 0.9, 1, 0, 0, 1], 12)
    other.load_state_dict(copy.deepcopy(arm.state_dict()))
    other_context.generators["train/robot"].bit_generator.state = context.generators["train/robot"].bit_generator.state
    ours, theirs = hold(arm, 0.3, 10), hold(other, 0.3, 10)
    for name in ("angles", "speeds", "pressures", "racket_path"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
