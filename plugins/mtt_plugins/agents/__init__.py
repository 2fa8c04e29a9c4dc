"""Learners."""

import mtt


@mtt.hookimpl
def mtt_agents() -> mtt.Factories:
    return {
        "ppo": mtt.Lazy("mtt_plugins.agents.ppo.agent:Ppo"),
        "random": mtt.Lazy("mtt_plugins.agents.random:RandomAgent"),
        "sac": mtt.Lazy("mtt_plugins.agents.sac.agent:Sac"),
        "his": mtt.Lazy("mtt_plugins.agents.sac.his:HindsightStates"),
    }
