"""Sony AI's match events and racket impacts, read apart from mtt's own readers."""

import csv
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import mtt
from mtt_plugins.physics.flight import changed, fly, landings


class Stretches(NamedTuple):
    """The N free flights from one event of a rally to the next, in the world frame."""

    player: np.ndarray
    began: np.ndarray  # shot, bounce or net
    ended: np.ndarray
    first: np.ndarray  # (N, 9) just after the first event
    last: np.ndarray  # (N, 9) just after the second
    duration: np.ndarray

    def where(self, chosen):
        return Stretches(*(values[chosen] for values in self))

    @property
    def shots(self):
        return self.where((self.began == "shot") & (self.ended == "bounce"))


def read_matches(path):
    def state(event):
        vectors = (map(float, event[f"ball_{key}"].strip("[]").split()) for key in ("pos", "vel_out", "spin_out"))
        return np.ravel([(-y, x, z) for x, y, z in vectors])

    def rally(event):
        return event["player_id"], event["rally_id"].rpartition("/")[0]

    with path.open() as file:
        events = list(csv.DictReader(file))
    rows = []
    for first, last in pairwise(events):
        kinds = [event["type"].partition("_")[0] for event in (first, last)]
        states, duration = (state(first), state(last)), float(last["timestamp"]) - float(first["timestamp"])
        if rally(first) == rally(last) and np.isfinite([*states[0], *states[1][:3]]).all() and duration > 0:
            rows.append((first["player_id"], *kinds, *states, duration))
    return Stretches(*map(np.array, zip(*rows, strict=True)))


def in_free_air(states, durations, physics):
    free, states = changed(physics, table_length=0.0, table_width=0.0), states.copy()
    for state, duration in zip(states, durations, strict=True):
        fly(state, duration, free, False)
    return states


def landing_errors(shots, physics):
    """Return (N, 2) m from each real bounce to the predicted one. The real shots missed the net, so there is none."""
    return landings(shots.first, changed(physics, net_height=-1.0)).position - shots.last[:, :2]


def read_racket_impacts(path):
    """Return the impacts on a still racket whose normal is x, and the velocities and spins after them."""
    before, spin, after, spin_after = np.split(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], 4, axis=1)
    return mtt.Impact(before, spin, np.zeros(before.shape), np.tile([1.0, 0, 0], (len(before), 1))), after, spin_after
