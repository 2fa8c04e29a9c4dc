"""The one causal estimate of a ball's state from stamped positions: an extended Kalman filter on the flight model.

Recordings and live balls pass through the same filter, so a policy sees the same signal in training and in play.
It keeps two estimates. Detections that the first rejects go to a rival, which takes over once several in a row agree:
that is how the ball is found again after a racket hit, while a lone false detection changes nothing.
"""

import copy
import math
from typing import Any

import numpy as np

from mtt import Floats, State
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.flight import (
    INERTIA,
    ROLLING_SHARE,
    Physics,
    air_factors,
    fly,
    over_table,
    slip_stopped,
    table_restitution,
)
from mtt_plugins.physics.records import restore

# What became of a detection.
USED, REPEATED, REJECTED, STARTED = range(4)  # STARTED: the estimate now follows a new flight

POSITION_NOISE_M = 0.003
TIMING_NOISE_S = 0.002  # a 180 Hz camera polled at 100 Hz; it shows as noise along the velocity
ACCELERATION_NOISE = 0.004  # m²/s³: what the flight model leaves out
FIRST_VELOCITY, FIRST_VELOCITY_SPREAD = (0.0, -4.0, 1.5), 4.0  # m/s; a ball is expected to come towards the arm
# A calibration puts the table top a few centimetres off, so near it nobody knows if the ball has bounced yet.
TABLE_ZONE_M, TABLE_ZONE_NOISE_M = 0.06, 0.04
BOUNCE_NOISE = (0.01, 0.01, 0.04, 0.2, 0.3, 0.2, 25.0, 25.0, 25.0)  # standard deviations, in the state's units
# The measured law is also for match play. The constant law keeps the filter that its policies were trained with.
FAST_VELOCITY_SPREAD = 7.5  # m/s; admits a first velocity of 35 m/s in any direction
USUAL_SPEED, USUAL_SPIN = 5.0, 80.0  # m/s and rad/s; the noise of flight and bounce grows beyond these
LEAST_LIFT_SLOPE = 0.2  # where more spin gives no more lift, a true slope would leave the spin's estimate stuck
GATE = 30.0  # squared Mahalanobis distance beyond which a detection is rejected
RIVAL_DETECTIONS = 4  # in a row, for the rival to take over
LONGEST_GAP_S = 0.5  # after a longer silence the next detection is a new ball

# Rows of one (ESTIMATE_ROWS, 9) estimate. The transition, gain and weighted innovation are kept for the smoother.
STATE, COVARIANCE, TRANSITION, GAIN, INNOVATION, CLOCK, ESTIMATE_ROWS = 0, 1, 10, 19, 22, 23, 24
# Entries of the row CLOCK: the last detection used, s; the first, s; how many. Then, in the leading estimate only,
# the stamp and position of the last detection offered.
TIME, BEGAN, COUNT, LAST_TIME, LAST_POSITION = range(5)
LEADER, RIVAL, TRIAL, SCRATCH, MEMORY_BLOCKS = range(5)


class BallFilter:
    """Follow one ball: `feed` it each detection, and `predict` for any later time. World frame, SI units."""

    def __init__(self, physics: Physics) -> None:
        self._physics, self._memory = physics, new_memory()
        self.feed(0.0, np.zeros(3))  # compile now, rather than while a ball flies
        self.predict(0.0)
        self.reset()

    def reset(self) -> None:
        """Forget the ball."""
        self._memory[:] = 0.0

    def feed(self, time_s: float, position: Floats) -> int:
        """Take a (3,) detection, and return USED, REPEATED, REJECTED or STARTED."""
        return feed(self._memory, float(time_s), np.array(position, dtype=np.float64), self._physics)

    def predict(self, time_s: float) -> Floats:
        """Return the (9,) position, velocity and spin at `time_s`. The policy observes the first six."""
        state = self._memory[LEADER, STATE].copy()
        fly(state, min(max(time_s - self.time_s, 0.0), 10 * LONGEST_GAP_S), self._physics, False)
        return state

    @property
    def detections(self) -> int:
        """How many the present flight rests on; 0 before the first."""
        return int(self._memory[LEADER, CLOCK, COUNT])

    @property
    def time_s(self) -> float:
        """The stamp of the last detection used."""
        return float(self._memory[LEADER, CLOCK, TIME])

    @property
    def began_s(self) -> float:
        """The stamp of the present flight's first detection: after a racket hit, just after the hit."""
        return float(self._memory[LEADER, CLOCK, BEGAN])


