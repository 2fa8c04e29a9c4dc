"""What a fit has learned of an arm of any shape, and its file: plain arrays in NumPy's `.npz`, never pickled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch

import mtt
from mtt import Floats
from mtt_plugins.robots.learned.dynamics import Dynamics
from mtt_plugins.robots.twin import uncertainty
from mtt_plugins.robots.twin.corrections import opened

FORMAT = 1
KEY = "robot.networks"


@dataclass(frozen=True)
class Ensemble:
    """All float32."""

    weights: dict[str, Floats]  # the state of a `Dynamics`
    mixture: Floats  # where the logs were; see twin/uncertainty.py
    extent: Floats  # (2, 2, joints): the least and the greatest angles in the logs, then speeds
    racket_speed: float  # m/s, the greatest in the logs; 0 if the geometry was not known

    def dynamics(self) -> Dynamics:
        members, _, joints = self.weights["lowest"].shape
        sensors = len(self.weights["centre"]) > 2 * joints
        dynamics = Dynamics(members, joints, self.weights["empty_at_start"].shape[-1], sensors)
        dynamics.load_state_dict({name: torch.tensor(values) for name, values in self.weights.items()})
        return dynamics

    def save(self, path: Path, credit: str = "") -> None:
        facts = {"format": FORMAT, "racket_speed": self.racket_speed, "credit": credit}
        with mtt.atomic_write(path) as file:
            np.savez(file, mixture=self.mixture, extent=self.extent, **self.weights, **facts)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: Path) -> Self:
        with opened(path, KEY, "a learned arm's networks", FORMAT) as read:
            weights = {name: read(name) for name in Dynamics(1, 1, 1, False).state_dict()}
            ensemble = cls(weights, read("mixture"), read("extent"), read("racket_speed").item())
            try:
                dynamics = ensemble.dynamics()
            except (RuntimeError, IndexError):
                raise ValueError("its arrays do not fit each other") from None
            shapes = uncertainty.mixture_shape(dynamics.joints, dynamics.muscles), (2, 2, dynamics.joints)
            if (ensemble.mixture.shape, ensemble.extent.shape) != shapes or weights["spread"].min() <= 0.0:
                raise ValueError("its arrays do not fit each other")
        return ensemble
