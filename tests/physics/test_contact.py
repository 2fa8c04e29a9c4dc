"""Balls aimed at a racket, played through `ball_source=hysr` as the loop would."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mtt
from mtt_plugins.ball_sources.virtual import playback
from mtt_plugins.recordings.throw import Throw

COUNT = 1000
CENTRE = np.array([0.0, 4.0, 5.0])  # so high and far that no ball here counts as gone before it arrives
TIMES = np.arange(12) * mtt.STEP_S


def source_for(throws, monkeypatch, *overrides):
    monkeypatch.setattr("mtt_plugins.ball_sources.virtual.source.load_throws", lambda **_: throws)
    context = mtt.Context(mtt.load_config(overrides), purpose="eval", num_arms=len(throws))
    return context.build("ball_source")


def straight_throws(starts, velocities):
    throws = []
    for index, (start, velocity) in enumerate(zip(starts, velocities, strict=True)):
        states = np.c_[start + TIMES[:, None] * velocity, np.tile([*velocity, 0, 0, 0], (len(TIMES), 1))]
        throws.append(Throw(name=str(index), observed=states[:, :6], states=states, reachable=True))
    return throws


def play(source, count, pose):
    """Return each arm's first outcome as (hit, struck state, miss distance), given the racket's pose over time."""
    source.reset(np.arange(count))
    hit, struck, nearest = np.zeros(count, bool), np.full((count, 9), np.nan), np.full(count, np.nan)
    contacts = np.zeros(count, int)
    for start in TIMES[:-1]:
        path, normals = (
            np.stack(part, axis=1) for part in zip(*map(pose, start + np.linspace(0, 0.01, 6)), strict=True)
        )
        _, outcome = source.step(mtt.ArmState(None, None, None, None, path, normals), np.zeros(count, bool))
        if outcome is not None:
            first = np.isnan(nearest[outcome.arms])
            arms = outcome.arms[first]
            hit[arms], struck[arms], nearest[arms] = (
                outcome.hit[first],
                outcome.struck[first],
                outcome.miss_distance[first],
            )
            contacts[arms] += outcome.hit[first]
    return contacts, struck, nearest


@pytest.mark.parametrize("restitution", [0.78, 0.4])
@pytest.mark.parametrize("swinging", [False, True])
def test_1000_aimed_balls_give_1000_contacts_with_the_configured_restitution(swinging, restitution, monkeypatch):
    rng = np.random.default_rng(0)
    axes = Rotation.random(COUNT, rng=rng).as_matrix()
    normal, along, across = axes[:, 0], axes[:, 1], axes[:, 2]
    face = normal * rng.choice([-1, 1], (COUNT, 1))  # both faces play
    when, closing = rng.uniform(0.03, 0.06, (COUNT, 1)), rng.uniform(5, 40, (COUNT, 1))
    racket_velocity = swinging * (rng.uniform(1, 8, (COUNT, 1)) * face + rng.uniform(-2, 2, (COUNT, 1)) * along)
    turning = swinging * rng.uniform(-10, 10, (COUNT, 1)) * across  # rad/s
    spot = rng.uniform(-0.05, 0.05, (COUNT, 1)) * along + rng.uniform(-0.05, 0.05, (COUNT, 1)) * across
    spot_velocity = racket_velocity + np.cross(turning, spot)
    ball_velocity = spot_velocity - closing * face + rng.uniform(-1, 1, (COUNT, 1)) * across
    at_contact = CENTRE + spot + 0.02 * face

    def pose(time):
        return CENTRE + (time - when) * racket_velocity, Rotation.from_rotvec((time - when) * turning).apply(normal)

    throws = straight_throws(at_contact - when * ball_velocity, ball_velocity)
    contacts, struck, _ = play(source_for(throws, monkeypatch, f"rebound.restitution={restitution}"), COUNT, pose)

    assert (contacts == 1).all()
    np.testing.assert_allclose(struck[:, :3], at_contact, atol=1e-4)
    parting = np.vecdot(struck[:, 3:6] - spot_velocity, face)
    np.testing.assert_allclose(parting / closing[:, 0], restitution, atol=2e-3)
    np.testing.assert_allclose(np.vecdot(struck[:, 3:6] - ball_velocity, across), 0, atol=0.01)


def test_the_rim_deflects_a_ball_and_a_wider_one_misses(monkeypatch):
    sideways = np.array([0.075 + 0.02 * np.sin(np.pi / 4), 0.0951, 0.3])
    starts, velocities = CENTRE + np.c_[sideways, np.full(3, 0.5), np.zeros(3)], np.tile([0, -10.0, 0], (3, 1))
    source = source_for(straight_throws(starts, velocities), monkeypatch, "rebound.restitution=1")
    contacts, struck, nearest = play(source, 3, lambda _: (np.tile(CENTRE, (3, 1)), np.tile([0, 1.0, 0], (3, 1))))
    assert contacts.tolist() == [1, 0, 0]
    np.testing.assert_allclose(struck[0, 3:6], [10, 0, 0], atol=0.02)  # mirrored at 45 degrees
    np.testing.assert_allclose(nearest[1:], sideways[1:])


def test_the_true_state_is_that_of_the_variant_and_is_not_delayed():
    rows, starts = (
        np.tile(straight_throws([CENTRE], np.array([[0, -4.0, 1.0]]))[0].states, 2),
        np.array([0, len(TIMES)]),
    )
    rows[:, playback.SPIN] = 50.0
    changes, strokes, seen = np.zeros((1, 7)), np.zeros((1, playback.STROKE_COLUMNS)), np.zeros((1, 6))
    changes[0, [playback.TURN, playback.SKIP_S, playback.DELAY_S]] = np.pi / 2, 0.05, 0.02
    first, sizes = np.zeros(1, np.int64), np.full(7, 0.02)
    playback.start_strokes(first, first, changes, rows, starts, np.zeros((1, 2)), sizes, strokes, seen)
    np.testing.assert_allclose(playback.true_states(rows, strokes), [[-3.8, 0, 5.05, 4, 0, 1, 0, 50, 0]], atol=1e-9)
    np.testing.assert_allclose(seen[0, :3], [-3.88, 0, 5.03], atol=1e-9)


def test_a_ball_that_leaves_the_racket_is_not_struck(monkeypatch):
    source = source_for(straight_throws([CENTRE + np.array([0, 0.015, 0])], np.array([[0, 1.0, 0]])), monkeypatch)
    contacts, _, _ = play(source, 1, lambda _: (CENTRE[None], np.array([[0, 1.0, 0]])))
    assert contacts.tolist() == [0]
