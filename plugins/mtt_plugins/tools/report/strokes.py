"""The strokes of `strokes.json`, made ready to be shown: with the arm's shape and the struck ball's flight."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.flight import FLIGHT_STEP_S, LONGEST_FLIGHT_S, Physics, ball_physics, glide
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.tools.report.record import Record, reading

FORMAT = 1
AT_THE_RACKET_M = 0.5  # a trace whose ball ends this near to where it was struck has no flight of its own


@dataclass(frozen=True)
class Stroke:
    """T control steps of the arm, and B >= T of the ball. Lengths are in m, in the world frame."""

    throw: str
    outcome: str  # in words
    returned: bool
    contact: int | None  # the step of the hit
    target: Floats  # (2,)
    landing: Floats | None  # (2,)
    angles: Floats  # (T, 4) rad
    pressures: Floats  # (T, 8) shares of the range
    desired: Floats  # (T, 8)
    arm: Floats  # (T, 4, 3): the elbow, the racket's centre, and its radii along and across the forearm
    ball: Floats  # (B, 3)


def read_strokes(record: Record) -> list[Stroke]:
    if not (path := record.folder / "strokes.json").exists():
        return []
    scene, physics = record.context.scene, ball_physics(record.context)
    with reading(path) as text:
        content = json.loads(text)
        mtt.check_format(content, FORMAT, path)
        return [_stroke(trace, scene, physics) for trace in content["strokes"]]


def _stroke(trace: dict[str, Any], scene: mtt.Scene, physics: Physics) -> Stroke:
    def values(key: str, *shape: int) -> Floats:
        array = np.array(trace[key], dtype=float).reshape(shape)
        if not array.size or not np.isfinite(array).all():
            raise ValueError(f"a stroke has gaps in its {key}")
        return array

    def if_known(key: str, size: int) -> Floats | None:
        return None if None in trace[key] else values(key, size)

    angles = values("angles", -1, mtt.JOINTS)
    steps = len(angles)
    ball, racket, normal = (values(key, steps, 3) for key in ("ball", "racket", "normal"))
    target, landing, struck = values("target", 2), if_known("landing", 2), if_known("struck", 9)
    contact = int(np.linalg.norm(ball - racket, axis=1).argmin()) if trace["hit"] else None
    if landing is not None and struck is not None and np.linalg.norm(ball[-1] - struck[:3]) < AT_THE_RACKET_M:
        contact, ball = steps - 1, np.concatenate([ball[:-1], flight(struck, landing, physics)])

    elbow, _ = racket_pose(angles, replace(scene, forearm=0.0))
    across = np.cross(normal, racket - elbow)
    across *= scene.racket_radius / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
    return Stroke(
        throw=str(trace["throw"]),
        outcome=_outcome(trace["hit"], trace["returned"], landing, target),
        returned=bool(trace["returned"]),
        contact=contact,
        target=target,
        landing=landing,
        angles=angles,
        pressures=values("pressures", steps, mtt.MUSCLES),
        desired=values("desired", steps, mtt.MUSCLES),
        arm=np.stack([elbow, racket, np.cross(across, normal), across], axis=1),
        ball=ball,
    )


def flight(struck: Floats, landing: Floats, physics: Physics) -> Floats:
    """Return a struck ball's (F, 3) positions, one for each control step, up to its known (2,) landing point."""
    state, path = struck.copy(), [struck[:3]]
    stopped_by_net = landing[1] == 0.0
    for _ in range(round(LONGEST_FLIGHT_S / mtt.STEP_S)):
        if np.allclose(state[:2], landing, rtol=0.0, atol=1e-4) and state[2] <= physics.ball_radius:
            break  # struck below the table top
        for _ in range(round(mtt.STEP_S / FLIGHT_STEP_S)):
            glide(state, FLIGHT_STEP_S, physics)
        if stopped_by_net and state[1] * struck[1] <= 0.0:
            return np.array([*path, [*landing, state[2]]])
        if state[2] < physics.ball_radius and state[5] <= 0.0:
            return np.array([*path, [*landing, min(physics.ball_radius, path[-1][2])]])
        path.append(state[:3].copy())
    return np.array(path)


def _outcome(hit: bool, returned: bool, landing: Floats | None, target: Floats) -> str:
    if landing is None:
        return "hit" if hit else "missed"
    if returned:
        return f"returned, {np.linalg.norm(landing - target):.2f} m from the target"
    return "hit into the net" if landing[1] == 0.0 else "hit, not returned"
