"""Parts that only a simulator knows, for `critic_observation`."""

from dataclasses import replace

import mtt
from mtt import Floats


class TrueBall(mtt.SimulatorPart):
    """The ball's position, velocity and spin, without the tracker's noise and delay."""

    size = 9

    def __init__(self, context: mtt.Context) -> None:
        pass

    def read(self, robot: mtt.Robot, balls: mtt.BallSource) -> Floats | None:
        return balls.true_states()


class ArmParameters(mtt.SimulatorPart):
    """What was drawn for each arm's present stroke, such as its strength and delay."""

    def __init__(self, context: mtt.Context) -> None:
        drawn = replace(context, generators={}).build("robot").drawn_parameters()
        self.size = 0 if drawn is None else drawn.shape[1]

    def read(self, robot: mtt.Robot, balls: mtt.BallSource) -> Floats | None:
        return robot.drawn_parameters()
