"""One control step of many balls between two rackets, compiled. A ball is 9 numbers, as in `physics.flight`."""

import math
from typing import NamedTuple

import numpy as np

from mtt import STEP_S, Flags, Floats
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics import filter as tracker
from mtt_plugins.physics.contact import Contact, Vector, closest_approach, dot, find_contact, plus, vector
from mtt_plugins.physics.flight import Physics, fly, travel
from mtt_plugins.recordings.simulated import CAMERA_PERIOD_S, DETECTION_NOISE_M, MISSED_SHARE

TOSS, TOP, HIT, BOUNCE, NET, END = range(6)  # as `events.KINDS`
EVENT_COLUMNS = 7  # point, time, kind, player, x, y, z
MOST_EVENTS = 8  # of one ball in one step
CLEAR_OF_RACKET_M = 0.3
LONGEST_WAIT_STEPS = 300
SPEED_WEIGHT_S = 0.2


class Balls(NamedTuple):
    """P balls, and how each is to be treated."""

    states: Floats  # (P, 9)
    clocks: Floats  # (P,) s since the point began
    nearest: Floats  # (P, 2) m, the least distance so far to each player's racket
    tossed: Flags  # (P,) its top is still to come
    to_bounce: Flags  # (P,) it is out of play once it falls below the table top
    hurried: Flags  # (P,) once clear of the racket, it skips ahead to each next event


class Bounds(NamedTuple):
    racket_radius: float
    farthest_y: float  # m; beyond this and the next, no arm reaches
    lowest_z: float


@compiled
def fly_to_contact(
    balls: Balls, paths: Floats, normals: Floats, bounds: Bounds, physics: Physics, events: Floats, impacts: Floats
) -> tuple[int, int]:
    """Advance each ball by a step, or up to its contact with a racket.

    Args:
        paths, normals: (P, players, K, 3) the rackets over the step, each in its own player's frame.
        events: receives a row for each event, in order of time within a point.
        impacts: (4, P, 3) receives the fields of an `mtt.Impact` for each hit, in the order of their events.

    Returns:
        How many events, and how many of those are hits.
    """
    count = hits = 0
    before = np.empty(9)
    for point in range(len(balls.states)):
        state = balls.states[point]
        for _ in range(LONGEST_WAIT_STEPS):
            for column in range(9):
                before[column] = state[column]
            first, began = count, balls.clocks[point]
            count = _fly_on(point, STEP_S, balls, bounds, physics, events, count)
            apart = np.inf
            for player in range(paths.shape[1]):
                contact = _meet(player, before, state, paths[point], normals[point], bounds, physics)
                balls.nearest[point, player] = min(balls.nearest[point, player], contact.distance)
                apart = min(apart, contact.distance)
                if contact.share >= 0.0:  # go back, and fly up to the contact
                    for column in range(9):
                        state[column] = before[column]
                    balls.clocks[point] = began
                    count = _fly_on(point, contact.share * STEP_S, balls, bounds, physics, events, first)
                    count = _note(events, count, point, balls.clocks[point], HIT, player, state[0], state[1], state[2])
                    for axis in range(3):
                        impacts[0, hits, axis], impacts[1, hits, axis] = state[3 + axis], state[6 + axis]
                        impacts[2, hits, axis] = contact.racket_velocity[axis]
                        impacts[3, hits, axis] = contact.normal[axis]
                    hits += 1
                    break
            if count > first or not balls.hurried[point] or apart < CLEAR_OF_RACKET_M:
                break
    return count, hits


@compiled
def finish_step(
    balls: Balls,
    noise: Floats,
    memories: Floats,
    bounds: Bounds,
    physics: Physics,
    events: Floats,
    seen: Floats,
) -> int:
    """Fly the struck balls to the step's end, and show all to the tracker. Return how many events that gave.

    Args:
        noise: (P, 5) three standard normal draws for a detection, and two even ones for its age and its loss.
        memories: the filters' memories, one for each ball.
        seen: (P, 9) receives the filters' estimates.
    """
    count = 0
    scratch = np.empty(9)
    for point in range(len(balls.states)):
        left = math.ceil(balls.clocks[point] / STEP_S - 1e-6) * STEP_S - balls.clocks[point]
        if left > 1e-9:
            count = _fly_on(point, left, balls, bounds, physics, events, count)
        state, now, memory = balls.states[point], balls.clocks[point], memories[point]
        if noise[point, 4] > MISSED_SHARE or memory[tracker.LEADER, tracker.CLOCK, tracker.COUNT] == 0:
            age = (noise[point, 3] - 0.5) * CAMERA_PERIOD_S  # the newest frame is stamped as it is polled
            for axis in range(3):
                scratch[axis] = state[axis] - age * state[3 + axis] + DETECTION_NOISE_M[axis] * noise[point, axis]
            tracker.feed(memory, now, scratch[:3], physics)
        for column in range(9):
            scratch[column] = memory[tracker.LEADER, tracker.STATE, column]
        stale = now - memory[tracker.LEADER, tracker.CLOCK, tracker.TIME]
        if stale > 1e-9:
            fly(scratch, stale, physics, False)
        for column in range(9):
            seen[point, column] = scratch[column]
    return count


