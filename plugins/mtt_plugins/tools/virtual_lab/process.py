"""The virtual lab: a simulated arm, tracker and launcher behind the real ones' protocols, on the wall clock."""

import json
import math
import os
import select
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import STEP_S
from mtt_plugins.devices.lab_settings import Ports, lab_settings
from mtt_plugins.devices.timing import undisturbed
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings.loading import load_throws
from mtt_plugins.recordings.simulated import Launcher, launcher_physics
from mtt_plugins.tools.virtual_lab.servers import ArmServer, LauncherServer, TrackerServer
from mtt_plugins.tools.virtual_lab.world import World

TRUTH_FILE = "lab_truth.jsonl"
TRUTH_FORMAT = 1
CYCLE_S = 0.002
MOST_BEHIND_S = 1.0  # a lab that was suspended for longer skips the time


class VirtualLab:
    """Building it opens the ports; `serve` runs it; `close` ends it."""

    def __init__(self, context: mtt.Context, ports: Ports) -> None:
        settings = lab_settings(context)
        self._folder = context.folder
        self.balls = 0
        context = replace(context, purpose="eval", kind="virtual_lab")
        throws = mtt.configure(load_throws, settings.throws, "virtual_lab.throws", context=context)
        launches = np.array([throw.states[0] for throw in throws])
        incoming = ball_physics(context)
        if settings.throws["path"] is None:  # the built-in launcher's balls fly by values of their own
            imitated = mtt.configure(Launcher, settings.throws["launcher"], "virtual_lab.throws.launcher")
            incoming = launcher_physics(imitated, incoming)
            # The same curve means another spin under that law.
            launches[:, 6:] = imitated.mean[6:] + imitated.spread * np.multiply(
                imitated.std[6:], np.random.default_rng(imitated.seed).standard_normal((len(launches), 3))
            )
        tracker_rng, launcher_rng = context.rng.spawn(2)
        with ExitStack() as stack:
            self._world = stack.enter_context(closing(World(context, settings, incoming, self._note_ball)))
            arm = ArmServer(ports.arm, settings.network, settings.fault, context.seed, self._note_arm)
            self._arm = stack.enter_context(closing(arm))
            self._tracker = stack.enter_context(closing(TrackerServer(ports.tracker, settings.tracker, tracker_rng)))
            launcher = LauncherServer(ports.launcher, settings.launcher, launches, launcher_rng)
            self._launcher = stack.enter_context(closing(launcher))
            self._parts = stack.pop_all()
        self.ports = Ports(arm.port, self._tracker.port, launcher.port)

    def serve(self, wait: Callable[[float], object] = time.sleep, duration_s: float | None = None) -> None:
        """Run until the time is up, or until `wait`, which passes so many seconds, returns something true."""
        started, started_ns = time.monotonic(), time.time_ns()
        step_start = -STEP_S
        with undisturbed():  # the loop makes no reference cycles, and a full collection would look like silence
            while (now := time.monotonic() - started) < (math.inf if duration_s is None else duration_s):
                step_start = max(step_start, now - MOST_BEHIND_S)
                self._arm.listen(self._world, now)
                while now >= step_start + STEP_S:
                    step_start += STEP_S
                    if (launch := self._launcher.serve(now)) is not None:
                        self._world.throw(launch, started_ns * 1e-9 + step_start)
                    self._world.step()
                    self._tracker.film(self._world, step_start)
                self._arm.answer(self._world, now, (now - step_start) / STEP_S)
                self._tracker.serve(now, started_ns)
                if wait(CYCLE_S - (time.monotonic() - started) % CYCLE_S):
                    break

    def close(self) -> None:
        self._parts.close()
        self._note("launcher", {"jams": self._launcher.jams})

    def _note_ball(self, truth: dict[str, Any]) -> None:
        self.balls += 1
        self._note("ball", truth)

    def _note_arm(self, truth: dict[str, Any]) -> None:
        self._note("arm", truth | {"travel_deg": self._world.travel_deg()})

    def _note(self, about: str, truth: dict[str, Any]) -> None:
        if self._folder is not None:
            with (self._folder / TRUTH_FILE).open("a", encoding="utf-8") as file:
                file.write(json.dumps({"format": TRUTH_FORMAT, "about": about, **truth}) + "\n")


def main() -> None:
    """Serve `service.LabProcess`: read its request, answer with the ports, and run until the input is closed."""
    request = json.loads(sys.stdin.readline())
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a plugin prints must not be taken for the answer
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler signals every process, and the ramp needs its arm
    folder = None if request["folder"] is None else Path(request["folder"])
    try:
        lab = VirtualLab(mtt.Context(request["config"], folder=folder), Ports(0, 0, 0))
    except mtt.MttError as error:
        print(json.dumps({"error": str(error)}), file=answers, flush=True)
        return
    with closing(lab):
        print(json.dumps(asdict(lab.ports)), file=answers, flush=True)
        lab.serve(lambda seconds: select.select([sys.stdin], [], [], seconds)[0])


if __name__ == "__main__":
    main()
