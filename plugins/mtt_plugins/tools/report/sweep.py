"""Find a sweep's runs, group those that differ only in their seed, and estimate each group's means."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

import mtt
from mtt import Floats
from mtt_plugins.tools.report.labels import Settings, flattened, labels
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.results import COMMON, HIT_RATE, RETURN_RATE, REWARD, Result, described, further, results_in
from mtt_plugins.tools.sweeps import jobs

CONFIDENCE = 0.95
MAX_DEPTH = 4  # of a run's folder below the sweep's
MAX_FOLDERS = 20_000


@dataclass(frozen=True)
class Estimate:
    count: int
    mean: float | None
    low: float | None  # the ends of the confidence interval
    high: float | None


def interval(samples: Floats, result: Result) -> Floats:
    """Return both ends of the mean's confidence interval, from two or more samples on the first axis.

    It is Student's, cut to the values that can occur. That costs no confidence, since the true mean is among them.
    """
    count, mean = len(samples), samples.mean(axis=0)
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(axis=0, ddof=1) / math.sqrt(count)
    least, most = result.limits
    if not least <= samples.min() <= samples.max() <= most:  # a task's own "rate" may be one per second
        least, most = -math.inf, math.inf
    return np.clip([mean - margin, mean + margin], least, most)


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
        low, high = interval(values, described(key)).tolist() if len(values) > 1 else (None, None)
        return Estimate(len(values), float(values.mean()) if len(values) else None, low, high)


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
    def arms(self) -> list[str]:
        return sorted({record.arm for record in self.records})

    @property
    def best(self) -> dict[int, Result]:
        """The number of the best group of each task, with the figure that decides. Groups that tie are all there."""
        tasks = defaultdict(list)
        best: dict[int, Result] = {}
        for group in self.groups:
            tasks[group.settings["task.name"]].append(group)
        for groups in tasks.values():
            scoring = {tuple(item for item in one.settings.items() if item[0].startswith("reward.")) for one in groups}
            for result in (REWARD, RETURN_RATE, HIT_RATE)[len(scoring) > 1 :]:  # unlike rewards cannot be compared
                means = {one.number: mean for one in groups if (mean := one.estimate(result.key).mean) is not None}
                if len(means) == len(groups) and len(set(means.values())) > 1:
                    best |= {number: result for number, mean in means.items() if mean == max(means.values())}
                    break
        return best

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
    left_out, found = {}, _jobs(folder, ignore)
    for job in found:
        name = str(job.relative_to(folder))
        try:
            record = Record(job) if (job / "config.yaml").exists() else None
            if record is not None and record.results:
                record.curve()  # a damaged file costs this job, not the comparison
                alike[tuple(sorted(flattened(record.config)))][name] = record
            elif record is None or not record.summary:
                left_out[name] = "it holds no run" if record is None else "it failed, or has not finished"
        except mtt.MttError as error:
            left_out[name] = str(error)
    left_out |= _unfinished_jobs(folder, found, {name for runs in alike.values() for name in runs})
    if not alike:
        reasons = "".join(f" {name}: {reason.rstrip('.')}." for name, reason in list(left_out.items())[:3])
        raise mtt.DataError(f"{folder} holds no finished run.{reasons} Give the folder of a run or of a sweep.")

    settings = [dict(items) for items in alike]
    keys = dict.fromkeys(key for one in settings for key in one)
    differing = [key for key in keys if len({one.get(key) for one in settings}) > 1]
    commands = [[part for record in runs.values() for part in record.command] for runs in alike.values()]
    parts = zip(labels(settings, differing, commands), settings, alike.values(), strict=True)
    return Sweep(folder, [Group(number, *part) for number, part in enumerate(parts, 1)], differing, left_out)


def _unfinished_jobs(folder: Path, found: list[Path], compared: set[str]) -> dict[str, str]:
    """Return the settings and the error of each such job that a sweep in or below `folder` has kept a record of."""
    reasons = {}
    for sweep in sorted({folder, *(parent for job in found for parent in job.parents if folder in parent.parents)}):
        for path in sorted((sweep / jobs.RECORDS).glob("[0-9]*.json"), key=_natural_order):
            with suppress(mtt.MttError, OSError, ValueError):  # then its folder alone must tell
                job = jobs.Record.load(sweep, int(path.stem))
                name = str(sweep.relative_to(folder) / (job.folder or str(job.number)))
                if job.state != "finished" and name not in compared:
                    error = job.error or ""
                    error = error.splitlines()[-1] if error.startswith("Traceback") else error
                    fate = f"failed: {error}" if job.state == "failed" else "has not finished"
                    reasons[name] = f"{shlex.join(job.overrides)} {fate}"
    return reasons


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
