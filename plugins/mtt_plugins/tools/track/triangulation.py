"""Match spots across cameras into ball-sized objects in space, leaving out the cameras that disagree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtt import Flags, Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.tools.track.camera import Camera

_MAX_OBJECTS = 6
_EXPECTED_WITHIN_M = 0.06  # being just where an object is due counts as much as one more camera
_SMALLEST_ANGLE = math.radians(4.0)  # between two rays; closer to parallel, they give no depth
# A spot's width as a multiple of the ball's, give or take the lens's blur and the smoothing.
_NARROWEST, _WIDEST, _BLUR_PX = 0.4, 1.4, 2.0


class Sighting(NamedTuple):
    position: Floats  # (3,) m, world frame
    views: Flags  # (cameras,) which of them agree on it
    likeness: float = 1.0  # the mean of its spots'
    origins: Floats | None = None  # (cameras, 3) m, where each camera's ray to it starts
    rays: Floats | None = None  # (cameras, 3) their unit directions; only those of `views` mean anything


def triangulate(
    cameras: Sequence[Camera],
    spots: Sequence[Floats],
    radius: float,
    tolerance: float,
    expected: Sequence[Floats] = (),
    moved: Floats | None = None,
) -> list[Sighting]:
    """Return the objects that at least two cameras agree on, the best supported first. No spot serves twice.

    Args:
        spots: For each camera, (N, 4) rows of u, v and width in px, and likeness to a flying ball.
        radius: The ball's, m. A spot supports only a point at which it would have about this size.
        tolerance: How far a spot may be from the point's image, px.
        expected: (3,) places where objects are due. They settle which spots belong together, but move no point.
        moved: (cameras, 3) how far the ball had flown on by the time of each camera's frame, m.
    """
    counts = np.array([len(found) for found in spots])
    if np.count_nonzero(counts) < 2:
        return []
    rays, looks = np.zeros((len(cameras), counts.max(), 3)), np.zeros((len(cameras), counts.max(), 2))
    for index, (camera, found) in enumerate(zip(cameras, spots, strict=True)):
        if len(found):
            rays[index, : len(found)], looks[index, : len(found)] = camera.rays(found[:, :2]), found[:, 2:]
    origins, focals = np.array([c.position for c in cameras]), np.array([c.focal for c in cameras])
    if moved is not None:
        origins = origins - moved  # seeing the ball further on is the same as seeing it from further back
    free = np.arange(counts.max()) < counts[:, None]
    due = np.array(expected, dtype=np.float64).reshape(-1, 3)
    sightings: list[Sighting] = []
    while len(sightings) < _MAX_OBJECTS:
        point, chosen, likeness = _take_best_object(origins, focals, rays, looks, free, due, radius, tolerance)
        if likeness < 0.0:
            break
        sightings.append(Sighting(point, chosen >= 0, likeness, origins, rays[np.arange(len(cameras)), chosen]))
    return sightings


@compiled
def _take_best_object(
    origins: Floats,
    focals: Floats,
    rays: Floats,
    looks: Floats,
    free: Flags,
    due: Floats,
    radius: float,
    tolerance: float,
) -> tuple[Floats, Indices, float]:
    """Try every pair of free spots as a seed, and mark the best point's spots as taken.

    Returns:
        The point; its spot in each camera, -1 for none; and their mean likeness, -1 if there is no point.
    """
    cameras, places = free.shape
    best_point, best_chosen, best_score = np.zeros(3), np.full(cameras, -1), 0.0
    point, chosen = np.zeros(3), np.full(cameras, -1)
    for one in range(cameras * places):
        first, first_spot = divmod(one, places)
        for other in range((first + 1) * places, cameras * places):
            second, second_spot = divmod(other, places)
            if not (free[first, first_spot] and free[second, second_spot]):
                continue
            if not _coplanar(
                origins,
                first,
                rays[first, first_spot],
                second,
                rays[second, second_spot],
                4.0 * tolerance / focals.min(),
            ):
                continue
            chosen[:] = -1
            chosen[first], chosen[second] = first_spot, second_spot
            score = 0.0
            for allowed in (2.0 * tolerance, tolerance, tolerance):  # the pair's point is rough, so start wide
                if _intersect(origins, focals, rays, chosen, point):
                    score = _gather(point, origins, focals, rays, looks, free, radius, allowed, chosen)
            if not _intersect(origins, focals, rays, chosen, point):
                continue
            bonus = 0.0
            for place in due:
                bonus = max(bonus, 1.0 - math.sqrt(_squared_distance(point, place)) / _EXPECTED_WITHIN_M)
            if score + bonus > best_score:
                best_point[:], best_chosen[:], best_score = point, chosen, score + bonus
    likeness, views = 0.0, 0
    for camera, spot in enumerate(best_chosen):
        if spot >= 0:
            free[camera, spot], likeness, views = False, likeness + looks[camera, spot, 1], views + 1
    return best_point, best_chosen, likeness / views if views else -1.0


@compiled
def _coplanar(origins: Floats, first: int, first_ray: Floats, second: int, second_ray: Floats, angle: float) -> bool:
    """A quick test that rules out most pairs: rays that meet lie in one plane with the line between their cameras."""
    volume = _determinant(origins[first], first_ray, second_ray) - _determinant(origins[second], first_ray, second_ray)
    return volume**2 < angle**2 * _squared_distance(origins[first], origins[second])


@compiled
def _gather(
    point: Floats,
    origins: Floats,
    focals: Floats,
    rays: Floats,
    looks: Floats,
    free: Flags,
    radius: float,
    allowed: float,
    chosen: Indices,
) -> float:
    """Set `chosen` to each camera's nearest spot within `allowed` px. Return the support: up to 1 per camera."""
    support = 0.0
    for camera in range(len(free)):
        chosen[camera], nearest = -1, allowed
        for spot in range(free.shape[1]):
            if free[camera, spot]:
                miss = _miss(point, origins[camera], focals[camera], rays[camera, spot], looks[camera, spot, 0], radius)
                if miss < nearest:
                    chosen[camera], nearest = spot, miss
        if chosen[camera] >= 0:
            support += (1.0 - 0.5 * (nearest / allowed) ** 2) * (0.5 + 0.5 * looks[camera, chosen[camera], 1])
    return support


