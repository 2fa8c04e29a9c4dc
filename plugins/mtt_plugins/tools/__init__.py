"""The jobs beyond the core's `train` and `eval`, a folder each. They may use every layer below."""

from contextlib import AbstractContextManager
from typing import Any

import mtt
from mtt_plugins.tools.idle_keys import idle_keys


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> AbstractContextManager[None] | None:
    if run.config["mode"]["name"] != "train" or run.settings.threads == 1:
        return None
    from mtt_plugins.tools.compile_ahead import compiling_ahead  # every command loads this module; few need numba

    return compiling_ahead(run)


@mtt.hookimpl
def mtt_idle_keys(run: mtt.Run) -> dict[str, str]:
    return idle_keys(run.config)


@mtt.hookimpl
def mtt_modes() -> mtt.Factories:
    return {
        "export": mtt.Lazy("mtt_plugins.tools.export.mode:Export", 'Install mtt with its "export" extra.'),
        "from_logs": mtt.Lazy("mtt_plugins.tools.identify.from_logs:FromLogs"),
        "identify": mtt.Lazy("mtt_plugins.tools.identify.mode:Identify"),
        "inspect": mtt.Lazy("mtt_plugins.tools.inspect.mode:Inspect"),
        "lab": mtt.Lazy("mtt_plugins.tools.virtual_lab.mode:Lab"),
        "new_arm": mtt.Lazy("mtt_plugins.tools.new_arm.mode:NewArm"),
        "plugins": mtt.Lazy("mtt_plugins.tools.plugins:ListPlugins"),
        "record": mtt.Lazy("mtt_plugins.tools.record.mode:Record"),
        "render": mtt.Lazy("mtt_plugins.tools.render.mode:Render"),
        "report": mtt.Lazy("mtt_plugins.tools.report.mode:Report"),
        "robustness": mtt.Lazy("mtt_plugins.tools.robustness.mode:Robustness"),
        "track": mtt.Lazy("mtt_plugins.tools.track.mode:Track"),
        "validate": mtt.Lazy("mtt_plugins.tools.validate.mode:Validate"),
        "umpire": mtt.Lazy("mtt_plugins.tools.umpire.mode:Judge"),
    }


@mtt.hookimpl(trylast=True)  # so that another plugin's painter takes its place
def mtt_painter(loop: mtt.StrokeLoop, index: int) -> Any:
    return mtt.Lazy("mtt_plugins.tools.render.pictures:LoopPictures")(loop, index)
