"""Check that a plugin keeps the contract of its interface. mtt runs the same checks on its own plugins.

@pytest.mark.parametrize(("kind", "name"), conformance.offered("my-package"))
def test_conformance(kind, name):
    conformance.check(kind, name)
"""

import copy
import json
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mtt.api import load_config
from mtt.checkpoint import load_checkpoint, restore_generators, save_checkpoint
from mtt.context import Context
from mtt.errors import PluginError
from mtt.files import plain
from mtt.interfaces import Agent, ArmState, BallSource, Floats, Goal, Impact, MlpPolicy, Outcome, Robot, State
from mtt.loop import StrokeLoop
from mtt.registry import Registry, installed
from mtt.scene import JOINTS, MUSCLES, STEP_S
from mtt.settings import suggest

__all__ = ["check", "offered"]

T = TypeVar("T")

_ARMS = 5  # no other axis has this length, so a transposed array shows
_ROWS = 7
_STROKE_STEPS = 150


def offered(package: str | None = None) -> list[tuple[str, str]]:
    """Return the kind and name of each plugin that the distribution `package` offers; by default, of all."""
    found = [
        (kind, name)
        for kind in _CHECKS
        for name, offer in sorted(installed().offers[kind].items())
        if package is None or _canonical(offer.package.rpartition(" ")[0]) == _canonical(package)
    ]
    if not found:  # pytest would skip an empty list of cases, and the suite would pass
        raise PluginError(f"{package} offers no plugin. Install it, with an entry point in the group 'mtt'.")
    return found


def check(
    kind: str, name: str, overrides: Sequence[str] = (), plugins: Sequence[object] = (), stand_in: bool = False
) -> None:
    """Raise `PluginError`, naming the plugin and the broken rule, unless the plugin conforms.

    Args:
        kind: "robot", "ball_source", "rebound", "reward" or "agent".
        name: The name that the plugin is offered under.
        overrides: Settings to check it with, as on the command line.
        plugins: Objects with hooks, for a plugin that is not installed. Its factory's defaults are its settings.
        stand_in: `overrides` point a real-time plugin at a simulator or a mock, so it may be connected and moved.
            Otherwise such a plugin is only built.
    """
    if kind not in _CHECKS:
        raise PluginError(f"There are no checks for the kind {kind!r}. {suggest(kind, _CHECKS)}")
    registry = Registry(plugins) if plugins else installed()
    registry.factory(kind, name)
    if name in installed().offers[kind]:
        config = load_config([f"{kind}={name}", *overrides])
    else:
        config = load_config(overrides) | {kind: {"name": name}}
    if config["robot"].get("num_arms", 1) != 1:
        config["robot"]["num_arms"] = _ARMS
    try:
        _CHECKS[kind](_Bench(config, registry, stand_in))
    except _Broken as rule:
        raise PluginError(f"{registry.describe(kind, name)} breaks its contract: {rule}.") from None
    except Exception as error:
        raise PluginError(f"{registry.describe(kind, name)} failed: {type(error).__name__}: {error}") from error


class _Broken(Exception):
    """A rule that the plugin under test does not keep."""


class _Bench:
    def __init__(self, config: dict[str, Any], registry: Registry, stand_in: bool) -> None:
        self.stand_in = stand_in
        self._context = Context(config, registry=registry, num_arms=_ARMS)

    def context(self, **changes: Any) -> Context:
        """Return a context whose random streams start afresh."""
        return replace(self._context, generators={}, **changes)


def _check_robot(bench: _Bench) -> None:
    robot = _built(bench.context(), "robot", Robot)
    _require(isinstance(getattr(robot, "num_arms", None), int) and robot.num_arms >= 1, "num_arms must be at least 1")
    if robot.realtime:
        _require(robot.num_arms == 1, "a real-time robot must have one arm")
        return _check_in_real_time(bench)
    count = robot.num_arms

    def start(robot: Robot) -> None:
        arm = _checked_arm(robot.reset(np.arange(count)), count)
        _require(_close(arm.racket_path, arm.racket_path[:, :1]), "after reset, the racket's path must stand still")

    def drive(robot: Robot) -> list[ArmState]:
        commands = np.random.default_rng(0).uniform(0.2, 0.8, (4, count, MUSCLES)).repeat(10, axis=0)
        return [_checked_arm(_unchanged(robot.step, command), count) for command in commands]

    with robot:
        start(robot)
        arms = drive(robot)
        paths = np.array([arm.racket_path for arm in arms])
        _require(np.ptp(paths[:, :, -1], axis=0).max() > 1e-3, "changing pressures must move the racket")
        _require(_close(paths[1:, :, 0], paths[:-1, :, -1], 1e-3), "a racket's path must start where the last ended")
        others = robot.reset(np.array([0])).angles[1:]
        _require(_close(others, arms[-1].angles[1:]), "reset must leave the other arms as they are")
        for beyond in (-1.0, 2.0):
            _checked_arm(robot.step(np.full((count, MUSCLES), beyond)), count)
    _check_statistics(robot)
    _check_repeatable(bench, "robot", start, lambda robot: [arm.angles for arm in drive(robot)])


