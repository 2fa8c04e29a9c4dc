"""Start and stop the virtual lab around a run whose config has a `virtual_lab` section.

This is an entry point that every command imports, so it stays light.
"""

import json
import select
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Self

import mtt

if TYPE_CHECKING:
    from mtt_plugins.devices.lab_settings import Ports

STARTING_S = 300.0  # the first start compiles its kernels
STOPPING_S = 10.0


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> "LabProcess | None":
    if run.config.get("virtual_lab") is None:
        return None
    run.context.cache[LabProcess] = lab = LabProcess(run.context)
    return lab


def virtual_lab(context: mtt.Context, hosts: Mapping[str, str]) -> "LabProcess | None":
    """Return the run's virtual lab, if it has one, for a device whose config keys and host names are `hosts`."""
    lab: LabProcess | None = context.cache.get(LabProcess)
    for key, host in hosts.items():
        if lab is not None and host not in ("127.0.0.1", "localhost"):
            raise mtt.ConfigError(
                f"{key} is {host}, but this run uses the virtual lab and its looser safety settings. Leave out "
                "experiment=virtual_lab; to take a policy from such a run to real hardware, use init=RUN."
            )
    return lab


class LabProcess:
    """The virtual lab on free ports. It starts when a device first asks for them, so `mode=report` starts none."""

    def __init__(self, context: mtt.Context) -> None:
        self.context = context
        self._process: subprocess.Popen[bytes] | None = None
        self._ports: Ports | None = None

    def ports(self) -> "Ports":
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

    def _start(self) -> "Ports":
        from mtt_plugins.devices.lab_settings import Ports, lab_settings

        lab_settings(self.context)
        # In a process group of its own, so that it is still there for the arm's ramp after a Ctrl-C.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mtt_plugins.tools.virtual_lab.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        assert process.stdin is not None and process.stdout is not None
        request = {"config": self.context.config, "folder": self.context.folder}
        process.stdin.write(json.dumps(request, default=str).encode() + b"\n")
        process.stdin.flush()
        line = process.stdout.readline() if select.select([process.stdout], [], [], STARTING_S)[0] else b""
        answer = json.loads(line) if line else {"error": "It ended or hung. See above for its own message."}
        if "error" in answer:
            raise mtt.HardwareError(f"The virtual lab did not start. {answer['error']}")
        mtt.log.info("The virtual lab is running: its arm, tracker and launcher are simulated.")
        return Ports(**answer)
