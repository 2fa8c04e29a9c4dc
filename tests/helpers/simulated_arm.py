"""One simulated arm as a real arm's controllers meet it, without sockets or a clock."""

import numpy as np

import mtt

ARMS = [["robot=twin", "robot.noise.amount=0"], ["robot=sim", "robot.arm.delay_s=0.01"], ["robot=mujoco"]]


class HosedArm:
    """`angles` and `commands` hold every step since the last `hang`."""

    def __init__(self, overrides):
        self._robot = mtt.Context(mtt.load_config([*overrides, "robot.num_arms=1"]), purpose="eval").build("robot")
        self.angles, self.commands = [], []

    def hang(self, reversed_joint=None):
        """Empty the muscles and let the arm sink. The two hoses of `reversed_joint`, from 0, are exchanged."""
        self.hoses = np.array([muscle ^ (muscle // 2 == reversed_joint) for muscle in range(8)])
        self._robot.reset(np.arange(1))
        for _ in range(300):
            self.step(np.zeros(8))
        self.angles, self.commands = self.angles[-1:], self.commands[-1:]

    def step(self, desired):
        self.state = state = self._robot.step(desired[None, self.hoses]).copy()
        state.pressures, state.desired = state.pressures[:, self.hoses], state.desired[:, self.hoses]
        self.angles.append(state.angles[0])
        self.commands.append(desired.copy())
        return state