def _check_ball_source(bench: _Bench) -> None:
    context = bench.context()
    balls = _built(context, "ball_source", BallSource)
    origins = ("synthetic", "recorded", "live")
    _require(getattr(balls, "origin", None) in origins, f"origin must be one of {', '.join(origins)}")
    if balls.realtime:
        return _check_in_real_time(bench)

    def start(balls: BallSource) -> None:
        _checked("the balls", balls.reset(np.arange(_ARMS)), (_ARMS, 6))

    def play(balls: BallSource, chase: bool = True) -> tuple[list[Floats], list[Outcome]]:
        """Play with a racket that jumps into the way of each ball within reach, or else stays far above."""
        seen, outcomes = [np.full((_ARMS, 6), 50.0)], []
        for step in range(1, 2 * _STROKE_STEPS + 1):
            ahead = seen[-1][:, :3] + STEP_S * seen[-1][:, 3:]
            near = np.linalg.norm(ahead - context.scene.shoulder, axis=1) < context.scene.reach
            arm = _still_racket(np.where((near & chase)[:, None], ahead, [0.0, -2.0, 5.0]))
            expired = np.full(_ARMS, step % _STROKE_STEPS == 0)
            ball, outcome = balls.step(arm, expired)
            _checked("the balls", ball, (_ARMS, 6))
            if outcome is not None:
                outcomes.append(_checked_outcome(outcome, balls.lands, context))
                ball = _checked("the balls", balls.reset(outcome.arms), (_ARMS, 6))
            ended = 0 if outcome is None else len(outcome.arms)
            _require(ended == _ARMS or not expired.any(), "an expired stroke must end in that step")
            seen.append(ball.copy())
        return seen, outcomes

    with balls:
        start(balls)
        _require(not any(end.hit.any() for end in play(balls, chase=False)[1]), "a racket 5 m up must hit nothing")
        _require(any(end.hit.any() for end in play(balls)[1]), "a racket held in the ball's way must hit it")
    _check_statistics(balls)
    for purpose in ("holdout", "eval"):
        with bench.context(purpose=purpose).build("ball_source") as others:
            others.rewind()
            start(others)
    _check_repeatable(bench, "ball_source", start, lambda balls: play(balls)[0])


def _check_rebound(bench: _Bench) -> None:
    model = bench.context(purpose="eval").build("rebound")
    ball, spin, racket, normal = np.random.default_rng(0).normal(size=(4, _ROWS, 3))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    ball -= (np.vecdot(ball - racket, normal) + np.linspace(1.0, 30.0, _ROWS))[:, None] * normal  # so that it closes
    impact = Impact(ball, 50.0 * spin, racket, normal)

    def rebound(impact: Impact) -> Floats:
        result, shape = _unchanged(model, impact), impact.normal.shape
        _require(isinstance(result, tuple) and len(result) == 2, "it must return a pair: velocity and spin")
        return np.hstack([_checked("the velocity", result[0], shape), _checked("the spin", result[1], shape)])

    after = rebound(impact)
    _require((np.vecdot(after[:, :3] - racket, normal) >= -1e-9).all(), "the ball must not pass through the racket")
    _check_rows(after, lambda row: rebound(_row(impact, row)))


def _check_reward(bench: _Bench) -> None:
    reward = bench.context(purpose="eval").build("reward")
    rng = np.random.default_rng(0)
    hit = np.arange(_ROWS) % 3 > 0
    landing = np.where(hit[:, None], rng.uniform([-0.7, 0.1], [0.7, 1.3], (_ROWS, 2)), np.nan)
    landing[1] = [3.0, -4.0]  # a hit that flies far off the table
    speed, distance = np.where(hit, rng.uniform(2, 20, _ROWS), np.nan), np.where(hit, 0.05, rng.uniform(0.1, 1, _ROWS))
    names = [f"throw_{row}" for row in range(_ROWS)]
    outcome = Outcome(np.arange(_ROWS), names, hit, landing[:, 1] > 0, landing, speed, distance)
    goal = Goal(np.tile([0.0, 0.9], (_ROWS, 1)), np.tile([0.0, -1.6, 0.2], (_ROWS, 1)))

    def score(outcome: Outcome, goal: Goal) -> Floats:
        return _checked("the scores", _unchanged(reward, outcome, goal), outcome.hit.shape)

    _check_rows(score(outcome, goal), lambda row: score(_row(outcome, row), _row(goal, row)))
    if not getattr(reward, "needs_landing", True):
        score(replace(outcome, returned=hit & False, landing=landing * np.nan, ball_speed=speed * np.nan), goal)


