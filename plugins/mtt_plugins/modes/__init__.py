"""Modes beyond the core's `train` and `eval`."""

import mtt


@mtt.hookimpl
def mtt_modes() -> mtt.Factories:
    return {
        "export": mtt.Lazy("mtt_plugins.modes.export:Export", 'Install mtt with its "export" extra.'),
        "identify": mtt.Lazy("mtt_plugins.modes.identify:Identify"),
        "inspect": mtt.Lazy("mtt_plugins.modes.inspect:Inspect"),
        "lab": mtt.Lazy("mtt_plugins.modes.lab:Lab"),
        "new_arm": mtt.Lazy("mtt_plugins.modes.new_arm:NewArm"),
        "plugins": mtt.Lazy("mtt_plugins.modes.plugins:ListPlugins"),
        "record": mtt.Lazy("mtt_plugins.modes.record:Record"),
        "render": mtt.Lazy("mtt_plugins.modes.render:Render"),
        "report": mtt.Lazy("mtt_plugins.modes.report:Report"),
        "track": mtt.Lazy("mtt_plugins.modes.track:Track"),
    }
