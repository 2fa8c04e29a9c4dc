"""Arrange a batch of recorded steps for an update: decisions, advantages, and sequences for a recurrent policy."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from mtt import Flags, Floats, Indices

Batch: TypeAlias = dict[str, Any]  # the arrays of T `mtt.Transition`s of N arms by name, each (T, N, ...)
_OUTCOMES = ("reward", "terminated", "truncated")


def stacked(columns: Batch) -> Batch:
    """Return a batch, given a list of each step's arrays by name."""
    return {name: np.array(steps) for name, steps in columns.items()}


def merge_into_decisions(columns: Batch, span: int, discount: float) -> Batch:
    """Merge each `span` steps that share their exploring noise into one decision, which an episode's end cuts short.

    Takes lists of steps, as `stacked` does, and copies only the steps that it needs.
    """
    if span == 1:
        return stacked(columns)
    rewards, terminated, truncated = (np.array(columns[name]) for name in _OUTCOMES)
    (count, arms), ended = rewards.shape, terminated | truncated
    first, each = np.arange(0, count, span), np.arange(arms)
    last, reward = np.repeat(first[:, None], arms, axis=1), rewards[first]
    for age in range(1, span):
        going = ~ended[last, each] & (last + 1 < count)
        last += going
        reward += discount**age * going * rewards[last, each]
    merged = {"reward": reward, "terminated": terminated[last, each], "truncated": truncated[last, each]}
    for name, steps in columns.items():
        if name.startswith("next_"):  # nothing reads the successor of a decision that terminated
            merged[name] = np.array([steps[end] for end in np.minimum(first + span, count) - 1])
            for decision, arm in np.argwhere(merged["truncated"]):
                merged[name][decision, arm] = steps[last[decision, arm]][arm]
        elif name not in merged:
            merged[name] = np.array(steps[::span])
    return merged


class Experience(NamedTuple):
    """What an update learns from."""

    decisions: Batch
    span: int  # steps in a decision
    steps: int  # summed over the arms
    every_step: Batch | None  # what a recurrent policy saw

    @classmethod
    def of(cls, columns: Batch, span: int, discount: float, recurrent: bool) -> "Experience":
        seen = {name: columns[name] for name in ("observation", "episode_state", *_OUTCOMES) if name in columns}
        decisions = merge_into_decisions(columns, span, discount)
        return cls(decisions, span, int(np.size(columns["reward"])), stacked(seen) if recurrent else None)


def estimate_advantages(
    rewards: Floats,
    values: Floats,
    next_values: Floats,
    terminated: Flags,
    truncated: Flags,
    discount: float,
    gae_lambda: float,
) -> Floats:
    """Generalised advantage estimation over (T, N) steps.

    An episode that ran out of time bootstraps from its last observation, one that ended does not, and neither passes
    anything on to the episode before it.
    """
    advantages = (rewards + discount * next_values * ~terminated - values).astype(np.float64)
    carried = discount * gae_lambda * ~(terminated | truncated)
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += carried[step] * advantages[step + 1]
    return advantages


def cut_into_sequences(ended: Flags, length: int) -> Indices:
    """Cut (T, N) steps into runs of up to `length` that stay within an episode.

    Returns:
        (length, Q): a column for each run, with its steps' places in the flattened batch, and then -1.
    """
    if length == 1:
        return np.arange(ended.size)[None]
    time = np.arange(len(ended))[:, None]
    began = np.maximum.accumulate(time * np.roll(ended, 1, axis=0), axis=0)
    places = ((time - began) % length).T.ravel()
    runs = np.cumsum(places == 0) - 1
    sequences = np.full((places.max() + 1, runs[-1] + 1), -1)
    sequences[places, runs] = np.arange(ended.size).reshape(ended.shape).T.ravel()
    return sequences


class Sequences:
    """What a policy saw before its decisions, in Q runs of steps. A recurrent one needs the steps between too."""

    def __init__(self, batch: Batch, span: int, length: int, device: torch.device) -> None:
        steps, arms = batch["reward"].shape
        places = cut_into_sequences(batch["terminated"] | batch["truncated"], length)
        time, arm = np.divmod(places, arms)
        decisions = np.where((places >= 0) & (time % span == 0), time // span * arms + arm, -1)
        useful = (decisions >= 0).any(axis=0)
        self.count = int(useful.sum())
        self._places = torch.as_tensor(places[:, useful].clip(min=0), device=device)
        self._decisions = torch.as_tensor(decisions[:, useful], device=device)
        states = batch.get("episode_state", np.zeros((steps, arms, 0)))
        self.observations, self._states = (
            torch.as_tensor(values, dtype=torch.float32, device=device).flatten(0, 1)
            for values in (batch["observation"], states)
        )

    def unroll(self, network: nn.Module, observations: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
        """Run `network` along the chosen runs, each from its recorded state. Return B decisions' rows and means."""
        places, rows = self._places.index_select(1, chosen), self._decisions.index_select(1, chosen).flatten()
        inputs = observations.index_select(0, places.flatten()).unflatten(0, places.shape)
        means = network(inputs, self._states.index_select(0, places[0]))[0].flatten(0, 1)
        if len(places) == 1:
            return rows, means
        real = (rows >= 0).nonzero()[:, 0]
        return rows[real], means.index_select(0, real)
