"""A fitted arm's uncertainty: how far a state lies from its logs, which are summed up as a mixture of Gaussians."""

import functools
import math

import numpy as np

from mtt import Floats
from mtt_plugins.compiling import compiled

REGIONS = 32
NARROWEST = (math.radians(4.0), 0.4, 0.12)  # no region's deviations in angles, speeds and pressures are smaller
USUAL_SHARE = 0.9  # of the logs' rows have no uncertainty
FULLY_UNCERTAIN = 5.0  # standard deviations beyond those


def mixture_shape(joints: int, muscles: int) -> tuple[int, int]:
    """Its rows are the centres of all values of a state, their inverse variances, and what each region adds."""
    return 2 * (2 * joints + muscles) + 1, REGIONS


@functools.partial(compiled, fastmath={"nnan", "nsz"})  # or the least score is found one by one
def estimate(angles: Floats, speeds: Floats, pressures: Floats, mixture: Floats, uncertainties: Floats) -> None:
    """Fill (N,) `uncertainties`: 0 for a usual state, rising to 1 far from all logs."""
    joints, count = angles.shape[1], len(mixture) // 2
    scores, values = np.empty(REGIONS, np.float32), np.empty(count, np.float32)
    for arm in range(len(angles)):
        for index in range(joints):
            values[index], values[joints + index] = angles[arm, index], speeds[arm, index]
        for index in range(pressures.shape[1]):
            values[2 * joints + index] = pressures[arm, index]
        for region in range(REGIONS):
            scores[region] = mixture[2 * count, region]
        for index in range(count):
            value, centres, precisions = values[index], mixture[index], mixture[count + index]
            for region in range(REGIONS):
                offset = value - centres[region]
                scores[region] += offset * offset * precisions[region]
        least = scores[0]
        for score in scores:
            least = min(least, score)
        uncertainties[arm] = min((math.sqrt(max(least, 0.0) + count) - math.sqrt(count)) / FULLY_UNCERTAIN, 1.0)


def typical_states(mixture: Floats, count: int) -> Floats:
    """Return rows of angles, speeds and pressures like those that the mixture was fitted to."""
    centres, precisions = np.split(mixture[:-1].T.astype(np.float64), 2, axis=1)
    sizes, rng = np.exp(-(np.log(precisions).sum(axis=1) + mixture[-1]) / 2), np.random.default_rng(0)
    regions = rng.choice(len(sizes), count, p=sizes / sizes.sum())
    return rng.normal(centres[regions], precisions[regions] ** -0.5)


def fit_mixture(states: Floats, joints: int) -> Floats:
    """Return the mixture for rows of angles, speeds and pressures, by giving each to its likeliest region in turn."""
    narrowest = np.repeat(NARROWEST, [joints, joints, states.shape[1] - 2 * joints])
    rng = np.random.default_rng(0)
    states = states[rng.permutation(len(states))[:30_000]]
    centres, offsets = states[rng.integers(len(states), size=REGIONS)], np.zeros(REGIONS)
    variances = np.tile(states.var(axis=0) + narrowest**2, (REGIONS, 1))

    def scores() -> Floats:
        return (
            states**2 @ (1 / variances).T
            - 2 * states @ (centres / variances).T
            + (centres**2 / variances).sum(1)
            + offsets
        )

    for _ in range(20):
        members = np.eye(REGIONS)[scores().argmin(axis=1)]
        counts = members.sum(axis=0)[:, None] + 1e-9
        centres = members.T @ states / counts
        variances = np.maximum(members.T @ states**2 / counts - centres**2, narrowest**2)
        offsets = np.log(variances).sum(axis=1) - 2 * np.log(counts[:, 0])
    offsets -= np.quantile(scores().min(axis=1), USUAL_SHARE)
    return np.ascontiguousarray(np.vstack([centres.T, 1 / variances.T, offsets]), np.float32)
