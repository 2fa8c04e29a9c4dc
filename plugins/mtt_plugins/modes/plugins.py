"""`mode=plugins`: list what is installed, and from which package."""

from rich.console import Console
from rich.table import Column, Table

import mtt

OBSERVER_HOOKS = ("mtt_run_services", "mtt_run_started", "mtt_metrics", "mtt_run_finished")


class ListPlugins:
    """It imports every plugin, so that one which would fail when chosen shows now."""

    def __call__(self, run: mtt.Run) -> None:
        registry = run.context.registry
        table = Table(*(Column(title, overflow="fold") for title in ("Kind", "Name", "Package")), box=None)
        faults = []
        for kind, offers in registry.offers.items():
            for name, offer in sorted(offers.items()):
                try:
                    registry.factory(kind, name)
                    table.add_row(kind, name, offer.package)
                except mtt.PluginError as error:
                    faults.append(str(error))
                    table.add_row(kind, name, f"{offer.package} (cannot be loaded)")
        hooks = (getattr(registry.manager.hook, name) for name in OBSERVER_HOOKS)
        for name in sorted({observer.plugin_name for hook in hooks for observer in hook.get_hookimpls()}):
            table.add_row("observer", name, registry.packages[name])
        Console(markup=False, highlight=False).print(table)
        for fault in faults:
            mtt.log.warning(fault)
