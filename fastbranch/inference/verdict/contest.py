"""The search for the optima of a verdict's models, each helped by the others'."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fastbranch import parallel
from fastbranch.inference.comparison import exchange
from fastbranch.inference.fitting import conclude
from fastbranch.inference.objective import Objective
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Outcome, Search, best_of
from fastbranch.inference.verdict.hypotheses import INDUCTION, NULL, guess, hypothesis
from fastbranch.kernels.tables import Floats
from fastbranch.screen import Screen

_TOLERANCE = 3e-3
_TRIAL_ITERATIONS = 10
_ITERATIONS = 120
_FINAL_ITERATIONS = 600


class Contest:
    """Every optimum that each named model has reached on one screen."""

    def __init__(
        self, screen: Screen, seed: int, n_jobs: int, pooled: bool = False, room: float = 1.0
    ) -> None:
        self.screen, self.seed, self.n_jobs = screen, seed, n_jobs
        self.pooled, self.room = pooled, room
        self.outcomes: dict[str, list[Outcome]] = defaultdict(list)
        self._searches: dict[str, Search] = {}
        self._rounds = 0

    def search(self, name: str) -> Search:
        if name not in self._searches:
            objective = Objective(
                hypothesis(name, self.screen, self.pooled, self.room), self.screen
            )
            self._searches[name] = Search(objective, None, _TOLERANCE, _ITERATIONS)
        return self._searches[name]

    def best(self, name: str) -> Outcome:
        return best_of(self.outcomes[name])

    def params(self, name: str) -> dict[str, float]:
        space = self.search(name).space
        return space.compiled.params(space.theta(self.best(name).u))

    def ratio(self, simpler: str = NULL, fuller: str = INDUCTION) -> float:
        """Twice the gain in log-likelihood from one model to another."""
        return max(0.0, 2 * (self.best(simpler).nll - self.best(fuller).nll))

    def follow(self, name: str, *starts: dict[str, float]) -> None:
        search = self.search(name)
        self.outcomes[name] += search.each(map(search.space.nearest, starts), self.n_jobs)

    def explore(self, name: str, starts: int, kept: int) -> None:
        """Try random starts briefly, and follow the most promising to the end."""
        self._rounds += 1
        search, rng = self.search(name), parallel.stream(self.seed, self.pooled, self._rounds)

        def trial(u: Floats) -> Outcome:
            return search.local(u, iterations=_TRIAL_ITERATIONS)

        points = [search.space.nearest(guess(self.screen, rng)) for _ in range(starts)]
        leaders = sorted(parallel.run(trial, points, self.n_jobs), key=lambda found: found.nll)
        self.outcomes[name] += search.each([found.u for found in leaders[:kept]], self.n_jobs)

    def with_induction(self, b: float) -> list[dict[str, float]]:
        """The null's optimum with induction switched on, at a low and at a high dose."""
        doses = np.quantile(self.screen.doses[self.screen.doses > 0], [0.25, 0.8], method="nearest")
        return [self.params(NULL) | {"b_nu_s": b, "E_nu_s": dose} for dose in doses]

    def reconcile(self) -> None:
        """Start the null and the induction model from each other until neither improves.

        A null that misses its optimum fakes evidence.
        """
        names = NULL, INDUCTION
        exchange([self.search(name) for name in names], [self.outcomes[name] for name in names])
        for name in names:
            if not (best := self.best(name)).converged:
                finished = self.search(name).local(best.u, iterations=_FINAL_ITERATIONS)
                self.outcomes[name].insert(0, finished)  # first, so that it wins a tie
        self._drop_swapped()

    def _drop_swapped(self) -> None:
        """Induction only counts if r outgrows s at the highest dose.

        The constraints make the drug hurt r less, but an r that dies fast anyway would meet them.
        """
        space, null = self.search(INDUCTION).space, self.best(NULL)
        top = self.screen.doses[-1] * self.screen.schedule._peak

        def resistant(found: Outcome) -> bool:
            growth = space.compiled.generator(space.theta(found.u), top).diagonal()
            return bool(growth[0] > growth[1])

        kept = list(filter(resistant, self.outcomes[INDUCTION]))
        if not any(found.nll <= null.nll for found in kept):
            kept.append(null._replace(u=space.nearest(self.params(NULL))))
        self.outcomes[INDUCTION] = kept

    def result(self, name: str) -> FitResult:
        return conclude(self.search(name), self.outcomes[name], self.seed)
