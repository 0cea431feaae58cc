"""Parameter values that the data allow, for carrying uncertainty into predictions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastbranch.inference.fitting import resume
from fastbranch.inference.profiles import BOX_PRECISION, Curvature, profile, rise_for
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Search
from fastbranch.kernels.tables import OPTIONS, Floats

_DRAWS = 400
_WARM_UP = (20, 20, 40, 60, 60)  # trajectories between changes of shape
_LEAPS = (6, 20)
_ACCEPTANCE = 0.7
_MAX_BOUNCES = 100


def metropolis(
    result: FitResult,
    dispersion: float,
    rng: np.random.Generator,
    draws: int = _DRAWS,
    warm_up: Sequence[int] = _WARM_UP,
) -> Floats:
    """Free parameters [draws, P] from exp(-nll / dispersion), uniform over the search region.

    Gaussian draws would leave the curved ridges of the likelihood, and a random walk crawls along
    them. Proposals here are Hamiltonian trajectories that bounce off the bounds and constraints.
    Their shape starts from the curvature and adapts during a warm-up, which is thrown away.
    """
    search, best = resume(result)
    space = search.space
    if not space.names:
        return np.empty((draws, 0))
    chain = _Chain(search, dispersion, best.u + 1e-6 * (space.centre - best.u), rng)
    # Against a bound, the slope limits a step before the curvature does.
    information = Curvature(search, best.u).information / dispersion
    precision = information + np.diag(chain.slope**2 + BOX_PRECISION)
    covariance = np.asarray(np.linalg.inv(precision), np.float64)
    for count in warm_up[:-1]:
        seen = np.cov(chain.run(count, covariance, tune=True), rowvar=False)
        covariance = (covariance + seen) / 2
    chain.run(warm_up[-1], covariance, tune=True)
    return np.array([space.theta(u)[space.box.free] for u in chain.run(draws, covariance)])


def extremes(result: FitResult, dispersion: float, level: float) -> Floats:
    """Free parameters [n, P] at the ends of the profile intervals of the cells' own parameters.

    A chain seldom visits the narrow end of a ridge, even where the data fit it just as well.
    """
    search, best = resume(result)
    space, rise = search.space, dispersion * rise_for(level)
    which = [i for i, role in enumerate(space.roles) if role not in (*OPTIONS, "E", "m")]
    points = [best.u]
    if which:
        curvature = Curvature(search, best.u)
        for i in which:
            found = profile(search, best, curvature, i, rise).points
            inside = [point.u for point in found if point.nll < best.nll + 1.05 * rise]
            points += [inside[0], inside[-1]]
    return np.array([space.theta(u)[space.box.free] for u in points])


def effective_size(chain: Floats) -> float:
    """How many independent draws a chain is worth, from the autocorrelation of its ranks."""
    if np.ptp(chain) <= 1e-9 * np.abs(chain).max():
        return float(len(chain))
    x = np.searchsorted(np.sort(chain), chain).astype(float)
    x -= x.mean()
    correlation = np.correlate(x, x, "full")[len(x) :] / (x @ x)
    return len(x) / (1 + 2 * float(correlation[: np.argmax(correlation < 0.05)].sum()))


class _Chain:
    def __init__(
        self, search: Search, dispersion: float, u: Floats, rng: np.random.Generator
    ) -> None:
        self.search, self.dispersion, self.rng, self.step = search, dispersion, rng, 0.2
        self.u, (self.energy, self.slope) = u, self._evaluate(u)

    def run(self, count: int, covariance: Floats, tune: bool = False) -> Floats:
        values, vectors = np.linalg.eigh(covariance)
        shape, path = vectors * np.sqrt(values.clip(1e-30)), np.empty((count, len(self.u)))
        for i in range(count):
            chance = self._propose(shape)
            path[i] = self.u
            if tune:
                self.step = min(1.0, self.step * np.exp((chance - _ACCEPTANCE) / (1 + i) ** 0.6))
        return path

    def _propose(self, shape: Floats) -> float:
        """Follow one trajectory, move to its end or stay, and return the chance of moving."""
        u, energy, slope, rng = self.u, self.energy, self.slope, self.rng
        momentum, step = rng.normal(size=len(u)), self.step * rng.uniform(0.4, 1.6)
        before = energy + momentum @ momentum / 2
        for _ in range(rng.integers(*_LEAPS)):
            u, momentum = self._glide(u, momentum - step / 2 * slope @ shape, shape, step)
            energy, slope = self._evaluate(u)
            if not energy < before + 1000:
                return 0.0
            momentum -= step / 2 * slope @ shape
        chance = float(np.exp(np.minimum(0.0, before - energy - momentum @ momentum / 2)))
        if rng.random() < chance:
            self.u, self.energy, self.slope = u, energy, slope
        return chance

    def _glide(
        self, u: Floats, momentum: Floats, shape: Floats, time: float
    ) -> tuple[Floats, Floats]:
        """Move in straight lines between the walls. NaN if the path is caught in a corner."""
        box = self.search.space.box
        for _ in range(_MAX_BOUNCES):
            velocity = shape @ momentum
            room, speed = (box.limits - box.normals @ u).clip(0), box.normals @ velocity
            hits = np.divide(room, speed, out=np.full(len(room), np.inf), where=speed > 0)
            wall = hits.argmin()
            if hits[wall] >= time:
                return u + time * velocity, momentum
            u, time, normal = (
                u + hits[wall] * velocity,
                time - hits[wall],
                box.normals[wall] @ shape,
            )
            momentum = momentum - 2 * (momentum @ normal) / (normal @ normal) * normal
        return u * np.nan, momentum

    def _evaluate(self, u: Floats) -> tuple[float, Floats]:
        space = self.search.space
        nll, gradient = self.search.objective.value_and_gradient(space.theta(u)[space.box.free])
        return nll / self.dispersion, gradient * space.slopes(u) / self.dispersion
