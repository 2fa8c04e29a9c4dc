"""The figures that describe a set of strokes, in training and in evaluation alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtt.play.loop import Strokes


def columns(batches: Sequence[Strokes]) -> dict[str, NDArray[Any]]:
    """Join one or more batches into arrays with a row for each stroke."""

    def joined(read: Callable[[Strokes], Any]) -> NDArray[Any]:
        return np.concatenate([read(strokes) for strokes in batches])

    landing, target = joined(lambda s: s.outcome.landing), joined(lambda s: s.goal.target)
    return {
        "hit": joined(lambda s: s.outcome.hit),
        "returned": joined(lambda s: s.outcome.returned),
        "landing": landing,
        "target": target,
        "landing_error": np.linalg.norm(landing - target, axis=1),
        "ball_speed": joined(lambda s: s.outcome.ball_speed),
        "reward": joined(lambda s: s.scores),
    }


def rates(batches: Sequence[Strokes], lands: bool) -> dict[str, Any]:
    """Return the means that `summary.json` defines under "eval"; None where there is nothing to average."""
    return rates_of(columns(batches), lands) if batches else {"episodes": 0}


def rates_of(table: dict[str, NDArray[Any]], lands: bool) -> dict[str, Any]:
    hit = table["hit"]
    landed = lands and hit.any()
    return {
        "episodes": len(hit),
        "hit_rate": float(hit.mean()),
        "return_rate": float(table["returned"].mean()) if lands else None,
        "landing_error_m": float(table["landing_error"][hit].mean()) if landed else None,
        "ball_speed_mps": float(table["ball_speed"][hit].mean()) if landed else None,
        "reward": float(table["reward"].mean()),
        "reward_std": float(table["reward"].std()),
    }
