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

from fastbranch.data.schedule import Schedule
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.simulation.batch import Batch

_STEPS = 24  # at least this many over the experiment
_FEW = 12  # a mean within this many standard deviations of zero


def run(
    compiled: Compiled,
    theta: Floats,
    schedule: Schedule,
    batches: list[Batch],
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """The cells [size, K], as `exact.run` gives them. `theta` must have no drift."""
    out = np.zeros((size, compiled.size))
    for dose, times, cells, rows in batches:
        for i, (begin, end) in enumerate(pairwise([0.0, *times])):
            steps = int(np.ceil(_STEPS * (end - begin) / times[-1])) if end > begin else 0
            for span in pairwise(np.linspace(begin, end, steps + 1)):
                each = [
                    compiled.moments(theta, dose, span, schedule, e) for e in np.eye(len(cells.T))
                ]
                with np.errstate(all="ignore"):
                    mean = cells @ np.array([means[1] for means, _, _ in each])
                if not mean.max() < 1e100:
                    raise InputError("these rates make the counts overflow; check their units")
                cov = np.tensordot(cells, np.array([noises[1] for _, _, noises in each]), 1)
                cells = _draw(mean.clip(0), cov, rng)
            out[rows + i] = cells
    return out


def _draw(mean: Floats, cov: Floats, rng: np.random.Generator) -> Floats:
    values, vectors = np.linalg.eigh(cov)
    noise = np.einsum("wij,wj->wi", vectors, values.clip(0) ** 0.5 * rng.normal(size=mean.shape))
    var = np.einsum("wii->wi", cov).clip(0)
    cells = (mean + noise).clip(0) * (mean > 0)
    few = (mean > 1e-12) & (mean**2 < _FEW**2 * var) & (mean < 1e6)
    if few.any():
        m, v = mean[few], var[few]
        level = stats.norm.cdf(noise[few] / v**0.5).clip(1e-15, 1 - 1e-15)
        wide = np.maximum(v, 1.0001 * m)
        cells[few] = np.where(
            v > m, stats.nbinom.ppf(level, m**2 / (wide - m), m / wide), _narrow(level, m, v, rng)
        )
    return np.asarray(cells)


def _narrow(level: Floats, m: Floats, v: Floats, rng: np.random.Generator) -> Floats:
    """Quantiles of whole numbers with mean m and a variance v below that.

    A binomial would need m² / (m - v) trials, so those with the nearest whole numbers are mixed.
    Where the fewer trials cannot reach m, rounding m at random takes their place.
    """
    more = np.ceil(m**2 / np.maximum(m - v, 1e-4 * m))
    sure = np.where(more - 1 < m, np.floor(m), 0)
    fewer = np.where(more - 1 < m, 1, more - 1)
    above, below = m * (1 - m / more), (m - sure) * (1 - (m - sure) / fewer)
    lower = rng.random(len(m)) * (above - below) < above - v
    sure, trials = sure * lower, np.where(lower, fewer, more)
    return np.asarray(sure + stats.binom.ppf(level, trials, np.minimum((m - sure) / trials, 1)))
