"""Learners, their networks, and the costs that steer them."""

import mtt
from mtt_plugins.agents import costs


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
        "uncertainty": costs.Uncertainty,
        "fault": costs.Fault,
        "fault_share": costs.FaultShare,
        "sideways": costs.Sideways,
        "rim": costs.Rim,
        "sweet_spot": costs.SweetSpot,
        "action_change": costs.ActionChange,
        "saturation": costs.Saturation,
        "excess_speed": costs.ExcessSpeed,
    }
