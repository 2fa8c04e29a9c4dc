"""The report of one run."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import mtt
from mtt import Floats
from mtt_plugins.recordings.throw import Throw
from mtt_plugins.tools.report import run_figures
from mtt_plugins.tools.report.drawing import Picture, style
from mtt_plugins.tools.report.page import write_page
from mtt_plugins.tools.report.player import player_data
from mtt_plugins.tools.report.record import Record, blaming
from mtt_plugins.tools.results import COMMON, Result, further, results_in

HARDEST_THROWS = 5
FAR_BEYOND_RATE = 0.1


def loaded_throws(context: mtt.Context) -> list[Floats]:
    """Return the (T, 3) paths of the throws that a ball source has loaded; none for live balls."""
    for entry in context.cache.values():
        if isinstance(entry, list) and entry and isinstance(entry[0], Throw):
            return [throw.states[:, :3] for throw in entry]
    return []


def draw_run(record: Record, throws: Sequence[Floats]) -> dict[str, Any]:
    """Read and draw all that `write_run` needs, writing nothing.

    Args:
        record: The run.
        throws: The (T, 3) paths of its throws. Without any, the balls of its traced strokes stand in.
    """
    strokes = record.strokes
    which = f"{len(throws):,} {record.summary.get('throws', '')} throws of the run"
    if not throws:
        throws = [
            stroke.ball[: stroke.contact] for stroke in strokes if stroke.contact != 0 and not stroke.whole_flight
        ]
        which = f"the first {len(throws)} balls of the evaluation, as observed"
    shown = next((index for index, stroke in enumerate(strokes) if stroke.returned), 0)
    with style():
        pictures: dict[str, list[Picture]] = {
            "learning": list(run_figures.learning(record)),
            "evaluation": list(run_figures.evaluation(record)),
            "motion": list(run_figures.motion(strokes[shown], shown + 1, record.arm)) if strokes else [],
            "throws": list(run_figures.throws(throws, record.context.scene, which)),
        }
    beyond, far_beyond = _beyond_the_data(record)
    return {
        "name": record.folder.name,
        "record": record,
        "headline": _headline(record),
        "results": _results(record),
        "by": {what: (results_in(classes.values()), classes) for what, classes in record.by.items()},
        "beyond": beyond,
        "far_beyond": far_beyond,
        "facts": _facts(record),
        "sections": pictures,
        "throws_played": len(set(record.episodes.throws)) if record.episodes else None,
        "hardest": _hardest_throws(record),
        "player": player_data(strokes, shown, record.context.scene) if strokes else None,
        "config": yaml.safe_dump(record.config, sort_keys=False, allow_unicode=True, default_flow_style=None),
    }


def write_run(folder: Path, content: dict[str, Any], formats: Sequence[str] = ()) -> Path:
    pictures = [picture for section in content["sections"].values() for picture in section]
    return write_page(folder, "run.html", pictures, formats, **content)


def _headline(record: Record) -> str:
    task, agent = (record.config[kind]["name"].replace("_", " ") for kind in ("task", "agent"))
    agent = {"ppo": "PPO", "sac": "SAC", "his": "HiS"}.get(agent, agent)
    done = "evaluation of" if record.config["mode"]["name"] == "eval" else "trained with"
    return f"{task[:1].upper()}{task[1:]}, {done} {agent}"


def _results(record: Record) -> list[Result]:
    """A task's own figures come first. It may have no use for some common ones, which are then left out."""
    own = further([record.results])
    return [*own, *(result for result in COMMON if not own or record.results[result.key] is not None)]


def _beyond_the_data(record: Record) -> tuple[str, bool]:
    """Say how far a fitted arm was driven beyond the logs that it was fitted to, and whether to warn of it."""
    if not (beyond := record.summary.get("beyond_data")):
        return "", False
    with blaming(record.folder / "summary.json"):
        angle, ratio = max(beyond["angles_deg"]), max(beyond["speed_ratios"])
        joints = (
            f"went up to {angle:.0f}° past the logged angles" if angle >= 0.5 else "stayed within the logged angles"
        )
        text = (
            f"{beyond['steps_rate']:.0%} of the evaluation's steps were unlike the logs that this arm was fitted to; "
            f"there, it is a guess. The joints {joints}, at up to {ratio:.1f} times the top logged speeds. The racket "
            f"reached {beyond['racket_speed_mps']:.1f} m/s, and in the logs {beyond['logged_racket_speed_mps']:.1f}."
        )
        too_fast = beyond["racket_speed_mps"] > beyond["logged_racket_speed_mps"]
        return text, beyond["steps_rate"] > FAR_BEYOND_RATE or too_fast


def _facts(record: Record) -> dict[str, Any]:
    config, summary = record.config, record.summary
    facts = {kind.replace("_", " "): config[kind]["name"] for kind in ("robot", "ball_source")}
    facts["seed"] = config.get("seed")
    for key, label, show in (
        ("steps", "training steps", "{:,.0f}".format),
        ("episodes", "training episodes", "{:,.0f}".format),
        ("robot_minutes", "time for a real arm", lambda minutes: _duration(60 * minutes)),
        ("wall_seconds", "this run took", _duration),
    ):
        if isinstance(summary.get(key), int | float):
            facts[label] = show(summary[key])
    return facts


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _hardest_throws(record: Record) -> list[tuple[str, int, int, int]]:
    """Return name, strokes, hits and returns of the throws that failed most often."""
    if (episodes := record.episodes) is None:
        return []
    names = np.array(episodes.throws, dtype=object)
    played, hit, returned = Counter(names), Counter(names[episodes.hit]), Counter(names[episodes.returned])
    good = hit if record.results.get("return_rate") is None else returned
    failing = [name for name in played if good[name] < played[name]]
    failing.sort(key=lambda name: (good[name] / played[name], hit[name] / played[name]))
    return [(name, played[name], hit[name], returned[name]) for name in failing[:HARDEST_THROWS]]
