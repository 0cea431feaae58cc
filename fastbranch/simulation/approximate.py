"""Simulation whose cost does not grow with the number of cells.

Each step draws the next state with the exact mean and covariance, given the present one. The draw
is Gaussian, except that a type with few cells gets a whole-number margin of the same mean and
variance, so that a rare type neither turns negative nor gains from being cut off at zero. Those
margins weaken the correlation between such types, so small wells are never simulated this way.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import stats

from fastbranch.data.arms import Arm
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.batch import Batch

_STEPS = 24  # at least this many over the experiment
_FEW = 12  # a mean within this many standard deviations of zero
_OVERFLOWING = 1e100  # a mean count from which the rates are taken to be in the wrong units
# Means outside this range keep the Gaussian draw, however widely they scatter.
_LEAST_WHOLE_MEAN = 1e-12
_MOST_WHOLE_MEAN = 1e6
_TAIL = 1e-15  # keeps probabilities off 0 and 1, where quantiles are not finite counts


def run(
    compiled: Compiled,
    theta: Floats,
    batches: list[Batch],
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """The cells [size, K], as `exact.run` gives them. `theta` must have no drift."""
    out = np.zeros((size, compiled.size))
    for arm, times, cells, rows in batches:
        for i, (begin, end) in enumerate(pairwise([0.0, *times])):
            steps = int(np.ceil(_STEPS * (end - begin) / times[-1])) if end > begin else 0
            for span in pairwise(np.linspace(begin, end, steps + 1)):
                mean, covariance = _next_moments(compiled, theta, arm, span, cells)
                cells = _draw(mean.clip(0), covariance, rng)
            out[rows + i] = cells
    return out


def _next_moments(
    compiled: Compiled,
    theta: Floats,
    arm: Arm,
    span: tuple[float, float],
    cells: Floats,
) -> tuple[Floats, Floats]:
    """The mean [wells, K] and covariance [wells, K, K] at the end of a span begun with `cells`."""
    from_one_cell = [compiled.moments(theta, arm, span, cell) for cell in np.eye(compiled.size)]
    with np.errstate(all="ignore"):
        mean = cells @ np.array([means[1] for means, _, _ in from_one_cell])
    if not mean.max() < _OVERFLOWING:
        raise InputError("these rates make the counts overflow; check their units")
    covariance = np.tensordot(cells, np.array([noises[1] for _, _, noises in from_one_cell]), 1)
    return mean, covariance


def _draw(mean: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """Cells [wells, K] with these moments: Gaussian, but whole numbers where a type has few."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    independent = eigenvalues.clip(0) ** 0.5 * rng.normal(size=mean.shape)
    noise = np.einsum("wij,wj->wi", eigenvectors, independent)
    variance = np.einsum("wii->wi", covariance).clip(0)
    cells = (mean + noise).clip(0) * (mean > 0)
    few = (mean > _LEAST_WHOLE_MEAN) & (mean**2 < _FEW**2 * variance) & (mean < _MOST_WHOLE_MEAN)
    if few.any():
        # Take the same quantile as the Gaussian draw, which keeps most of the correlation.
        m, v = mean[few], variance[few]
        level = stats.norm.cdf(noise[few] / v**0.5).clip(_TAIL, 1 - _TAIL)
        cells[few] = np.where(v > m, _overdispersed(level, m, v), _underdispersed(level, m, v, rng))
    return np.asarray(cells)


def _overdispersed(level: Floats, m: Floats, v: Floats) -> Floats:
    """Quantiles of the negative binomial with mean m and a variance v above that."""
    v = np.maximum(v, 1.0001 * m)  # the distribution exists only for v > m
    return np.asarray(stats.nbinom.ppf(level, m**2 / (v - m), m / v))


def _underdispersed(level: Floats, m: Floats, v: Floats, rng: np.random.Generator) -> Floats:
    """Quantiles of whole numbers with mean m and a variance v below that.

    A binomial would need m² / (m - v) trials, so those with the nearest whole numbers are mixed.
    Where the fewer trials cannot reach m, rounding m at random takes their place.
    """
    more_trials = np.ceil(m**2 / np.maximum(m - v, 1e-4 * m))  # at most about 10,000 m
    cannot_reach = more_trials - 1 < m
    certain = np.where(cannot_reach, np.floor(m), 0)  # cells that are added to the binomial
    fewer_trials = np.where(cannot_reach, 1, more_trials - 1)
    variance_above = m * (1 - m / more_trials)
    variance_below = (m - certain) * (1 - (m - certain) / fewer_trials)
    # Choose between the two so that the variance comes to v on average.
    use_fewer = rng.random(len(m)) * (variance_above - variance_below) < variance_above - v
    certain = np.where(use_fewer, certain, 0)
    trials = np.where(use_fewer, fewer_trials, more_trials)
    chance = np.minimum((m - certain) / trials, 1)
    return np.asarray(certain + stats.binom.ppf(level, trials, chance))