def new_memory() -> Floats:
    return np.zeros((MEMORY_BLOCKS, ESTIMATE_ROWS, 9))


def save_memories(memories: Floats) -> State:
    """Return what a batch of filters needs to go on, as arrays by name."""
    return copy.deepcopy(_views(memories))


def load_memories(memories: Floats, saved: State | Floats) -> None:
    """Fill a batch of memories with what `save_memories` saved, or with the second release's bare table."""
    if not isinstance(saved, dict):
        then: dict[str, Any] = {"state": np.s_[:, 0], "covariance": np.s_[:, 1:10], "last_position": np.s_[:, 23, 4:7]}
        then |= {name: np.s_[:, 23, index] for index, name in enumerate(("time", "began", "count", "last_time"))}
        saved = _parts({"leader": saved[:, 0], "rival": saved[:, 1]}, then)
    restore(_views(memories), saved)


def _views(memories: Floats) -> State:
    places: dict[str, Any] = {"state": np.s_[:, STATE], "covariance": np.s_[:, COVARIANCE : COVARIANCE + 9]}
    places |= {"time": np.s_[:, CLOCK, TIME], "began": np.s_[:, CLOCK, BEGAN], "count": np.s_[:, CLOCK, COUNT]}
    places |= {
        "last_time": np.s_[:, CLOCK, LAST_TIME],
        "last_position": np.s_[:, CLOCK, LAST_POSITION : LAST_POSITION + 3],
    }
    return _parts({"leader": memories[:, LEADER], "rival": memories[:, RIVAL]}, places)


def _parts(estimates: dict[str, Floats], places: dict[str, Any]) -> State:
    return {kind: {name: rows[place] for name, place in places.items()} for kind, rows in estimates.items()}


@compiled
def copy_rows(source: Floats, target: Floats) -> None:
    """As `target[:] = source`, which numba compiles slowly and runs slowly."""
    for row in range(source.shape[0]):
        for column in range(9):
            target[row, column] = source[row, column]


@compiled
def _clear(rows: Floats) -> None:
    """Assigning to a slice does the same, and takes longer to compile."""
    for row in range(rows.shape[0]):
        for column in range(9):
            rows[row, column] = 0.0


@compiled
def feed(memory: Floats, time: float, position: Floats, physics: Physics) -> int:
    """Offer one detection to the filter whose `memory` is given, and return what became of it."""
    leader, rival, clock = memory[LEADER], memory[RIVAL], memory[LEADER, CLOCK]
    if not math.isfinite(time + position[0] + position[1] + position[2]):
        return REJECTED
    moved = False
    for axis in range(3):
        moved |= position[axis] != clock[LAST_POSITION + axis]
    if clock[COUNT] > 0 and (not moved or time <= clock[LAST_TIME]):
        return REPEATED
    if clock[COUNT] == 0 or time - clock[TIME] > LONGEST_GAP_S:
        _start(leader, time, position, physics)
        result = STARTED
    elif _absorb(leader, memory, time, position, physics):
        result = USED
    else:
        result = REJECTED
        if rival[CLOCK, COUNT] == 0 or not _absorb(rival, memory, time, position, physics):
            _start(rival, time, position, physics)
        # A leader that rests on two or three detections is no better founded than its rival.
        if rival[CLOCK, COUNT] >= min(RIVAL_DETECTIONS, max(clock[COUNT], 3.0)):
            copy_rows(rival, leader)
            result = STARTED
    if result != REJECTED:
        rival[CLOCK, COUNT] = 0.0
    clock[LAST_TIME] = time
    for axis in range(3):
        clock[LAST_POSITION + axis] = position[axis]
    return result


@compiled
def _start(estimate: Floats, time: float, position: Floats, physics: Physics) -> None:
    _clear(estimate)
    spin = (physics.spin_x, physics.spin_y, physics.spin_z)
    spread = FIRST_VELOCITY_SPREAD if physics.constant else FAST_VELOCITY_SPREAD
    for axis in range(3):
        estimate[STATE, axis] = position[axis]
        estimate[STATE, 3 + axis] = FIRST_VELOCITY[axis]
        estimate[STATE, 6 + axis] = spin[axis]
        estimate[COVARIANCE + axis, axis] = POSITION_NOISE_M**2 + (TIMING_NOISE_S * FIRST_VELOCITY_SPREAD) ** 2
        estimate[COVARIANCE + 3 + axis, 3 + axis] = spread**2
        estimate[COVARIANCE + 6 + axis, 6 + axis] = physics.spin_spread**2
    estimate[CLOCK, TIME], estimate[CLOCK, BEGAN], estimate[CLOCK, COUNT] = time, time, 1.0


