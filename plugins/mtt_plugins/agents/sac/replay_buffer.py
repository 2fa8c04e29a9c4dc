"""What an off-policy learner remembers: transitions that span several control steps, in a ring of fixed size."""

from typing import NamedTuple

import numpy as np

import mtt
from mtt import Floats, Indices

_LARGEST = float(np.finfo(np.float16).max)


class Samples(NamedTuple):
    """B transitions. The value of each is its reward plus its discount times the value of its next observation."""

    observations: Floats  # (B, D)
    actions: Floats  # (B, muscles)
    rewards: Floats  # (B,)
    discounts: Floats  # (B,) zero where the stroke has ended
    next_observations: Floats  # (B, D)


class Trajectories(NamedTuple):
    """One stroke of T steps, as it went for each of M balls. What follows a ball's own end is meaningless."""

    observations: Floats  # (T + 1, M, D)
    actions: Floats  # (T, muscles)
    lengths: Indices  # (M,) steps until each ball's end
    rewards: Floats  # (T, M)
    terminated: mtt.Flags  # (M,) false if it was cut short, so that more could have been earned

    def samples(self, steps: Indices, balls: Indices, lookahead: int, discount: float) -> Samples:
        """Return the transitions that begin at these (B,) steps of these balls, and span up to `lookahead` steps."""
        ends = np.minimum(steps + lookahead, self.lengths[balls])
        over = (ends == self.lengths[balls]) & self.terminated[balls]
        earned = np.zeros(len(steps))
        for ahead in range(min(lookahead, len(self.actions))):
            earned += (
                (steps + ahead < ends) * discount**ahead * self.rewards[np.minimum(steps + ahead, ends - 1), balls]
            )
        return Samples(
            self.observations[steps, balls],
            self.actions[steps],
            earned,
            ~over * discount ** (ends - steps),
            self.observations[ends, balls],
        )


class ReplayBuffer:
    """Keeps the newest `capacity` transitions.

    They are stored in half precision, about a millimetre for the ball, since every checkpoint holds all of them.
    """

    def __init__(self, capacity: int, observation_size: int, muscles: int) -> None:
        self._capacity, self._size, self._muscles = capacity, observation_size, muscles
        self._rows = np.empty((0, 2 * observation_size + muscles + 2), dtype=np.float16)
        self._count = self._next = 0

    def __len__(self) -> int:
        return self._count

    def add(self, samples: Samples) -> None:
        self._add_rows(np.column_stack(samples).clip(-_LARGEST, _LARGEST))

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        """Return `count` float32 transitions, drawn evenly with replacement."""
        rows = self._rows.take(rng.integers(self._count, size=count), axis=0).astype(np.float32)
        rewards = self._size + self._muscles
        observations, actions = rows[:, : self._size], rows[:, self._size : rewards]
        return Samples(observations, actions, rows[:, rewards], rows[:, rewards + 1], rows[:, rewards + 2 :])

    def state_dict(self) -> mtt.State:
        return {"rows": self._rows[: self._count], "next": self._next, "capacity": self._capacity}

    def load_state_dict(self, state: mtt.State) -> None:
        self._count = self._next = 0
        if state["capacity"] == self._capacity:
            self._add_rows(state["rows"])
            self._next = state["next"]
        else:
            self._add_rows(np.roll(state["rows"], -state["next"], axis=0))  # oldest first

    def _add_rows(self, rows: Floats) -> None:
        rows = rows[-self._capacity :]
        self._count = min(self._count + len(rows), self._capacity)
        if self._count > len(self._rows):  # memory is taken as it is needed, so evaluating takes none
            self._rows = np.pad(self._rows, ((0, min(2 * self._count, self._capacity) - len(self._rows)), (0, 0)))
        self._rows[(self._next + np.arange(len(rows))) % self._capacity] = rows
        self._next = (self._next + len(rows)) % self._capacity
