"""Checks of robots and ball sources."""

import copy
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from mtt.conformance.bench import (
    ARMS,
    STROKE_STEPS,
    Bench,
    built,
    checked,
    close,
    require,
    through_a_checkpoint,
    unchanged,
)
from mtt.interfaces import ArmState, BallSource, Floats, Outcome, Robot
from mtt.play.loop import StrokeLoop
from mtt.plugging.context import Context
from mtt.runs.checkpoint import restore_generators
from mtt.runs.files import plain
from mtt.scene import STEP_S


def check_robot(bench: Bench) -> None:
    robot = built(bench.context(), "robot", Robot)
    require(isinstance(getattr(robot, "num_arms", None), int) and robot.num_arms >= 1, "num_arms must be at least 1")
    if robot.realtime:
        require(robot.num_arms == 1, "a real-time robot must have one arm")
        return _check_in_real_time(bench)
    count = robot.num_arms

    def start(robot: Robot) -> None:
        arm = _checked_arm(robot.reset(np.arange(count)), robot)
        require(close(arm.racket_path, arm.racket_path[:, :1]), "after reset, the racket's path must stand still")

    def drive(robot: Robot) -> list[ArmState]:
        commands = np.random.default_rng(0).uniform(0.2, 0.8, (4, count, robot.num_muscles)).repeat(10, axis=0)
        return [_checked_arm(unchanged(robot.step, command), robot) for command in commands]

    with robot:
        start(robot)
        arms = drive(robot)
        paths = np.array([arm.racket_path for arm in arms])
        require(np.ptp(paths[:, :, -1], axis=0).max() > 1e-3, "changing pressures must move the racket")
        require(close(paths[1:, :, 0], paths[:-1, :, -1], 1e-3), "a racket's path must start where the last ended")
        if (links := robot.links(arms[-1].angles)) is not None:
            checked("links", links, (count, max(np.shape(links)[1], 2), 3))
            require(close(links[:, -1], paths[-1, :, -1], 0.2), "links must end at the racket")
        others = robot.reset(np.array([0])).angles[1:]
        require(close(others, arms[-1].angles[1:]), "reset must leave the other arms as they are")
        for beyond in (-1.0, 2.0):
            _checked_arm(robot.step(np.full((count, robot.num_muscles), beyond)), robot)
    _check_statistics(robot)
    _check_repeatable(bench, "robot", start, lambda robot: [arm.angles for arm in drive(robot)])


def check_ball_source(bench: Bench) -> None:
    context = bench.context()
    balls = built(context, "ball_source", BallSource)
    origins = ("synthetic", "recorded", "live")
    require(getattr(balls, "origin", None) in origins, f"origin must be one of {', '.join(origins)}")
    if balls.realtime:
        return _check_in_real_time(bench)

    def start(balls: BallSource) -> None:
        checked("the balls", balls.reset(np.arange(ARMS)), (ARMS, 6))

    def play(balls: BallSource, chase: bool = True) -> tuple[list[Floats], list[Outcome]]:
        """Play with a racket that jumps into the way of each ball within reach, or else stays far above."""
        seen, outcomes = [np.full((ARMS, 6), 50.0)], []
        for step in range(1, 2 * STROKE_STEPS + 1):
            ahead = seen[-1][:, :3] + STEP_S * seen[-1][:, 3:]
            near = np.linalg.norm(ahead - context.scene.shoulder, axis=1) < context.scene.reach
            arm = _still_racket(np.where((near & chase)[:, None], ahead, [0.0, -2.0, 5.0]), context)
            expired = np.full(ARMS, step % STROKE_STEPS == 0)
            ball, outcome = balls.step(arm, expired)
            checked("the balls", ball, (ARMS, 6))
            if outcome is not None:
                outcomes.append(_checked_outcome(outcome, balls.lands, context))
                ball = checked("the balls", balls.reset(outcome.arms), (ARMS, 6))
            ended = 0 if outcome is None else len(outcome.arms)
            require(ended == ARMS or not expired.any(), "an expired stroke must end in that step")
            seen.append(ball.copy())
        return seen, outcomes

    with balls:
        start(balls)
        require(not any(end.hit.any() for end in play(balls, chase=False)[1]), "a racket 5 m up must hit nothing")
        require(any(end.hit.any() for end in play(balls)[1]), "a racket held in the ball's way must hit it")
    _check_statistics(balls)
    for purpose in ("holdout", "eval"):
        with bench.context(purpose=purpose).build("ball_source") as others:
            others.rewind()
            start(others)
    _check_repeatable(bench, "ball_source", start, lambda balls: play(balls)[0])