@compiled
def _absorb(estimate: Floats, memory: Floats, time: float, position: Floats, physics: Physics) -> bool:
    """Move `estimate` on to a detection and return True, or leave it as it is if the detection does not fit."""
    trial = memory[TRIAL]
    _predict(estimate, trial, memory[SCRATCH], time - estimate[CLOCK, TIME], physics)
    if not _correct(trial, memory[SCRATCH], position, physics):
        return False
    copy_rows(trial[:CLOCK], estimate)
    estimate[CLOCK, TIME] = time
    estimate[CLOCK, COUNT] += 1.0
    return True


@compiled
def _predict(estimate: Floats, trial: Floats, scratch: Floats, duration: float, physics: Physics) -> None:
    state, covariance, transition = trial[STATE], trial[COVARIANCE:TRANSITION], trial[TRANSITION:GAIN]
    for index in range(9):
        state[index] = estimate[STATE, index]
    bounced = fly(state, duration, physics, False)
    product, factor = scratch[:9], scratch[9:18]
    _free_transition(estimate[STATE], duration if bounced < 0.0 else bounced, physics, transition)
    if bounced >= 0.0:
        _bounce_transition(estimate[STATE], physics, factor)
        _multiply(factor, transition, product)
        _free_transition(state, duration - bounced, physics, factor)
        _multiply(factor, product, transition)
    _multiply(transition, estimate[COVARIANCE:TRANSITION], product)
    for row in range(9):
        for column in range(9):
            factor[row, column] = product[column, row]
    _multiply(transition, factor, covariance)
    # Squares of how far the ball's speed and spin are beyond the usual.
    fast, spinning = 1.0, 1.0
    if not physics.constant:
        fast = max((state[3] ** 2 + state[4] ** 2 + state[5] ** 2) / USUAL_SPEED**2, 1.0)
        spinning = max((state[6] ** 2 + state[7] ** 2 + state[8] ** 2) / USUAL_SPIN**2, 1.0)
    for axis in range(3):
        _add_speed_noise(covariance, axis, ACCELERATION_NOISE * fast * fast * duration, duration / 2)
    if bounced >= 0.0:
        for axis in range(3):
            covariance[axis, axis] += BOUNCE_NOISE[axis] ** 2
            _add_speed_noise(covariance, axis, max(fast, spinning) * BOUNCE_NOISE[3 + axis] ** 2, duration - bounced)
            covariance[6 + axis, 6 + axis] += max(fast, spinning) * BOUNCE_NOISE[6 + axis] ** 2


@compiled
def _add_speed_noise(covariance: Floats, axis: int, variance: float, since: float) -> None:
    """Allow for an unknown change of speed that happened `since` seconds ago."""
    covariance[axis, axis] += variance * since * since
    covariance[axis, 3 + axis] += variance * since
    covariance[3 + axis, axis] += variance * since
    covariance[3 + axis, 3 + axis] += variance


@compiled
def _free_transition(state: Floats, duration: float, physics: Physics, out: Floats) -> None:
    """Fill `out` with the (9, 9) derivative of free flight by its first state, to first order in the forces."""
    _clear(out)
    vx, vy, vz, wx, wy, wz = state[3], state[4], state[5], state[6], state[7], state[8]
    speed = math.sqrt(vx * vx + vy * vy + vz * vz) + 1e-9
    x, y, z = lift = (wy * vz - wz * vy, wz * vx - wx * vz, wx * vy - wy * vx)
    swirl = x * x + y * y + z * z
    drag, magnus, slope = air_factors(speed, swirl, physics)
    # More spin across the flight lowers the Magnus factor. This is that factor's derivative by the spin.
    slope = duration * max(slope, (LEAST_LIFT_SLOPE - 1.0) * magnus) / (swirl + 1e-9)
    by_spin = (slope * (vy * z - vz * y), slope * (vz * x - vx * z), slope * (vx * y - vy * x))
    drag, magnus = duration * drag, duration * magnus
    for axis in range(3):
        row, after, before = 3 + axis, (axis + 1) % 3, (axis + 2) % 3
        for other in range(3):
            out[row, 3 + other] = -drag * state[row] * state[3 + other] / speed
            out[row, 6 + other] = lift[axis] * by_spin[other]
        out[row, row] += 1.0 - drag * speed
        out[row, 3 + before] += magnus * state[6 + after]
        out[row, 3 + after] -= magnus * state[6 + before]
        out[row, 6 + after] += magnus * state[3 + before]
        out[row, 6 + before] -= magnus * state[3 + after]
        for column in range(6, 9):
            out[axis, column] = out[row, column] * duration / 2
        out[axis, axis], out[axis, row], out[6 + axis, 6 + axis] = 1.0, duration, 1.0


