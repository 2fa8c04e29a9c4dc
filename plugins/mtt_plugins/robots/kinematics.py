"""Where the joint angles put the racket. Every backend without geometry of its own uses this.

Joint 1 turns about the vertical, 2 and 3 bend shoulder and elbow, 4 turns the forearm about its own axis.
At zero the arm points straight up.
"""

import math

import numpy as np

from mtt import Floats, Scene
from mtt_plugins.compiling import compiled, inlined


def arm_geometry(scene: Scene) -> Floats:
    """Return what the kernels need of the scene, (5,) m: the shoulder's position, upper arm and forearm."""
    return np.array([*scene.shoulder, scene.upper_arm, scene.forearm])


def racket_pose(angles: Floats, scene: Scene) -> tuple[Floats, Floats]:
    """Return the racket's centre, (..., 3) m, and unit normal, (..., 3), for (..., 4) joint angles in rad."""
    rows = np.ascontiguousarray(angles, dtype=np.float64).reshape(-1, 4)
    centres, normals = np.empty((2, len(rows), 3))
    _place_rackets(rows, arm_geometry(scene), centres, normals)
    shape = (*np.shape(angles)[:-1], 3)
    return centres.reshape(shape), normals.reshape(shape)


@inlined
def racket_at(q1: float, q2: float, q3: float, q4: float, geometry: Floats) -> tuple[float, ...]:
    """Return the racket's centre and unit normal as six numbers."""
    upper_tilt, fore_tilt = -q2, -q2 - q3  # from the vertical
    sin1, cos1 = math.sin(q1), math.cos(q1)
    sin4, cos4 = math.sin(q4), math.cos(q4)
    sin_fore, cos_fore = math.sin(fore_tilt), math.cos(fore_tilt)
    radius = geometry[3] * math.sin(upper_tilt) + geometry[4] * sin_fore
    height = geometry[3] * math.cos(upper_tilt) + geometry[4] * cos_fore
    # The normal is Rz(-q1) Ry(fore_tilt) Rz(-q4) (0, 1, 0), multiplied out.
    outward = sin4 * cos_fore
    return (
        geometry[0] + radius * cos1,
        geometry[1] - radius * sin1,
        geometry[2] + height,
        outward * cos1 + cos4 * sin1,
        cos4 * cos1 - outward * sin1,
        -sin4 * sin_fore,
    )


@compiled
def _place_rackets(angles: Floats, geometry: Floats, centres: Floats, normals: Floats) -> None:
    for row in range(len(angles)):
        pose = racket_at(angles[row, 0], angles[row, 1], angles[row, 2], angles[row, 3], geometry)
        for axis in range(3):
            centres[row, axis] = pose[axis]
            normals[row, axis] = pose[3 + axis]
