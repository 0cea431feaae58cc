"""Local searches for the optimum of one problem."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.inference.problem import Problem
from fastbranch.inference.space import Space
from fastbranch.kernels.optimize import CONVERGED, RUNNING, constrained_step, descend
from fastbranch.kernels.tables import Floats

TOLERANCE = 1e-5  # the fall in nll below which a search stops
SAME_OPTIMUM = 0.01  # searches that end within this much nll count as having found one optimum
MAX_ITERATIONS = 1500  # a search that needs more is reported as not converged
CANDIDATES = 4  # random points tried for each start
_WORK_PER_CALL = 3e7  # roughly the arithmetic after which a kernel returns, so that Ctrl-C is heard


class Outcome(NamedTuple):
    """Where one local search ended, as a point u of the unit box."""

    nll: float
    u: Floats
    converged: bool


class Search:
    """A problem with the region in which to search it, and the rules for stopping."""

    def __init__(
        self,
        problem: Problem,
        space: Space | None = None,
        tolerance: float = TOLERANCE,
        iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self.iterations = iterations
        self.space = space or Space(problem.compiled, problem.screen.doses)
        self.kernels = problem.kernels
        self._iterations_per_call = max(1, int(_WORK_PER_CALL / problem.work))
        # Models that start from each other's optima often offer the same start again.
        self._done: dict[tuple[bytes, float, int], Outcome] = {}

    def value(self, u: Floats) -> float:
        """The nll at a point of the unit box."""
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
        rules = tolerance or self.tolerance, iterations or self.iterations
        key = start.tobytes(), *rules
        if key not in self._done:
            self._done[key] = self._descend(start, *rules)
        return self._done[key]

    def _descend(self, start: Floats, tolerance: float, iterations: int) -> Outcome:
        points = np.ascontiguousarray(np.atleast_2d(start))
        u = points[0].copy()
        rivals = points if start.ndim > 1 else points[:0]
        if len(u) == 0:
            return Outcome(self.value(u), u, converged=True)
        calls, box = self.kernels.calls, self.space.box
        theta = self.space.compiled.template.copy()
        # The kernel moves u in place, and takes up its damping and gain where it left off.
        nll = gain = np.inf
        damping = 0.0
        status = RUNNING
        while status == RUNNING and iterations > 0:
            budget = min(self._iterations_per_call, iterations)
            nll, damping, gain, status = descend(
                calls, theta, box, u, rivals, damping, gain, budget, tolerance
            )
            iterations -= budget
        return Outcome(nll, u, converged=status == CONVERGED)

    def each(self, starts: Iterable[Floats], n_jobs: int = 1) -> list[Outcome]:
        """A local search from each of these starts."""
        return parallel.run(self.local, list(starts), n_jobs)


def best_of(outcomes: Iterable[Outcome]) -> Outcome:
    """The outcome with the lowest nll."""
    return min(outcomes, key=lambda outcome: outcome.nll)
