"""Which settings of the simulator a fit may change, within what bounds, and as what vector."""

import copy
import functools
import operator
from typing import Any

import numpy as np

from mtt import Floats
from mtt_plugins.robots.sim.settings import LARGEST_TERM
from mtt_plugins.tools.identify.prediction import Settings

# The usual size of a change, the least value and the greatest. The bounds leave room for randomisation.
_PHYSICAL = {
    ("joints", "agonist_gain"): (2.0, 0.05, 50.0),
    ("joints", "antagonist_gain"): (2.0, 0.05, 50.0),
    ("joints", "bias"): (2.0, -30.0, 30.0),
    ("joints", "stiffness"): (2.0, 0.0, 50.0),
    ("joints", "pressure_stiffness"): (2.0, 0.0, 50.0),
    ("joints", "damping"): (0.3, 0.0, 10.0),
    ("joints", "friction"): (0.7, 0.0, 10.0),
    ("joints", "rotor_inertia"): (0.005, 0.002, 0.5),
    ("joints", "stretch_deg"): (5.0, 30.0, 130.0),
    ("arm", "valve_frequency"): (20.0, 10.0, 160.0),
    ("arm", "valve_damping"): (0.3, 0.2, 1.4),
    ("arm", "fill_rate"): (2.0, 0.5, 50.0),
    ("arm", "vent_rate"): (6.0, 0.5, 50.0),
    ("arm", "delay_s"): (0.01, 0.0, 0.1),
    ("arm", "elbow_mass"): (0.1, 0.0, 5.0),
    ("arm", "racket_mass"): (0.03, 0.02, 5.0),
    ("arm", "stretch_stiffness"): (100.0, 30.0, 1000.0),
    ("arm", "friction_speed"): (0.01, 0.002, 0.2),
}
# A twin has a valve for each muscle, so it keeps the arm's values and fits the factors on them.
_TWIN_KEEPS = ("valve_frequency", "valve_damping", "fill_rate", "vent_rate", "stretch_stiffness")
_TWIN = {key: bounds for key, bounds in _PHYSICAL.items() if key[1] not in _TWIN_KEEPS} | {
    ("joints", "rotor_inertia"): (0.005, 0.001, 0.5),
    ("arm", "friction_speed"): (0.01, 0.002, 0.03),  # any more, and a joint that should stick creeps
    ("joints", "stretch_centre_deg"): (5.0, -60.0, 60.0),
    ("joints", "stretch_share"): (0.3, 0.05, 5.0),
    ("joints", "load_friction"): (0.3, -0.5, 1.5),
    ("joints", "neighbour_friction"): (0.3, -0.5, 1.5),
    ("joints", "breakaway"): (0.3, -0.3, 3.0),
    ("joints", "hysteresis"): (0.3, 0.0, 10.0),
    ("joints", "hose_share"): (0.2, 0.1, 1.0),
    ("muscles", "frequency"): (0.35, 0.1, 4.0),
    ("muscles", "damping"): (0.45, 0.2, 4.0),
    ("muscles", "fill"): (0.4, 0.1, 10.0),
    ("muscles", "vent"): (0.25, 0.05, 4.0),
    ("muscles", "supply"): (0.3, 0.8, 4.0),
    ("muscles", "sharing"): (0.02, 0.0, 0.25),
    ("muscles", "squeeze"): (0.2, 0.0, 2.0),
}
# What wear, warmth, a new tendon or another control computer changes. A few strokes can show no more than this.
_DRIFTS = ("agonist_gain", "antagonist_gain", "bias", "stiffness", "damping", "friction", "frequency", "delay_s")
_DRIFTING = {key: (size / 4, *bounds) for key, (size, *bounds) in _TWIN.items() if key[1] in _DRIFTS} | {
    ("arm", "delay_s"): _PHYSICAL["arm", "delay_s"],
    ("muscles", "command_gain"): (0.1, 0.3, 1.8),
    ("muscles", "command_offset"): (0.03, -0.3, 0.3),
}
_TERM = (0.5, -LARGEST_TERM, LARGEST_TERM)


class Parameters:
    """Maps settings to a vector and back. The vector is zero at `prior`, and counts in usual sizes of a change."""

    def __init__(self, prior: Settings, residual: bool, only_drifting: bool = False) -> None:
        self._prior = prior
        chosen = _DRIFTING if only_drifting else _TWIN if prior["name"] == "twin" else _PHYSICAL
        table: dict[tuple[str, ...], tuple[float, ...]] = dict(chosen.items())
        if residual:
            table |= {("residual", group, name): _TERM for group, terms in prior["residual"].items() for name in terms}
        self._keys = list(table)
        sizes = [np.size(_look_up(prior, key)) for key in table]
        self._ends = np.cumsum(sizes)[:-1]
        self._scale, self._least, self._most = np.repeat(list(table.values()), sizes, axis=0).T
        self._centre = self._values(prior)
        self.low, self.high = (self._least - self._centre) / self._scale, (self._most - self._centre) / self._scale

    def vector(self, settings: Settings) -> Floats:
        return np.clip((self._values(settings) - self._centre) / self._scale, self.low, self.high)

    def settings(self, vector: Floats) -> Settings:
        settings = copy.deepcopy(self._prior)
        values = np.clip(self._centre + self._scale * vector, self._least, self._most).round(8)
        for key, part in zip(self._keys, np.split(values, self._ends), strict=True):
            section = _look_up(settings, key[:-1])
            section[key[-1]] = part.tolist() if isinstance(section[key[-1]], list) else part.item()
        return settings

    def _values(self, settings: Settings) -> Floats:
        return np.hstack([_look_up(settings, key) for key in self._keys], dtype=float)


def _look_up(settings: Settings, key: tuple[str, ...]) -> Any:
    return functools.reduce(operator.getitem, key, settings)
