"""Parameter values that the data allow, for carrying uncertainty into predictions."""

from __future__ import annotations

import numpy as np

from fastbranch.inference.fitting import resume
from fastbranch.inference.profiles import Curvature
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Search
from fastbranch.kernels.tables import Floats

DRAWS = 500
_THIN = 30
_TUNING_ROUNDS, _ROUND = 12, 600
_ACCEPTANCE = 0.2
_BOX_PRECISION = 12.0  # that of a uniform distribution over the unit interval


def metropolis(result: FitResult, dispersion: float, rng: np.random.Generator) -> Floats:
    """Free parameters [DRAWS, P] from exp(-nll / dispersion), uniform over the search region.

    Gaussian draws would leave the curved ridges of the likelihood, so the curvature only shapes
    the first proposals. These adapt during a warm-up, which is thrown away.
    """
    search, best = resume(result)
    space, u, p = search.space, best.u, len(best.u)
    if p == 0:
        return np.empty((DRAWS, 0))
    # Against a bound, the slope limits a step before the curvature does.
    slope = search.objective._information(space.theta(u))[0] * space.slopes(u) / dispersion
    precision = Curvature(search, u).information / dispersion + np.diag(slope**2 + _BOX_PRECISION)
    first = np.linalg.pinv(precision, hermitian=True)
    u = u + 1e-9 * (space.centre - u)
    covariance, size, visited = first, 1 / np.sqrt(p), []
    for done in range(_TUNING_ROUNDS):
        path = _walk(search, dispersion, u, size**2 * covariance, _ROUND, rng)
        visited.append(path)
        u, accepted = path[-1], np.diff(path, axis=0).any(axis=1).mean()
        size *= np.clip((accepted / _ACCEPTANCE) ** 0.5, 0.4, 2)
        if done >= 2:
            seen = np.cov(np.vstack(visited[done // 3 :]), rowvar=False)
            covariance = 0.9 * seen + 0.1 * first
    path = _walk(search, dispersion, u, size**2 * covariance, DRAWS * _THIN, rng)
    return np.array([space.theta(point)[space.box.free] for point in path[::_THIN]])


def effective_size(chain: Floats) -> float:
    """How many independent draws a chain is worth, from the autocorrelation of its ranks."""
    if np.ptp(chain) <= 1e-9 * np.abs(chain).max():
        return float(len(chain))
    x = np.searchsorted(np.sort(chain), chain).astype(float)
    x -= x.mean()
    correlation = np.correlate(x, x, "full")[len(x) :] / (x @ x)
    return len(x) / (1 + 2 * float(correlation[: np.argmax(correlation < 0.05)].sum()))


def _walk(
    search: Search,
    dispersion: float,
    u: Floats,
    covariance: Floats,
    steps: int,
    rng: np.random.Generator,
) -> Floats:
    box, path = search.space.box, np.empty((steps, len(u)))
    values, vectors = np.linalg.eigh(covariance)
    moves = (rng.normal(size=path.shape) * np.sqrt(values.clip(0))) @ vectors.T
    moves *= np.exp(rng.normal(0, 0.5, (steps, 1)))  # a ridge is not equally wide everywhere
    nll = search.value(u)
    for i, allowance in enumerate(dispersion * rng.exponential(size=steps)):
        trial = u + moves[i]
        inside = (box.normals @ trial <= box.limits).all()
        if inside and (value := search.value(trial)) < nll + allowance:
            u, nll = trial, value
        path[i] = u
    return path
