"""A third party's robot, with any number of joints and muscles."""

import functools
from types import SimpleNamespace

import numpy as np

import mtt

BASE = np.array([0.3, -2.1, 0.45])


class Slides(mtt.Robot):
    """The first three joints slide the racket; any further ones tilt it. Muscles are shared out among them in turn."""

    def __init__(self, joints, muscles, num_arms=8):
        self.num_arms, self.num_joints, self.num_muscles = num_arms, joints, muscles
        self._pull = np.zeros((muscles, joints))
        for muscle in range(muscles):
            self._pull[muscle, muscle // 2 % joints] = (-1) ** muscle
        self._desired, self._pressures, self._before = np.full((3, num_arms, muscles), 0.5)

    def reset(self, arms):
        self._desired[arms] = self._pressures[arms] = self._before[arms] = 0.5
        return self._state()

    def step(self, desired):
        self._desired, self._before = np.clip(desired, 0, 1), self._pressures
        self._pressures = self._before + 0.1 * (self._desired - self._before)
        return self._state()

    def links(self, angles):
        return np.stack([np.tile(BASE, (len(angles), 1)), self._racket(angles)], axis=1)

    def state_dict(self):
        return {name: getattr(self, name) for name in ("_desired", "_pressures", "_before")}

    def load_state_dict(self, state):
        vars(self).update(state)

    def _racket(self, angles):
        return BASE + [0.0, 0.5, 0.0] + 0.4 * angles[..., :3]

    def _state(self):
        angles = (np.stack([self._before, self._pressures], axis=1) - 0.5) @ self._pull
        tilt = angles[..., 3:].sum(axis=-1)
        normals = np.stack([0 * tilt, np.cos(tilt), np.sin(tilt)], axis=-1)
        speeds = (angles[:, 1] - angles[:, 0]) / mtt.STEP_S
        return mtt.ArmState(angles[:, 1], speeds, self._pressures, self._desired, self._racket(angles), normals)


def offering(**factories):
    """Return a plugin with a hook for each keyword: `offering(robots={"mine": Mine})`."""
    hooks = {f"mtt_{kind}": mtt.hookimpl(lambda made=made: made) for kind, made in factories.items()}
    return SimpleNamespace(**hooks)


def slides(joints, muscles):
    """Return a plugin that offers `robot=slides`."""
    return offering(robots={"slides": functools.partial(Slides, joints, muscles)})
