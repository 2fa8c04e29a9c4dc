"""The ball filter over a whole recording: what it showed at each moment, and the best estimate in hindsight."""

from typing import NamedTuple

import numpy as np

from mtt import Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.physics import filter as kalman
from mtt_plugins.physics.filter import CLOCK, COUNT, COVARIANCE, GAIN, INNOVATION, STATE, TIME, TRANSITION
from mtt_plugins.physics.flight import Physics

FEWEST_DETECTIONS = 5  # a flight with fewer is taken for false detections


class Followed(NamedTuple):
    """N detections, after the filter. A flight is a stretch that one estimate explains, table bounces included."""

    flights: Indices  # (N,) the index of the first detection of each one's flight; -1 if it is not used
    repeated: Indices  # (N,) 1 where a detection only repeats the one before
    live: Floats  # (N, 10) the leading estimate once each detection had arrived, and the time that it holds for
    smoothed: Floats  # (N, 9) the best estimate at each used detection


def follow(times: Floats, positions: Floats, physics: Physics) -> Followed:
    """Filter and smooth (N,) times, s, and (N, 3) positions, m."""
    count = len(times)
    found = Followed(np.full(count, -1), np.zeros(count, dtype=np.int64), np.zeros((count, 10)), np.zeros((count, 9)))
    # A ring, so that an hour's log needs no more of it than a throw. A flight that outlasts it loses its beginning.
    tape = np.empty((min(count, 8192), kalman.ESTIMATE_ROWS, 9))
    _follow(times, positions, kalman.new_memory(), physics, tape, found)
    return found


@compiled
def _follow(times: Floats, positions: Floats, memory: Floats, physics: Physics, tape: Floats, found: Followed) -> None:
    count, (flights, repeated, live, smoothed) = len(times), found
    leading = rivalling = -1
    for index in range(count):
        result = kalman.feed(memory, times[index], positions[index], physics)
        for column in range(9):
            live[index, column] = memory[kalman.LEADER, STATE, column]
        live[index, 9] = memory[kalman.LEADER, CLOCK, TIME]
        if result == kalman.REPEATED:
            repeated[index] = 1
            continue
        estimate = memory[kalman.RIVAL if result == kalman.REJECTED else kalman.LEADER]
        if result != kalman.USED and estimate[CLOCK, COUNT] == 1:
            rivalling = index
        if result == kalman.STARTED:
            _smooth(tape, flights, leading, index, smoothed)
            leading = rivalling
        flights[index] = rivalling if result == kalman.REJECTED else leading
        kalman.copy_rows(estimate, tape[index % len(tape)])
    _smooth(tape, flights, leading, count, smoothed)
    for index in range(count):
        if smoothed[index, 3] == 0.0 and smoothed[index, 4] == 0.0 and smoothed[index, 5] == 0.0:
            flights[index] = -1  # never smoothed: a rival that came to nothing, or a flight too short to trust


@compiled
def _smooth(tape: Floats, flights: Indices, flight: int, end: int, smoothed: Floats) -> None:
    """Carry what later detections showed back through one flight: the modified Bryson-Frazier smoother."""
    pull, carried = np.empty(9), np.empty(9)
    for row in range(9):
        pull[row] = 0.0
    last = True
    for index in range(end - 1, max(flight, end - len(tape), 0) - 1, -1):
        if flight < 0 or flights[index] != flight:
            continue
        estimate = tape[index % len(tape)]
        if last and estimate[CLOCK, COUNT] < FEWEST_DETECTIONS:
            return
        last = False
        for row in range(9):
            smoothed[index, row] = estimate[STATE, row]
            for column in range(9):
                smoothed[index, row] += estimate[COVARIANCE + row, column] * pull[column]
            carried[row] = pull[row]
        for axis in range(3):
            carried[axis] += estimate[INNOVATION, axis]
            for column in range(9):
                carried[axis] -= estimate[GAIN + axis, column] * pull[column]
        for column in range(9):
            pull[column] = 0.0
            for row in range(9):
                pull[column] += estimate[TRANSITION + row, column] * carried[row]
