"""The noise of single wells, from the differences between replicates alone.

Those differences hold no trace of the mean, so a model that misses the curves cannot pass its
errors off as the wells' noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.kernels.optimize import constrained_step
from fastbranch.kernels.tables import Floats

_ITERATIONS = 40  # the most steps of Fisher scoring, which ends sooner once it has settled
_SETTLED = 1e-3  # a step's squared length in standard errors
_RIDGE = 1e-8  # beside a diagonal of 1, it decides only what the data leave open
_STRIDE = 0.6  # of a full step of Fisher scoring, which can swing between two sets of terms


class Contrasts(NamedTuple):
    """Vectors of length n with mean 0, whose covariance is a sum of the noise terms'."""

    vectors: float  # how many independent ones
    scatter: Floats  # [n, n], the sum of their outer products
    covariances: Floats  # [terms, n, n], for each unit of a term's variance


def between_pairs(deviations: Floats, of_well: Floats) -> list[Contrasts]:
    """The steps in the difference between each well and the next, at the times that both have.

    `deviations` [wells, nodes] are from the arm's curve, and `of_well` has each term's covariance.
    """
    pairs = len(deviations) if len(deviations) > 2 else len(deviations) - 1
    differences = (deviations - np.roll(deviations, -1, axis=0))[:pairs] / np.sqrt(2)
    patterns, pattern_of_pair = np.unique(np.isfinite(differences), axis=0, return_inverse=True)
    contrasts = []
    for number, shared in enumerate(patterns):
        if shared.sum() > 1:
            to_steps = np.diff(np.eye(len(shared))[shared], axis=0)
            steps = np.diff(differences[pattern_of_pair.ravel() == number][:, shared])
            weight = (len(deviations) - 1) / pairs  # n wells hold n - 1 independent contrasts
            scatter = weight * steps.T @ steps
            covariances = to_steps @ of_well @ to_steps.T
            contrasts.append(Contrasts(weight * len(steps), scatter, covariances))
    return contrasts


def among_alike(deviations: Floats, of_well: Floats) -> list[Contrasts]:
    """The same for wells with no level of their own: the scatter of those with the same times."""
    contrasts = []
    patterns, pattern_of_well = np.unique(np.isfinite(deviations), axis=0, return_inverse=True)
    for number, shared in enumerate(patterns):
        alike = deviations[pattern_of_well.ravel() == number][:, shared]
        if len(alike) > 1:
            centred = alike - alike.mean(axis=0)
            covariances = of_well[:, shared][:, :, shared]
            contrasts.append(Contrasts(len(alike) - 1, centred.T @ centred, covariances))
    return contrasts


def well_variances(contrasts: list[Contrasts], low: Floats, high: Floats) -> Floats:
    """The variance of each term, between these bounds, that makes the contrasts most likely.

    Without replicates these are the lower bounds, and the noise of the doses stands in.
    """
    if not contrasts:
        return low
    groups = []  # contrasts of one length are solved together
    for length in sorted({len(contrast.scatter) for contrast in contrasts}):
        alike = [contrast for contrast in contrasts if len(contrast.scatter) == length]
        groups.append([np.array(column) for column in zip(*alike, strict=True)])

    # Start with every term explaining a like part of the scatter.
    observed = sum(np.trace(contrast.scatter) for contrast in contrasts)
    expected = sum(
        contrast.vectors * np.einsum("kii->k", contrast.covariances) for contrast in contrasts
    )
    with np.errstate(all="ignore"):
        variances = np.clip(np.where(expected > 0, observed / expected / len(low), 0), low, high)
    for _ in range(_ITERATIONS):
        # With C the total covariance, Cₖ a term's, S the scatter and n the number of vectors:
        # information[k, l] = Σ n tr(C⁻¹Cₖ C⁻¹Cₗ) / 2, and target[k] = Σ tr(C⁻¹Cₖ C⁻¹S) / 2.
        information = np.zeros((len(low), len(low)))
        target = np.zeros(len(low))
        for counts, scatters, covariances in groups:
            total = np.einsum("k,bkij->bij", variances, covariances)
            precision = np.linalg.pinv(total, hermitian=True)
            weighted = precision[:, None] @ covariances
            flat = weighted.reshape(*weighted.shape[:2], -1)
            transposed = weighted.mT.reshape(flat.shape)
            information += np.einsum("b,bkl->kl", counts, flat @ transposed.mT) / 2
            target += np.einsum("bkij,bji->k", weighted, precision @ scatters) / 2
        step = _bounded_solution(information, target, low, high) - variances
        variances = variances + _STRIDE * step
        if step @ information @ step < _SETTLED:
            return np.asarray(np.clip(variances + (1 - _STRIDE) * step, low, high))
    return np.asarray(variances)


def _bounded_solution(information: Floats, target: Floats, low: Floats, high: Floats) -> Floats:
    """The x between the bounds that minimises xᵀ information x / 2 - targetᵀ x."""
    free = (low < high) & (information.diagonal() > 0)
    x = low.copy()
    if free.any():
        scale = np.sqrt(information.diagonal()[free])
        n_free = int(free.sum())
        # Few scans cannot tell all the terms apart. The ridge then shares the variance out.
        matrix = information[free][:, free] / np.outer(scale, scale) + _RIDGE * np.eye(n_free)
        pull = (target - information @ low)[free] / scale
        # No entry of the matrix is negative, so no variance rises further than its pull. That
        # gives the unit box that `constrained_step` needs.
        reach = max(float(pull.max()), 1e-300)
        normals = np.vstack([-np.eye(n_free), np.eye(n_free)])
        limits = np.r_[np.zeros(n_free), np.minimum((high - low)[free] * scale, reach) / reach]
        slope = -np.maximum(pull, 0) / reach  # a term that is pulled down stays on its bound
        rise = constrained_step(
            normals, limits, np.zeros(n_free), slope, np.ascontiguousarray(matrix), 0.0
        )
        x[free] += rise * reach / scale
    return x
