"""Saving and loading the learners' states, and migrating those of format 1, whose networks were flat arrays."""

import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import mtt

FORMAT = 2


def copied(state: Any) -> Any:
    """Return nested dicts with their tensors on the CPU, where further learning does not change them."""
    if isinstance(state, dict):
        return {name: copied(value) for name, value in state.items()}
    return state.detach().to("cpu", copy=True) if isinstance(state, Tensor) else state


def as_arrays(state: mtt.State) -> mtt.State:
    """Return a module's state with copies of its tensors as arrays, which pickle many times faster."""
    return {name: each.numpy(force=True).copy() if isinstance(each, Tensor) else each for name, each in state.items()}


def as_tensors(state: mtt.State) -> mtt.State:
    return {name: torch.from_numpy(each) if isinstance(each, np.ndarray) else each for name, each in state.items()}


def load(module: nn.Module, state: mtt.State) -> None:
    try:
        module.load_state_dict(state)
    except RuntimeError as error:
        raise mtt.DataError(
            f"The saved weights do not fit the network: {str(error).splitlines()[1].strip()} "
            "Use the network's code as it was in training, or train anew."
        ) from None


def require_same(saved: mtt.State, now: mtt.State) -> None:
    """Refuse a state whose networks were built with other values of the agent's settings `now`."""
    if wanted := [f"'agent.{key}={saved[key]}'".replace(" ", "") for key in saved if saved[key] != now.get(key)]:
        raise mtt.ConfigError(
            "The saved network has other layers or inputs than the configured one. "
            f"Add {' '.join(wanted).replace('=None', '=null')} to the command."
        )


def upgraded_ppo(state: mtt.State) -> mtt.State:
    if "format" in state:
        mtt.check_format(state, FORMAT, "The checkpoint's agent")
        return state

    def policy(old: mtt.State) -> mtt.State:
        layers = _layers(old["policy"], "network.layers.")
        return {**layers, "log_std": torch.as_tensor(old["log_std"]), "normaliser._extra_state": old["normaliser"]}

    of_policy, of_value, of_log_std = state["optimiser"]["moments"]
    moments = _layers(state["policy"], "policy.network.layers.", of_policy) | {"policy.log_std": of_log_std}
    moments |= _layers(state["value"], "critic.layers.", of_value)
    architecture = {"hidden": state["policy"]["sizes"][1:-1], "activation": state["policy"]["activation"]}
    recorded = ("observation", "action", "reward", "next_observation", "terminated", "truncated")
    return {
        "architecture": architecture | {"network": None, "memory": "none", "history": 1},
        "policy": policy(state),
        "critic": _layers(state["value"], "layers."),
        "critic_observation": [],
        "optimiser": _optimiser(moments, state["optimiser"]["steps"]),
        "explorer": state.get("explorer") and policy(state["explorer"]),
        "metrics": state.get("metrics", {}),
        "rollout": dict(zip(recorded, state["rollout"], strict=False)),
    }


def upgraded_sac(state: mtt.State) -> mtt.State:
    if "format" in state:
        mtt.check_format(state, FORMAT, "The checkpoint's agent")
        return state

    def critics(pair: list[mtt.State], flats: Any = (None, None)) -> dict[str, Tensor]:
        return _layers(pair[0], "0.", flats[0]) | _layers(pair[1], "1.", flats[1])

    of_policy, of_critics = state["policy_optimiser"], state["critic_optimiser"]
    sizes = {"hidden": state["policy"]["sizes"][1:-1], "critic_hidden": state["critics"][0]["sizes"][1:-1]}
    return {
        **{name: state[name] for name in ("entropy_weight", "buffer", "collector", "noise")},
        **{name: _layers(state[name], "") for name in ("policy", "average_policy")},
        **{name: critics(state[name]) for name in ("critics", "target_critics")},
        "architecture": sizes | {"action_limit": state["action_limit"]},
        "normaliser": {"_extra_state": state["normaliser"]},
        "policy_optimiser": _optimiser(_layers(state["policy"], "", of_policy["moments"][0]), of_policy["steps"]),
        "critic_optimiser": _optimiser(critics(state["critics"], of_critics["moments"]), of_critics["steps"]),
        "counters": dict(zip(("steps", "updates", "updates_owed"), state["counters"], strict=True)),
    }


def _layers(network: mtt.State, prefix: str, flat: Any = None) -> dict[str, Tensor]:
    """Cut a network's weights, or other (..., weights) values, into those of an `mlp`. Matrices were transposed."""
    layers, rest = {}, torch.as_tensor(network["weights"] if flat is None else flat)
    for index, (inputs, outputs) in enumerate(itertools.pairwise(network["sizes"])):
        weight, bias, rest = rest.tensor_split([inputs * outputs, (inputs + 1) * outputs], dim=-1)
        layers[f"{prefix}{2 * index}.weight"] = weight.unflatten(-1, (inputs, outputs)).mT.contiguous()
        layers[f"{prefix}{2 * index}.bias"] = bias
    return layers


def _optimiser(moments: dict[str, Tensor], steps: int) -> mtt.State:
    """Each parameter had both of Adam's moments, and Muon used the first."""
    step = torch.tensor(float(steps))
    return {
        "adam": {name: {"step": step, "exp_avg": both[0], "exp_avg_sq": both[1]} for name, both in moments.items()},
        "muon": {name: {"momentum": both[0]} for name, both in moments.items()},
    }
