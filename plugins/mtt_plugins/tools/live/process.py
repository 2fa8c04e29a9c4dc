"""The viewer's process: it serves Rerun's page and data on loopback, and plays what `session.Session` sends."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.kinematics import link_points
from mtt_plugins.tools.live.outlets import Outlets
from mtt_plugins.tools.live.scene import TRAIL_STEPS, LiveScene, blueprint
from mtt_plugins.tools.live.session import Request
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


def _receive(messages: queue.Queue[tuple[str, float, tuple[Any, ...]]]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):  # the run was killed
        while True:
            messages.put(pickle.load(sys.stdin.buffer))
    messages.put(("end", 0.0, ()))


def _yield_to_the_run() -> None:
    """On Linux, each thread has a priority of its own, and Rerun has started several."""
    niceness = os.nice(NICENESS)
    for thread in Path("/proc/self/task").glob("*"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler signals every process; this one ends with the run
    ready = os.dup(1)
    os.dup2(2, 1)
    request: Request = pickle.load(sys.stdin.buffer)
    messages: queue.Queue[tuple[str, float, tuple[Any, ...]]] = queue.Queue(maxsize=1000)
    threading.Thread(target=_receive, args=[messages], daemon=True).start()

    outlets = Outlets(request.ports, request.recording, request.title, blueprint(request.title))
    playback = Playback(request, outlets)
    _yield_to_the_run()
    os.close(ready)

    kind = ""
    while kind != "end":
        time.sleep(TICK_S)
        while kind != "end" and not messages.empty():
            kind, seconds, values = messages.get()
            if kind != "end":
                getattr(playback, kind)(seconds, *values)
        playback.play_until(np.inf if kind == "end" else time.monotonic() - request.started)
    outlets.close()
    os._exit(0)  # Python's own way out would wait for the thread that reads, and for any stalled page


if __name__ == "__main__":
    main()