def _check_agent(bench: _Bench) -> None:
    size = bench.context().observation_size
    probe = np.random.default_rng(0).normal(size=(_ROWS, size)).astype(np.float32)

    def act(agent: Agent, observation: Floats, explore: bool = False) -> Floats:
        return _checked("the actions", _unchanged(agent.act, observation, explore), (len(observation), MUSCLES))

    def trained() -> tuple[Agent, Context]:
        loop = StrokeLoop(bench.context())
        _require(bench.stand_in or not loop.robot.realtime, "it must be checked on a simulated arm, or a stand-in")
        agent = _built(loop.context, "agent", Agent)
        loop.keep_arm_states = agent.wants_arm_states
        with loop:
            for step in range(1, _STROKE_STEPS + 1):
                agent.record(loop.step(act(agent, loop.observe(), True))[0])
                if agent.ready() or step == _STROKE_STEPS:
                    metrics = agent.learn((step - 1) / _STROKE_STEPS)
                    _require(isinstance(metrics, dict), "learn must return a dict of metrics")
                    _require(np.isfinite(list(metrics.values())).all(), "the metrics must be finite numbers")
        return agent, loop.context

    agent, context = trained()
    saved = _through_a_checkpoint(context, agent)
    actions = act(agent, probe)
    _require(_close(act(trained()[0], probe), actions), "one seed must give one result; draw from context.rng")
    for method in ("load_state_dict", "load_policy"):
        # Another seed, so that weights which were never loaded cannot pass for the saved ones.
        fresh = bench.context(config={**context.config, "seed": context.seed + 1}, num_arms=context.num_arms)
        twin = fresh.build("agent")
        getattr(twin, method)(copy.deepcopy(saved["agent"]))
        restore_generators(fresh, saved)
        _require(_close(act(twin, probe), actions), f"after {method}, it must act as the saved agent did")
    act(agent, probe[:1])
    if (policy := agent.mlp_policy()) is not None:
        _require(_close(_forward(policy, probe), actions, 1e-4), "mlp_policy must describe what act does")


def _check_in_real_time(bench: _Bench) -> None:
    """Play a stroke on a stand-in. The loop itself refuses wrong shapes."""
    if not bench.stand_in:
        return
    with StrokeLoop(bench.context()) as loop:
        strokes = None
        while strokes is None:
            _, strokes = loop.step(np.zeros((1, MUSCLES)))
            _checked_arm(loop.arm, 1)
        if not strokes.spoiled:
            _checked_outcome(strokes.outcome, loop.balls.lands, loop.context)
    _check_statistics(loop)


def _check_repeatable(bench: _Bench, kind: str, start: Callable[[Any], None], play: Callable[[Any], Any]) -> None:
    contexts = [bench.context() for _ in range(3)]
    first, second, resumed = (context.build(kind) for context in contexts)
    with first, second, resumed:
        start(first)
        start(second)
        _require(_close(play(first), play(second)), "one seed must give one result; draw from context.rng")
        if first.state_dict():  # one that saves nothing begins new strokes on resuming
            saved = _through_a_checkpoint(contexts[0], first)
            resumed.load_state_dict(saved["agent"])
            restore_generators(contexts[2], saved)
            _require(_close(play(resumed), play(first)), "after load_state_dict, it must go on as the saved one does")


def _check_rows(batch: Floats, alone: Callable[[int], Floats]) -> None:
    singles = np.concatenate([alone(row) for row in range(_ROWS)])
    _require(_close(batch, singles), "a row must give the same alone as in a batch")


def _check_statistics(device: Robot | BallSource | StrokeLoop) -> None:
    statistics = device.statistics()
    _require(isinstance(statistics, dict), "statistics must return a dict")
    json.dumps(plain(statistics))


def _checked_arm(arm: ArmState, count: int) -> ArmState:
    _require(isinstance(arm, ArmState), "reset and step must return an mtt.ArmState")
    for name, width in (("angles", JOINTS), ("speeds", JOINTS), ("pressures", MUSCLES), ("desired", MUSCLES)):
        _checked(name, getattr(arm, name), (count, width))
    samples = max(np.shape(arm.racket_path)[1], 2) if np.ndim(arm.racket_path) == 3 else 2
    for name in ("racket_path", "racket_normals"):
        _checked(name, getattr(arm, name), (count, samples, 3))
    _require(_close(np.linalg.norm(arm.racket_normals, axis=2), 1.0, 1e-3), "racket_normals must have length 1")
    _require(((arm.desired >= 0) & (arm.desired <= 1)).all(), "desired must be clipped to between 0 and 1")
    return copy.deepcopy(arm)