@compiled
def _miss(point: Floats, origin: Floats, focal: float, ray: Floats, width: float, radius: float) -> float:
    """Return the px between a spot and `point`'s image; infinite if it is behind the camera or the size is wrong."""
    x, y, z = point[0] - origin[0], point[1] - origin[1], point[2] - origin[2]
    depth = x * ray[0] + y * ray[1] + z * ray[2]
    expected = 2.0 * radius * focal / depth
    if depth <= radius or not _NARROWEST * expected <= width <= _WIDEST * expected + _BLUR_PX:
        return math.inf
    return focal * math.sqrt(max(x * x + y * y + z * z - depth * depth, 0.0)) / depth


@compiled
def _intersect(origins: Floats, focals: Floats, rays: Floats, chosen: Indices, point: Floats) -> bool:
    """Set `point` to where the chosen rays pass closest. Return False if they are too few or nearly parallel."""
    normal, target = np.zeros((3, 3)), np.zeros(3)
    for refined in (False, True):
        normal[:], target[:] = 0.0, 0.0
        for camera in range(len(chosen)):
            if chosen[camera] < 0:
                continue
            ray, origin, weight = rays[camera, chosen[camera]], origins[camera], 1.0
            if refined:  # errors are equal in pixels, so a near camera counts for more
                weight = focals[camera] ** 2 / (_squared_distance(point, origin) + 0.01)
            for row in range(3):
                for column in range(3):
                    across = weight * ((row == column) - ray[row] * ray[column])
                    normal[row, column] += across
                    target[row] += across * origin[column]
        # Cramer's rule, as a LAPACK call would cost more than all the rest. For two rays it is 2 sin² of their angle.
        determinant = _determinant(normal[0], normal[1], normal[2])
        if not refined and determinant < 2.0 * math.sin(_SMALLEST_ANGLE) ** 2:
            return False
        point[0] = _determinant(target, normal[1], normal[2]) / determinant
        point[1] = _determinant(normal[0], target, normal[2]) / determinant
        point[2] = _determinant(normal[0], normal[1], target) / determinant
    return True


@compiled
def _determinant(a: Floats, b: Floats, c: Floats) -> float:
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


@compiled
def _squared_distance(a: Floats, b: Floats) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
