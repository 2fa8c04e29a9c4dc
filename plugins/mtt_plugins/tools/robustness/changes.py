"""A robot and a ball source that differ from those they wrap. They use the interfaces alone, so any will do."""

import math
from dataclasses import dataclass, replace

import numpy as np

import mtt
from mtt import STEP_S, ArmState, Flags, Floats, Indices, Outcome

VELOCITY_NOISE_PER_S = 10.0  # as if a tracker took velocities from about a tenth of a second of positions


@dataclass(frozen=True)
class Change:
    """The defaults change nothing. See conf/mode/robustness.yaml."""

    delay_s: float = 0.0
    strength: float = 1.0
    imbalance: float = 0.0
    start_deg: float = 0.0
    mount_x_m: float = 0.0
    mount_y_m: float = 0.0
    mount_z_m: float = 0.0
    mount_turn_deg: float = 0.0
    ball_noise_m: float = 0.0
    ball_delay_s: float = 0.0


class Delay:
    """Hands N rows on `seconds` later, between two control steps if need be."""

    def __init__(self, seconds: float) -> None:
        self._steps = round(seconds / STEP_S, 9)
        self._rows = np.empty(0)  # (steps, N, width), the newest first

    def restart(self, arms: Indices, rows: Floats) -> Floats:
        """Let `arms` have had their present rows for ever."""
        if not self._rows.size:
            self._rows = np.repeat(rows[None], math.floor(self._steps) + 2, axis=0).astype(np.float64)
        self._rows[:, arms] = rows[arms]
        return self._late()

    def __call__(self, rows: Floats) -> Floats:
        self._rows = np.concatenate([rows[None], self._rows[:-1]])
        return self._late()

    def _late(self) -> Floats:
        return self._rows[-2] + self._steps % 1 * (self._rows[-1] - self._rows[-2])


class ChangedRobot(mtt.Robot):
    """Later, weaker or unbalanced muscles. The pressure sensors show neither of the last two, as on a worn arm."""

    def __init__(self, robot: mtt.Robot, change: Change) -> None:
        self.num_arms, self.num_joints, self.num_muscles = robot.num_arms, robot.num_joints, robot.num_muscles
        self._robot, self._strength, self._delay = robot, change.strength, Delay(change.delay_s)
        self._imbalance = change.imbalance * (-1.0) ** np.arange(self.num_muscles)
        self._start, self._desired, self._pressures = np.zeros((3, self.num_arms, self.num_muscles))

    def connect(self) -> None:
        self._robot.connect()

    def disconnect(self) -> None:
        self._robot.disconnect()

    def reset(self, arms: Indices) -> ArmState:
        state = self._robot.reset(arms)
        self._start[arms] = self._desired[arms] = state.desired[arms]
        self._pressures[arms] = state.pressures[arms]
        self._delay.restart(arms, self._desired)
        return replace(state, desired=self._desired, pressures=self._pressures)

    def step(self, desired: Floats) -> ArmState:
        late = self._delay(desired)
        sent = np.clip(late + (self._strength - 1.0) * (late - self._start) + self._imbalance, 0.0, 1.0)
        state = self._robot.step(sent)
        self._desired = desired + (state.desired - sent)  # with the robot's own clipping
        felt = state.pressures - self._imbalance
        self._pressures = felt + (1.0 / self._strength - 1.0) * (felt - self._start)
        return replace(state, desired=self._desired, pressures=self._pressures)


class ChangedBalls(mtt.BallSource):
    """Balls that are seen late or with noise, and that meet the racket where a misplaced arm really has it."""

    def __init__(self, balls: mtt.BallSource, change: Change, context: mtt.Context) -> None:
        self.origin, self.throw_count, self.lands = balls.origin, balls.throw_count, balls.lands
        self._balls, self._delay = balls, Delay(change.ball_delay_s)
        self._rng = replace(context, kind="robustness").rng
        self._noise = change.ball_noise_m * np.repeat([1.0, VELOCITY_NOISE_PER_S], 3)
        self._turn = replace(context.scene, mount_deg=(0.0, 0.0, change.mount_turn_deg)).mount.T
        shoulder = np.array(context.scene.shoulder)
        self._shift = shoulder - shoulder @ self._turn + (change.mount_x_m, change.mount_y_m, change.mount_z_m)

    def connect(self) -> None:
        self._balls.connect()

    def disconnect(self) -> None:
        self._balls.disconnect()

    def rewind(self) -> None:
        self._balls.rewind()

    def reset(self, arms: Indices) -> Floats:
        return self._noisy(self._delay.restart(arms, self._balls.reset(arms)))

    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        path, normals = arm.racket_path @ self._turn + self._shift, arm.racket_normals @ self._turn
        seen, outcome = self._balls.step(replace(arm, racket_path=path, racket_normals=normals), expired)
        return self._noisy(self._delay(seen)), outcome

    def _noisy(self, seen: Floats) -> Floats:
        seen[:, :6] += self._noise * self._rng.standard_normal((len(seen), 6))
        return seen