@compiled
def _bounce_transition(state: Floats, physics: Physics, out: Floats) -> None:
    """Fill `out` with the derivative of a bounce, given a (9,) state just before. BOUNCE_NOISE covers the rest."""
    _clear(out)
    for index in range(9):
        out[index, index] = 1.0
    out[2, 2] = out[5, 5] = -table_restitution(abs(state[5]), physics)
    share = ROLLING_SHARE if physics.constant else slip_stopped(state, physics)
    for speed, spin, lever in ((3, 7, -physics.ball_radius), (4, 6, physics.ball_radius)):
        if math.isnan(physics.table_speed_kept):
            out[speed, speed], out[speed, spin] = 1.0 - share, -share * lever
            out[spin, speed], out[spin, spin] = -share / (INERTIA * lever), 1.0 - share / INERTIA
        else:
            out[speed, speed] = physics.table_speed_kept


@compiled
def _multiply(sparse: Floats, dense: Floats, out: Floats) -> None:
    """`out = sparse @ dense`, all (9, 9). At this size, skipping zeros beats a call to BLAS."""
    _clear(out)
    for row in range(9):
        for inner in range(9):
            weight = sparse[row, inner]
            if weight != 0.0:
                for column in range(9):
                    out[row, column] += weight * dense[inner, column]


@compiled
def _correct(trial: Floats, scratch: Floats, position: Floats, physics: Physics) -> bool:
    state, covariance = trial[STATE], trial[COVARIANCE:TRANSITION]
    near_table = abs(state[2] - physics.ball_radius) < TABLE_ZONE_M and over_table(state[0], state[1], physics)
    noise = (TABLE_ZONE_NOISE_M if near_table else POSITION_NOISE_M) ** 2
    spread, inverse, error, measured = scratch[0:3], scratch[3:6], scratch[6], scratch[7:10]
    for row in range(3):
        error[row] = position[row] - state[row]
        for column in range(3):
            spread[row, column] = covariance[row, column] + TIMING_NOISE_S**2 * state[3 + row] * state[3 + column]
        spread[row, row] += noise
    for row in range(3):  # cofactors, then divided by the determinant
        for column in range(3):
            a, b, c, d = (row + 1) % 3, (row + 2) % 3, (column + 1) % 3, (column + 2) % 3
            inverse[column, row] = spread[a, c] * spread[b, d] - spread[a, d] * spread[b, c]
    scale = 1.0 / (spread[0, 0] * inverse[0, 0] + spread[0, 1] * inverse[1, 0] + spread[0, 2] * inverse[2, 0])
    distance = 0.0
    for row in range(3):
        weighted = scale * (inverse[row, 0] * error[0] + inverse[row, 1] * error[1] + inverse[row, 2] * error[2])
        trial[INNOVATION, row] = weighted
        distance += weighted * error[row]
    if not 0.0 <= distance <= GATE:
        return False
    copy_rows(covariance[:3], measured)
    for axis in range(3):
        a, b, c = scale * inverse[axis, 0], scale * inverse[axis, 1], scale * inverse[axis, 2]
        for row in range(9):
            trial[GAIN + axis, row] = a * measured[0, row] + b * measured[1, row] + c * measured[2, row]
    for row in range(9):
        a, b, c = trial[GAIN, row], trial[GAIN + 1, row], trial[GAIN + 2, row]
        state[row] += a * error[0] + b * error[1] + c * error[2]
        for column in range(row + 1):  # one half, mirrored: rounding must not make it lopsided
            covariance[row, column] -= a * measured[0, column] + b * measured[1, column] + c * measured[2, column]
            covariance[column, row] = covariance[row, column]
    return True
