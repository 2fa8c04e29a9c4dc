"""What templates/player.js needs to play a run's strokes."""

from dataclasses import asdict
from typing import Any

import numpy as np

import mtt
from mtt_plugins.tools.stage.cameras import cameras
from mtt_plugins.tools.stage.scenery import COLOURS, LOOK, Arm, furniture
from mtt_plugins.tools.stage.strokes import Stroke

MAX_STEPS = 4000  # of all strokes together, so that a report of long rallies still goes by mail
RODS_PER_STEP = 20  # so many rods count as one step more


def player_data(strokes: list[Stroke], first: int, scene: mtt.Scene) -> dict[str, Any]:
    """`first` is the index of the stroke to open with."""
    strokes = strokes[: max(int((np.cumsum([_size(stroke) for stroke in strokes]) <= MAX_STEPS).sum()), 1)]
    arms = [arm for stroke in strokes for arm in stroke.arms]
    return {
        "strokes": [_stroke(stroke) for stroke in strokes],
        "first": first if first < len(strokes) else 0,
        "step_s": mtt.STEP_S,
        "ball_radius": LOOK["ball_scale"] * scene.ball_radius,
        "furniture": {layer: [vars(shape) for shape in shapes] for layer, shapes in furniture(scene).items()},
        "cameras": cameras(scene, arms, [stroke.ball for stroke in strokes]),
        "look": LOOK,
        "colours": COLOURS,
        "muscle_colours": arms[0].muscle_colours,
        "paired": arms[0].paired,
    }


def _stroke(stroke: Stroke) -> dict[str, Any]:
    last = len(stroke.ball) - 1
    return {
        "throw": stroke.throw,
        "outcome": stroke.outcome and f"{stroke.outcome[0].upper()}{stroke.outcome[1:]}.",
        "contact": stroke.contact,
        "poster": stroke.landed or (min(last, 200) if stroke.whole_flight else last),  # shown until Play is pressed
        "whole_flight": stroke.whole_flight,
        "target": stroke.target,
        "ball": stroke.ball.round(3),
        "arms": [_arm(arm) for arm in stroke.arms],
    }


def _arm(arm: Arm) -> dict[str, Any]:
    rows = {key: getattr(arm, key) for key in ("racket", "along", "across", "pressures", "links")}
    rows = {key: values.round(3) for key, values in rows.items() if values is not None}
    rods = arm.rods and {**arm.rods, "ends": arm.rods["ends"].round(3), "colours": (255 * arm.rods["colours"]).round()}
    return {**rows, "mount": arm.mount and asdict(arm.mount), "rods": rods}


def _size(stroke: Stroke) -> float:
    """Return the steps, weighted by the numbers that each takes."""
    rods = sum(len(arm.rods["widths"]) for arm in stroke.arms if arm.rods)
    return len(stroke.ball) * (1 + rods / RODS_PER_STEP)