def _checked_outcome(outcome: Outcome, lands: bool, context: Context) -> Outcome:
    _require(isinstance(outcome, Outcome), "step must return the balls, and an mtt.Outcome or None")
    count, hit = len(outcome.arms), outcome.hit
    _require(count > 0 and len(set(outcome.arms)) == count, "an outcome must list one or more arms, each once")
    _require(len(outcome.throws) == count, "an outcome must name each stroke's throw")
    for name in ("hit", "returned"):
        _require(_checked(name, getattr(outcome, name), (count,)).dtype == np.bool_, f"{name} must be boolean")
    _require((_checked("miss_distance", outcome.miss_distance, (count,)) >= 0).all(), "miss_distance must be >= 0")
    for name, shape in (("landing", (count, 2)), ("ball_speed", (count,))):
        values = getattr(outcome, name)
        _checked(name, np.nan_to_num(values), shape)
        _require(np.isnan(values[~(hit & lands)]).all(), f"{name} must be NaN where no flight follows a hit")
        _require(np.isfinite(values[hit & lands]).all(), f"{name} must be finite for a hit")
    margin = context.scene.ball_radius  # a ball may clip the edge
    half = np.array([context.scene.table_width / 2, context.scene.table_length / 4])
    on_half = (np.abs(outcome.landing[outcome.returned] - [0.0, half[1]]) <= half + margin).all()
    _require(on_half, "a returned ball must have been hit, and land on the opponent's half")
    return copy.deepcopy(outcome)


def _checked(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    _require(isinstance(values, np.ndarray), f"{what} must be a numpy array, not {type(values).__name__}")
    _require(values.shape == shape, f"{what} must have shape {shape}, not {values.shape}")
    _require(np.isfinite(values).all(), f"{what} must be finite")
    return values.copy()


def _unchanged(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function`, which must leave its arguments alone: the caller goes on using them."""
    given = copy.deepcopy(arguments)
    result = function(*given)
    with np.printoptions(floatmode="unique", threshold=10**6):
        _require(repr(given) == repr(arguments), "it must not change the arrays that it is given")
    return result


def _built(context: Context, kind: str, base: Any) -> Any:
    plugin = context.build(kind)
    _require(isinstance(plugin, base), f"its factory must return an mtt.{base.__name__}")
    return plugin


def _through_a_checkpoint(context: Context, plugin: Any) -> State:
    """Save any plugin's state in the agent's place, and load it: only plain data survives that."""
    with tempfile.TemporaryDirectory() as folder:
        save_checkpoint(Path(folder), context, plugin, 0, 0)
        return load_checkpoint(Path(folder), context)


def _still_racket(centres: Floats) -> ArmState:
    path = np.stack([centres, centres], axis=1)
    joints, muscles = np.zeros((_ARMS, JOINTS)), np.full((_ARMS, MUSCLES), 0.5)
    return ArmState(joints, joints, muscles, muscles, path, np.tile([0.0, 1.0, 0.0], (_ARMS, 2, 1)))


def _forward(policy: MlpPolicy, observation: Floats) -> Floats:
    values = np.clip((observation - policy.mean) / policy.std, -policy.clip, policy.clip)
    for index, (weight, bias) in enumerate(policy.layers):
        if index > 0:
            values = np.tanh(values) if policy.activation == "tanh" else np.maximum(values, 0.0)
        values = values @ weight + bias
    return values if policy.output_limit is None else policy.output_limit * np.tanh(values)


def _row(batch: Any, row: int) -> Any:
    columns = {field.name: getattr(batch, field.name) for field in fields(batch)}
    return replace(batch, **{name: values[row : row + 1] for name, values in columns.items() if np.ndim(values)})


def _close(first: Any, second: Any, tolerance: float = 1e-6) -> bool:
    return np.allclose(first, second, rtol=0.0, atol=tolerance)


def _require(condition: Any, rule: str) -> None:
    if not condition:
        raise _Broken(rule)


def _canonical(package: str) -> str:
    return re.sub(r"[-_.]+", "-", package).lower()


_CHECKS: dict[str, Callable[[_Bench], None]] = {
    "robot": _check_robot,
    "ball_source": _check_ball_source,
    "rebound": _check_rebound,
    "reward": _check_reward,
    "agent": _check_agent,
}
