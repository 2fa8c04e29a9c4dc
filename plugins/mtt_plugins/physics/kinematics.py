"""Where the joint angles put the racket. Every backend without geometry of its own uses this.

On an upright mount, joint 1 turns about the vertical, 2 and 3 bend shoulder and elbow, 4 turns the forearm about its
own axis, and at zero the arm points straight up. `scene.mount_deg` turns all of that about the shoulder.
"""

import math
from dataclasses import replace

import numpy as np

from mtt import Floats, Scene
from mtt_plugins.compiling import compiled, inlined

# Taylor's series in the angle's square, highest power first. Up to π/2 they are exact to rounding.
_SIN_TERMS, _COS_TERMS = (
    tuple((-1) ** power / math.factorial(2 * power + odd) for power in range(10, -1, -1)) for odd in (1, 0)
)
# Where the entries of `arm_geometry` begin. UP is the last row of the mount: the world's vertical in the arm's axes.
SHOULDER, UPPER_ARM, FOREARM, MOUNT, UP = 0, 3, 4, 5, 11


def arm_geometry(scene: Scene) -> Floats:
    """Return what the kernels need of the scene, (14,): the shoulder, upper arm and forearm, m, and the mount."""
    return np.array([*scene.shoulder, scene.upper_arm, scene.forearm, *scene.mount.flat])


def link_points(angles: Floats, scene: Scene) -> Floats:
    """Return the shoulder, the elbow and the racket's centre, (..., 3, 3) m, for (..., 4) joint angles in rad."""
    elbow, racket = racket_pose(angles, replace(scene, forearm=0.0))[0], racket_pose(angles, scene)[0]
    return np.stack([np.broadcast_to(scene.shoulder, elbow.shape), elbow, racket], axis=-2)


def racket_pose(angles: Floats, scene: Scene) -> tuple[Floats, Floats]:
    """Return the racket's centre, (..., 3) m, and unit normal, (..., 3), for (..., 4) joint angles in rad."""
    rows = np.ascontiguousarray(angles, dtype=np.float64).reshape(-1, 4)
    centres, normals = np.empty((2, len(rows), 3))
    place_rackets(rows, arm_geometry(scene), centres, normals)
    shape = (*np.shape(angles)[:-1], 3)
    return centres.reshape(shape), normals.reshape(shape)


@inlined
def turns(arm: int, angles: Floats) -> tuple[float, float, float, float]:
    """Return one arm's joint 1, the tilts of its upper arm and forearm from the vertical, and its joint 4, rad."""
    return angles[arm, 0], -angles[arm, 1], -angles[arm, 1] - angles[arm, 2], angles[arm, 3]


@compiled
def find_sines(angles: Floats, sines: Floats) -> None:
    """Fill (2, N, 4) `sines` with the sines and cosines of each arm's `turns`, from (N, 4) joint angles in rad."""
    for arm in range(len(angles)):
        sines[0, arm, 0], sines[0, arm, 1], sines[0, arm, 2], sines[0, arm, 3] = turns(arm, angles)
    # math.sin took half of the simulator's time. This loop has no calls or branches, so it runs in vector registers.
    sin, cos = sines[0].reshape(-1), sines[1].reshape(-1)
    for index in range(len(sin)):
        half = 0.5 * sin[index] - math.pi * np.rint(sin[index] / math.tau)  # within ±π/2
        half_sin, half_cos = half * _series(_SIN_TERMS, half * half), _series(_COS_TERMS, half * half)
        sin[index], cos[index] = 2.0 * half_sin * half_cos, (half_cos - half_sin) * (half_cos + half_sin)


@inlined
def racket_at(arm: int, sines: Floats, geometry: Floats) -> tuple[float, ...]:
    """Return one racket's centre and unit normal as six numbers, given what `find_sines` found."""
    sin1, sin_upper, sin_fore, sin4 = sines[0, arm, 0], sines[0, arm, 1], sines[0, arm, 2], sines[0, arm, 3]
    cos1, cos_upper, cos_fore, cos4 = sines[1, arm, 0], sines[1, arm, 1], sines[1, arm, 2], sines[1, arm, 3]
    radius = geometry[UPPER_ARM] * sin_upper + geometry[FOREARM] * sin_fore
    height = geometry[UPPER_ARM] * cos_upper + geometry[FOREARM] * cos_fore
    # The normal is Rz(-q1) Ry(fore_tilt) Rz(-q4) (0, 1, 0), multiplied out.
    outward = sin4 * cos_fore
    x, y, z = _mounted(radius * cos1, -radius * sin1, height, geometry)
    nx, ny, nz = _mounted(outward * cos1 + cos4 * sin1, cos4 * cos1 - outward * sin1, -sin4 * sin_fore, geometry)
    return geometry[SHOULDER] + x, geometry[SHOULDER + 1] + y, geometry[SHOULDER + 2] + z, nx, ny, nz


@inlined
def _mounted(x: float, y: float, z: float, geometry: Floats) -> tuple[float, float, float]:
    return (
        geometry[MOUNT] * x + geometry[MOUNT + 1] * y + geometry[MOUNT + 2] * z,
        geometry[MOUNT + 3] * x + geometry[MOUNT + 4] * y + geometry[MOUNT + 5] * z,
        geometry[MOUNT + 6] * x + geometry[MOUNT + 7] * y + geometry[MOUNT + 8] * z,
    )


@compiled
def place_rackets(angles: Floats, geometry: Floats, centres: Floats, normals: Floats) -> None:
    sines = np.empty((2, len(angles), 4))
    find_sines(angles, sines)
    for row in range(len(angles)):
        pose = racket_at(row, sines, geometry)
        for axis in range(3):
            centres[row, axis] = pose[axis]
            normals[row, axis] = pose[3 + axis]


@inlined
def _series(terms: tuple[float, ...], square: float) -> float:
    total = 0.0
    for term in terms:
        total = total * square + term
    return total
