"""A robot, a ball source, a rebound, a reward, a task, an agent and a network for PPO.

mtt finds this module through the entry point in pyproject.toml.
"""

import mtt
from mtt_example.bullseye import Bullseye
from mtt_example.drop_shot import DropShot
from mtt_example.gantry import Gantry
from mtt_example.grippy import GrippyRubber
from mtt_example.lob import Lobs


@mtt.hookimpl
def mtt_robots() -> mtt.Factories:
    return {"gantry": Gantry}


@mtt.hookimpl
def mtt_ball_sources() -> mtt.Factories:
    return {"lob": Lobs}


@mtt.hookimpl
def mtt_rebound_models() -> mtt.Factories:
    return {"grippy": GrippyRubber}


@mtt.hookimpl
def mtt_rewards() -> mtt.Factories:
    return {"bullseye": Bullseye}


@mtt.hookimpl
def mtt_tasks() -> mtt.Factories:
    return {"drop_shot": DropShot}


@mtt.hookimpl
def mtt_agents() -> mtt.Factories:
    # Every command loads this module. A lazy factory is imported only when chosen, which suits heavy imports.
    return {"reinforce": mtt.Lazy("mtt_example.reinforce:Reinforce")}


@mtt.hookimpl
def mtt_networks() -> mtt.Factories:
    return {"lstm": mtt.Lazy("mtt_example.lstm:Lstm")}


@mtt.hookimpl
def mtt_config_packages() -> list[str]:
    return ["mtt_example.conf"]
