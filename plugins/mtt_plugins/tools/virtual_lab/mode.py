"""`mode=lab`: run the virtual lab on fixed ports, for other commands and other programs to connect to."""

import shlex
from contextlib import closing
from typing import Any

from pydantic import PositiveFloat

import mtt
from mtt_plugins.devices.lab_settings import HOST, LIMITS, Ports
from mtt_plugins.tools.virtual_lab.process import VirtualLab


class Lab:
    """See conf/mode/lab.yaml for the settings."""

    def __init__(self, ports: Ports, duration_s: PositiveFloat | None) -> None:
        self._ports, self._duration_s = ports, duration_s

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        with closing(VirtualLab(run.context, self._ports)) as lab:
            run.begin(simulated=True)
            limits, ports = run.folder / "limits.json", lab.ports
            mtt.write_json(limits, LIMITS.as_json())
            mtt.log.info(
                f"The virtual lab is running on {HOST}; Ctrl-C stops it. To use it, add to a command:\n"
                f"  robot=pamy2 robot.port={ports.arm} {shlex.quote(f'robot.limits={limits}')}\n"
                f"  ball_source=real ball_source.tracker.port={ports.tracker} ball_source.aimy.port={ports.launcher}"
            )
            try:
                lab.serve(duration_s=self._duration_s)
            except KeyboardInterrupt:
                mtt.log.info("The virtual lab has stopped.")  # which is how it is meant to end
        return {"simulated": True, "balls": lab.balls}
