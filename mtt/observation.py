"""The parts that a policy's observation can be made of. The `observation` config lists them in order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mtt.errors import ConfigError
from mtt.interfaces import ArmState, Floats
from mtt.scene import JOINTS, MUSCLES
from mtt.settings import suggest


class Part(NamedTuple):
    size: int
    read: Callable[[ArmState, Floats, Floats], Floats]  # from the arms, the (N, 6) balls and the (N, 2) targets


PARTS = {
    # The paper's 22 values.
    "ball_position": Part(3, lambda arm, ball, target: ball[:, :3]),
    "ball_velocity": Part(3, lambda arm, ball, target: ball[:, 3:]),
    "joint_angles": Part(JOINTS, lambda arm, ball, target: arm.angles),
    "joint_speeds": Part(JOINTS, lambda arm, ball, target: arm.speeds),
    "pressures": Part(MUSCLES, lambda arm, ball, target: arm.pressures),
    # Additions, all of which a real arm can give too.
    "desired_pressures": Part(MUSCLES, lambda arm, ball, target: arm.desired),
    "racket_to_ball": Part(3, lambda arm, ball, target: ball[:, :3] - arm.racket_path[:, -1]),
    "racket_normal": Part(3, lambda arm, ball, target: arm.racket_normals[:, -1]),
    "target": Part(2, lambda arm, ball, target: target),
}


def observation_size(parts: Sequence[str]) -> int:
    for name in parts:
        if name not in PARTS:
            raise ConfigError(f"observation lists {name!r}, which is unknown. {suggest(name, PARTS)}")
    return sum(PARTS[name].size for name in parts)


def observe(parts: Sequence[str], arm: ArmState, ball: Floats, target: Floats) -> Floats:
    """Return a new (N, D) float32 observation from the arms, the (N, 6) balls and the (N, 2) targets."""
    return np.concatenate([PARTS[name].read(arm, ball, target) for name in parts], axis=1, dtype=np.float32)
