"""The search for the optima of a verdict's models, each helped by the others'.

Models go by their names in `hypotheses.py`. A point of a model has three forms: `params` are values
by name, `theta` is the array that the kernels take, and `u` is the place in the search's own
coordinates. The nll is the negative log-likelihood.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.data.screen import Screen, arms_of, changed_screen, marked_fractions, rows_of_arm
from fastbranch.inference.comparison import exchange
from fastbranch.inference.families.logs import LogCounts
from fastbranch.inference.fitting import conclude
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import Outcome, Search, best_of
from fastbranch.model.model import Model
from fastbranch.verdict.hypotheses import (
    INDUCTION,
    MIXTURE,
    NO_EFFECT,
    NULL,
    ONE_TYPE,
    Guesses,
    hypothesis,
)

_TOLERANCE = 3e-3  # in the nll; far less than could move a p-value
_TRIAL_ITERATIONS = 10  # enough to tell a promising start from a hopeless one
_ITERATIONS = 150  # for each search; more let slow ones finish, and take longer
_FINAL_ITERATIONS = 600  # for a best optimum that has not converged by then
_KEPT_OF_RIVALS = 2  # starts that are followed to the end; a rival that misses fakes evidence
_LEADING_OPTIMA = 3  # that are carried on under other bounds; the rest are far behind
# Leaving an arm out takes a refit of all the others. Where there are many, they are first left out
# in groups, and then the arms of the group that mattered most.
_ARMS_ONE_BY_ONE, _GROUPS_OF_ARMS = 16, 6
# Most starts are the same in every analysis, so a seed can only improve on them.
_FIXED_SEED = 0
SLIGHT_INDUCTION = 1.01  # a starting value for b, just off the bound of 1 that means no induction


class RivalFits:
    """Every optimum that each named model has reached on one screen.

    The `fit_` methods only add optima, so a model's `best` can improve but never worsen.
    """

    is_rough = False  # whether a rough limit will do in place of a profile, as in a forecast

    def __init__(self, screen: Screen, seed: int, n_jobs: int) -> None:
        self.screen = screen
        self.seed = seed
        self.n_jobs = n_jobs
        self.outcomes: dict[str, list[Outcome]] = defaultdict(list)
        self.rivals: list[str] = []  # the names of those that have been added
        self._searches: dict[str, Search] = {}
        self._rounds = 0  # of random starts so far; each round has a random stream of its own

    def search(self, name: str) -> Search:
        """The optimiser of a model, which is set up on first use."""
        if name not in self._searches:
            self._searches[name] = self._search_of(hypothesis(name, self.screen))
        return self._searches[name]

    def _search_of(self, model: Model) -> Search:
        return Search(Problem(model, self.screen), None, _TOLERANCE, _ITERATIONS)

    def best(self, name: str) -> Outcome:
        """The best optimum that a model has reached so far."""
        return best_of(self.outcomes[name])

    def fitted(self, name: str) -> LogCounts:
        """The model at its best optimum."""
        search = self.search(name)
        fitted = search.problem.at(search.space.theta(self.best(name).u))
        assert isinstance(fitted, LogCounts)
        return fitted

    def params(self, name: str) -> dict[str, float]:
        """The values at the best optimum, by name."""
        space = self.search(name).space
        return space.compiled.params(space.theta(self.best(name).u))

    def result(self, name: str) -> FitResult:
        """The fit as users get it."""
        return conclude(self.search(name), self.outcomes[name], self.seed)

    def loss_at(self, fitted: LogCounts) -> float:
        """The likelihood ratio of this screen's best fit to one that was made with its marker."""
        nll = Problem(fitted.model, self.screen)(fitted.compiled.params(fitted.theta))
        return 2 * (nll - self.best(INDUCTION).nll)

    def likelihood_ratio(self, simpler: str = NULL, fuller: str = INDUCTION) -> float:
        """Twice the gain in log-likelihood from one model to another."""
        return max(0.0, 2 * (self.best(simpler).nll - self.best(fuller).nll))

    def added_parameters(self, simpler: str = NULL, fuller: str = INDUCTION) -> int:
        """The degrees of freedom of the test of one model against another."""
        return len(self.search(fuller).space.names) - len(self.search(simpler).space.names)

    def fit_all(self) -> None:
        """Fit the models from the simplest up, so that each can start from the one before."""
        self.fit_from_random(ONE_TYPE, starts=4, kept=2)
        self.fit_from(NO_EFFECT, self.params(ONE_TYPE))
        self.fit_from_random(MIXTURE, starts=4, kept=2)
        self.fit_from(MIXTURE, self._as_two_types(self.params(ONE_TYPE)))
        self.fit_from_random(NULL, starts=8, kept=3)
        self.fit_from(NULL, self.params(MIXTURE))
        self.fit_from(INDUCTION, *self.starts_with_induction())
        self.fit_from_random(INDUCTION, starts=8, kept=3)
        self.reconcile()

    def random_starts(
        self, name: str, count: int, rng: np.random.Generator
    ) -> list[dict[str, float]]:
        """Starting values for a model. All but the one-type model need that to be fitted first."""
        guesses = Guesses(self.screen)
        if name == ONE_TYPE:
            return [guesses.one_type(rng) for _ in range(count)]
        return [guesses.two_types(self.params(ONE_TYPE), rng) for _ in range(count)]

    def fit_from(self, name: str, *starts: dict[str, float]) -> None:
        """Search from each of these starting values, and keep the optima."""
        search = self.search(name)
        self.outcomes[name] += search.each(map(search.space.nearest, starts), self.n_jobs)

    def fit_from_random(self, name: str, starts: int, kept: int, seeded: bool = False) -> None:
        """Try random starts briefly, and follow the `kept` most promising to the end.

        Only if `seeded` do the starts depend on the user's seed.
        """
        self._rounds += 1
        rng = parallel.stream(self.seed if seeded else _FIXED_SEED, self._rounds)
        self.fit_from_best_of(name, self.random_starts(name, starts, rng), kept)

    def fit_from_best_of(self, name: str, values: list[dict[str, float]], kept: int) -> None:
        """Try these starting values briefly, and follow the `kept` most promising to the end."""
        search = self.search(name)

        def trial(start: dict[str, float]) -> Outcome:
            return search.local(search.space.nearest(start), iterations=_TRIAL_ITERATIONS)

        leaders = sorted(parallel.run(trial, values, self.n_jobs), key=lambda outcome: outcome.nll)
        self.outcomes[name] += search.each([outcome.u for outcome in leaders[:kept]], self.n_jobs)

    def starts_with_induction(self) -> list[dict[str, float]]:
        """The null's optimum with induction switched on, at a low and at a high dose."""
        treated = self.screen.doses[self.screen.doses > 0]
        low_and_high = np.quantile(treated, [0.25, 0.8], method="nearest")
        induced = self.params(NULL) | {"b_nu_s": SLIGHT_INDUCTION, "b_mu_s": SLIGHT_INDUCTION}
        return [induced | {"E_nu_s": dose} for dose in low_and_high]

    def reconcile(self, names: tuple[str, str] = (NULL, INDUCTION)) -> None:
        """Start two models from each other until neither improves.

        A null that misses its optimum fakes evidence.
        """
        exchange([self.search(name) for name in names], [self.outcomes[name] for name in names])
        for name in names:
            best = self.best(name)
            if not best.converged:
                finished = self.search(name).local(best.u, iterations=_FINAL_ITERATIONS)
                self.outcomes[name].insert(0, finished)  # first, so that it wins a tie

    def weakest_case(self) -> tuple[Arm, float]:
        """The arm without which the least evidence of induction is left, and that ratio."""
        suspects = arms_of(self.screen)
        while True:
            count = len(suspects) if len(suspects) <= _ARMS_ONE_BY_ONE else _GROUPS_OF_ARMS
            groups = [suspects[first::count] for first in range(count)]  # each spans the doses
            ratios = parallel.run(self._ratio_without, groups, self.n_jobs)
            suspects = groups[int(np.argmin(ratios))]
            if len(suspects) == 1:
                return suspects[0], min(ratios)

    def _ratio_without(self, arms: Sequence[Arm]) -> float:
        """The likelihood ratio of induction, with both models carried on without these arms.

        What a marker showed at time 0 or in the controls stays, since no dose had acted on it.
        """
        screen = self.screen
        other_arms = ~np.any([rows_of_arm(screen, arm) for arm in arms], axis=0)
        before_any_drug = screen.time * screen.dose == 0
        kept = other_arms | (before_any_drug & ~np.isnan(marked_fractions(screen)))
        count = np.where(other_arms, screen.count, np.nan)[kept]
        rest = RivalFits(changed_screen(screen, kept, count=count), self.seed, n_jobs=1)
        for name in (NULL, INDUCTION):
            search = self.search(name)  # its bounds and the noise of its wells stay as they are
            problem = Problem(search.problem.model, rest.screen)
            rest._searches[name] = Search(problem, search.space, _TOLERANCE, _ITERATIONS)
            rest.outcomes[name].append(rest.search(name).local(self.best(name).u))
        rest.fit_from(NULL, self.plain_start())
        rest.reconcile()
        return rest.likelihood_ratio()

    def plain_start(self) -> dict[str, float]:
        """Values with no transitions, from which the null often finds another optimum."""
        return self.params(MIXTURE)

    def add_model(self, name: str, model: Model, *starts: dict[str, float]) -> None:
        """Fit a model from these values. It replaces any other of this name."""
        self._searches[name] = self._search_of(model)
        self.outcomes[name] = []
        self.fit_from(name, *starts)

    def add_rival(self, name: str, model: Model, starts: list[dict[str, float]]) -> None:
        """Fit a rival from the best of these values, and of the optima of any that it contains."""
        self.add_model(name, model)
        known = self.search(name).space.compiled.slots.keys()
        parts = [other for other in self.rivals if self.params(other).keys() <= known]
        best_part = min([ONE_TYPE, *parts], key=lambda other: self.best(other).nll)
        self.fit_from_best_of(name, [*starts, self.params(best_part)], _KEPT_OF_RIVALS)
        self.rivals.append(name)

    def refit_with_bounds(self, **specs: float | tuple[float, float]) -> None:
        """Carry on with other bounds for some parameters, in the null and the induction model."""
        for name in (NULL, INDUCTION):
            model = self.search(name).problem.model.with_parameters(**specs)
            self.add_model(name, model, *self._leading_optima(name))
        self.reconcile()

    def _leading_optima(self, name: str) -> list[dict[str, float]]:
        """The values at a model's few best optima that differ in their nll."""
        space = self.search(name).space
        distinct: dict[float, Outcome] = {}  # the best of those with each rounded nll
        for outcome in sorted(self.outcomes[name], key=lambda outcome: outcome.nll):
            if np.isfinite(outcome.nll):
                distinct.setdefault(round(outcome.nll, 1), outcome)
        leading = [distinct[nll] for nll in sorted(distinct)[:_LEADING_OPTIMA]]
        return [space.compiled.params(space.theta(outcome.u)) for outcome in leading]

    @staticmethod
    def _as_two_types(one_type: dict[str, float]) -> dict[str, float]:
        """The same curves, from two types that are alike."""
        copies = {name[:-1] + "r": value for name, value in one_type.items() if name.endswith("_s")}
        return one_type | copies | {"p_r": 0.5}
