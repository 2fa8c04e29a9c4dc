"""What all real arms share: the step clock, the way back to the start posture, the arm log, and the driver."""

import time
from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.devices.channel import MOVE, NUDGE, STEER
from mtt_plugins.devices.driver import Rules
from mtt_plugins.devices.driver_handle import DriverHandle, Report
from mtt_plugins.devices.limits import Limits
from mtt_plugins.devices.table_guard import LEAST_START_M, TableGuard, too_near
from mtt_plugins.devices.timing import Timing, undisturbed
from mtt_plugins.devices.wiring import Wiring
from mtt_plugins.physics.kinematics import arm_geometry, link_points, place_rackets
from mtt_plugins.physics.table import Clearance
from mtt_plugins.recordings.arm_log import FILE_NAME, ArmLog, ArmLogWriter, arm_row
from mtt_plugins.robots.real import mount
from mtt_plugins.robots.real.directions import check_wiring, nudge_joints
from mtt_plugins.robots.real.posture import Posture, PostureController
from mtt_plugins.robots.real.settings import Angles, Mount, Safety

JUST_RESTED_S = 0.5
RETURN_ATTEMPTS, GUARDED_ATTEMPTS = 2, 4  # the table's guard may turn the arm back
SWINGING_STEPS = 60  # after a stroke, before the position controller has the arm in hand
DETOUR_TOLERANCE_DEG = 5.0


