"""One stroke of the policy as mtt plays it, in the terms of `controller.onnx`: its check, and its test vectors."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.kinematics import link_points, racket_pose

MOST_STEPS = 300
SAME_GEOMETRY = 1e-5  # m, and for unit normals


@dataclass(frozen=True)
class Rehearsal:
    """Arrays are float32, with a row for each step."""

    sensors: dict[str, Floats]  # the controller's inputs but for "state"; "racket" only where it is needed
    observation: Floats
    desired: Floats
    memory: Floats  # the agent's, after the step; no columns if it has none
    ball_size: int  # 6 if the policy was shown no spin, and else 9


def rehearse(context: mtt.Context, agent: mtt.Agent, start_pressures: Floats) -> Rehearsal:
    loop, actor = _simulation(context), mtt.Actor(agent)
    player = mtt.Player(loop.context, loop.robot)
    rows: list[list[Floats]] = []
    loop.task.meet(agent)
    with loop:
        loop.observe()
        desired = np.tile(start_pressures, (loop.num_arms, 1))
        while len(rows) < MOST_STEPS:
            loop.observe()
            # The policy gets what the file will: single precision, and its own commands.
            arm = loop.arm
            given = arm.angles, arm.speeds, arm.pressures, desired, arm.racket_path, arm.racket_normals
            player.arm = arm = mtt.ArmState(*map(_rounded, given))  # type: ignore[arg-type]
            ball, target = _rounded(loop.ball), _rounded(loop.targets)
            observation = player.observe(ball, target)
            action = actor(observation, loop.began)
            desired = player.command(action)
            memory = desired[:, :0] if actor.episode_state is None else actor.episode_state
            racket = np.hstack([arm.racket_path[:, -1], arm.racket_normals[:, -1]])
            step = arm.angles, arm.speeds, arm.pressures, ball, target, racket, observation, desired, memory
            rows.append([values[0] for values in step])
            if (strokes := loop.step(action)[1]) is not None and 0 in strokes.outcome.arms:
                break
    angles, speeds, pressures, ball, target, racket, *results = (
        np.array(column, np.float32) for column in zip(*rows, strict=True)
    )
    sensors = {"angles": angles, "speeds": speeds, "pressures": pressures}
    sensors |= {"ball": np.pad(ball, [(0, 0), (0, 9 - ball.shape[1])]), "target": target}
    if angles.shape[1] != mtt.JOINTS or not _same(np.hstack(racket_pose(angles, context.scene)), racket):
        sensors["racket"] = racket
    return Rehearsal(sensors, results[0], results[1], results[2], ball.shape[1])


def _simulation(context: mtt.Context) -> mtt.StrokeLoop:
    """Return a loop of the run's arm and balls, in which simulated ones take the place of real ones."""
    config: dict[str, Any] = copy.deepcopy(dict(context.config)) | {"eval": dict.fromkeys(context.config["eval"])}

    def fresh() -> mtt.Context:  # so that the export's folder gets no copy of the throws
        return replace(context, config=config, generators={}, inputs=mtt.Context(config).inputs)

    if (robot := fresh().build("robot")).realtime:
        probes = np.linspace(-1.0, 1.0, 3 * robot.num_joints).reshape(3, -1)
        usual = (robot.num_joints, robot.num_muscles) == (mtt.JOINTS, mtt.MUSCLES)
        if not (usual and _same(robot.links(probes), link_points(probes, context.scene))):
            raise mtt.ConfigError(
                f"{context.describe('robot')} runs in real time, and the file is checked on a simulated stroke. "
                "Add robot=NAME with a simulator of that arm."
            )
        posture = mtt.start_of(context)[0]
        config["robot"] = mtt.load_config()["robot"] | ({} if posture is None else {"start_deg": posture.tolist()})
        if fresh().build("ball_source").realtime:
            config["ball_source"] = mtt.load_config()["ball_source"]
    if "num_arms" in config["robot"]:
        config["robot"]["num_arms"] = 1
    return mtt.StrokeLoop(fresh())


def _rounded(values: Floats) -> Floats:
    return np.array(values, np.float32).astype(np.float64)


def _same(ours: Any, theirs: Floats) -> bool:
    return np.shape(ours) == theirs.shape and np.allclose(ours, theirs, rtol=0.0, atol=SAME_GEOMETRY)
