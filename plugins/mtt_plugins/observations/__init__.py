"""The parts that a policy's observation can be made of. The `observation` config lists them in order."""

from collections.abc import Callable
from dataclasses import dataclass

import mtt
from mtt import JOINTS, MUSCLES, ArmState, Floats


@dataclass(frozen=True)
class Reading:
    """A part that needs no settings."""

    size: int
    read: Callable[[ArmState, Floats, Floats], Floats]

    def __call__(self, context: mtt.Context) -> "Reading":
        """It is its own factory."""
        return self


@mtt.hookimpl
def mtt_observation_parts() -> mtt.Factories:
    return {
        # The paper's 22 values.
        "ball_position": Reading(3, lambda arm, ball, target: ball[:, :3]),
        "ball_velocity": Reading(3, lambda arm, ball, target: ball[:, 3:]),
        "joint_angles": Reading(JOINTS, lambda arm, ball, target: arm.angles),
        "joint_speeds": Reading(JOINTS, lambda arm, ball, target: arm.speeds),
        "pressures": Reading(MUSCLES, lambda arm, ball, target: arm.pressures),
        # Additions, all of which a real arm can give too.
        "desired_pressures": Reading(MUSCLES, lambda arm, ball, target: arm.desired),
        "racket_to_ball": Reading(3, lambda arm, ball, target: ball[:, :3] - arm.racket_path[:, -1]),
        "racket_normal": Reading(3, lambda arm, ball, target: arm.racket_normals[:, -1]),
        "target": Reading(2, lambda arm, ball, target: target),
        "intercept": mtt.Lazy("mtt_plugins.observations.intercept:Intercept"),
    }
