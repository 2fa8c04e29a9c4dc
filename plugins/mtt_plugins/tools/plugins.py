"""`mode=plugins`: list what is installed, and from which package."""

import mtt

OBSERVER_HOOKS = ("mtt_run_services", "mtt_run_started", "mtt_metrics", "mtt_run_finished", "mtt_step_watcher")


class ListPlugins:
    """It imports every plugin, so that one which would fail when chosen shows now."""

    def __call__(self, run: mtt.Run) -> None:
        registry = run.context.registry
        rows, faults = [("Kind", "Package", "Name")], []
        for kind, offers in registry.offers.items():
            for name, offer in sorted(offers.items()):
                try:
                    registry.factory(kind, name)
                    rows.append((kind, offer.package, name))
                except mtt.PluginError as error:
                    faults.append(str(error))
                    rows.append((kind, offer.package, f"{name} (cannot be loaded)"))
        hooks = (getattr(registry.manager.hook, name) for name in OBSERVER_HOOKS)
        for name in sorted({observer.plugin_name for hook in hooks for observer in hook.get_hookimpls()}):
            rows.append(("observer", registry.packages[name], name))
        width = max(len(package) for _, package, _ in rows)
        print(*(f"{kind:<13}{package:<{width}}  {name}" for kind, package, name in rows), sep="\n")
        for fault in faults:
            mtt.log.warning(fault)
