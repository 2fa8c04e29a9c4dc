"""A throw as ball sources use it."""

from dataclasses import dataclass

import numpy as np

from mtt import STEP_S, Floats, Track


@dataclass(frozen=True, eq=False)
class Throw:
    """One ball on its way to the arm, in the world frame. Row k is at k control steps; the last is out of reach."""

    name: str
    observed: Floats  # (T, 6) position and velocity as the policy sees them: from past detections only
    states: Floats  # (T, 9) the best estimate of position, velocity and spin, for contact
    reachable: bool  # it passes within the arm's reach
    duration_s: float = 0.0  # of the recorded part; the flight model supplies the rest
    extended: bool = False  # the recording ends before the ball's nearest approach to the shoulder
    bounce: Floats | None = None  # (4,) position, m, and time, s, of its first bounce on the table
    warnings: tuple[str, ...] = ()  # what was repaired
    track: Track | None = None  # the detections that it rests on, or its launch state: world frame, from time 0
    observed_spin: Floats | None = None  # (T, 3) rad/s, estimated as `observed` is

    @property
    def times(self) -> Floats:
        """(T,) s."""
        return np.arange(len(self.states)) * STEP_S

    @property
    def samples(self) -> int:
        return 0 if self.track is None else len(self.track.times)
