"""A simulated arm goes on exactly from a copy, a pickle or a saved state, whatever the order of its fields."""

import copy
import pickle

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.virtual import playback
from mtt_plugins.physics import filter as tracker
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.physics.records import fields, record_type, restore

RANDOMISED = ["robot.randomise.spread=0.1", "robot.randomise.delay_s=0.02"]
ROBOTS = {"twin": RANDOMISED, "sim": RANDOMISED, "sim_residual": [*RANDOMISED, "robot.residual.arm.speed_lag=0.5"]}


def build(name):
    if name == "mujoco":
        pytest.importorskip("mujoco")
    robot = mtt.Context(mtt.load_config([f"robot={name}", "robot.num_arms=3", *ROBOTS.get(name, [])])).build("robot")
    robot.reset(np.arange(3))
    return robot


def play(robot):
    """As the loop does, it adds to the command that the robot says is in force."""
    rng, state, seen = np.random.default_rng(0), robot.reset(np.array([1])), []
    for step in range(20):
        state = robot.reset(np.array([2])) if step == 10 else robot.step(state.desired + rng.normal(0, 0.2, (3, 8)))
        seen.append(np.hstack([state.angles, state.speeds, state.pressures, state.desired, state.racket_path[:, 0]]))
    return seen


@pytest.mark.parametrize("name", [*ROBOTS, "mujoco"])
def test_a_copy_a_pickle_and_a_saved_state_go_on_as_the_original(name):
    original, resumed = build(name), build(name)
    play(original)
    resumed.load_state_dict(copy.deepcopy(original.state_dict()))
    resumed._rng.bit_generator.state = original._rng.bit_generator.state
    others = [copy.deepcopy(original), pickle.loads(pickle.dumps(original)), resumed]
    expected = play(original)
    for other in others:
        np.testing.assert_array_equal(play(other), expected)


def test_a_field_that_is_added_later_shifts_nothing():
    saved = np.array([(1.0, 2.0)], record_type("angle", "speed"))
    later = np.array([(7.0, 0.0, 0.0)], record_type("warmth", "speed", "angle"))
    restore({"joints": fields(later)}, {"joints": fields(saved)})
    assert later.tolist() == [(7.0, 2.0, 1.0)]


def test_the_strokes_under_way_are_saved_by_name_and_the_released_table_still_loads():
    released = np.arange(24.0).reshape(2, 12)
    saved = playback.save_strokes(playback.load_strokes(released))
    assert [saved[name][1] for name in ("last_row", "cos", "nearest")] == [13, 17, 23]
    np.testing.assert_array_equal(playback.load_strokes(dict(reversed(saved.items()))), playback.load_strokes(released))


@pytest.mark.parametrize("save", [tracker.save_memories, np.copy], ids=["by name", "as released"])
def test_a_ball_filter_goes_on_from_its_saved_memory(save):
    physics, (first, second) = ball_physics(mtt.Context(mtt.load_config())), np.zeros((2, 1, 5, 24, 9))

    def feed(memories, steps):
        for step in steps:  # a racket turns the ball at step 10, so a rival estimate is under way at the save
            place = np.array([0.0, 0.05 * abs(step - 10), 1.0 - 4.9e-4 * step**2])
            yield tracker.feed(memories[0], 0.01 * step, place, physics), *memories[0, tracker.LEADER, tracker.STATE]

    assert list(feed(first, range(13)))[-1][0] == tracker.REJECTED
    tracker.load_memories(second, save(first))
    assert list(feed(second, range(12, 20))) == list(feed(first, range(12, 20)))
