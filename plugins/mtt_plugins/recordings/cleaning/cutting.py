"""Turn raw detections in the world frame into throws: cut, filter, resample, extend, and say what was repaired."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices, Track
from mtt_plugins.physics.filter import LONGEST_GAP_S
from mtt_plugins.physics.flight import Physics, changed, fly
from mtt_plugins.physics.smoother import Followed, follow
from mtt_plugins.recordings.cleaning import resampling
from mtt_plugins.recordings.cleaning.frames import turned_round
from mtt_plugins.recordings.throw import Throw

SHORTEST_THROW_S = 0.1
SLOWEST_APPROACH_MPS = 1.0
STRIKE_MPS = 1.5  # a flight that goes on with a greater change of velocity was struck; a smaller is a glitch
STRIKE_SHARE = 0.25  # of a fast ball's speed, likewise
LOOSE_END_S = 0.1  # a throw that begins or ends this near an end of its track takes that end as its own
TOUCHED_S = 0.015  # detections this near a strike may already show it
DROPOUT_S = 0.035
FAR_HALF_M = 0.3  # a ball that starts nearer the net than this, after another, is that one bouncing about
KNOWN_SPIN_SPREAD = 1.0  # rad/s
HEAVY_SPIN_SPREAD = 300.0  # rad/s, as in match play
BREAK_COST = 4  # losing the ball is as bad as leaving out this many detections


@dataclass
class _Span:
    first: int
    last: int
    struck: bool = False
    jumps: int = 0


def clean(track: Track, scene: mtt.Scene, physics: Physics, both_ends: bool = False) -> tuple[list[Throw], list[str]]:
    """Return the throws in a track, and the reason for each stretch of it that looked like one but is dropped.

    With `both_ends`, flights away from the arm are turned round and become throws too.
    """
    track = replace(track, times=track.times - track.times[0])
    found, reasons = [], []
    for view in _views(track) if both_ends else [track]:
        expected = physics
        if view.spin is not None:
            spin = dict(zip(("spin_x", "spin_y", "spin_z"), view.spin, strict=True))
            expected = changed(physics, **spin, spin_spread=KNOWN_SPIN_SPREAD)
        followed = _follow(view.times, view.positions, expected)
        for span in _spans(view.times, followed, scene, expected):
            if span.struck and followed.smoothed[span.last, 1] > -FAR_HALF_M:
                reasons.append(f"the ball is stopped at {view.times[span.last]:.2f} s, at or before the net")
            elif view.times[span.last] - view.times[span.first] >= SHORTEST_THROW_S:
                found.append((view, followed, span, expected))
    if not found and not reasons:
        reasons.append(f"it shows no ball that flies freely towards the arm for {SHORTEST_THROW_S} s")
    throws = []
    for number, (view, followed, span, expected) in enumerate(sorted(found, key=lambda each: each[2].first), start=1):
        named = view if len(found) == 1 else replace(view, name=f"{track.name}#{number}")
        throws.append(_throw(named, followed, span, scene, expected))
    return throws, reasons


def _views(track: Track) -> Iterator[Track]:
    """Yield the track as seen from each end that the ball ever comes towards."""
    along = track.positions[:, 1]
    if (np.maximum.accumulate(along) - along).max() >= SLOWEST_APPROACH_MPS * SHORTEST_THROW_S:
        yield track
    if (along - np.minimum.accumulate(along)).max() >= SLOWEST_APPROACH_MPS * SHORTEST_THROW_S:
        yield turned_round(track)


def _follow(times: Floats, positions: Floats, physics: Physics) -> Followed:
    """Follow the ball. If that loses it, hindsight may assume far more spin; what the policy sees stays the same."""
    followed = follow(times, positions, physics)
    trouble = _trouble(followed)
    if trouble < BREAK_COST or not KNOWN_SPIN_SPREAD < physics.spin_spread < HEAVY_SPIN_SPREAD:
        return followed
    spinning = follow(times, positions, changed(physics, spin_spread=HEAVY_SPIN_SPREAD))
    return spinning._replace(live=followed.live) if _trouble(spinning) <= trouble - BREAK_COST / 2 else followed


def _trouble(followed: Followed) -> int:
    """Count the detections that are left unused, and the places where the filter started again."""
    flights = followed.flights[followed.flights >= 0]
    breaks = np.count_nonzero(flights[1:] != flights[:-1])
    return int(len(followed.flights) - len(flights) - np.count_nonzero(followed.repeated) + BREAK_COST * breaks)


def make_throw(name: str, observed: Floats, states: Floats, scene: mtt.Scene, **details: Any) -> Throw:
    """Build a throw from its (T, 9) observed and true rows, and work out what follows from them."""
    distance, when = resampling.nearest_approach(states, resampling.arm_of(scene))
    bounce = resampling.first_bounce(states)
    return Throw(
        name,
        observed[:, :6],
        states,
        observed_spin=observed[:, 6:],
        reachable=distance <= scene.reach,
        extended=details.get("duration_s", 0.0) < when,
        bounce=None if math.isnan(bounce[0]) else np.array(bounce),
        **details,
    )


def _spans(times: Floats, followed: Followed, scene: mtt.Scene, physics: Physics) -> Iterator[_Span]:
    """Join the filter's flights into throws. One starts with a ball that approaches, and ends at a strike or gap."""
    used = np.flatnonzero(followed.flights >= 0)
    if len(used) == 0:
        return
    flights, states = followed.flights[used], followed.smoothed
    breaks = np.flatnonzero(flights[1:] != flights[:-1]).tolist()
    span, nearest_start = None, scene.shoulder[1] + scene.reach
    for begin, end in zip([-1, *breaks], [*breaks, -1], strict=True):
        first, last = int(used[begin + 1]), int(used[end])
        if span is not None:
            gap = times[first] - times[span.last]
            if gap <= LONGEST_GAP_S and _goes_on(states[span.last], states[first], gap, physics):
                span.last, span.jumps = last, span.jumps + 1
                continue
            # A flight that starts far away is another ball. One that is past the arm has nothing more to show.
            in_play = states[span.last, 1] > scene.shoulder[1] - scene.reach
            span.struck = in_play and gap <= LONGEST_GAP_S and abs(states[first, 1] - states[span.last, 1]) < 1.0
            yield span
            if times[span.last] - times[span.first] >= SHORTEST_THROW_S:
                nearest_start = FAR_HALF_M
            span = None
        # Later in a log, a ball that is low or near the arm is one that bounces about. A track may begin anywhere.
        opening = times[first] <= LOOSE_END_S
        nearest = -scene.table_length / 2 if opening else nearest_start
        lowest = 2 * scene.ball_radius if opening else scene.net_height / 2
        approaches = states[first, 4] < -SLOWEST_APPROACH_MPS and states[first, 1] > nearest
        if approaches and states[first : last + 1, 2].max() > lowest:
            span = _Span(first, last)
    if span is not None:
        yield span


