"""Bring a real arm back to its start posture, slowly and with pressures that change gently."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

import mtt
from mtt import MUSCLES, STEP_S, ArmState, Floats

Seconds = Annotated[float, Field(ge=0.0, le=60.0)]
Gains = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]

MOST_EFFORT = 0.5  # share of the range by which a muscle may differ from its start pressure
STILL_RAD_S = 0.1
# Speeds are measured over so many steps, since the encoders' own are coarse: to tell rest, and for the damping.
STILL_STEPS, SPEED_STEPS = 15, 2


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Posture:
    """See conf/robot/_real.yaml."""

    angles_deg: tuple[float, float, float, float]
    pressure: mtt.Share
    tolerance_deg: PositiveFloat
    max_drift_deg: PositiveFloat
    speed: PositiveFloat
    pressure_rate: Annotated[float, Field(ge=0.1)]
    gain: Gains
    integral_gain: Gains
    damping: Gains
    timeout_s: Seconds


def return_to_start(posture: Posture, state: ArmState, step: Callable[[Floats], ArmState], held: Floats) -> ArmState:
    """Drive one arm by calling `step` with (8,) pressures, and return its state at rest.

    The pressures that hold the arm there stay on. Under any others it would sag while it waits for the ball.

    Args:
        held: (8,) the pressures that held it there last time, as a first guess.
    """
    goal, tolerance = np.radians(posture.angles_deg), np.radians(posture.tolerance_deg)
    reach, change = posture.speed * STEP_S, posture.pressure_rate * STEP_S
    gain, integral_gain, damping = np.array([posture.gain, posture.integral_gain, posture.damping])
    integral = (held[0::2] - held[1::2]) / 2
    reference, trail = state.angles[0].copy(), deque([state.angles[0].copy()], maxlen=STILL_STEPS + 1)
    for _ in range(round(posture.timeout_s / STEP_S)):
        angles = trail[-1]
        still = len(trail) > STILL_STEPS and np.ptp(trail, axis=0).max() < STILL_RAD_S * STILL_STEPS * STEP_S
        if still and np.abs(goal - angles).max() <= tolerance:
            break
        # A joint that is already nearer than its reference is not pulled back.
        reference = np.where(np.abs(goal - angles) < np.abs(goal - reference), angles, reference)
        reference += np.clip(goal - reference, -reach, reach)
        error = reference - angles
        # Integrating near the goal too would hunt against the joints' dry friction.
        integral += STEP_S * integral_gain * error * (np.abs(goal - angles) > tolerance / 2)
        integral = np.clip(integral, -MOST_EFFORT, MOST_EFFORT)
        speeds = (angles - trail[max(len(trail) - 1 - SPEED_STEPS, 0)]) / (SPEED_STEPS * STEP_S)
        effort = np.clip(gain * error + integral - damping * speeds, -MOST_EFFORT, MOST_EFFORT)
        wanted = np.clip(posture.pressure + np.stack([effort, -effort], axis=1).reshape(MUSCLES), 0.0, 1.0)
        state = step(state.desired[0] + np.clip(wanted - state.desired[0], -change, change))
        trail.append(state.angles[0].copy())
    return state
