"""The rules: how an episode begins and ends, its goal, and the figures that judge it."""

import mtt
from mtt_plugins.tasks.aiming import Aiming


@mtt.hookimpl
def mtt_tasks() -> mtt.Factories:
    # These three differ in their configs: the reward, the target and what is observed.
    return {"return": Aiming, "smash": Aiming, "place": Aiming}
