"""Parameter values that the data allow, for carrying uncertainty into predictions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastbranch.inference.fitting import resume
from fastbranch.inference.profiles import BOX_PRECISION, Curvature, profile, rise_for
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Search
from fastbranch.kernels.hamiltonian import trajectory
from fastbranch.kernels.tables import OPTIONS, Floats

DRAWS = 400  # more give steadier ranges, for one trajectory each
_ACCEPTANCE = 0.7  # the share of accepted moves for which the warm-up tunes the step
_FIRST_STEP = 0.2  # in standard deviations of the proposals' shape
_UNCORRELATED = 0.05  # autocorrelations are summed up to the first that is below this


class Effort(NamedTuple):
    """How hard a chain works."""

    warm_up: tuple[int, ...]  # trajectories between changes of shape
    leaps: tuple[int, int]  # the range of a trajectory's steps; more go further and cost more


ALONG_RIDGES = Effort((20, 20, 40, 40), (6, 20))  # where two types trade against each other
BRIEF = Effort((20, 20, 30), (4, 11))  # for a model of one type, whose ridges are short


def hamiltonian_draws(
    result: FitResult,
    dispersion: float,
    rng: np.random.Generator,
    draws: int = DRAWS,
    effort: Effort = ALONG_RIDGES,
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
    chain = _Chain(search, dispersion, best.u + 1e-6 * (space.centre - best.u), effort, rng)
    # Against a bound, the slope limits a step before the curvature does.
    information = Curvature(search, best.u).information / dispersion
    precision = information + np.diag(chain.slope**2 + BOX_PRECISION)
    covariance = np.asarray(np.linalg.inv(precision), np.float64)
    for count in effort.warm_up[:-1]:
        sample_covariance = np.cov(chain.run(count, covariance, tune=True), rowvar=False)
        covariance = (covariance + sample_covariance) / 2
    chain.run(effort.warm_up[-1], covariance, tune=True)
    return np.array([space.theta(u)[space.box.free] for u in chain.run(draws, covariance)])


def extremes(
    result: FitResult, dispersion: float, level: float, among: slice = slice(None)
) -> Floats:
    """Free parameters [n, P] at the ends of the profile intervals of the cells' own parameters.

    A chain seldom visits the narrow end of a ridge, even where the data fit it just as well.
    `among` chooses some of those parameters, so that cores can share them.
    """
    search, best = resume(result)
    space = search.space
    rise = dispersion * rise_for(level)
    profiled = [i for i, role in enumerate(space.roles) if role not in (*OPTIONS, "E", "m")][among]
    points = [best.u]
    if profiled:
        curvature = Curvature(search, best.u)
        for i in profiled:
            curve = profile(search, best, curvature, i, rise).points
            inside = [point.u for point in curve if point.nll < best.nll + 1.05 * rise]
            points += [inside[0], inside[-1]]
    return np.array([space.theta(u)[space.box.free] for u in points])


def effective_size(chain: Floats) -> float:
    """How many independent draws a chain is worth, from the autocorrelation of its ranks."""
    if np.ptp(chain) <= 1e-9 * np.abs(chain).max():
        return float(len(chain))
    ranks = np.searchsorted(np.sort(chain), chain).astype(float)
    ranks -= ranks.mean()
    correlation = np.correlate(ranks, ranks, "full")[len(ranks) :] / (ranks @ ranks)
    return len(ranks) / (1 + 2 * float(correlation[: np.argmax(correlation < _UNCORRELATED)].sum()))


class _Chain:
    """Hamiltonian Monte Carlo in the unit box, whose energy is nll / dispersion."""

    def __init__(
        self, search: Search, dispersion: float, u: Floats, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.search = search
        self.dispersion = float(dispersion)
        self.leaps = effort.leaps
        self.rng = rng
        self.step = _FIRST_STEP
        space = search.space
        self._scratch = space.theta(u)  # a theta for the kernel to write in
        nll, gradient = search.problem.value_and_gradient(self._scratch[space.box.free])
        self.u = u
        self.energy = nll / dispersion
        self.slope = gradient * space.slopes(u) / dispersion

    def run(self, count: int, covariance: Floats, tune: bool = False) -> Floats:
        """The next points [count, P]. With `tune`, the step adapts, by less and less."""
        values, vectors = np.linalg.eigh(covariance)
        shape = np.ascontiguousarray(vectors * np.sqrt(values.clip(1e-30)))
        path = np.empty((count, len(self.u)))
        for i in range(count):
            chance = self._propose(shape)
            path[i] = self.u
            if tune:
                self.step = min(1.0, self.step * np.exp((chance - _ACCEPTANCE) / (1 + i) ** 0.6))
        return path

    def _propose(self, shape: Floats) -> float:
        """Follow one trajectory, move to its end or stay, and return the chance of moving."""
        rng, space, kernels = self.rng, self.search.space, self.search.kernels
        u, slope = self.u.copy(), self.slope.copy()
        momentum = rng.normal(size=len(u))
        step = self.step * rng.uniform(0.4, 1.6)
        before = self.energy + float(momentum @ momentum) / 2
        energy = trajectory(
            calls=kernels.calls,
            theta=self._scratch,
            box=space.box,
            dispersion=self.dispersion,
            shape=shape,
            step=step,
            leaps=int(rng.integers(*self.leaps)),
            energy_before=before,
            u=u,
            momentum=momentum,
            slope=slope,
        )
        if energy == np.inf:
            return 0.0
        chance = float(np.exp(min(0.0, before - energy - float(momentum @ momentum) / 2)))
        if rng.random() < chance:
            self.u, self.energy, self.slope = u, energy, slope
        return chance
