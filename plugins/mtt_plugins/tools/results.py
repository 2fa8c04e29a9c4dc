"""How the figures of an evaluation are named and printed. A task's own are described by their keys alone."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# By the ending of a key: the unit, the digits after the point, and the scale. Of two that fit, the first counts.
_UNITS = {
    "_rate": ("%", 1, 100.0),
    "_share": ("%", 1, 100.0),
    "_rad_s": ("rad/s", 1, 1.0),
    "_mps": ("m/s", 2, 1.0),
    "_m": ("m", 3, 1.0),
    "_rad": ("rad", 3, 1.0),
    "_deg": ("°", 1, 1.0),
    "_s": ("s", 2, 1.0),
}
_NOT_RESULTS = ("episodes", "reward_std")
_NEVER_NEGATIVE = ("landing_error_m", "ball_speed_mps", "rally_hits", "rally_hits_best")


@dataclass(frozen=True)
class Result:
    """One entry of a summary's "eval", and how to show it."""

    key: str
    label: str
    unit: str = ""
    digits: int | None = None  # after the point; None suits them to the value
    scale: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that can occur, as far as the key tells."""
        if self.unit == "%":
            return 0.0, 1.0
        return (0.0 if self.key in _NEVER_NEGATIVE else -math.inf), math.inf

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def number(self, value: float | None) -> str:
        if value is None:
            return "–"
        if self.digits is None:
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value * self.scale:.{self.digits}f}"

    def text(self, value: float | None) -> str:
        gap = "" if self.unit in ("", "%", "°") else " "
        return self.number(value) + ("" if value is None else gap + self.unit)


def described(key: str) -> Result:
    if key == "reward":
        return Result(key, "Reward", digits=3)
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    unit, digits, scale = _UNITS.get(ending, ("", None, 1.0))
    words = (key if unit == "%" else key.removesuffix(ending)).replace("_", " ")
    return Result(key, words[:1].upper() + words[1:], unit, digits, scale)


COMMON = tuple(map(described, ("hit_rate", "return_rate", "landing_error_m", "ball_speed_mps", "reward")))
HIT_RATE, RETURN_RATE, LANDING_ERROR, BALL_SPEED, REWARD = COMMON


def results_in(evaluations: Iterable[Mapping[str, Any]]) -> list[Result]:
    """Describe every figure that one of these evaluations has, in their order."""
    keys = (key for one in evaluations for key, value in one.items() if value is None or isinstance(value, int | float))
    return [described(key) for key in dict.fromkeys(keys) if key not in _NOT_RESULTS]


def evaluated_throws(summary: Mapping[str, Any], count: int | None = None) -> str:
    """Say what an evaluation was played on, such as "77 recorded throws, of which 62 were trained on".

    Args:
        count: How many different throws were played, for a summary that does not say.
    """
    kind, trained = summary.get("throws", ""), summary.get("trained_on")
    if kind == "live":
        return "live throws"
    count = summary.get("throw_count") or count
    throws = f"{f'{count:,} ' if count else ''}{kind} throw{'s' * (count != 1)}"
    if trained == 0 or (trained is None and summary.get("held_out")):
        return f"{throws} not trained on"
    if trained is not None:
        return f"{throws}, of which {trained:,} {'was' if trained == 1 else 'were'} trained on"
    return f"{throws}, {'all' if summary.get('held_out') is False else 'perhaps'} trained on"


def further(evaluations: Iterable[Mapping[str, Any]]) -> list[Result]:
    """Describe the figures beyond those that every task has."""
    return [result for result in results_in(evaluations) if result not in COMMON]
