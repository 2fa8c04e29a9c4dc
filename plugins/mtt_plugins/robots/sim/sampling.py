"""Domain randomisation: each training stroke's own parameters, sampled about the nominal ones."""

import numpy as np
from numpy.typing import ArrayLike

from mtt import STEP_S, Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.records import fields
from mtt_plugins.robots.sim.settings import Randomisation

# The arm's build keeps it inside its limits and does not drift; the delay has a setting of its own.
FIXED = ("stretch", "stretch_centre", "hose_share")


class SampledParameters:
    """`tables` has (N, count) records for each group of (count,) `nominal` ones, such as the joints'.

    `looseness` is the share, of each joint or of all, by which friction's range reaches further down than the others'.
    """

    def __init__(
        self, nominal: dict[str, np.ndarray], num_arms: int, randomise: Randomisation, looseness: ArrayLike = 0.0
    ) -> None:
        self.tables = {group: np.tile(records, (num_arms, 1)) for group, records in nominal.items()}
        self._ranges = {}  # of the groups that vary: the least values and their spans, as plain numbers
        self._units = {}  # of every group: the nominal values, and what turns a difference into a deviation
        for group, records in nominal.items():
            least, span, gain = records.copy(), np.zeros_like(records), np.zeros_like(records)
            for name, values in fields(records).items():
                if name == "delay_s":
                    span[name], gain[name] = randomise.delay_s, 1 / STEP_S
                elif name not in FIXED:
                    least[name], span[name] = values * (1 - randomise.spread), 2 * randomise.spread * values
                    if name == "friction":
                        span[name] += least[name] * looseness
                        least[name] -= least[name] * looseness
                    np.divide(1.0, values, out=gain[name], where=values != 0.0)
            self._units[group] = records.view(float), gain.view(float)
            if span.view(float).any():
                self._ranges[group] = least.view(float), span.view(float)

    def sample(self, arms: Indices, rng: np.random.Generator) -> None:
        for group, (least, span) in self._ranges.items():
            _spread(arms, least, span, rng.random((len(arms), len(span))), self.tables[group].view(float))

    def deviations(self) -> Floats:
        """Return (N, P): how far each value lies from the nominal one, as a share of it; the delay in control steps."""
        return np.hstack(
            [(self.tables[group].view(float) - usual) * gain for group, (usual, gain) in self._units.items()]
        )

    def views(self) -> dict[str, dict[str, Floats]]:
        return {f"{group}_parameters": fields(table) for group, table in self.tables.items()}


@compiled
def _spread(arms: Indices, least: Floats, span: Floats, draws: Floats, values: Floats) -> None:
    for row, arm in enumerate(arms):
        for index in range(len(least)):
            values[arm, index] = least[index] + span[index] * draws[row, index]
