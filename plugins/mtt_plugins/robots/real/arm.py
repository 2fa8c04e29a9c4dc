"""What all real arms share: the step clock, the way back to the start posture, the arm log, and the driver."""

import time
from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.devices.driver import Report, Rules
from mtt_plugins.devices.driver_handle import DriverHandle
from mtt_plugins.devices.limits import Limits
from mtt_plugins.devices.timing import Timing, undisturbed
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import FILE_NAME, ArmLog, ArmLogWriter, arm_row
from mtt_plugins.robots.real.posture import Posture, return_to_start

Angles = tuple[float, float, float, float]
Rate = Annotated[float, Field(ge=100.0, le=3000.0)]

JUST_RESTED_S = 0.5
ECHO_TOLERANCE = 0.02  # of a muscle's range


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Safety:
    """See conf/robot/_real.yaml."""

    min_angles_deg: Angles
    max_angles_deg: Angles
    silence_s: Annotated[float, Field(ge=0.02, le=5.0)]
    ramp_s: Annotated[float, Field(ge=0.05, le=10.0)]
    deadline_s: Annotated[float, Field(gt=0.0, le=5.0)]


class RealArm(mtt.Robot):
    """One arm on the wall clock. A subclass starts the driver for its kind of link."""

    realtime = True
    simulated = False
    num_arms = 1

    def __init__(self, context: mtt.Context, limits: Limits, rate_hz: float, safety: Safety, start: Posture) -> None:
        for joint, (low, angle, high) in enumerate(
            zip(safety.min_angles_deg, start.angles_deg, safety.max_angles_deg, strict=True)
        ):
            if not low < angle < high:
                raise mtt.ConfigError(
                    f"robot.start.angles_deg puts joint {joint} at {angle}°, outside its limits of {low}° to {high}° "
                    "in robot.safety. Correct one of them."
                )
        self._context, self._limits, self._posture, self._deadline_s = context, limits, start, safety.deadline_s
        lowest, highest = np.radians([safety.min_angles_deg, safety.max_angles_deg]).tolist()
        self._rules = Rules(
            rate_hz, safety.silence_s, safety.ramp_s, lowest, highest, start.pressure, start.pressure_rate
        )
        self._timing = Timing()
        self._driver: DriverHandle | None = None
        self._log: ArmLogWriter | None = None
        self._first_posture: Floats | None = None  # deg
        self._held: Floats = np.full(MUSCLES, start.pressure)  # the pressures of the last rest
        self._rested_at = -np.inf
        self._rows: list[Floats] = []  # of the stroke under way; empty between strokes
        self._in_stroke = ExitStack()
        self._due = 0.0  # when the step under way ends
        self._spoiled = False

    @abstractmethod
    def _start_driver(self) -> DriverHandle: ...

    def connect(self) -> None:
        racket, normal = racket_pose(np.zeros((1, 2, 4)), self._context.scene)  # compiles before the arm moves
        joints, muscles = np.zeros((1, 4)), np.zeros((1, MUSCLES))
        self._state = ArmState(joints, joints, muscles, muscles, racket, normal)
        self._rested_at = -np.inf
        self._driver = self._start_driver()
        try:
            self._look()
        except BaseException:
            self._driver.close()
            self._driver = None
            raise
        self.simulated = self._report.reading.virtual
        self._context.cache[DriverHandle] = self._driver  # a ball source that waits looks for the arm's faults here

    def disconnect(self) -> None:
        driver, self._driver = self._driver, None
        if driver is None:
            return
        self._context.cache.pop(DriverHandle, None)
        with mtt.uninterrupted():
            try:
                driver.close()
            finally:
                self._spoiled = True  # of a stroke that is still under way
                self._end_stroke()
                if self._log is not None:
                    self._log.close()
        if (figures := self._timing.figures())["steps"]:
            mtt.log.info(
                f"Real time over {figures['steps']:,} steps: {figures['latency_p99_ms']:.2f} ms from state to action "
                f"at the 99th percentile; {figures['missed_deadline_share']:.2%} of deadlines missed."
            )

    def reset(self, arms: Indices) -> ArmState:
        if self._rows or time.monotonic() - self._rested_at > JUST_RESTED_S:
            self.rest()
        return self._look()

    def begin_stroke(self) -> ArmState:
        self._end_stroke()
        self._in_stroke.enter_context(undisturbed())
        self._rows.append(arm_row(self._look()))
        return self._state

    def step(self, desired: Floats) -> ArmState:
        if not self._rows:
            self.begin_stroke()
        due, read_at = self._due, self._report.read_at
        state = self._advance(desired)
        late = self._report.sent_at - due
        self._timing.add(self._report.sent_at - read_at, missed=late > STEP_S)
        state.spoiled = self._spoiled = self._spoiled or max(late, self._report.age_s) > self._deadline_s
        self._rows.append(arm_row(state))
        return state

    def rest(self) -> None:
        self._end_stroke()
        return_to_start(self._posture, self._look(), self._advance, self._held)
        state = self._look()  # which also tells the driver to hold these pressures
        self._held, self._rested_at = state.desired[0], time.monotonic()
        angles = np.degrees(state.angles[0])
        if self._first_posture is None:
            self._first_posture = angles
            self._check_the_set_up(angles)
        drift = angles - self._first_posture
        if abs(drift[joint := int(np.abs(drift).argmax())]) > self._posture.max_drift_deg:
            raise mtt.HardwareError(
                f"Joint {joint} has drifted: it came to rest {drift[joint]:+.1f}° from where it first did, and "
                f"robot.start.max_drift_deg is {self._posture.max_drift_deg}. Check its tendons, encoder and air."
            )

    def statistics(self) -> dict[str, Any]:
        return {"timing": self._timing.figures()}

    def state_dict(self) -> mtt.State:
        return {"counts": self._timing.counts, "missed": self._timing.missed}

    def load_state_dict(self, state: mtt.State) -> None:
        self._timing.counts[:], self._timing.missed = state["counts"], state["missed"]

    def _look(self) -> ArmState:
        """Read the arm without a command, and start the step clock from now."""
        state = self._take(self._order(None, 0.0))
        state.racket_path[:, 0], state.racket_normals[:, 0] = state.racket_path[:, 1], state.racket_normals[:, 1]
        self._due = self._report.read_at
        return state

    def _advance(self, desired: Floats) -> ArmState:
        # After a delay the clock slips. Catching up would squeeze the next steps together.
        self._due = max(self._due + STEP_S, time.monotonic() + STEP_S / 10)
        return self._take(self._order(np.ravel(desired).tolist(), self._due))

    def _order(self, shares: list[float] | None, answer_at: float) -> Report:
        if self._driver is None:
            raise mtt.HardwareError("The arm is not connected. Use it inside a `with` block.")
        return self._driver.order(shares, answer_at)

    def _take(self, report: Report) -> ArmState:
        reading, before = report.reading, self._state
        speeds = np.array([reading.speeds])
        # States differ in age by a cycle or more, which would show as a fifth of the racket's speed over a step.
        angles = np.array([reading.angles]) + min(report.age_s, STEP_S) * speeds
        path, normals = np.empty((2, 1, 2, 3))
        path[:, 0], normals[:, 0] = before.racket_path[:, 1], before.racket_normals[:, 1]
        path[:, 1], normals[:, 1] = racket_pose(angles, self._context.scene)
        self._report = report
        self._state = ArmState(angles, speeds, np.array([reading.pressures]), np.array([report.shares]), path, normals)
        return self._state

    def _end_stroke(self) -> None:
        self._in_stroke.close()
        rows, self._rows, spoiled, self._spoiled = self._rows, [], self._spoiled, False
        if len(rows) > 1 and self._context.folder is not None:
            if self._log is None:
                notes = {"robot": self._context.config["robot"]["name"], "simulated": self.simulated}
                self._log = ArmLogWriter(self._context.folder / FILE_NAME, notes | self._limits.as_json())
            with mtt.uninterrupted():
                self._log.append(ArmLog.from_rows(rows, spoiled))

    def _check_the_set_up(self, angles: Floats) -> None:
        for joint in np.flatnonzero(np.abs(angles - self._posture.angles_deg) > self._posture.max_drift_deg):
            mtt.log.warning(
                f"Joint {joint} rests at {angles[joint]:.1f}°, not at {self._posture.angles_deg[joint]}°. Check the "
                "air supply, robot.start, and that the joint's agonist increases its angle."
            )
        echo = np.abs(np.array(self._report.reading.set_points) - self._held).reshape(-1, 2).max(axis=1)
        for joint in np.flatnonzero(echo > ECHO_TOLERANCE):
            mtt.log.warning(f"The arm echoes other pressures for joint {joint} than were sent. Check its swaps.")
