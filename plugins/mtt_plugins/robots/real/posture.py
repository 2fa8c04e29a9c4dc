"""Bring a real arm back to its start posture and keep it there, slowly and with pressures that change gently."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats

Seconds = Annotated[float, Field(ge=0.0, le=60.0)]
Gains = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]

MOST_EFFORT = 0.5  # share of the range by which a muscle may differ from its start pressure
STILL_RAD_S = 0.1
OVERRULED = 1e-3  # a command that differs by more from the one that was asked for
# Speeds are measured over so many steps, since the encoders' own are coarse: to tell rest, and for the damping.
STILL_STEPS, SPEED_STEPS = 15, 2
SWING_RAD, MOST_HALVINGS = np.radians(10.0), 3  # see `_gain_factors`
# Shares of `max_drift_deg`. A joint that loses the first has run away; or the second, while the arm throws it about:
# in the first `SETTLING_STEPS` of a return, and whenever another joint is not calm.
RUNAWAY_SHARES, SETTLING_STEPS = np.array([[2 / 3], [4 / 3]]), 100
# After a stroke a joint swings on. It is watched once it is this calm, or has been on one side for so many steps.
CALM_RAD_S, SWINGING_STEPS = 0.5, 60


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Posture:
    """See conf/robot/_real.yaml."""

    angles_deg: tuple[float, float, float, float] | None
    pressure: mtt.Share
    tolerance_deg: PositiveFloat
    max_drift_deg: PositiveFloat
    speed: PositiveFloat
    pressure_rate: Annotated[float, Field(ge=0.1)]
    gain: Gains
    integral_gain: Gains
    damping: Gains
    timeout_s: Seconds
    check_directions: bool = True


class PostureController:
    """Drives one arm from `state` by calling `step` with (8,) pressures.

    Args:
        goal: (4,) the start posture, rad.
        held: (8,) the pressures that held it there last time, as a first guess.
    """

    def __init__(
        self, posture: Posture, goal: Floats, state: ArmState, step: Callable[[Floats], ArmState], held: Floats
    ) -> None:
        self._posture, self._goal, self._state, self._step = posture, goal, state, step
        self._tolerance, self._guard = np.radians(posture.tolerance_deg), _RunawayGuard(goal, posture.max_drift_deg)
        self._gains = np.array([posture.gain, posture.integral_gain, posture.damping])
        self._integral, self._reference = (held[0::2] - held[1::2]) / 2, state.angles[0].copy()
        self._trail = deque([state.angles[0].copy()], maxlen=STILL_STEPS + 1)
        self._excursion, self._swings = np.zeros(
            (2, JOINTS)
        )  # the widest since passing the goal, rad; wide ones so far
        self._pace: Floats = np.full(JOINTS, np.inf)  # rad/s, over the trail once that is full

    def return_to_start(self) -> ArmState:
        """Return the arm's state at rest. The pressures that hold it there stay on: under any others it would sag."""
        for _ in range(round(self._posture.timeout_s / STEP_S)):
            if self._pace.max() < STILL_RAD_S and np.abs(self._goal - self._trail[-1]).max() <= self._tolerance:
                break
            # Integrating near the goal too would hunt against the joints' dry friction.
            self._advance(dead_band=self._tolerance / 2)
        return self._state

    def keep(self) -> None:
        """Take one more step. Under fixed pressures, a joint may creep for degrees while a ball is awaited."""
        self._advance(dead_band=self._tolerance)

    def _advance(self, dead_band: float) -> None:
        posture, goal, trail = self._posture, self._goal, self._trail
        gain, integral_gain, damping = self._gains * self._gain_factors()
        angles, reach, change = trail[-1], posture.speed * STEP_S, posture.pressure_rate * STEP_S
        # A joint that is already nearer than its reference is not pulled back.
        reference = np.where(np.abs(goal - angles) < np.abs(goal - self._reference), angles, self._reference)
        self._reference = reference + np.clip(goal - reference, -reach, reach)
        error = self._reference - angles
        growth = STEP_S * integral_gain * error * (np.abs(goal - angles) > dead_band)
        self._integral = np.clip(self._integral + growth, -MOST_EFFORT, MOST_EFFORT)
        speeds = (angles - trail[max(len(trail) - 1 - SPEED_STEPS, 0)]) / (SPEED_STEPS * STEP_S)
        effort = np.clip(gain * error + self._integral - damping * speeds, -MOST_EFFORT, MOST_EFFORT)
        wanted = np.clip(posture.pressure + np.stack([effort, -effort], axis=1).reshape(MUSCLES), 0.0, 1.0)
        desired = self._state.desired[0]
        asked = desired + np.clip(wanted - desired, -change, change)
        self._state = self._step(asked)
        if np.abs(self._state.desired[0] - asked).max() > OVERRULED:
            self._guard.excuse()  # it is the table's guard that leads the joints away
        trail.append(self._state.angles[0].copy())
        if len(trail) > STILL_STEPS:
            self._pace = np.ptp(trail, axis=0) / (STILL_STEPS * STEP_S)
        self._guard.watch(trail[-1], self._pace)

    def _gain_factors(self) -> Floats:
        """Halve a joint's gains each time that it swings through its goal again from far off, until it is still.

        The gains that free a sticking joint are too high once it slides: with some delay, a light one never stops.
        """
        off = self._trail[-1] - self._goal
        passed = off * self._excursion < 0.0
        self._swings = (self._swings + passed * (np.abs(self._excursion) > SWING_RAD)) * (self._pace > STILL_RAD_S)
        self._excursion = np.where(passed | (np.abs(off) > np.abs(self._excursion)), off, self._excursion)
        return 0.5 ** np.clip(self._swings - 1, 0, MOST_HALVINGS)


