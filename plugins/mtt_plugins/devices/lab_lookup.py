"""How a device finds the virtual lab that stands in for it. Every command imports this, so it stays light."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import mtt


class LabPorts(NamedTuple):
    arm: int
    tracker: int
    launcher: int


class RunsLab(ABC):
    """The virtual lab of one run, which is one of its `context.services`."""

    context: mtt.Context

    @abstractmethod
    def ports(self) -> LabPorts:
        """Start the lab if it is not yet running, and return its ports on loopback."""


def virtual_lab(context: mtt.Context, hosts: Mapping[str, str]) -> RunsLab | None:
    """Return the run's virtual lab, if it has one, for a device whose config keys and host names are `hosts`."""
    lab = next((service for service in context.services if isinstance(service, RunsLab)), None)
    for key, host in hosts.items():
        if lab is not None and host not in ("127.0.0.1", "localhost"):
            raise mtt.ConfigError(
                f"{key} is {host}, but this run uses the virtual lab and its looser safety settings. Leave out "
                "experiment=virtual_lab; to take a policy from such a run to real hardware, use "
                "init=RUN robot=pamy2."
            )
    return lab
