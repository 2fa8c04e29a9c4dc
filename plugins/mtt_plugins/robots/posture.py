"""Bring a real arm back to its start posture, slowly and with pressures that change gently."""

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
STILL_RAD_S = 0.2  # measured over the window below, since the encoders' own speeds are coarse
STILL_STEPS = 10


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
    timeout_s: Seconds
    hold_s: Seconds


def return_to_start(posture: Posture, state: ArmState, step: Callable[[Floats], ArmState]) -> ArmState:
    """Drive one arm by calling `step` with (8,) pressures, and return its state under the start pressures."""
    goal, start = np.radians(posture.angles_deg), np.full(MUSCLES, posture.pressure)
    reach, change = posture.speed * STEP_S, posture.pressure_rate * STEP_S

    def move_towards(pressures: Floats) -> ArmState:
        desired = state.desired[0]
        return step(desired + np.clip(np.clip(pressures, 0.0, 1.0) - desired, -change, change))

    # The integral takes over from the stroke's last pressures, so that the arm is not let go with a jerk.
    integral = (state.desired[0, 0::2] - state.desired[0, 1::2]) / 2
    reference, trail = state.angles[0].copy(), [state.angles[0]]
    for _ in range(round(posture.timeout_s / STEP_S)):
        angles = state.angles[0]
        still = len(trail) > STILL_STEPS and np.abs(angles - trail[-STILL_STEPS]).max() < (
            STILL_RAD_S * STILL_STEPS * STEP_S
        )
        if still and np.degrees(np.abs(goal - angles).max()) <= posture.tolerance_deg:
            break
        # A joint that is already nearer than its reference is not pulled back.
        reference = np.where(np.abs(goal - angles) < np.abs(goal - reference), angles, reference)
        reference += np.clip(goal - reference, -reach, reach)
        error = reference - angles
        integral = np.clip(integral + STEP_S * np.multiply(posture.integral_gain, error), -MOST_EFFORT, MOST_EFFORT)
        effort = np.clip(np.multiply(posture.gain, error) + integral, -MOST_EFFORT, MOST_EFFORT)
        state = move_towards(start + np.stack([effort, -effort], axis=1).reshape(2 * JOINTS))
        trail.append(state.angles[0].copy())
    while np.abs(state.desired[0] - start).max() > 1e-9:
        state = move_towards(start)
    for _ in range(round(posture.hold_s / STEP_S)):
        state = step(start)
    return state
