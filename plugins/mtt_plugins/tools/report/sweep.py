"""Find a sweep's runs, group those that differ only in their seed, and estimate each group's means."""

import json
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

import mtt
from mtt import Floats
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.results import COMMON, Result, further, results_in

CONFIDENCE = 0.95
MAX_DEPTH = 4  # of a run's folder below the sweep's
MAX_FOLDERS = 20_000
# Beside the seed, what says where a run was written or logged, not what it did.
_BOOKKEEPING = ("seed", "run", "resume", "format", "threads", "wandb", "report", "live", "viewer")
_CHOICES = tuple(f"{kind}.name" for kind in ("task", "agent", "robot", "ball_source", "rebound", "reward", "mode"))
_LONG_LABEL_KEYS = 3

Settings: TypeAlias = dict[str, str]  # values as they would be typed, by dotted key


@dataclass(frozen=True)
class Estimate:
    count: int
    mean: float | None
    margin: float | None  # half the width of the confidence interval


def margin(samples: Floats) -> Floats:
    """Return half the width of the mean's confidence interval, from two or more samples on the first axis."""
    count = len(samples)
    return stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(axis=0, ddof=1) / math.sqrt(count)


@dataclass(frozen=True)
class Group:
    number: int
    label: str
    settings: Settings
    runs: dict[str, Record]  # by folder, from the sweep's

    @property
    def arm(self) -> str:
        return " and ".join(sorted({record.arm for record in self.runs.values()}))

    @property
    def seeds(self) -> dict[Any, list[Record]]:
        """The runs of each seed. Repeats of one seed are not independent, so they count once, as their mean."""
        seeds = defaultdict(list)
        for record in self.runs.values():
            seeds[str(record.config.get("seed"))].append(record)
        return seeds

    def values(self, key: str, within: tuple[str, str] | None = None) -> Floats:
        """Return one result for each seed that has it: a run without a hit has no landing error.

        `within` names a class of "eval.by", such as ("side", "left").
        """

        def of(run: Record) -> float | None:
            return (run.results if within is None else run.by.get(within[0], {}).get(within[1], {})).get(key)

        known = ([value for run in runs if (value := of(run)) is not None] for runs in self.seeds.values())
        return np.array([np.mean(values) for values in known if values])

    def estimate(self, key: str, within: tuple[str, str] | None = None) -> Estimate:
        values = self.values(key, within)
        count = len(values)
        return Estimate(count, float(values.mean()) if count else None, float(margin(values)) if count > 1 else None)


@dataclass(frozen=True)
class Sweep:
    folder: Path
    groups: list[Group]
    differing: list[str]  # the keys in which groups differ
    left_out: dict[str, str]  # why, by folder

    @property
    def records(self) -> list[Record]:
        return [record for group in self.groups for record in group.runs.values()]

    @property
    def results(self) -> list[Result]:
        return [*COMMON, *further(record.results for record in self.records)]

    @property
    def by(self) -> dict[str, tuple[list[Result], list[str]]]:
        """For each table that a run has under "eval.by": its figures, and its classes."""
        rows: dict[str, list[tuple[str, dict[str, Any]]]] = defaultdict(list)
        for record in self.records:
            for what, classes in record.by.items():
                rows[what] += classes.items()
        return {what: (results_in(row for _, row in found), list(dict(found))) for what, found in rows.items()}


def read_sweep(folder: Path, ignore: Path) -> Sweep:
    """Read the runs below `folder`, except the folder `ignore`."""
    alike: dict[tuple[tuple[str, str], ...], dict[str, Record]] = defaultdict(dict)
    left_out = {}
    for job in _jobs(folder, ignore):
        name = str(job.relative_to(folder))
        try:
            record = Record(job) if (job / "config.yaml").exists() else None
            if record is not None and record.results:
                record.curve()  # a damaged file costs this job, not the comparison
                alike[tuple(sorted(_flattened(record.config)))][name] = record
            elif record is None or not record.summary:
                left_out[name] = "it holds no run" if record is None else "it failed, or has not finished"
        except mtt.MttError as error:
            left_out[name] = str(error)
    if not alike:
        reasons = "".join(f" {name}: {reason.rstrip('.')}." for name, reason in list(left_out.items())[:3])
        raise mtt.DataError(f"{folder} holds no finished run.{reasons} Give the folder of a run or of a sweep.")

    settings = [dict(items) for items in alike]
    keys = dict.fromkeys(key for one in settings for key in one)
    differing = [key for key in keys if len({one.get(key) for one in settings}) > 1]
    parts = zip(_labels(settings, differing), settings, alike.values(), strict=True)
    return Sweep(folder, [Group(number, *part) for number, part in enumerate(parts, 1)], differing, left_out)


def _jobs(sweep: Path, ignore: Path) -> list[Path]:
    """Return the runs below `sweep`, and the folders beside them that a job left without one."""
    visited = {ignore.resolve(), sweep.resolve()}

    def below(parent: Path, depth: int) -> Iterator[Path]:
        try:
            children = sorted((c for c in parent.iterdir() if c.is_dir() and c.name[0] != "."), key=_natural_order)
        except OSError as error:
            raise mtt.DataError(f"{parent} cannot be read: {error.strerror}. Check its permissions.") from error
        for child in children:
            if child.resolve() in visited:
                continue
            visited.add(child.resolve())
            if len(visited) > MAX_FOLDERS:
                raise mtt.DataError(f"{sweep} holds more than {MAX_FOLDERS:,} folders. Give the folder of one sweep.")
            last = (child / "config.yaml").exists() or depth == MAX_DEPTH
            yield from [child] if last else list(below(child, depth + 1)) or [child]

    return list(below(sweep, 1))


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _flattened(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if not prefix and key in _BOOKKEEPING:
            continue
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _typed(value)


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, float) and value.is_integer():  # 1 and 1.0 are one setting
        value = int(value)
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _labels(settings: Sequence[Settings], differing: Sequence[str]) -> list[str]:
    """Name each group by what was varied. What follows from a choice, as the reward does from the task, is left out."""

    def kinds(keys: Iterable[str]) -> int:
        return len(set(zip(*([one.get(key) for one in settings] for key in keys), strict=True))) or 1

    choices: list[str] = []
    for key in _CHOICES:
        if kinds([*choices, key]) > kinds(choices):
            choices.append(key)
    shown = [*choices, *(key for key in differing if kinds([*choices, key]) > kinds(choices))]
    usual = {}
    if len(shown) > _LONG_LABEL_KEYS:  # as in ablations, where each group changes one thing of its own
        commonest = {key: Counter(one.get(key) for one in settings).most_common(1)[0] for key in shown}
        usual = {key: value for key, (value, count) in commonest.items() if count > len(settings) / 2}
    folders = {key: _common_folder([one.get(key, "") for one in settings]) for key in shown}
    labels = [
        " ".join(
            f"{key.removesuffix('.name')}={one[key].removeprefix(folders[key])}"
            for key in shown
            if one.get(key) not in (None, usual.get(key))
        )
        for one in settings
    ]
    return [label or ("the common settings" if shown else f"task={settings[0]['task.name']}") for label in labels]


def _common_folder(values: Sequence[str]) -> str:
    """Return the start that all paths among `values` share. It would crowd what differs out of a label."""
    folders = [Path(value).parent for value in values if value.startswith("/")]
    return os.path.commonpath(folders).rstrip("/") + "/" if folders else ""