@compiled
def passing_distances(states: Floats, place: Floats, speed: float, physics: Physics) -> Floats:
    """Return how near each of (M, 9) balls will come to a (3,) place after its next bounce, m; inf without one.

    Passing at another `speed` along y, m/s, counts as distance too.
    """
    distances = np.full(len(states), np.inf)
    for row in range(len(states)):
        state, bounces = states[row].copy(), 0
        for _ in range(LONGEST_WAIT_STEPS):
            start = (state[0] - place[0], state[1] - place[1], state[2] - place[2])
            bounces += travel(state, STEP_S, physics).bounce_s >= 0.0
            if bounces > 1 or state[2] < -physics.ball_radius:
                break
            if bounces:
                end = (state[0] - place[0], state[1] - place[1], state[2] - place[2])
                apart = math.hypot(closest_approach(start, end), SPEED_WEIGHT_S * (state[4] - speed))
                distances[row] = min(distances[row], apart)
    return distances


@compiled
def _fly_on(
    point: int, duration: float, balls: Balls, bounds: Bounds, physics: Physics, events: Floats, count: int
) -> int:
    state, began = balls.states[point], balls.clocks[point]
    rising = state[5]
    touches = travel(state, duration, physics)
    now = balls.clocks[point] = began + duration
    x, y, z = state[0], state[1], state[2]
    if balls.tossed[point] and rising > 0.0 >= state[5]:
        count = _note(events, count, point, now + duration * state[5] / (rising - state[5]), TOP, -1, x, y, z)
    net_first = 0.0 <= touches.net_s < touches.bounce_s
    if net_first:
        count = _note(events, count, point, began + touches.net_s, NET, -1, touches.net_x, 0.0, touches.net_z)
    if touches.bounce_s >= 0.0:
        time = began + touches.bounce_s
        count = _note(events, count, point, time, BOUNCE, -1, touches.bounce_x, touches.bounce_y, physics.ball_radius)
    if touches.net_s >= 0.0 and not net_first:
        count = _note(events, count, point, began + touches.net_s, NET, -1, touches.net_x, 0.0, touches.net_z)
    fallen, beyond_reach = z < 0.0 and state[5] < 0.0, z < bounds.lowest_z or abs(y) > bounds.farthest_y
    gone = fallen if balls.to_bounce[point] else beyond_reach
    return _note(events, count, point, now, END, -1, x, y, z) if gone else count


@inlined
def _note(
    events: Floats, row: int, point: int, time: float, kind: int, player: int, x: float, y: float, z: float
) -> int:
    events[row, 0], events[row, 1], events[row, 2], events[row, 3] = point, time, kind, player
    events[row, 4], events[row, 5], events[row, 6] = x, y, z
    return row + 1


@compiled
def _turned(player: int, values: Vector) -> Vector:
    """Take a point or a vector from the world's frame to a player's, or back."""
    side = 1.0 - 2.0 * player
    return side * values[0], side * values[1], values[2]


@inlined
def _meet(
    player: int, before: Floats, after: Floats, paths: Floats, normals: Floats, bounds: Bounds, physics: Physics
) -> Contact:
    """Return a ball's contact, in the world's frame, with one of the (players, K, 3) rackets."""
    ball, end = _turned(player, (before[0], before[1], before[2])), _turned(player, (after[0], after[1], after[2]))
    offset = plus(ball, -1.0, vector(paths, player, 0))
    if dot(offset, offset) > 1.0:  # nothing closes a metre in one step
        return Contact(-1.0, math.sqrt(dot(offset, offset)), ball, ball)
    found = find_contact(ball, end, paths, normals, player, STEP_S, bounds.racket_radius, physics.ball_radius)
    return Contact(found.share, found.distance, _turned(player, found.racket_velocity), _turned(player, found.normal))
