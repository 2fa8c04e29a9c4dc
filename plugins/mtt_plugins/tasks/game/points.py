"""What serves and rallies share as tasks: balls on a court, and `events.csv`."""

from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.tasks.aiming import Aiming
from mtt_plugins.tasks.game.court import Court
from mtt_plugins.tasks.game.events import Event, write_events


class Points(Aiming):
    """A task whose episodes are points. Outside training, arm i plays point i of the court."""

    needs_spin = True
    court: Court

    def __init__(self, context: mtt.Context, target: tuple[float, float] | None, margin: float) -> None:
        super().__init__(context, target, margin)
        source = context.config["ball_source"]["name"]
        if source in ("real", "replay"):
            raise mtt.ConfigError(
                f"task={context.config['task']['name']} simulates its ball from start to end, which "
                f"ball_source={source} rules out. Leave that out: a real arm plays this task with a virtual ball."
            )
        self._context = context
        self.aims = np.zeros((context.num_arms, 2))
        self._records: dict[int, list[Event]] = {}  # by serial number

    def begin(self, arms: Indices, serials: Indices, throw_count: int | None) -> Floats:
        self.aims[arms] = super().begin(arms, serials, throw_count)
        if self._context.purpose != "train":
            self._records.update(zip(serials.tolist(), (self.court.events[arm] for arm in arms), strict=True))
        return self.aims[arms]

    def frame(self, index: int) -> dict[str, Any]:
        return {"ball": self.court.balls.states[index, :3]}

    def write(self, folder: Path, serials: Indices) -> None:
        write_events(folder, (self._records[serial] for serial in serials.tolist()))

    def state_dict(self) -> mtt.State:
        return {"aims": self.aims}

    def load_state_dict(self, state: mtt.State) -> None:
        self.aims[...] = state["aims"]
