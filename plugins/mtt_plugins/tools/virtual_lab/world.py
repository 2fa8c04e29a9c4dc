"""The physics of the virtual lab: one simulated arm and one ball, and the truth about how each ball ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, Floats
from mtt_plugins.devices.lab_settings import LabSettings
from mtt_plugins.devices.wiring import swapped
from mtt_plugins.physics.contact import find_contact
from mtt_plugins.physics.flight import Physics, advance, ball_physics, landings

FLOOR_M = -0.76
LONGEST_BALL_S = 4.0
SINKING_STEPS = 1500  # before the lab opens, its empty arm sinks to where it hangs


class World:
    """It runs one control step ahead of the wall clock, so that any moment of the present step can be looked at.

    Args:
        incoming: The physics of a ball until the racket strikes it.
        note: Takes what became of each ball.
    """

    def __init__(
        self, context: mtt.Context, settings: LabSettings, incoming: Physics, note: Callable[[dict[str, Any]], None]
    ) -> None:
        context = replace(context, purpose="eval", folder=None)
        self._robot = _simulated_arm(context, settings.arm, settings.arm_noise)
        self._hoses = swapped(range(MUSCLES), [joint + 1 in settings.reversed_joints for joint in range(JOINTS)])
        self._rebound: mtt.ReboundModel = context.build("rebound")
        self._scene, self._physics, self._note = context.scene, ball_physics(context), note
        self._incoming = incoming
        self.desired: Sequence[float] = [0.0] * MUSCLES
        self._ball: Floats | None = None
        self._flight: list[Floats] = []  # the ball's positions at even times over the step
        self._truth: dict[str, Any] | None = None  # of the present ball, until it is noted
        self._age_s = 0.0
        self._robot.connect()
        arm = self._robot.reset(np.zeros(1, dtype=np.int64))
        for _ in range(SINKING_STEPS):
            arm = self._robot.step(np.array([self.desired]))
        self._after = self._before = self._row(arm)
        self._least, self._greatest = arm.angles[0].copy(), arm.angles[0].copy()
        self._warm_up()

    def throw(self, launch: Floats, time_s: float) -> None:
        """Put a ball in the (9,) state `launch` at the start of the next step, which is at Unix time `time_s`."""
        self._end_ball()
        self._ball, self._age_s = launch.copy(), 0.0
        self._truth = {"time_s": time_s, "hit": False, "returned": False, "landing": None, "ball_speed": None}

    def step(self) -> None:
        arm = self._robot.step(np.array([[self.desired[muscle] for muscle in self._hoses]]))
        self._before, self._after = self._after, self._row(arm)
        np.minimum(self._least, arm.angles[0], out=self._least)
        np.maximum(self._greatest, arm.angles[0], out=self._greatest)
        self._flight = []
        if self._ball is None:
            return
        ball, path, normals = self._ball, arm.racket_path[0], arm.racket_normals[0]
        duration = STEP_S / (len(path) - 1)
        self._flight.append(ball[:3].copy())
        for index in range(len(path) - 1):
            start = ball.copy()
            advance(ball, duration, self._physics if self._truth is None else self._incoming)
            if self._truth is not None:
                self._meet_racket(ball, start, path[index : index + 2], normals[index : index + 2], duration)
            self._flight.append(ball[:3].copy())
        self._age_s += STEP_S
        if ball[2] < FLOOR_M or self._age_s > LONGEST_BALL_S:
            self._end_ball()

    def arm_at(self, share: float) -> list[float]:
        """Return 4 angles, 4 speeds and 8 pressures at a share of the present step."""
        return [before + share * (after - before) for before, after in zip(self._before, self._after, strict=True)]

    def ball_at(self, share: float) -> Floats | None:
        if not self._flight:
            return None
        place = min(max(share, 0.0), 1.0 - 1e-9) * (len(self._flight) - 1)
        before, after = self._flight[int(place) : int(place) + 2]
        return before + place % 1.0 * (after - before)

    def travel_deg(self) -> list[float]:
        """Return each joint's greatest angle so far, less its least."""
        return [*map(float, np.degrees(self._greatest - self._least).round(2))]

    def close(self) -> None:
        self._end_ball()
        self._robot.disconnect()

    def _meet_racket(self, ball: Floats, start: Floats, centres: Floats, normals: Floats, duration: float) -> None:
        """If the ball, on its way from `start`, touches the racket, send it off from there."""
        racket, radii = (
            (centres[None].copy(), normals[None].copy(), 0),
            (self._scene.racket_radius, self._scene.ball_radius),
        )
        share, _, velocity, away = find_contact(tuple(start[:3]), tuple(ball[:3]), *racket, duration, *radii)
        if share < 0.0 or self._truth is None:
            return
        ball[:] = start
        advance(ball, share * duration, self._incoming)
        racket_velocity, arriving = np.array(velocity), ball[3:6].copy()
        impact = mtt.Impact(ball[None, 3:6], ball[None, 6:], racket_velocity[None], np.array([away]))
        ball[3:] = np.concatenate(self._rebound(impact), axis=None)
        (landing,), (returned,), (speed,), _ = landings(ball[None], self._physics)
        result = {"hit": True, "returned": bool(returned), "landing": landing.tolist(), "ball_speed": speed}
        velocities = {"in_velocity": arriving, "out_velocity": ball[3:6], "racket_velocity": racket_velocity}
        self._note(self._truth | result | {name: values.tolist() for name, values in velocities.items()})
        self._truth = None
        advance(ball, (1.0 - share) * duration, self._physics)

    def _end_ball(self) -> None:
        if self._truth is not None:
            self._note(self._truth)
        self._ball = self._truth = None

    def _warm_up(self) -> None:
        """Compile every kernel by dropping a ball on the racket, off the record."""
        arm = self._robot.step(np.array([self.desired]))
        note, self._note = self._note, lambda truth: None
        normal = arm.racket_normals[0, -1]
        self.throw(np.concatenate([arm.racket_path[0, -1] + 0.03 * normal, -5.0 * normal, np.zeros(3)]), 0.0)
        self.step()
        self._end_ball()
        self._note, self._flight = note, []

    def _row(self, arm: mtt.ArmState) -> list[float]:
        pressures = arm.pressures[0].tolist()
        return [*arm.angles[0].tolist(), *arm.speeds[0].tolist(), *(pressures[muscle] for muscle in self._hoses)]


def _simulated_arm(context: mtt.Context, settings: dict[str, Any], noisy: bool) -> mtt.Robot:
    name = settings["name"]
    if not noisy and isinstance(noise := settings.get("noise"), dict) and "amount" in noise:
        settings = settings | {"noise": noise | {"amount": 0.0}}
    robot: mtt.Robot | None = None
    if name not in ("pamy2", "o80"):  # which would first ask for their limits
        robot = context.build("robot", settings | {"num_arms": 1} if "num_arms" in settings else settings)
    if robot is None or robot.realtime:
        raise mtt.ConfigError(f"virtual_lab.arm is {name}, a real arm. Choose a simulated one, such as twin or mujoco.")
    if (robot.num_arms, robot.num_joints, robot.num_muscles) != (1, JOINTS, MUSCLES):
        raise mtt.ConfigError(
            f"virtual_lab.arm is {name}: {robot.num_arms} arms with {robot.num_joints} joints and {robot.num_muscles} "
            f"muscles each. The PAMY2's protocol carries one arm with {JOINTS} and {MUSCLES}. Choose such a robot."
        )
    return robot
