"""Local searches for the optimum of one problem."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.inference.problem import Problem
from fastbranch.inference.space import Space
from fastbranch.kernels.optimize import CONVERGED, RUNNING, constrained_step, descend
from fastbranch.kernels.tables import Floats, LogData

TOLERANCE = 1e-5  # the fall in nll below which a search stops
SAME_OPTIMUM = 0.01
MAX_ITERATIONS = 1500
CANDIDATES = 4  # random points tried for each start
_SLICE = 3e7  # roughly the arithmetic after which a kernel returns, so that Ctrl-C is heard


class Outcome(NamedTuple):
    nll: float
    u: Floats
    converged: bool


class Search:
    def __init__(
        self,
        problem: Problem,
        space: Space | None = None,
        tolerance: float = TOLERANCE,
        iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.problem, self.tolerance, self.iterations = problem, tolerance, iterations
        self.space = space or Space(problem.compiled, problem.screen.doses)
        self.kernels = problem.kernels
        data, k = self.kernels.data, self.space.compiled.size
        if isinstance(data, LogData):
            values = sum(part.values.size for part in data.parts)
            work = 40 * values * k**2 * (len(problem.names) + 1)
        else:
            work = (
                (len(data.values) + 20 * len(data.times) * k**2) * k**2 * (len(problem.names) + 1)
            )
        self._slice = max(1, int(_SLICE / work))

    def value(self, u: Floats) -> float:
        return self.kernels.value(self.space.theta(u))

    def at_random(
        self, rng: np.random.Generator, count: int, n_jobs: int, progress: parallel.Progress
    ) -> list[Outcome]:
        """Searches from random points, each the best of a few."""
        points = self.space.draw(rng, count * CANDIDATES).reshape(count, CANDIDATES, -1)
        return parallel.run(self.local, list(points), n_jobs, progress)

    def hops(self, rng: np.random.Generator, u: Floats, count: int) -> list[Floats]:
        """Starting points that keep about half of u, but nothing that is stuck on a bound."""
        points = self.space.draw(rng, count)
        kept = (rng.random(points.shape) < 0.5) & (u > 1e-6) & (u < 1 - 1e-6)
        box, identity = self.space.box, np.eye(len(u))
        return [
            constrained_step(box.normals, box.limits, point, keep * (point - u), identity, 0.0)
            for point, keep in zip(points, kept, strict=True)
        ]

    def local(
        self, start: Floats, tolerance: float | None = None, iterations: int | None = None
    ) -> Outcome:
        """Search from a point [P], or from the best of several [n, P]."""
        tolerance, iterations = tolerance or self.tolerance, iterations or self.iterations
        rivals = np.ascontiguousarray(np.atleast_2d(start))
        u, rivals = rivals[0].copy(), rivals if start.ndim > 1 else rivals[:0]
        if len(u) == 0:
            return Outcome(self.value(u), u, True)
        fixed = self.kernels.calls, self.space.compiled.template.copy(), self.space.box
        nll, damping, gain, status = np.inf, 0.0, np.inf, RUNNING
        while status == RUNNING and iterations > 0:
            budget = min(self._slice, iterations)
            nll, damping, gain, status = descend(
                *fixed, u, rivals, damping, gain, budget, tolerance
            )
            iterations -= budget
        return Outcome(nll, u, status == CONVERGED)

    def each(self, starts: Iterable[Floats], n_jobs: int = 1) -> list[Outcome]:
        return parallel.run(self.local, list(starts), n_jobs)


def best_of(outcomes: Iterable[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: outcome.nll)
