"""How far a fitted arm's strokes go beyond the logs that it was fitted to."""

from typing import Any

import numpy as np

import mtt
from mtt import STEP_S, Floats

BEYOND_DATA = 0.5  # a step with more uncertainty than this counts as beyond the data


class Reach:
    """Sums up the steps of all arms."""

    def __init__(self, extent: Floats, racket_speed: float) -> None:
        """`extent` is that of the logs, (2, 2, joints): their least and greatest angles, then speeds."""
        self._logged_racket_speed = racket_speed
        (self._least, self._most), self._logged_speeds = extent[0], np.abs(extent[1]).max(axis=0)
        self._angles, self._speeds = np.zeros((2, len(self._least)))
        self._steps = self._steps_beyond = 0
        self._racket_speed = 0.0

    def note(self, state: mtt.ArmState, uncertainties: Floats) -> None:
        beyond = np.maximum(self._least - state.angles.min(axis=0), state.angles.max(axis=0) - self._most)
        np.maximum(self._angles, beyond, out=self._angles)
        np.maximum(self._speeds, np.abs(state.speeds).max(axis=0), out=self._speeds)
        travel = state.racket_path[:, -1] - state.racket_path[:, 0]
        self._racket_speed = max(self._racket_speed, float(np.vecdot(travel, travel).max()) ** 0.5 / STEP_S)
        self._steps += len(uncertainties)
        self._steps_beyond += int(np.count_nonzero(uncertainties > BEYOND_DATA))

    def figures(self) -> dict[str, Any]:
        return {
            "steps_rate": round(self._steps_beyond / max(self._steps, 1), 4),
            "angles_deg": np.degrees(self._angles).round(1).tolist(),
            "speed_ratios": (self._speeds / np.maximum(self._logged_speeds, 1e-3)).round(2).tolist(),
            "racket_speed_mps": round(self._racket_speed, 2),
            "logged_racket_speed_mps": round(self._logged_racket_speed, 2),
        }
