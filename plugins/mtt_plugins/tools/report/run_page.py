"""The report of one run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import mtt
from mtt import Floats
from mtt_plugins.tools.report import run_figures
from mtt_plugins.tools.report.drawing import Picture, style
from mtt_plugins.tools.report.page import write_page
from mtt_plugins.tools.report.player import player_data
from mtt_plugins.tools.report.record import Record, blaming
from mtt_plugins.tools.results import COMMON, Result, evaluated_throws, further, results_in

HARDEST_THROWS = 5
NOTABLE_RATE, FAR_BEYOND_RATE = 0.01, 0.1  # of the steps that lie outside a fitted arm's data
_HIT_AND_RETURN = (
    "A stroke is one try at one ball. It is a hit if the racket touches the ball, and a return if the ball then clears "
    "the net and first lands on the opponent's half. The landing error is the distance from where a hit ball comes "
    "down to the target."
)
_TASKS = {
    "return": "The task is to play each thrown ball back to a target on the opponent's half.",
    "place": "The task is to play each thrown ball back to a target that changes from stroke to stroke.",
    "smash": "The task is to play each thrown ball back to a target on the opponent's half, as fast as possible.",
    "sides": "The task is to play back balls that come to the left and to the right of the arm.",
    "serve": "The task is to serve a tossed ball by the laws: it must bounce once on each half, and clear the net.",
    "rally": "The task is to keep the ball in play with a second arm, for as many good returns as possible.",
}


def draw_run(record: Record) -> dict[str, Any]:
    """Read and draw all that `write_run` needs, writing nothing."""
    strokes, throws = record.strokes, _throws(record)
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
    points = bool(strokes) and strokes[0].whole_flight
    return {
        "name": record.folder.name,
        "record": record,
        "headline": _headline(record),
        "task": _TASKS.get(record.config["task"]["name"], ""),
        "terms": "" if points else _HIT_AND_RETURN,
        "points": points,
        "results": _results(record),
        "by": {what: (results_in(classes.values()), classes) for what, classes in record.by.items()},
        "beyond": beyond,
        "far_beyond": far_beyond,
        "facts": _facts(record),
        "sections": pictures,
        "played_on": evaluated_throws(record.summary, len(set(record.episodes.throws)) if record.episodes else None),
        "hardest": _hardest_throws(record),
        "player": player_data(strokes, shown, record.context.scene) if strokes else None,
        "config": yaml.safe_dump(record.config, sort_keys=False, allow_unicode=True, default_flow_style=None),
    }


def write_run(folder: Path, content: dict[str, Any], formats: Sequence[str] = ()) -> Path:
    pictures = [picture for section in content["sections"].values() for picture in section]
    return write_page(folder, "run.html", pictures, formats, **content)


def _throws(record: Record) -> list[Floats]:
    """Return the (T, 3) paths of the run's throws. There are none for live balls, or for points of a game."""
    if record.summary.get("throws") == "live" or (record.strokes and record.strokes[0].whole_flight):
        return []
    try:  # building touches no hardware
        source: mtt.BallSource = replace(record.context, purpose="eval", generators={}).build("ball_source")
    except mtt.MttError as error:
        mtt.log.warning(f"The run's throws cannot be loaded, so the report shows only its first balls. {error}")
        return []
    return [throw.states[:, :3] for throw in source.throws or ()]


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
    """Say how far a fitted arm was driven beyond the logs that it was fitted to, if at all, and whether to warn."""
    if not (beyond := record.summary.get("beyond_data")):
        return "", False
    with blaming(record.folder / "summary.json"):
        rate, angle, ratio = beyond["steps_rate"], max(beyond["angles_deg"]), max(beyond["speed_ratios"])
        racket, logged = beyond["racket_speed_mps"], beyond["logged_racket_speed_mps"]
        outside, too_fast = rate >= NOTABLE_RATE, racket > 1.05 * logged
        if not (outside or too_fast):
            return "", False
        sentences = {
            f"In {rate:.0%} of the evaluation's steps, the arm moved in ways that they do not cover.": outside,
            f"A joint turned {angle:.0f}° further than in any of them.": angle >= 0.5,
            f"A joint reached {ratio:.1f} times its top recorded speed.": ratio > 1.05,
            f"The racket reached {racket:.1f} m/s, against {logged:.1f} m/s at most in the recordings.": too_fast,
        }
    far = rate > FAR_BEYOND_RATE or too_fast
    findings = " ".join(sentence for sentence, holds in sentences.items() if holds)
    consequence = " So this result may not hold on the real arm." * far
    return f"The simulator was fitted to recordings of a real arm. {findings}{consequence}", far


def _facts(record: Record) -> dict[str, Any]:
    config, summary = record.config, record.summary
    facts = {kind.replace("_", " "): config[kind]["name"] for kind in ("robot", "ball_source")}
    facts["seed"] = config.get("seed")
    for key, label, show in (
        ("steps", "training steps", "{:,.0f}".format),
        ("episodes", "training episodes", "{:,.0f}".format),
        (
            "robot_minutes",
            "a real arm would need" if summary.get("simulated") else "time on the arm",
            lambda minutes: _duration(60 * minutes),
        ),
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
