"""Check that a plugin keeps the contract of its interface. mtt runs the same checks on its own plugins.

@pytest.mark.parametrize(("kind", "name"), conformance.offered("my-package"))
def test_conformance(kind, name):
    conformance.check(kind, name)
"""

import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from mtt.api import load_config
from mtt.config.settings import suggest
from mtt.conformance.agents import check_agent
from mtt.conformance.bench import ARMS, Bench, Broken
from mtt.conformance.devices import check_ball_source, check_robot
from mtt.conformance.formulas import check_rebound, check_reward
from mtt.conformance.tasks import check_task
from mtt.errors import PluginError
from mtt.plugging.context import TASK_KEYS
from mtt.plugging.registry import Registry, installed
from mtt.runs.run import Run

__all__ = ["check", "offered"]

_CHECKS: dict[str, Callable[[Bench], None]] = {
    "robot": check_robot,
    "ball_source": check_ball_source,
    "rebound": check_rebound,
    "reward": check_reward,
    "task": check_task,
    "agent": check_agent,
}


def offered(package: str | None = None) -> list[tuple[str, str]]:
    """Return the kind and name of each plugin that the distribution `package` offers; by default, of all."""
    found = [
        (kind, name)
        for kind in _CHECKS
        for name, offer in sorted(installed().offers[kind].items())
        if package is None or _canonical(offer.package.rpartition(" ")[0]) == _canonical(package)
    ]
    if not found:  # pytest would skip an empty list of cases, and the suite would pass
        raise PluginError(f"{package} offers no plugin. Install it, with an entry point in the group 'mtt'.")
    return found


def check(
    kind: str, name: str, overrides: Sequence[str] = (), plugins: Sequence[object] = (), stand_in: bool = False
) -> None:
    """Raise `PluginError`, naming the plugin and the broken rule, unless the plugin conforms.

    Args:
        kind: "robot", "ball_source", "rebound", "reward", "task" or "agent".
        name: The name that the plugin is offered under.
        overrides: Settings to check it with, as on the command line.
        plugins: Objects with hooks, for a plugin that is not installed. Its factory's defaults are its settings.
        stand_in: `overrides` point a real-time plugin at a simulator or a mock, so it may be connected and moved.
            Otherwise such a plugin is only built.
    """
    if kind not in _CHECKS:
        raise PluginError(f"There are no checks for the kind {kind!r}. {suggest(kind, _CHECKS)}")
    registry = Registry(plugins) if plugins else installed()
    registry.factory(kind, name)
    if name in installed().offers[kind]:
        config = load_config([*overrides, f"{kind}={name}"])
    else:
        config = load_config(overrides)
        common = {key: value for key, value in config[kind].items() if kind == "task" and key in TASK_KEYS}
        config[kind] = common | {"name": name}
    if config["robot"].get("num_arms", 1) != 1:
        config["robot"]["num_arms"] = ARMS
    try:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as services:
            run = Run(config, Path(folder), registry)
            run.context.services.extend(registry.manager.hook.mtt_run_services(run=run))  # such as the virtual lab
            for service in run.context.services:
                services.enter_context(service)
            _CHECKS[kind](Bench(run.context, stand_in))
    except Broken as rule:
        raise PluginError(f"{registry.describe(kind, name)} breaks its contract: {rule}.") from None
    except Exception as error:
        raise PluginError(f"{registry.describe(kind, name)} failed: {type(error).__name__}: {error}") from error


def _canonical(package: str) -> str:
    return re.sub(r"[-_.]+", "-", package).lower()
