"""A twin's uncertainty: how far a state lies from its logs, which are summed up as a mixture of Gaussians."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.compiling import compiled

VALUES, REGIONS = 2 * JOINTS + MUSCLES, 32
# Rows of the (2 * VALUES + 1, REGIONS) mixture: the centres, the inverse variances, and what each region adds.
CENTRES, PRECISIONS, OFFSET = 0, VALUES, 2 * VALUES
SHAPE = (OFFSET + 1, REGIONS)
NARROWEST = np.repeat([math.radians(4.0), 0.4, 0.12], [JOINTS, JOINTS, MUSCLES])  # no region's deviations are smaller
USUAL_SHARE = 0.9  # of the logs' rows have no uncertainty
FULLY_UNCERTAIN = 5.0  # standard deviations beyond those


@compiled
def estimate(angles: Floats, speeds: Floats, pressures: Floats, mixture: Floats, uncertainties: Floats) -> None:
    """Fill (N,) `uncertainties`: 0 for a usual state, rising to 1 far from all logs."""
    scores, values = np.empty(mixture.shape[1], np.float32), np.empty(VALUES, np.float32)
    for arm in range(len(angles)):
        for index in range(JOINTS):
            values[index], values[JOINTS + index] = angles[arm, index], speeds[arm, index]
        for index in range(MUSCLES):
            values[2 * JOINTS + index] = pressures[arm, index]
        for region in range(len(scores)):
            score = mixture[OFFSET, region]
            for index in range(VALUES):
                offset = values[index] - mixture[CENTRES + index, region]
                score += offset * offset * mixture[PRECISIONS + index, region]
            scores[region] = score
        least = scores[0]
        for score in scores:
            least = min(least, score)
        uncertainties[arm] = min((math.sqrt(max(least, 0.0) + VALUES) - math.sqrt(VALUES)) / FULLY_UNCERTAIN, 1.0)


def fit_mixture(states: Floats) -> Floats:
    """Return the mixture for (N, VALUES) states, by giving each to its likeliest region in turn."""
    rng = np.random.default_rng(0)
    states = states[rng.permutation(len(states))[:30_000]]
    centres, offsets = states[rng.integers(len(states), size=REGIONS)], np.zeros(REGIONS)
    variances = np.tile(states.var(axis=0) + NARROWEST**2, (REGIONS, 1))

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
        variances = np.maximum(members.T @ states**2 / counts - centres**2, NARROWEST**2)
        offsets = np.log(variances).sum(axis=1) - 2 * np.log(counts[:, 0])
    offsets -= np.quantile(scores().min(axis=1), USUAL_SHARE)
    return np.ascontiguousarray(np.vstack([centres.T, 1 / variances.T, offsets]), np.float32)
