import numpy as np
import pytest

import mtt


def loop_for(*overrides, purpose="train"):
    return mtt.StrokeLoop(mtt.Context(mtt.load_config(["robot.num_arms=4", *overrides]), purpose=purpose))


def play_until_a_stroke_ends(loop):
    while True:
        transition, strokes = loop.step(np.zeros((loop.num_arms, 8)))
        if strokes is not None:
            return transition, strokes


def test_the_papers_observation_is_ball_then_joints_then_pressures():
    loop = loop_for("experiment=paper")
    observation = loop.observe()
    expected = np.c_[loop.ball, loop.arm.angles, loop.arm.speeds, loop.arm.pressures]
    assert observation.shape == (4, 22) and observation.dtype == np.float32
    np.testing.assert_allclose(observation, expected, rtol=1e-6)
    np.testing.assert_allclose(np.degrees(observation[:, 6:10]) - [0, -35, -4, 0], 0, atol=4)


@pytest.mark.parametrize("gain", [1.0, 0.25])
def test_an_action_changes_the_desired_pressure_by_its_sigmoid(gain):
    loop, action = loop_for(f"action.gain={gain}"), np.tile([0, 1, -1, 0.1, 1e30, -1e30, 3, -3], (4, 1))
    loop.step(action)
    change = 1 / (1 + np.exp(-(gain * action).clip(-50, 50))) - 0.5
    np.testing.assert_allclose(loop.arm.desired, 0.5 + change, atol=1e-6)
    loop.step(action)
    np.testing.assert_allclose(loop.arm.desired, (0.5 + 2 * change).clip(0, 1), atol=1e-6)


def test_a_miss_terminates_with_minus_the_least_distance_and_shows_its_own_last_observation():
    loop = loop_for()
    transition, strokes = play_until_a_stroke_ends(loop)
    arm = strokes.outcome.arms[0]
    assert transition.terminated[arm] and not transition.truncated.any()
    assert transition.reward[arm] == pytest.approx(-strokes.outcome.miss_distance[0])
    assert transition.next_observation[arm, 1] < -1.5 < 0.5 < loop.observe()[arm, 1]


def test_a_time_out_truncates_without_reward():
    transition, _ = play_until_a_stroke_ends(loop_for("task.max_steps=5"))
    assert transition.truncated.all() and not transition.terminated.any() and not transition.reward.any()


@pytest.mark.parametrize(
    ("action", "fault"), [(np.full((4, 8), np.nan), "not finite"), (np.zeros((4, 7)), r"\(4, 7\)")]
)
def test_a_bad_action_never_reaches_the_arm(action, fault):
    loop = loop_for()
    with pytest.raises(mtt.PluginError, match=f"agent=ppo .*{fault}"):
        loop.step(action)
    assert (loop.arm.desired == 0.5).all() and not loop.arm.speeds.any()


def test_place_draws_targets_15_cm_inside_the_half_and_shows_them():
    loop = loop_for("task=place", "robot.num_arms=2000")
    targets = loop.observe()[:, -2:]
    np.testing.assert_allclose([targets.min(axis=0), targets.max(axis=0)], [[-0.6125, 0.15], [0.6125, 1.22]], atol=0.01)
    np.testing.assert_allclose(targets, loop.targets, atol=1e-6)


def test_a_grid_pairs_every_throw_with_every_target():
    task = loop_for("task=place", "eval.grid=[3,2]", purpose="eval").task
    serials = np.arange(6 * 15)
    assert (
        len({(serial % 15, *target) for serial, target in zip(serials, task.targets(serials, 15), strict=True)}) == 90
    )
