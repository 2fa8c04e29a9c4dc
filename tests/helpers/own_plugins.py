"""Plugins as a user gives them from Python: no package, and no config files."""

import numpy as np

import mtt


class Mine:
    @mtt.hookimpl
    def mtt_rewards(self):
        def mine(bonus: float = 1.0):
            return lambda outcome, goal: np.full(len(outcome.hit), bonus)

        def with_the_defaults_keys(exponent, floor, **others):
            return mine(exponent + floor + sum(others.values()))

        return {"mine": mine, "older": with_the_defaults_keys}
