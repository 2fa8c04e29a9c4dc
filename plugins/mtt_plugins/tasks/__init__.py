"""The rules: how an episode begins and ends, its goal, and the figures that judge it."""

import mtt
from mtt_plugins.tasks.aiming import Aiming


@mtt.hookimpl
def mtt_tasks() -> mtt.Factories:
    return {
        # These three differ in their configs: the reward, the target and what is observed.
        **dict.fromkeys(("return", "smash", "place"), Aiming),
        "sides": mtt.Lazy("mtt_plugins.tasks.sides:Sides"),
        "serve": mtt.Lazy("mtt_plugins.tasks.game.serve:Serve"),
        "rally": mtt.Lazy("mtt_plugins.tasks.game.rally:Rally"),
    }
