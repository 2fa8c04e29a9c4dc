"""Domain randomisation: each training stroke's own parameters, sampled about the nominal ones."""

import numpy as np

from mtt import Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.records import fields
from mtt_plugins.robots.sim.settings import Randomisation

# The arm's build keeps it inside its limits and does not drift; the delay has a setting of its own.
NOT_SCALED = ("stretch", "stretch_centre", "hose_share", "delay_s")


class SampledParameters:
    """`tables` has (N, count) records for each group of (count,) `nominal` ones, such as the joints'."""

    def __init__(self, nominal: dict[str, np.ndarray], num_arms: int, randomise: Randomisation) -> None:
        self.tables = {group: np.tile(records, (num_arms, 1)) for group, records in nominal.items()}
        self._ranges = {}  # of the groups that vary: the least values and their spans, as plain numbers
        for group, records in nominal.items():
            least, span = records.copy(), np.zeros_like(records)
            for name, values in fields(records).items():
                if name not in NOT_SCALED:
                    least[name], span[name] = values * (1 - randomise.spread), 2 * randomise.spread * values
                elif name == "delay_s":
                    span[name] = randomise.delay_s
            if span.view(float).any():
                self._ranges[group] = least.view(float), span.view(float)

    def sample(self, arms: Indices, rng: np.random.Generator) -> None:
        for group, (least, span) in self._ranges.items():
            _spread(arms, least, span, rng.random((len(arms), len(span))), self.tables[group].view(float))

    def views(self) -> dict[str, dict[str, Floats]]:
        return {f"{group}_parameters": fields(table) for group, table in self.tables.items()}


@compiled
def _spread(arms: Indices, least: Floats, span: Floats, draws: Floats, values: Floats) -> None:
    for row, arm in enumerate(arms):
        for index in range(len(least)):
            values[arm, index] = least[index] + span[index] * draws[row, index]
