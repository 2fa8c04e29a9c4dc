"""Learners."""

import mtt


@mtt.hookimpl
def mtt_agents() -> mtt.Factories:
    return {
        "ppo": mtt.Lazy("mtt_plugins.agents.ppo:Ppo"),
        "random": mtt.Lazy("mtt_plugins.agents.random:RandomAgent"),
        "sac": mtt.Lazy("mtt_plugins.agents.sac:Sac"),
        "his": mtt.Lazy("mtt_plugins.agents.his:HindsightStates"),
    }
