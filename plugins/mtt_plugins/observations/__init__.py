"""The parts that a policy's observation can be made of. The `observation` config lists them in order."""

from dataclasses import dataclass
from functools import partial

import mtt
from mtt import ArmState, Floats
from mtt_plugins.observations.simulator import ArmParameters, TrueBall


@dataclass(frozen=True)
class Reading:
    """A part that needs no settings. `name` picks its entry of `_READERS`; unlike a lambda, a name can be pickled."""

    name: str
    size: int

    def read(self, arm: ArmState, ball: Floats, target: Floats) -> Floats:
        return _READERS[self.name](arm, ball, target)


_READERS = {
    # The paper's 22 values.
    "ball_position": lambda arm, ball, target: ball[:, :3],
    "ball_velocity": lambda arm, ball, target: ball[:, 3:],
    "joint_angles": lambda arm, ball, target: arm.angles,
    "joint_speeds": lambda arm, ball, target: arm.speeds,
    "pressures": lambda arm, ball, target: arm.pressures,
    # Additions, all of which a real arm can give too.
    "desired_pressures": lambda arm, ball, target: arm.desired,
    "racket_to_ball": lambda arm, ball, target: ball[:, :3] - arm.racket_path[:, -1],
    "racket_normal": lambda arm, ball, target: arm.racket_normals[:, -1],
    "target": lambda arm, ball, target: target,
}


def _reading(name: str, context: mtt.Context) -> Reading:
    if name in ("joint_angles", "joint_speeds"):
        return Reading(name, context.num_joints)
    if name in ("pressures", "desired_pressures"):
        return Reading(name, context.num_muscles)
    return Reading(name, 2 if name == "target" else 3)


@mtt.hookimpl
def mtt_observation_parts() -> mtt.Factories:
    return {
        **{name: partial(_reading, name) for name in _READERS},
        "arrival": mtt.Lazy("mtt_plugins.observations.arrival:Arrival"),
        "intercept": mtt.Lazy("mtt_plugins.observations.intercept:Intercept"),
        "true_ball": TrueBall,
        "arm_parameters": ArmParameters,
    }
