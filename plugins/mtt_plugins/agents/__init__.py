"""Learners, their networks, and the costs that steer them."""

import mtt
from mtt_plugins.agents.costs import ActionChange, ExcessSpeed, Fault, FaultShare, Saturation, Sideways, Uncertainty


@mtt.hookimpl
def mtt_agents() -> mtt.Factories:
    return {
        "ppo": mtt.Lazy("mtt_plugins.agents.ppo.agent:Ppo"),
        "random": mtt.Lazy("mtt_plugins.agents.random:RandomAgent"),
        "sac": mtt.Lazy("mtt_plugins.agents.sac.agent:Sac"),
        "his": mtt.Lazy("mtt_plugins.agents.sac.his:HindsightStates"),
    }


@mtt.hookimpl
def mtt_networks() -> mtt.Factories:
    return {
        "mlp": mtt.Lazy("mtt_plugins.agents.networks:Feedforward"),
        "gru": mtt.Lazy("mtt_plugins.agents.networks:Recurrent"),
    }


@mtt.hookimpl
def mtt_costs() -> mtt.Factories:
    return {
        "uncertainty": Uncertainty,
        "fault": Fault,
        "fault_share": FaultShare,
        "sideways": Sideways,
        "action_change": ActionChange,
        "saturation": Saturation,
        "excess_speed": ExcessSpeed,
    }
