"""`ball_source=lob`: balls that fly in a vacuum, from their bounce on the robot's half."""

import numpy as np
from pydantic import NonNegativeFloat

import mtt

GRAVITY = np.array([0.0, 0.0, -9.81])
LOWEST_M = -0.3  # a ball below this is missed


class Lobs(mtt.BallSource):
    """Every throw is new, so none has to be set aside for evaluation."""

    origin = "synthetic"

    def __init__(
        self,
        context: mtt.Context,
        bounce_m: tuple[float, float],
        velocity_mps: tuple[float, float, float],
        spread_mps: NonNegativeFloat,
    ) -> None:
        self._scene, self._rng = context.scene, context.rng
        self._rebound: mtt.ReboundModel = context.build("rebound")
        self._launch = np.array([*bounce_m, self._scene.ball_radius, *velocity_mps])
        self._spread = spread_mps
        self._balls = np.zeros((context.num_arms, 6))
        self._nearest = np.zeros(context.num_arms)

    def reset(self, arms: mtt.Indices) -> mtt.Floats:
        self._balls[arms] = self._launch
        self._balls[arms, 3:] += self._spread * self._rng.standard_normal((len(arms), 3))
        self._nearest[arms] = np.linalg.norm(self._launch[:3] - self._scene.shoulder) + self._scene.reach
        return self._balls

    def step(self, arm: mtt.ArmState, expired: mtt.Flags) -> tuple[mtt.Floats, mtt.Outcome | None]:
        position, velocity = self._balls[:, :3], self._balls[:, 3:]
        before = position - arm.racket_path[:, 0]
        position += mtt.STEP_S * (velocity + 0.5 * mtt.STEP_S * GRAVITY)
        velocity += mtt.STEP_S * GRAVITY
        after = position - arm.racket_path[:, -1]
        self._nearest = np.minimum(self._nearest, np.linalg.norm(after, axis=1))

        # A fast ball jumps over the racket between two steps, so look for where it crosses the racket's plane.
        normal = arm.racket_normals[:, -1]
        height_before, height_after = np.vecdot(before, arm.racket_normals[:, 0]), np.vecdot(after, normal)
        crosses = (height_before > 0) != (height_after > 0)
        share = height_before / np.where(crosses, height_before - height_after, 1.0)
        offset = np.linalg.norm(before + share[:, None] * (after - before), axis=1)
        hit = crosses & (offset <= self._scene.racket_radius)

        arms = np.flatnonzero(hit | expired | (position[:, 2] < LOWEST_M))
        if len(arms) == 0:
            return self._balls, None
        returned = np.zeros(len(hit), dtype=bool)
        landing, speed = np.full((len(hit), 2), np.nan), np.full(len(hit), np.nan)
        if hit.any():
            racket_velocity = (arm.racket_path[hit, -1] - arm.racket_path[hit, 0]) / mtt.STEP_S
            face = normal[hit] * np.where(height_before[hit] > 0, 1.0, -1.0)[:, None]
            struck, _ = self._rebound(mtt.Impact(velocity[hit], np.zeros(face.shape), racket_velocity, face))
            landing[hit], returned[hit], speed[hit] = self._land(position[hit], struck)
        names = ["lob"] * len(arms)
        return self._balls, mtt.Outcome(
            arms, names, hit[arms], returned[arms], landing[arms], speed[arms], self._nearest[arms]
        )

    def state_dict(self) -> mtt.State:
        return {"balls": self._balls, "nearest": self._nearest}

    def load_state_dict(self, state: mtt.State) -> None:
        self._balls, self._nearest = state["balls"], state["nearest"]

    def _land(self, position: mtt.Floats, velocity: mtt.Floats) -> tuple[mtt.Floats, mtt.Flags, mtt.Floats]:
        """Return where M struck balls come down, (M, 2) m, whether each is a return, and its top speed, m/s."""
        scene, gravity = self._scene, -GRAVITY[2]
        height, rising = position[:, 2] - scene.ball_radius, velocity[:, 2]
        falling = np.sqrt(np.maximum(rising**2 + 2 * gravity * height, 0.0))  # at table height
        time = np.maximum((rising + falling) / gravity, 0.0)
        to_net = -position[:, 1] / np.maximum(velocity[:, 1], 1e-9)
        stopped = (to_net < time) & (height + to_net * (rising - 0.5 * gravity * to_net) < scene.net_height)
        time = np.where(stopped, to_net, time)
        landing = position[:, :2] + time[:, None] * velocity[:, :2]
        on_table = np.array([scene.on_opponents_half(x, y) for x, y in landing])
        speeds = np.linalg.norm([velocity, velocity + time[:, None] * GRAVITY], axis=2)
        return landing, on_table & ~stopped, speeds.max(axis=0)
