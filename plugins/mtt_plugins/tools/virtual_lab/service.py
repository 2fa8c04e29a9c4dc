"""Start and stop the virtual lab around a run whose config has a `virtual_lab` section.

This is an entry point that every command imports, so it stays light.
"""

import json
import select
import subprocess
import sys
from contextlib import suppress
from typing import Any, Self

import mtt
from mtt_plugins.devices.lab_lookup import LabPorts, RunsLab
from mtt_plugins.physics.table import reaches_table

STARTING_S = 300.0  # the first start compiles its kernels
STOPPING_S = 10.0


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> "LabProcess | None":
    return None if run.config.get("virtual_lab") is None else LabProcess(run.context)


class LabProcess(RunsLab):
    """The virtual lab on free ports. It starts when a device first asks for them, so `mode=report` starts none."""

    def __init__(self, context: mtt.Context) -> None:
        self.context = context
        self._process: subprocess.Popen[bytes] | None = None
        self._ports: LabPorts | None = None

    def ports(self) -> LabPorts:
        if self._ports is None:
            self._ports = self._start()
        return self._ports

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is None:
            return
        with mtt.uninterrupted():
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=STOPPING_S if self._ports else 0.0)  # closing its input stops it
            self._process.kill()
            self._process.wait()

    def _config(self) -> dict[str, Any]:
        """The simulated arms' own start postures are for the paper's mount. On another, the lab's takes the run's."""
        config, scene = dict(self.context.config), self.context.scene
        robot, lab = config["robot"], config["virtual_lab"]
        posture = robot.get("start", {}).get("angles_deg") or robot.get("start_deg")
        if posture and "start_deg" in lab["arm"] and (any(scene.mount_deg) or reaches_table(scene)):
            config["virtual_lab"] = lab | {"arm": lab["arm"] | {"start_deg": posture}}
        return config

    def _start(self) -> LabPorts:
        from mtt_plugins.devices.lab_settings import lab_settings

        lab_settings(self.context)
        # In a process group of its own, so that it is still there for the arm's ramp after a Ctrl-C.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mtt_plugins.tools.virtual_lab.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        assert process.stdin is not None and process.stdout is not None
        request = {"config": self._config(), "folder": self.context.folder}
        process.stdin.write(json.dumps(request, default=str).encode() + b"\n")
        process.stdin.flush()
        line = process.stdout.readline() if select.select([process.stdout], [], [], STARTING_S)[0] else b""
        answer = json.loads(line) if line else {"error": "It ended or hung. See above for its own message."}
        if "error" in answer:
            raise mtt.HardwareError(f"The virtual lab did not start. {answer['error']}")
        mtt.log.info("The virtual lab is running: its arm, tracker and launcher are simulated.")
        return LabPorts(**answer)
