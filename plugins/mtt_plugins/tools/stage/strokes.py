"""A traced episode, made ready to be shown: with the arms' shapes, the follow-through and the ball's flight."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.flight import LONGEST_FLIGHT_S, Physics, fly
from mtt_plugins.physics.kinematics import link_points
from mtt_plugins.tools.stage.scenery import FLOOR, Arm, mount_of

AT_THE_RACKET_M = 0.5  # a trace whose ball ends this near to where it was struck has no flight of its own
AFTER_LANDING_STEPS = 15


@dataclass(frozen=True)
class Stroke:
    """B control steps of the ball, and up to B of each arm. Lengths are in m, in the world frame."""

    throw: str
    outcome: str  # in words
    returned: bool
    played: int  # how many of the steps belong to the episode; the rest show what followed
    contact: int | None  # the step of the hit; None for a miss, and where the trace holds the whole flight
    landed: int | None  # the step at which a flight that was added reaches its landing point
    whole_flight: bool
    target: Floats  # (2,)
    arms: list[Arm]  # the learner's, then any partner's
    ball: Floats  # (B, 3)
    slides: tuple[int, ...] = ()  # the joints whose angles are lengths


def stroke_of(trace: dict[str, Any], scene: mtt.Scene, physics: Physics) -> Stroke:
    """Take one entry of `strokes.json`. Raises ValueError or KeyError if it is damaged."""

    def if_known(key: str, size: int) -> Floats | None:
        values = np.array(trace[key], dtype=float).reshape(size)
        return values if np.isfinite(values).all() else None

    arm = arm_of(trace, scene)
    played, whole = len(arm.racket), bool(trace.get("whole_flight"))
    ball, target = _values(trace, "ball", played, 3), _values(trace, "target", 2)
    landing, struck = if_known("landing", 2), None if whole else if_known("struck", 9)
    contact = int(np.linalg.norm(ball - arm.racket, axis=1).argmin()) if trace["hit"] and not whole else None
    landed = None
    if landing is not None and struck is not None and np.linalg.norm(ball[-1] - struck[:3]) < AT_THE_RACKET_M:
        if following := trace.get("follow_through"):
            arm = arm_of(_joined(trace, following), scene)
        path, state = _flight(struck, landing, physics)
        contact, landed = played - 1, played + len(path) - 2
        more = max(AFTER_LANDING_STEPS, len(arm.racket) - 1 - landed)
        ball = np.concatenate([ball[:-1], path, _onwards(state, more, physics)])
    arms = [arm, arm_of(trace["partner"], scene, partner=True)] if "partner" in trace else [arm]
    return Stroke(
        throw=str(trace["throw"]),
        outcome=_outcome(trace["hit"], trace["returned"], landing, target) if not whole else "",
        returned=bool(trace["returned"]),
        played=played,
        contact=contact,
        landed=landed,
        whole_flight=whole,
        target=target,
        arms=arms,
        ball=ball,
        slides=tuple(trace.get("slides", ())),
    )


def arm_of(frames: dict[str, Any], scene: mtt.Scene, partner: bool = False) -> Arm:
    """Take the stacked `ArmState.frame`s of one arm, with its "links" and "rods" if the robot gives any."""
    steps = len(frames["angles"])
    angles, pressures = _values(frames, "angles", steps, -1), _values(frames, "pressures", steps, -1)
    racket, normal = _values(frames, "racket", steps, 3), _values(frames, "normal", steps, 3)
    if frames.get("links") is not None:
        links: Floats | None = _values(frames, "links", steps, -1, 3)
    else:
        links = _usual_links(angles, racket, scene)
    if links is not None and links.shape[1] < 2:
        links = None
    # The handle points along the last link. Where that says nothing, any direction in the racket's plane will do.
    handle = (0.0 if links is None else racket - links[:, -2]) + np.array([1e-6, 2e-6, 1e-3])
    across = np.cross(normal, handle)
    across *= scene.racket_radius / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-12)
    rods = None if frames.get("rods") is None else _rods(frames["rods"], *pressures.shape)
    mount = None if links is None or rods else mount_of(links[0, 0], pressures.shape[1], scene, partner)
    desired = _values(frames, "desired", *pressures.shape)
    return Arm(angles, pressures, desired, racket, np.cross(across, normal), across, links, mount, rods)


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Append the steps of `second`, for the keys that it has."""
    return {
        key: _joined(first[key], rows) if isinstance(rows, dict) else [*first[key], *rows]
        for key, rows in second.items()
    }


def _rods(given: dict[str, Any], steps: int, muscles: int) -> mtt.Rods:
    """What is the same at every step may have been repeated along with the steps."""
    ends = _values(given, "ends", steps, -1, 2, 3)
    widths, owners = (_values(given, key, -1, ends.shape[1])[0] for key in ("widths", "muscles"))
    colours = _values(given, "colours", -1, ends.shape[1], 3)[0].clip(0.0, 1.0)
    return {"ends": ends, "widths": widths, "colours": colours, "muscles": owners.clip(-1, muscles - 1).astype(int)}


def _flight(struck: Floats, landing: Floats, physics: Physics) -> tuple[Floats, Floats]:
    """Fly a struck ball to its known (2,) landing point. Return its (F, 3) positions and its last state."""
    state, path, radius = struck.copy(), [struck[:3]], physics.ball_radius
    position, velocity = state[:3], state[3:6]
    stopped_by_net = landing[1] == 0.0
    for _ in range(round(LONGEST_FLIGHT_S / mtt.STEP_S)):
        if np.allclose(position[:2], landing, rtol=0.0, atol=1e-4) and position[2] <= radius:
            break  # struck below the table top
        before = velocity.copy()
        fly(state, mtt.STEP_S, physics, True)  # `advance` would be one more kernel for a first run to compile
        if stopped_by_net and (position[1] * struck[1] <= 0.0 or abs(velocity[1] - before[1]) > 0.5 * abs(before[1])):
            position[1], velocity[:] = np.copysign(radius, struck[1]), 0.0
            return np.array([*path, [*landing, position[2]]]), state
        bounced = before[2] < 0.0 <= velocity[2] and position[2] < physics.net_height
        if bounced or (position[2] < radius and velocity[2] <= 0.0):
            return np.array([*path, [*landing, min(radius, path[-1][2])]]), state
        path.append(position.copy())
    return np.array(path), state


def _onwards(state: Floats, steps: int, physics: Physics) -> Floats:
    """Return the ball's next (steps, 3) positions. It stays where it reaches the floor."""
    positions = []
    for _ in range(steps):
        if state[2] > FLOOR + physics.ball_radius:
            fly(state, mtt.STEP_S, physics, True)
        positions.append(state[:3].copy())
    return np.array(positions)


def _values(trace: dict[str, Any], key: str, *shape: int) -> Floats:
    array = np.array(trace[key], dtype=float).reshape(shape)
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"a stroke has gaps in its {key}")
    return array


def _usual_links(angles: Floats, racket: Floats, scene: mtt.Scene) -> Floats | None:
    """Older runs saved no links. The scene's own arm stands in, if it puts the racket where the run had it."""
    if angles.shape[1] != mtt.JOINTS:
        return None
    links = link_points(angles, scene)
    return links if np.allclose(links[:, -1], racket, rtol=0.0, atol=0.01) else None


def _outcome(hit: bool, returned: bool, landing: Floats | None, target: Floats) -> str:
    if landing is None:
        return "hit" if hit else "missed"
    if returned:
        return f"returned, {np.linalg.norm(landing - target):.2f} m from the target"
    return "hit into the net" if landing[1] == 0.0 else "hit, not returned"