class RealArm(mtt.Robot):
    """One arm on the wall clock. A subclass starts the driver for its kind of link."""

    realtime = True
    simulated = False
    num_arms = 1

    def __init__(
        self,
        context: mtt.Context,
        limits: Limits,
        wiring: Wiring,
        rate_hz: float,
        safety: Safety,
        start: Posture,
        start_deg: Angles,
        mount_deg: Mount | None,
        busy_wait: bool,
    ) -> None:
        self._start_key = "robot.start_deg" if start.angles_deg is None else "robot.start.angles_deg"
        self.start_deg = start.angles_deg or start_deg
        for joint, (low, angle, high) in enumerate(
            zip(safety.min_angles_deg, self.start_deg, safety.max_angles_deg, strict=True), 1
        ):
            if not low < angle < high:
                raise mtt.ConfigError(
                    f"{self._start_key} puts joint {joint} at {angle}°, outside its limits of {low}° to {high}° "
                    "in robot.safety. Correct one of them."
                )
        self._context, self._limits, self._wiring, self._posture = context, limits, wiring, start
        self._deadline_s, self._geometry = safety.deadline_s, arm_geometry(context.scene)
        self._busy_wait = busy_wait
        lowest, highest = np.radians([safety.min_angles_deg, safety.max_angles_deg]).tolist()
        if mount_deg is not None:
            mount.check_mount(context.scene, mount_deg)
        self._mount_known = mount_deg is not None or mount.is_upright(context.scene)
        self._goal, guard, self._routes = np.radians(self.start_deg), None, None
        if (clearance := Clearance(context.scene)).can_touch(lowest, highest):
            if (room := clearance(*self._goal[:3])) < LEAST_START_M:
                raise mtt.ConfigError(too_near(self._start_key, room))
            guard = TableGuard(context.scene, self._goal.tolist())
            self._routes = mount.Routes(guard, self._goal, lowest, highest)
        self._rules = Rules(
            rate_hz, safety.silence_s, safety.ramp_s, lowest, highest, start.pressure, start.pressure_rate, guard
        )
        self._timing = Timing()
        self._driver: DriverHandle | None = None
        self._log: ArmLogWriter | None = None
        self._nudged = not start.check_directions
        self._seen_hanging, self._steps_back = False, 0
        self._airless = False  # no joint answered its nudge
        self._first_posture: Floats | None = None  # deg
        self._held: Floats = np.full(MUSCLES, start.pressure)  # the pressures of the last rest
        self._rested_at = -np.inf
        self._controller: PostureController | None = None  # from a rest to the next stroke
        self._rows: list[Floats] | None = None  # of the stroke under way, less its newest state; None between strokes
        self._in_stroke = ExitStack()
        self._due = 0.0  # when the step under way ends
        self._spoiled = self._logged = False

    @abstractmethod
    def _start_driver(self) -> DriverHandle: ...

    def connect(self) -> None:
        if not self._mount_known:
            mount.ask_about_mount(self._context.scene)
            self._mount_known = True
        self._report, (path, normals) = Report(), np.zeros((2, 1, 2, 3))
        self._state = _as_state(self._report, path, normals)
        place_rackets(self._report.angles, self._geometry, path[:, 1], normals[:, 1])  # compiles before the arm moves
        self._rested_at, self._controller = -np.inf, None
        self._driver = self._start_driver()
        try:
            angles = self._look().angles[0]
            if self._rules.guard is not None and not self._seen_hanging:
                mount.check_where_it_hangs(angles, self._context.scene, self._report.virtual)
                self._seen_hanging = True
        except BaseException:
            self._driver.close()
            self._driver = None
            raise
        self.simulated = self._report.virtual

    def disconnect(self) -> None:
        driver, self._driver = self._driver, None
        if driver is None:
            return
        with mtt.uninterrupted():
            try:
                driver.close()
            finally:
                self._spoiled = True  # of a stroke that is still under way
                self._leave_stroke()
                if self._log is not None:
                    self._log.close()
        if (figures := self._timing.figures())["steps"]:
            mtt.log.info(
                f"Real time over {figures['steps']:,} steps: {figures['latency_p99_ms']:.2f} ms from state to action "
                f"at the 99th percentile; {figures['missed_deadline_share']:.2%} of deadlines missed."
            )

    def reset(self, arms: Indices) -> ArmState:
        if self._rows is not None or time.monotonic() - self._rested_at > JUST_RESTED_S:
            self.rest()
        return self._look()

    def begin_stroke(self) -> ArmState:
        self._leave_stroke()
        self._in_stroke.enter_context(undisturbed())
        state, self._rows, self._controller = self._look(), [], None
        return state

    def step(self, desired: Floats) -> ArmState:
        if self._rows is None:
            self.begin_stroke()
        due, read_at = self._due, self._report.read_at
        state = self._advance(desired)
        late = self._report.sent_at - due
        self._timing.add(self._report.sent_at - read_at, missed=late > STEP_S)
        state.spoiled = self._spoiled = self._spoiled or max(late, self._report.age_s) > self._deadline_s
        return state

    def end_stroke(self) -> None:
        if self._rows and not self._logged and self._context.folder is not None:
            with mtt.uninterrupted():
                self._logged = True
                if self._log is None:
                    notes = {"robot": self._context.config["robot"]["name"], "simulated": self.simulated}
                    self._log = ArmLogWriter(self._context.folder / FILE_NAME, notes | self._limits.as_json())
                self._log.append(ArmLog.from_rows([*self._rows, arm_row(self._state)], self._spoiled))

    def attend(self) -> None:
        if self._driver is None:
            super().attend()
        elif self._controller is None:
            self._exchange(None, time.monotonic() + STEP_S)
        else:
            self._controller.keep()
            self._look()  # so that these pressures stay on, however long the next call takes to come

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._context.scene)

    def rest(self) -> None:
        self._leave_stroke()
        if not self._nudged:
            self._check_directions()
        self._controller, self._steps_back = None, 0
        # A sticking joint may slip past its goal just as the time runs out.
        for _ in range(RETURN_ATTEMPTS if self._routes is None else GUARDED_ATTEMPTS):
            if self._go_round_the_table() or self._controller is None:
                self._controller = self._heading_for(self._goal, self._posture)
            off = np.degrees(np.abs(self._controller.return_to_start().angles[0] - self._goal))
            if off.max() < self._posture.max_drift_deg / 2 or self._airless:
                break
        state = self._look()  # which also tells the driver to hold these pressures
        self._held, self._rested_at = state.desired[0], time.monotonic()
        angles = np.degrees(state.angles[0])
        if self._first_posture is None:
            self._check_first_rest(angles)
            self._first_posture = angles
        drift = angles - self._first_posture
        if abs(drift[joint := int(np.abs(drift).argmax())]) > self._posture.max_drift_deg:
            raise mtt.HardwareError(
                f"Joint {joint + 1} has drifted: it came to rest {drift[joint]:+.1f}° from where it first did, and "
                f"robot.start.max_drift_deg is {self._posture.max_drift_deg}. Check its tendons, encoder and air."
            )

    def statistics(self) -> dict[str, Any]:
        return {"timing": self._timing.figures()}

    def state_dict(self) -> mtt.State:
        return {"counts": np.array(self._timing.counts), "missed": self._timing.missed}

    def load_state_dict(self, state: mtt.State) -> None:
        self._timing.counts, self._timing.missed = state["counts"].tolist(), state["missed"]

    def _heading_for(self, goal: Floats, posture: Posture) -> PostureController:
        return PostureController(posture, goal, self._look(), self._steer, self._held)

    def _steer(self, desired: Floats) -> ArmState:
        self._steps_back += 1
        return self._advance(desired, STEER if self._steps_back > SWINGING_STEPS else MOVE)

    def _go_round_the_table(self) -> bool:
        """Move on to where the way to the start posture is clear, unless it is so already. Say whether it moved."""
        via = None if self._routes is None else self._routes.detour(self._state.angles[0])
        if via is not None:
            self._heading_for(via, replace(self._posture, tolerance_deg=DETOUR_TOLERANCE_DEG)).return_to_start()
        return via is not None

    def _look(self) -> ArmState:
        """Read the arm without a command, and start the step clock from now."""
        state = self._exchange(None, 0.0)
        state.racket_path[:, 0], state.racket_normals[:, 0] = state.racket_path[:, 1], state.racket_normals[:, 1]
        self._due = self._report.read_at
        return state

    def _advance(self, desired: Floats, kind: int = MOVE) -> ArmState:
        # After a delay the clock slips. Catching up would squeeze the next steps together.
        self._due = max(self._due + STEP_S, time.monotonic() + STEP_S / 10)
        return self._exchange(desired.ravel().tolist(), self._due, kind)

    def _exchange(self, shares: list[float] | None, answer_at: float, kind: int = MOVE) -> ArmState:
        if self._driver is None:
            raise mtt.HardwareError("The arm is not connected. Use it inside a `with` block.")
        self._driver.post(shares, answer_at, kind)
        # All that can be done without the next state is done here, while the step lasts, and not once it has come.
        report, (path, normals) = Report(), np.empty((2, 1, 2, 3))
        path[:, 0], normals[:, 0] = self._state.racket_path[:, 1], self._state.racket_normals[:, 1]
        state, centre, normal = _as_state(report, path, normals), path[:, 1], normals[:, 1]
        row = None if self._rows is None else arm_row(self._state)
        self._driver.collect(report, busily=self._busy_wait and row is not None)
        place_rackets(report.angles, self._geometry, centre, normal)
        if self._rows is not None and row is not None:
            self._rows.append(row)
        self._report, self._state, self.measured_at = report, state, report.read_at
        return state

    def _leave_stroke(self) -> None:
        self._in_stroke.close()
        try:
            self.end_stroke()
        finally:
            self._rows, self._spoiled, self._logged = None, False, False

    def _check_directions(self) -> None:
        mtt.log.info("Nudging each joint, to see that it turns the right way.")
        step, clearance = partial(self._advance, kind=NUDGE), self._rules.guard.clearance if self._rules.guard else None
        answers = nudge_joints(self._look(), step, lambda: self._report.set_points[0], clearance)
        check_wiring(answers, self._wiring)
        self._nudged, self._airless = True, not any(answer.turns for answer in answers)

    def _check_first_rest(self, angles: Floats) -> None:
        for joint in range(JOINTS):
            if abs(angles[joint] - self.start_deg[joint]) > self._posture.max_drift_deg:
                message = (
                    f"Joint {joint + 1} rests at {angles[joint]:.1f}°, not at the {self.start_deg[joint]}° of "
                    f"{self._start_key}. Check its air and tendons, robot.offsets_deg and the gains in robot.start."
                )
                if not self._airless:
                    raise mtt.HardwareError(message)
                mtt.log.warning(message)


def _as_state(report: Report, path: Floats, normals: Floats) -> ArmState:
    return ArmState(report.angles, report.speeds, report.pressures, report.desired, path, normals)