def _goes_on(before: Floats, after: Floats, gap: float, physics: Physics) -> bool:
    """Say whether the state `after` belongs to the same throw as the one `gap` seconds `before` it."""
    expected = before.copy()
    fly(expected, gap, physics, False)
    change = after[3:6] - expected[3:6]
    if min(abs(expected[2]), abs(after[2])) < 1.5 * resampling.BOUNCE_HEIGHT_M:
        change *= (0.5, 0.5, 0.0)  # a bounce that the model missed or made up, at the table's edge
    most = max(STRIKE_MPS, STRIKE_SHARE * math.hypot(*expected[3:6]))
    return math.hypot(*change) < most and after[4] < 0.0 and math.dist(after[:3], expected[:3]) < 0.5


def _throw(track: Track, followed: Followed, span: _Span, scene: mtt.Scene, physics: Physics) -> Throw:
    first = 0 if track.times[span.first] <= LOOSE_END_S else span.first
    end = len(track.times) if track.times[-1] - track.times[span.last] <= LOOSE_END_S else span.last + 1
    if span.struck:
        end = int(np.searchsorted(track.times, track.times[span.last] - TOUCHED_S, side="right"))
    times, positions = track.times[first:end] - track.times[first], track.positions[first:end]
    if first > 0 or span.struck:  # as if nothing came before or after
        again = _follow(times, positions, physics)
        if (again.flights >= 0).any():
            followed, first = again, 0
        else:
            followed = followed._replace(live=followed.live - np.eye(10)[9] * track.times[first])
    rows = slice(first, first + len(times))
    used = np.flatnonzero(followed.flights[rows] >= 0)
    if len(used) == 0:
        used = np.array([0])
    states = resampling.states_on_grid(times[used], followed.smoothed[rows][used], resampling.arm_of(scene), physics)
    observed = resampling.observed_on_grid(times[: used[-1] + 1], followed.live[rows], len(states), physics)
    warnings = [*track.notes, *_repairs(times, used, int(followed.repeated[rows].sum()), span)]
    if len(times) < len(track.times):
        warnings.append(f"cut from a longer track: {len(times)} of its {len(track.times)} samples")
    raw = replace(track, times=times, positions=positions, notes=())
    duration = float(times[-1])
    return make_throw(track.name, observed, states, scene, duration_s=duration, warnings=tuple(warnings), track=raw)


def _repairs(times: Floats, used: Indices, repeats: int, span: _Span) -> Iterator[str]:
    if repeats:
        yield f"repeated rows ignored: {repeats}"
    if outliers := len(times) - len(used) - repeats:
        yield f"outliers ignored: {outliers}"
    gaps = times[used[1:]] - times[used[:-1]]
    longest = gaps.max(initial=0.0)
    if longest > DROPOUT_S and longest > 2.5 * np.median(gaps):
        yield f"dropouts bridged: the longest is {1000 * longest:.0f} ms"
    if span.jumps:
        yield f"jumps in position or time followed: {span.jumps}"
    if span.struck:
        yield f"cut where the ball was struck: at {times[-1]:.2f} s"
