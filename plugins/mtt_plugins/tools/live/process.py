"""The viewer's process: it serves Rerun's page and data on loopback, and plays what `session.Session` sends."""

import html
import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.kinematics import link_points
from mtt_plugins.tools.live.outlets import LAST_CALL_S, Outlets
from mtt_plugins.tools.live.page import Page
from mtt_plugins.tools.live.scene import TRAIL_STEPS, LiveScene, blueprint
from mtt_plugins.tools.live.session import LENGTH, Request
from mtt_plugins.tools.stage.following import stacked
from mtt_plugins.tools.stage.strokes import Stroke, arm_of

NICENESS = 10
TICK_S = 0.04  # steps go out in batches, which costs far less than sending each alone


class Playback:
    """Gives each step its time. A simulated stroke arrives whole, and is let out at the pace of a real one."""

    def __init__(self, request: Request, outlets: Outlets) -> None:
        context = mtt.Context(request.config, purpose="eval")
        self._scene, self._view = context.scene, LiveScene(outlets.send, context.scene)
        self._links = _links(context) if request.realtime else lambda angles: None
        self._strokes: deque[tuple[Floats, Stroke]] = deque()  # each with the times of its steps that are yet to show
        self._steps: list[tuple[float, dict[str, Any]]] = []  # of an arm in real time, yet to show
        self._trail: deque[Floats] = deque(maxlen=TRAIL_STEPS)
        self._last_s = 0.0  # of the last step shown or waiting

    def metrics(self, seconds: float, metrics: dict[str, Any]) -> None:
        self._view.metrics(seconds, metrics)

    def result(self, text: str) -> None:
        self._view.status(text)

    def stroke(self, seconds: float, stroke: Stroke) -> None:
        times = max(seconds, self._last_s + mtt.STEP_S) + mtt.STEP_S * np.arange(len(stroke.ball))
        self._strokes.append((times, stroke))
        self._last_s = times[-1]

    def step(self, seconds: float, frame: dict[str, Any], target: Floats, last: bool) -> None:
        self._strokes.clear()  # the real arm comes first
        if not self._steps and not self._trail:
            self._view.target(seconds, target)
        self._steps.append((seconds, frame))
        self._last_s = seconds
        if last:
            self._play_steps()
            self._trail.clear()

    def play_until(self, seconds: float) -> None:
        self._play_steps()
        while self._strokes and self._strokes[0][0][0] <= seconds:
            times, stroke = self._strokes.popleft()
            due = times[times <= seconds]
            steps = len(stroke.ball) - len(times) + np.arange(len(due))
            if steps[0] == 0:
                self._view.target(due[0], stroke.target)
            self._view.arms(due, stroke.arms, steps)
            self._view.ball(due, stroke.ball, steps)
            if len(due) < len(times):
                self._strokes.appendleft((times[len(due) :], stroke))

    def _play_steps(self) -> None:
        if not self._steps:
            return
        times, frames = np.array([seconds for seconds, _ in self._steps]), stacked([frame for _, frame in self._steps])
        arms = [arm_of({"links": self._links(frames["angles"]), **frames}, self._scene)]
        arms += [arm_of(frames["partner"], self._scene, partner=True)] if "partner" in frames else []
        self._view.arms(times, arms, np.arange(len(times)))
        self._view.ball(times, np.array([*self._trail, *frames["ball"]]), len(self._trail) + np.arange(len(times)))
        self._trail.extend(frames["ball"])
        self._steps.clear()


def _links(context: mtt.Context) -> Callable[[Floats], Floats | None]:
    """Return the robot's `links`, ready to run. Building a robot touches no hardware."""
    link_points(np.zeros((1, mtt.JOINTS)), context.scene)  # loads the kernel
    try:
        return context.build("robot").links
    except mtt.MttError:  # such as one that only the run's own process was given
        return lambda angles: None


def _messages() -> Iterator[Any]:
    """Yield what the run sends until it closes the pipe, and None after each tick's.

    It looks once a tick. Waiting on the pipe would make each of the run's steps wake this process.
    """
    unread = bytearray()
    os.set_blocking(0, False)
    while True:
        with suppress(BlockingIOError):
            if not (content := os.read(0, 2**20)):
                return
            unread += content
        while len(unread) >= LENGTH.size and len(unread) >= (end := LENGTH.size + LENGTH.unpack_from(unread)[0]):
            yield pickle.loads(unread[LENGTH.size : end])
            del unread[:end]
        yield None
        time.sleep(TICK_S)


def _yield_to_the_run() -> None:
    """On Linux, each thread has a priority of its own, and Rerun has started several."""
    niceness = os.nice(NICENESS)
    for thread in Path("/proc/self/task").glob("*"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)
            os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))  # on waking, it waits its turn


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler signals every process; this one ends with the run
    ready = os.dup(1)
    os.dup2(2, 1)
    messages = _messages()
    request: Request = next(filter(None, messages))
    page = Page(*request.ports)
    outlets = Outlets(request.ports[1], request.recording, request.title, blueprint(request.title))
    playback = Playback(request, outlets)
    _yield_to_the_run()
    os.write(ready, b"1")
    os.close(ready)

    for message in messages:
        if message is None:
            playback.play_until(time.monotonic() - request.started)
            continue
        kind, seconds, values = message
        if kind == "end":
            text, report = values
            playback.result(text)
            plain = f'<p style="margin: 2em; font: 20px system-ui">{html.escape(text)}</p>'.encode()
            page.end(plain if report is None else report.read_bytes(), LAST_CALL_S)
            break
        getattr(playback, kind)(seconds, *values)
    playback.play_until(np.inf)
    outlets.close()
    os._exit(0)  # Python's own way out would wait for any stalled page


if __name__ == "__main__":
    main()
