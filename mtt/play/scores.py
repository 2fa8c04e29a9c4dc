"""The figures that describe a set of episodes, in training and in evaluation alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtt.interfaces import Columns
from mtt.play.loop import StrokeLoop, Strokes


def columns(batches: Sequence[Strokes]) -> tuple[Columns, Columns]:
    """Join one or more batches into arrays with a row for each episode: those of every task, and the task's own."""

    def joined(read: Callable[[Strokes], Any]) -> NDArray[Any]:
        return np.concatenate([read(strokes) for strokes in batches])

    landing, target = joined(lambda s: s.outcome.landing), joined(lambda s: s.goal.target)
    common = {
        "hit": joined(lambda s: s.outcome.hit),
        "returned": joined(lambda s: s.outcome.returned),
        "landing": landing,
        "target": target,
        "landing_error": np.linalg.norm(landing - target, axis=1),
        "ball_speed": joined(lambda s: s.outcome.ball_speed),
        "reward": joined(lambda s: s.scores),
    }
    return common, {name: np.concatenate([s.columns[name] for s in batches]) for name in batches[0].columns}


def rates(batches: Sequence[Strokes], loop: StrokeLoop) -> dict[str, Any]:
    """Return the means that `summary.json` defines under "eval"; None where there is nothing to average."""
    return rates_of(*columns(batches), loop) if batches else {"episodes": 0}


def rates_of(common: Columns, own: Columns, loop: StrokeLoop) -> dict[str, Any]:
    hit, lands = common["hit"], loop.balls.lands
    landed = lands and hit.any()
    return {
        "episodes": len(hit),
        "hit_rate": float(hit.mean()),
        "return_rate": float(common["returned"].mean()) if lands else None,
        "landing_error_m": float(common["landing_error"][hit].mean()) if landed else None,
        "ball_speed_mps": float(common["ball_speed"][hit].mean()) if landed else None,
        "reward": float(common["reward"].mean()),
        "reward_std": float(common["reward"].std()),
        **loop.task.figures(own),
    }


def flat(figures: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Return figures as metrics, under `prefix`. Tables, such as "by", are for the summary alone."""
    return {f"{prefix}/{name}": value for name, value in figures.items() if not isinstance(value, dict)}