class _RunawayGuard:
    """Stops the controller when a joint goes ever further from its goal, on the side that it came from."""

    def __init__(self, goal: Floats, max_drift_deg: float) -> None:
        self._goal, self._allowed = goal, np.radians(max_drift_deg * RUNAWAY_SHARES)
        self._side, self._steps_on_side = np.zeros((2, JOINTS))
        self._nearest = np.full((2, JOINTS), np.inf)  # since it was last thrown about; and at all
        self._steps = 0

    def excuse(self) -> None:
        """The arm was pushed. Look away until it has settled, and then begin anew, as after a stroke."""
        self._nearest[:], self._steps_on_side[:], self._steps = np.inf, 0, -SETTLING_STEPS

    def watch(self, angles: Floats, pace: Floats) -> None:
        """Take the (4,) angles, rad, and how fast each has lately moved, rad/s."""
        self._steps += 1
        if self._steps <= 0:
            return
        side, distance = np.sign(angles - self._goal), np.abs(angles - self._goal)
        stayed, self._side = side == self._side, side
        self._steps_on_side = (self._steps_on_side + 1) * stayed
        nearest, calm = np.where(stayed, self._nearest, np.inf), pace < CALM_RAD_S
        watched = calm | (self._steps_on_side > SWINGING_STEPS) | np.isfinite(nearest[1])
        left_alone = (calm.sum() - calm == JOINTS - 1) & (self._steps > SETTLING_STEPS)
        self._nearest = np.where([watched & left_alone, watched], np.minimum(nearest, distance), np.inf)
        for joint in np.flatnonzero((distance - self._nearest > self._allowed).any(axis=0)):
            goal, began, now = np.degrees([self._goal, self._goal + side * self._nearest[1], angles])[:, joint]
            raise mtt.HardwareError(
                f"Joint {joint + 1} runs away from its start posture of {goal:.1f}°: it went from {began:.1f}° to "
                f"{now:.1f}°. Check its tendons, hoses and encoder, robot.swap_commands and robot.signs."
            )
