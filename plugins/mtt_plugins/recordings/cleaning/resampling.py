"""Put estimates of a ball on the grid of control steps, and carry them on past the arm with the flight model."""

import math

import numpy as np

import mtt
from mtt import STEP_S, Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.flight import GRAVITY, Physics, fly, glide

LONGEST_THROW_S = 4.0
BOUNCE_HEIGHT_M = 0.12  # a turn upwards further than this from the table top is no bounce on it
Arm = tuple[float, float, float, float]  # the shoulder's x, y and z, and the reach, m


def arm_of(scene: mtt.Scene) -> Arm:
    return (*scene.shoulder, scene.reach)


@compiled
def states_on_grid(times: Floats, states: Floats, arm: Arm, physics: Physics) -> Floats:
    """Return (T, 9) states from (N, 9) at (N,) times, up to the first row that is beyond the arm for good."""
    rows = np.empty((int(LONGEST_THROW_S / STEP_S) + 1, 9))
    latest = 0
    for row in range(len(rows)):
        now, state = row * STEP_S, rows[row]
        while latest + 1 < len(times) and times[latest + 1] <= now + 1e-6:
            latest += 1
        carry_on = row > 0 and times[latest] < now - STEP_S
        for column in range(9):
            state[column] = rows[row - 1, column] if carry_on else states[latest, column]
        duration = STEP_S if carry_on else now - times[latest]
        if duration > 1e-6:
            fly(state, duration, physics, latest == len(times) - 1)  # detections overrule the net
        else:
            glide(state, duration, physics)  # back to time 0, if the first detections were false
        if row > 0 and (state[1] < arm[1] - arm[3] or state[2] < min(arm[2] - arm[3], -BOUNCE_HEIGHT_M)):
            return rows[: row + 1].copy()
    return rows


@compiled
def observed_on_grid(times: Floats, live: Floats, count: int, physics: Physics) -> Floats:
    """Return (count, 9): at each control step, the filter's prediction from the (N, 10) estimates it had by then."""
    rows, state = np.empty((count, 9)), np.empty(9)
    latest, shown = 0, -1
    for row in range(count):
        now, duration = row * STEP_S, STEP_S
        while latest + 1 < len(times) and times[latest + 1] <= now + 1e-6:
            latest += 1
        if latest != shown:
            shown, duration = latest, max(now - live[latest, 9], 0.0)
            for column in range(9):
                state[column] = live[latest, column]
        fly(state, duration, physics, latest == len(times) - 1)
        for column in range(9):
            rows[row, column] = state[column]
    return rows


@compiled
def nearest_approach(states: Floats, arm: Arm) -> tuple[float, float]:
    """Return the least distance from the shoulder, m, and its time, s."""
    least, when = math.inf, 0.0
    for row in range(len(states)):
        distance = (states[row, 0] - arm[0]) ** 2 + (states[row, 1] - arm[1]) ** 2 + (states[row, 2] - arm[2]) ** 2
        if distance < least:
            least, when = distance, row * STEP_S
    return math.sqrt(least), when


@compiled
def first_bounce(states: Floats) -> tuple[float, float, float, float]:
    """Return x, y, z and the time at which the falling and the rising arc first meet; NaN if they never do."""
    for row in range(len(states) - 1):
        falling, rising = states[row], states[row + 1]
        if falling[5] < 0.0 < rising[5] and abs(falling[2]) < BOUNCE_HEIGHT_M:
            # Both arcs curve alike under gravity, so the gap between them closes evenly.
            gap = falling[2] - (rising[2] - rising[5] * STEP_S - GRAVITY * STEP_S**2 / 2)
            after = gap / (rising[5] + GRAVITY * STEP_S - falling[5])
            height = falling[2] + after * falling[5] - GRAVITY * after**2 / 2
            return falling[0] + after * falling[3], falling[1] + after * falling[4], height, row * STEP_S + after
    return math.nan, math.nan, math.nan, math.nan
