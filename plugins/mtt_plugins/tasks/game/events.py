"""What happens to a ball in a point, and `events.csv`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import mtt

KINDS = ("toss", "top", "hit", "bounce", "net", "end")


class Event(NamedTuple):
    """`top` is the top of the toss. At `end`, the ball is out of play."""

    t_s: float
    kind: str
    player: int | None  # 0 at -y and 1 at +y, for a toss or a hit
    x_m: float
    y_m: float
    z_m: float


def write_events(folder: Path, points: Iterable[Sequence[Event]]) -> None:
    rows = (
        (
            point,
            round(event.t_s, 4),
            event.kind,
            event.player,
            *(round(v, 5) for v in (event.x_m, event.y_m, event.z_m)),
        )
        for point, events in enumerate(points)
        for event in events
    )
    mtt.write_csv(folder / "events.csv", ("point", "t_s", "event", "player", "x_m", "y_m", "z_m"), rows)