def _check_in_real_time(bench: Bench) -> None:
    """Play a stroke on a stand-in. The loop itself refuses wrong shapes."""
    if not bench.stand_in:
        return
    with StrokeLoop(bench.context()) as loop:
        strokes = None
        while strokes is None:
            _, strokes = loop.step(np.zeros((1, loop.robot.num_muscles)))
            _checked_arm(loop.arm, loop.robot)
        if not strokes.spoiled:
            _checked_outcome(strokes.outcome, loop.balls.lands, loop.context)
    _check_statistics(loop)


def _check_repeatable(bench: Bench, kind: str, start: Callable[[Any], None], play: Callable[[Any], Any]) -> None:
    contexts = [bench.context() for _ in range(3)]
    first, second, resumed = (context.build(kind) for context in contexts)
    with first, second, resumed:
        start(first)
        start(second)
        require(close(play(first), play(second)), "one seed must give one result; draw from context.rng")
        if first.state_dict():  # one that saves nothing begins new strokes on resuming
            saved = through_a_checkpoint(contexts[0], first)
            resumed.load_state_dict(saved["plugin"])
            restore_generators(contexts[2], saved)
            require(close(play(resumed), play(first)), "after load_state_dict, it must go on as the saved one does")


def _check_statistics(device: Robot | BallSource | StrokeLoop) -> None:
    statistics = device.statistics()
    require(isinstance(statistics, dict), "statistics must return a dict")
    json.dumps(plain(statistics))


def _checked_arm(arm: ArmState, robot: Robot) -> ArmState:
    count, joints, muscles = robot.num_arms, robot.num_joints, robot.num_muscles
    require(isinstance(arm, ArmState), "reset and step must return an mtt.ArmState")
    for name, width in (("angles", joints), ("speeds", joints), ("pressures", muscles), ("desired", muscles)):
        checked(name, getattr(arm, name), (count, width))
    samples = max(np.shape(arm.racket_path)[1], 2) if np.ndim(arm.racket_path) == 3 else 2
    for name in ("racket_path", "racket_normals"):
        checked(name, getattr(arm, name), (count, samples, 3))
    require(close(np.linalg.norm(arm.racket_normals, axis=2), 1.0, 1e-3), "racket_normals must have length 1")
    require(((arm.desired >= 0) & (arm.desired <= 1)).all(), "desired must be clipped to between 0 and 1")
    return copy.deepcopy(arm)


def _checked_outcome(outcome: Outcome, lands: bool, context: Context) -> Outcome:
    require(isinstance(outcome, Outcome), "step must return the balls, and an mtt.Outcome or None")
    count, hit = len(outcome.arms), outcome.hit
    require(count > 0 and len(set(outcome.arms)) == count, "an outcome must list one or more arms, each once")
    require(len(outcome.throws) == count, "an outcome must name each stroke's throw")
    for name in ("hit", "returned"):
        require(checked(name, getattr(outcome, name), (count,)).dtype == np.bool_, f"{name} must be boolean")
    require((checked("miss_distance", outcome.miss_distance, (count,)) >= 0).all(), "miss_distance must be >= 0")
    for name, shape in (("landing", (count, 2)), ("ball_speed", (count,))):
        values = getattr(outcome, name)
        checked(name, np.nan_to_num(values), shape)
        require(np.isnan(values[~(hit & lands)]).all(), f"{name} must be NaN where no flight follows a hit")
        require(np.isfinite(values[hit & lands]).all(), f"{name} must be finite for a hit")
    margin = context.scene.ball_radius  # a ball may clip the edge
    half = np.array([context.scene.table_width / 2, context.scene.table_length / 4])
    on_half = (np.abs(outcome.landing[outcome.returned] - [0.0, half[1]]) <= half + margin).all()
    require(on_half, "a returned ball must have been hit, and land on the opponent's half")
    return copy.deepcopy(outcome)


def _still_racket(centres: Floats, context: Context) -> ArmState:
    path = np.stack([centres, centres], axis=1)
    joints, muscles = np.zeros((ARMS, context.num_joints)), np.full((ARMS, context.num_muscles), 0.5)
    return ArmState(joints, joints, muscles, muscles, path, np.tile([0.0, 1.0, 0.0], (ARMS, 2, 1)))
