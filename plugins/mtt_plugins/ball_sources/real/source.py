"""`ball_source=real`: live balls from a tennicam stream, thrown by an AIMY launcher or by hand.

This code has met the virtual lab and recorded tracks, but never the cameras or the launcher.
"""

import math
import time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

import mtt
from mtt import ArmState, Flags, Floats, Indices, Outcome
from mtt_plugins.ball_sources.real import impacts, judging
from mtt_plugins.devices.ball_stream import BallStream, TrackerSettings
from mtt_plugins.devices.lab_lookup import virtual_lab
from mtt_plugins.devices.lab_settings import lab_settings
from mtt_plugins.devices.thrower import AimySettings, Thrower
from mtt_plugins.physics.contact import closest_approach
from mtt_plugins.physics.flight import ball_physics, landings

LAUNCH_ATTEMPTS = 3
LAUNCH_WAIT_S = 3.0  # the feeder pushes the ball out after 1 s
USUAL_WAIT_S = 1.5  # for a ball to appear, and to be watched down after the hit
LOST_S = 0.5  # the longest gaps in real tracks are a little shorter
LONGEST_WATCH_S = 4.0
STRIKE_MPS = 1.0  # the least change of velocity that ends a stroke at once; a lesser touch is found afterwards


class LiveBalls(mtt.BallSource):
    """See conf/ball_source/real.yaml for the settings.

    As with virtual balls, a stroke ends at the hit. That step returns once the ball has come down.
    """

    realtime = True
    origin = "live"

    def __init__(
        self,
        context: mtt.Context,
        tracker: TrackerSettings,
        thrower: Literal["aimy", "hand"],
        hand_wait_s: Annotated[float, Field(gt=0.0, le=3600.0)],
        aimy: AimySettings,
    ) -> None:
        hosts = {"ball_source.tracker.host": tracker.host, "ball_source.aimy.host": aimy.host}
        self._lab = virtual_lab(context, hosts)
        self._scene, self._physics = context.scene, ball_physics(context)
        self._robot: mtt.Robot | None = None
        self._tracker, self._aimy, self._hand_wait_s = tracker, aimy if thrower == "aimy" else None, hand_wait_s
        self._folder = context.folder
        self._time_scale = 1.0 if self._lab is None else lab_settings(self._lab.context).launcher.time_scale
        self.wait_s = USUAL_WAIT_S + aimy.spin_up_s * self._time_scale
        self._thrower: Thrower | None = None
        self._stream: BallStream | None = None
        self._counts = {"thrown": 0, "misfires": 0, "lost": 0, "malformed_messages": 0}
        self._shown = 9 if context.wants_spin else 6

    def meet(self, robot: mtt.Robot) -> None:
        self._robot = robot

    def connect(self) -> None:
        tracker_port, launcher_port = self._tracker.port, None
        if self._lab is not None:
            tracker_port, launcher_port = self._lab.ports().tracker, self._lab.ports().launcher
        stream = BallStream(self._tracker, tracker_port, self._physics)
        stream.check()
        if self._aimy is not None:
            self._thrower = Thrower(self._aimy, launcher_port or self._aimy.port, self._time_scale)
        judging.warm_up(self._physics)
        closest_approach((0.0, 0.0, 0.0), (1.0, 0.0, 0.0))
        self._stream = stream

    def disconnect(self) -> None:
        stream, thrower, self._stream, self._thrower = self._stream, self._thrower, None, None
        if stream is not None:
            stream.close()
            self._counts["malformed_messages"] += stream.malformed
        if thrower is not None:
            thrower.stop()

    def reset(self, arms: Indices) -> Floats:
        stream = self._await_ball()
        self._ball = stream.filter.predict(stream.now())
        self._step_times: list[float] = []
        self._rackets: list[Floats] = []
        self._normals: list[Floats] = []
        self._nearest = math.inf
        return self._ball[None, : self._shown]

    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        stream, before, began = self._connected(), self._ball, self._connected().filter.began_s
        stream.read()
        now = stream.now()
        self._ball = ball = stream.filter.predict(now)
        start, end = arm.racket_path[0, 0], arm.racket_path[0, -1].copy()
        # The racket's own time: this process may have been held up since, which would distort its velocity.
        measured_at = None if self._robot is None else self._robot.measured_at
        self._step_times.append(now if measured_at is None else stream.at(measured_at))
        self._rackets.append(end)
        self._normals.append(arm.racket_normals[0, -1].copy())
        self._nearest = min(self._nearest, closest_approach(tuple(before[:3] - start), tuple(ball[:3] - end)))

        turned = stream.filter.began_s != began and math.dist(before[3:6], ball[3:6]) > STRIKE_MPS
        struck = turned and self._nearest < judging.NEAR_M
        over = struck or self._out_of_reach(ball) or now - stream.filter.time_s > LOST_S or expired[0]
        return ball[None, : self._shown], self._finish(stream, arm.spoiled) if over else None

    def statistics(self) -> dict[str, Any]:
        return {"live_balls": dict(self._counts)}

    def state_dict(self) -> mtt.State:
        return dict(self._counts)

    def load_state_dict(self, state: mtt.State) -> None:
        self._counts.update(state)

    def record(self) -> mtt.Track:
        """Have a ball thrown, and return its raw detections until it is past the arm or lost."""
        stream = self._await_ball()
        end = time.monotonic() + LONGEST_WATCH_S
        while time.monotonic() < end and stream.now() - stream.filter.time_s < LOST_S:
            stream.read(0.05)
            if self._out_of_reach(stream.filter.predict(stream.filter.time_s)):
                break
        return mtt.Track(_name(stream), np.array(stream.times) - stream.times[0], np.array(stream.positions))

    def _connected(self) -> BallStream:
        if self._stream is None:
            raise mtt.HardwareError("The tracker is not connected. Use the ball source inside a `with` block.")
        return self._stream

    def _await_ball(self) -> BallStream:
        stream = self._connected()
        if self._thrower is None:
            stream.subscribe()
            mtt.log.info("Throw a ball.")
            if not stream.wait_for_ball(self._hand_wait_s, self._attend):
                raise mtt.HardwareError(
                    f"{stream.name} showed no ball coming towards the arm for {self._hand_wait_s:g} s. Throw sooner or "
                    "raise ball_source.hand_wait_s; if balls were thrown, check the frame in ball_source.tracker."
                )
        else:
            for _ in range(LAUNCH_ATTEMPTS):
                self._thrower.spin_up(self._wait)
                stream.subscribe()
                self._attend()
                self._thrower.fire()
                if stream.wait_for_ball(LAUNCH_WAIT_S, self._attend):
                    break
                self._counts["misfires"] += 1
            else:
                raise mtt.HardwareError(
                    f"{self._thrower.name} was fired {LAUNCH_ATTEMPTS} times, but no ball came towards the arm. Refill "
                    "it; if balls do fly, check the frame in ball_source.tracker."
                )
        self._counts["thrown"] += 1
        return stream

    def _attend(self) -> None:
        """Pass a step's time. It raises the arm's faults: someone may then walk up to it, so no ball must be fired."""
        if self._robot is None:
            time.sleep(mtt.STEP_S)
        else:
            self._robot.attend()

    def _wait(self, duration_s: float) -> None:
        end = time.monotonic() + duration_s
        while time.monotonic() < end:
            self._attend()

    def _out_of_reach(self, ball: Floats) -> bool:
        _, y, z = self._scene.shoulder
        flying_off = ball[1] > y + self._scene.reach and ball[4] > 0.0
        return bool(ball[1] < y - self._scene.reach or ball[2] < z - self._scene.reach or flying_off)

    def _finish(self, stream: BallStream, arm_was_late: bool) -> Outcome:
        if self._nearest < judging.NEAR_M:
            self._watch(stream)
        times, positions = np.array(stream.times), np.array(stream.positions)
        racket = impacts.RacketTrack(np.array(self._step_times), np.array(self._rackets), np.array(self._normals))
        judged = judging.judge(times, positions, racket.times, racket.centres, self._physics)
        self._counts["lost"] += judged is None
        verdict = judged or judging.Verdict(False)
        if verdict.hit and not arm_was_late and self._folder is not None:
            simulated = self._lab is not None or (self._robot is not None and self._robot.simulated)
            impacts.append(self._folder, _name(stream), simulated, verdict, racket)
        struck = None if verdict.struck is None else verdict.struck[None]
        return Outcome(
            np.zeros(1, dtype=np.int64),
            [_name(stream)],
            np.array([verdict.hit]),
            np.array([verdict.returned]),
            np.array([verdict.landing]),
            np.array([verdict.top_speed]),
            np.array([self._nearest]),
            np.full((1, 9), np.nan) if struck is None else struck,
            spoiled=judged is None,
            net_clearance=np.full(1, np.nan) if struck is None else landings(struck, self._physics).net_clearance,
        )

    def _watch(self, stream: BallStream) -> None:
        """Keep reading until the ball has come down or is lost."""
        end = time.monotonic() + LONGEST_WATCH_S
        while (now := time.monotonic()) < end and stream.now() - stream.filter.time_s < LOST_S:
            stream.read(0.05)
            if stream.filter.predict(stream.filter.time_s)[2] < judging.LOW_M:
                end = min(end, now + 0.05)


def _name(stream: BallStream) -> str:
    """Name a throw by when the tracker first saw it, in seconds, so that it can be found in the tracker's own log."""
    return f"live/{stream.origin_ns * 1e-9 + stream.times[0]:.3f}"
