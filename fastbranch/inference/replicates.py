"""The noise of single wells, from the differences between replicates alone.

Those differences hold no trace of the mean, so a model that misses the curves cannot pass its
errors off as the wells' noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.kernels.optimize import constrained_step
from fastbranch.kernels.tables import Floats

_ITERATIONS = 40
_SETTLED = 1e-3  # a step's squared length in standard errors
_RIDGE = 1e-8  # beside a diagonal of 1, it decides only what the data leave open
_STRIDE = 0.6  # of a full step of Fisher scoring, which can swing between two sets of terms


class Contrasts(NamedTuple):
    """Vectors of length n with mean 0, whose covariance is a sum of the noise terms'."""

    vectors: float  # how many independent ones
    scatter: Floats  # [n, n], the sum of their outer products
    covariances: Floats  # [terms, n, n], for each unit of a term's variance


def well_variances(contrasts: list[Contrasts], low: Floats, high: Floats) -> Floats:
    """The variance of each term, between these bounds, that makes the contrasts most likely.

    Without replicates these are the lower bounds, and the noise of the doses stands in.
    """
    if not contrasts:
        return low
    groups = []  # contrasts of one length are solved together
    for length in sorted({len(one.scatter) for one in contrasts}):
        alike = [one for one in contrasts if len(one.scatter) == length]
        groups.append([np.array(column) for column in zip(*alike, strict=True)])

    # Start with every term explaining a like part of the scatter.
    observed = sum(np.trace(one.scatter) for one in contrasts)
    expected = sum(one.vectors * np.einsum("kii->k", one.covariances) for one in contrasts)
    with np.errstate(all="ignore"):
        variances = np.clip(np.where(expected > 0, observed / expected / len(low), 0), low, high)
    for _ in range(_ITERATIONS):
        information, target = np.zeros((len(low), len(low))), np.zeros(len(low))
        for counts, scatters, covariances in groups:
            total = np.einsum("k,bkij->bij", variances, covariances)
            precision = np.linalg.pinv(total, hermitian=True)
            weighted = precision[:, None] @ covariances
            flat = weighted.reshape(*weighted.shape[:2], -1)
            turned = weighted.mT.reshape(flat.shape)
            information += np.einsum("b,bkl->kl", counts, flat @ turned.mT) / 2
            target += np.einsum("bkij,bji->k", weighted, precision @ scatters) / 2
        step = _bounded_solution(information, target, low, high) - variances
        variances = variances + _STRIDE * step
        if step @ information @ step < _SETTLED:
            return np.asarray(np.clip(variances + (1 - _STRIDE) * step, low, high))
    return np.asarray(variances)


def _bounded_solution(information: Floats, target: Floats, low: Floats, high: Floats) -> Floats:
    """The x between the bounds that minimises xᵀ information x / 2 - targetᵀ x."""
    free, x = (low < high) & (information.diagonal() > 0), low.copy()
    if free.any():
        size, count = np.sqrt(information.diagonal()[free]), int(free.sum())
        # Few scans cannot tell all the terms apart. The ridge then shares the variance out.
        matrix = information[free][:, free] / np.outer(size, size) + _RIDGE * np.eye(count)
        pull = (target - information @ low)[free] / size
        # No entry of the matrix is negative, so no variance rises further than its pull. That
        # gives the unit box that `constrained_step` needs.
        reach = max(float(pull.max()), 1e-300)
        normals = np.vstack([-np.eye(count), np.eye(count)])
        limits = np.r_[np.zeros(count), np.minimum((high - low)[free] * size, reach) / reach]
        slope = -np.maximum(pull, 0) / reach  # a term that is pulled down stays on its bound
        rise = constrained_step(
            normals, limits, np.zeros(count), slope, np.ascontiguousarray(matrix), 0.0
        )
        x[free] += rise * reach / size
    return x
