"""Exploring motions that show an unknown arm's dynamics and keep it well inside its limits."""

from collections.abc import Callable, Iterator

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, Flags, Floats
from mtt_plugins.recordings.arm_log import ArmLog, arm_row
from mtt_plugins.tools.record.keeping_clear import KeepingClear

STROKE_STEPS = 200  # a reset costs as much as 300 steps, so short strokes would waste the arm's time
GENTLE_STROKES = 6  # the motions grow to their full size over this many strokes
GUARD_ANGLES = np.radians([60.0, 72.0, 90.0, 50.0])  # a joint heading beyond these is let back
OTHER_GUARD_ANGLE = np.radians(60.0)  # from the start posture, for an arm that is not built like the paper's
SLOWEST, FASTEST = 0.04, 0.5  # changes of a command in a step
LOOK_AHEAD_S = 0.08  # about what the valves need to act
HOLD_STEPS = (3, 60)  # a pair of muscles keeps its target for between these times


def explore(
    robot: mtt.Robot,
    rng: np.random.Generator,
    strokes: int,
    steps: int = STROKE_STEPS,
    first: int = 0,
    fastest: float = FASTEST,
    scene: mtt.Scene | None = None,
    keep: Callable[[ArmLog], None] = lambda log: None,
) -> Iterator[ArmLog]:
    """Move a connected robot through `strokes` exploring strokes of `steps` steps, and yield the log of each.

    Each pair of muscles moves between random pressures at random rates. A real-time arm is at rest whenever a log
    is yielded; a stroke that it spoils ends there, and its log says so.

    Args:
        first: How many strokes this arm has explored before. The earliest ones are gentle.
        fastest: The largest change of a command in a step; the smallest is in proportion.
        scene: Whose table the blade is to stay clear of.
        keep: Takes each log as its stroke ends. Most stops come on the way back, and must not cost the stroke.
    """
    for done in range(0, strokes, robot.num_arms):
        size = min((first + done + 1) / GENTLE_STROKES, 1.0)
        logs = _stroke(robot, rng, steps, size, fastest / FASTEST, scene)[: strokes - done]
        for log in logs:
            keep(log)
        if robot.realtime:
            robot.rest()
        yield from logs


def _stroke(
    robot: mtt.Robot, rng: np.random.Generator, steps: int, size: float, pace: float, scene: mtt.Scene | None
) -> list[ArmLog]:
    arms = range(robot.num_arms)
    plan = [_draw_targets(rng, steps, robot.num_muscles) for _ in arms]  # beforehand, to keep the control step short
    targets, rates = (np.stack(part, axis=1) for part in zip(*plan, strict=True))
    table = KeepingClear(robot, scene)
    state = table.reset()
    if robot.realtime:
        state = robot.begin_stroke() or state
    start, posture = np.array(state.desired), np.array(state.angles)
    rows = [[arm_row(state, arm)] for arm in arms]
    for step in range(steps):
        # The start pressures pull towards the start posture, whichever way the muscles are plumbed.
        guarded = _heading_out(state, posture) | table.heading_in(state)[:, None]
        target = np.where(guarded, start, start + size * (targets[step] - start))
        rate = np.where(guarded, FASTEST, pace * rates[step])
        state = robot.step(table.safe(state.desired + np.clip(target - state.desired, -rate, rate), state))
        for arm in arms:
            rows[arm].append(arm_row(state, arm))
        if state.spoiled:
            break
    return [ArmLog.from_rows(stroke, state.spoiled, robot.num_joints) for stroke in rows]


def _heading_out(state: mtt.ArmState, start: Floats) -> Flags:
    """Return (N, muscles): the muscles of the joints that are, or soon will be, beyond their guard angles."""
    angles, muscles = np.stack([state.angles, state.angles + LOOK_AHEAD_S * state.speeds]), state.desired.shape[1]
    if (start.shape[1], muscles) == (JOINTS, MUSCLES) and (np.abs(start) < GUARD_ANGLES).all():
        return np.repeat((np.abs(angles) > GUARD_ANGLES).any(axis=0), 2, axis=1)
    # On another arm, any muscle may move any joint.
    return np.repeat((np.abs(angles - start) > OTHER_GUARD_ANGLE).any(axis=(0, 2))[:, None], muscles, axis=1)


def _draw_targets(rng: np.random.Generator, steps: int, muscles: int) -> tuple[Floats, Floats]:
    """Return (steps, muscles) target pressures, and the largest change towards them in each step."""
    targets, rates = np.empty((2, steps, muscles))
    for first in range(0, muscles, 2):
        pair, step = slice(first, first + 2), 0
        while step < steps:
            # Policies spend much of a stroke at the ends of the range, so the targets do too.
            targets[step:, pair] = np.clip(rng.uniform(-0.4, 1.4, min(muscles - first, 2)), 0.0, 1.0)
            rates[step:, pair] = np.exp(rng.uniform(np.log(SLOWEST), np.log(FASTEST)))
            step += round(np.exp(rng.uniform(*np.log(HOLD_STEPS))))
    return targets, rates
