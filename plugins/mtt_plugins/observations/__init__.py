"""The parts that a policy's observation can be made of. The `observation` config lists them in order."""

from collections.abc import Callable
from dataclasses import dataclass

import mtt
from mtt import ArmState, Floats


@dataclass(frozen=True)
class Reading:
    """A part that needs no settings."""

    size: int
    read: Callable[[ArmState, Floats, Floats], Floats]

    def __call__(self, context: mtt.Context) -> "Reading":
        """It is its own factory."""
        return self


def _of_each(count: str, field: str) -> Callable[[mtt.Context], Reading]:
    """Return the factory of a part that shows a field of `ArmState`, whose size the context has under `count`."""
    return lambda context: Reading(getattr(context, count), lambda arm, ball, target: getattr(arm, field))


@mtt.hookimpl
def mtt_observation_parts() -> mtt.Factories:
    return {
        # The paper's 22 values.
        "ball_position": Reading(3, lambda arm, ball, target: ball[:, :3]),
        "ball_velocity": Reading(3, lambda arm, ball, target: ball[:, 3:]),
        "joint_angles": _of_each("num_joints", "angles"),
        "joint_speeds": _of_each("num_joints", "speeds"),
        "pressures": _of_each("num_muscles", "pressures"),
        # Additions, all of which a real arm can give too.
        "desired_pressures": _of_each("num_muscles", "desired"),
        "racket_to_ball": Reading(3, lambda arm, ball, target: ball[:, :3] - arm.racket_path[:, -1]),
        "racket_normal": Reading(3, lambda arm, ball, target: arm.racket_normals[:, -1]),
        "target": Reading(2, lambda arm, ball, target: target),
        "arrival": mtt.Lazy("mtt_plugins.observations.arrival:Arrival"),
        "intercept": mtt.Lazy("mtt_plugins.observations.intercept:Intercept"),
    }
