"""The kernels of flight and contact for batches of balls, with named arrays and checked shapes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import mtt
from mtt import STEP_S, Flags, Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.contact import find_contact
from mtt_plugins.physics.flight import Landing, Physics, ball_physics, landings, travel

LONGEST_ADVANCE_S = 60.0


@dataclass(slots=True)
class Balls:
    """N balls in the world frame. Indexing selects or assigns rows, as with an array."""

    position: Floats  # (N, 3) m
    velocity: Floats  # (N, 3) m/s
    spin: Floats  # (N, 3) rad/s

    @classmethod
    def at_rest(cls, count: int) -> "Balls":
        return cls(*np.zeros((3, count, 3)))

    @property
    def observed(self) -> Floats:
        """The (N, 6) positions and velocities that a ball source returns."""
        return np.hstack([self.position, self.velocity])

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: Any) -> "Balls":
        return Balls(*(np.reshape(values[rows], (-1, 3)) for values in (self.position, self.velocity, self.spin)))

    def __setitem__(self, rows: Any, balls: "Balls") -> None:
        self.position[rows], self.velocity[rows], self.spin[rows] = balls.position, balls.velocity, balls.spin


class Events(NamedTuple):
    """What N balls met while they advanced. Times count from the start; NaN stands for what did not happen."""

    bounce_s: Floats  # (N,) of the last bounce on the table
    bounce_position: Floats  # (N, 2) m
    net_s: Floats  # (N,) of the last touch of the net
    hit_s: Floats  # (N,) when the ball touched the racket
    hit: Flags  # (N,)
    impact: mtt.Impact  # a row for each hit, in the order of the balls
    racket_distance: Floats  # (N,) m, the least between the centres of ball and racket


class BallModel:
    """The flight, table and net of a run's `ball` and `scene` configs, and contact with the racket."""

    def __init__(self, context: mtt.Context) -> None:
        self._physics, self._racket_radius = ball_physics(context), context.scene.racket_radius

    def advance(self, balls: Balls, duration_s: ArrayLike = STEP_S) -> Events:
        """Move the balls on, in place, for one duration or one each, (N,). They meet table and net, but no racket."""
        durations = np.full(len(balls), duration_s, dtype=np.float64)
        if not ((durations >= 0.0) & (durations <= LONGEST_ADVANCE_S)).all():
            raise ValueError(f"duration_s must be from 0 to {LONGEST_ADVANCE_S:g} s, not {duration_s!r}")
        nowhere = np.full((len(balls), 2, 3), np.nan)
        return self._sweep(balls, durations, nowhere, nowhere)

    def step(self, balls: Balls, arm: mtt.ArmState) -> Events:
        """Move each ball on, in place, for one control step beside its arm's racket.

        A ball that touches the racket stops there, as it is just before the rebound.
        """
        path, normals = (np.array(each, dtype=np.float64, order="C") for each in (arm.racket_path, arm.racket_normals))
        if path.shape != normals.shape or path.ndim != 3 or path.shape[::2] != (len(balls), 3) or path.shape[1] < 2:
            raise ValueError(
                f"racket_path and racket_normals must both have shape ({len(balls)}, K, 3), with K at least 2, "
                f"not {path.shape} and {normals.shape}"
            )
        return self._sweep(balls, np.full(len(balls), STEP_S), path, normals)

    def land(self, balls: Balls) -> Landing:
        """Say where struck balls will come down. They are not moved."""
        return landings(_states(balls), self._physics)

    def _sweep(self, balls: Balls, durations: Floats, path: Floats, normals: Floats) -> Events:
        states, count = _states(balls), len(balls)
        bounces, contacts = np.full((count, 3), np.nan), np.empty((2, count, 3))
        (net_s, hit_s), distance = np.full((2, count), np.nan), np.full(count, np.inf)
        notes = (bounces, net_s, hit_s, contacts, distance)
        _sweep_balls(states, durations, path, normals, self._racket_radius, self._physics, *notes)
        balls[:] = Balls(states[:, :3], states[:, 3:6], states[:, 6:])
        hit = ~np.isnan(hit_s)
        impact = mtt.Impact(balls.velocity[hit], balls.spin[hit], *contacts[:, hit])
        return Events(
            bounces[:, 0], bounces[:, 1:], net_s, hit_s, hit, impact, np.where(distance < np.inf, distance, np.nan)
        )


def _states(balls: Balls) -> Floats:
    """Return the (N, 9) states that the kernels take, which check nothing themselves."""
    for name in ("position", "velocity", "spin"):
        values = getattr(balls, name)
        if not isinstance(values, np.ndarray) or values.shape != (len(balls), 3) or values.dtype.kind != "f":
            found = f"{np.shape(values)} {getattr(values, 'dtype', type(values).__name__)}"
            raise ValueError(f"Balls.{name} must be a ({len(balls)}, 3) array of floats, not {found}")
    return np.ascontiguousarray(np.hstack([balls.position, balls.velocity, balls.spin]), dtype=np.float64)


@compiled
def _sweep_balls(
    states: Floats,
    durations: Floats,
    path: Floats,
    normals: Floats,
    racket_radius: float,
    physics: Physics,
    bounces: Floats,
    net_s: Floats,
    hit_s: Floats,
    contacts: Floats,
    distances: Floats,
) -> None:
    """Fill `bounces` with times and places, and (2, N, 3) `contacts` with racket velocities and normals."""
    intervals, before = path.shape[1] - 1, np.empty(9)
    for row in range(len(states)):
        state, step = states[row], durations[row] / intervals
        for interval in range(intervals):
            for column in range(9):
                before[column] = state[column]
            touches = travel(state, step, physics)
            # One interval at a time, since a bounce on the table may bend the ball's path within the step.
            centres, facing = path[:, interval : interval + 2], normals[:, interval : interval + 2]
            start, end = (before[0], before[1], before[2]), (state[0], state[1], state[2])
            contact = find_contact(start, end, centres, facing, row, step, racket_radius, physics.ball_radius)
            if contact.share >= 0.0:
                for column in range(9):
                    state[column] = before[column]
                touches, hit_s[row] = travel(state, contact.share * step, physics), (interval + contact.share) * step
                for axis in range(3):
                    contacts[0, row, axis], contacts[1, row, axis] = contact.racket_velocity[axis], contact.normal[axis]
            distances[row] = min(distances[row], contact.distance)
            if touches.bounce_s >= 0.0:
                bounces[row, 0] = interval * step + touches.bounce_s
                bounces[row, 1], bounces[row, 2] = touches.bounce_x, touches.bounce_y
            if touches.net_s >= 0.0:
                net_s[row] = interval * step + touches.net_s
            if not math.isnan(hit_s[row]):
                break
