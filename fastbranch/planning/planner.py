"""Weighing the changes to a design. Start here to read the planner; `api.plan` calls it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fastbranch.data.design import Design
from fastbranch.errors import InputError
from fastbranch.planning import changes
from fastbranch.planning.changes import Limits, Recipe
from fastbranch.planning.detection import Detector
from fastbranch.planning.forecast import assess, has_induction
from fastbranch.planning.result import PARAMETERS, VERDICT
from fastbranch.planning.search import Budget, propose
from fastbranch.planning.sources import Basis
from fastbranch.verdict.limits import MIN_DOSES, MIN_REPLICATES

# A search compares designs on the same few truths, so their chance differences mostly cancel.
_TRUTHS_IN_SEARCH = 16
_TRUTHS_IN_A_HEAT = 4  # a design that gains nothing on these is not tried on the others
_SINGLE_CHANGES = 3  # of those on the same plate, only the best few are worth a row


class Option(NamedTuple):
    """A design that is worth showing, with its forecasts."""

    design: Design
    recipe: Recipe | None  # None for the current design, and for the one that `propose` gives
    detection: float | None
    within_20: float | None


class Planner:
    """Weighs the designs that come of changing one `start`, which keeps to the user's budget."""

    def __init__(self, basis: Basis, aim: str, start: Recipe, n_jobs: int) -> None:
        self.basis = basis
        self.aim = aim
        self.start = start
        self.design: Callable[[Recipe], Design] = cache(
            lambda recipe: changes.design_of(recipe, basis.design)
        )
        assess(basis.scenarios(start.cells)[:1], self.design(start))  # refuses counts that overflow
        self._detector = Detector(basis.compiled, basis.thetas, self.design(start), n_jobs)

    def detection(self, design: Design, truths: int | None = None) -> float | None:
        """The chance of an "induced" verdict, over the first few `truths` or over all."""
        if not has_induction(self.basis.compiled.model):
            return None
        return self._detector.chance(design, truths)

    def within_20(self, design: Design, truths: int | None = None) -> float:
        """The share of the estimates that is expected within 20% of the truth."""
        try:
            assessment, _ = assess(self.basis.scenarios(design.cells)[:truths], design)
        except InputError:  # a longer run would overflow
            return 0.0
        return assessment.forecast(design).within_20

    def merit(self, recipe: Recipe) -> float:
        """What the search raises: one of the two above, as the aim has it."""
        design = self.design(recipe)
        if self.aim != VERDICT:
            return self.within_20(design, _TRUTHS_IN_SEARCH)
        truths = range(len(self.basis.thetas))[:_TRUTHS_IN_SEARCH]
        of_start = np.array(self._detector.chances(self.design(self.start), truths))
        # A change shows most under the truths that the start leaves in doubt.
        heat = np.argsort(abs(of_start - 0.5), kind="stable")[:_TRUTHS_IN_A_HEAT]
        if np.mean(1 - of_start[heat]) <= changes.WORTHWHILE:  # then no design can win the heat
            return float(of_start.mean())
        gain = np.mean(self._detector.chances(design, heat.tolist()) - of_start[heat])
        if gain <= changes.WORTHWHILE:
            return float(of_start.mean() + min(gain, 0.0) * len(heat) / len(truths))
        return self._detector.chance(design, _TRUTHS_IN_SEARCH)

    def choices(self, budget: Budget, limits: Limits) -> tuple[Design, list[Option]]:
        """The proposed design, and every option that is worth showing, each design once."""
        start = self.start
        current = self.basis.design
        merit = cache(self.merit)
        best, single_changes = changes.climb(start, limits, current.times[0], merit)
        to_beat = merit(start) + changes.WORTHWHILE
        useful = [recipe for recipe in single_changes if merit(recipe) > to_beat]
        recipes = [start, best, *useful[:_SINGLE_CHANGES]]
        recipes += changes.with_more_effort(start, try_marker=self.aim == VERDICT)
        shown: dict[Design, Recipe | None] = {self.design(recipe): recipe for recipe in recipes}

        proposed = self.design(best)
        if self.aim == PARAMETERS:
            like = self.design(start)
            proposed = propose(self.basis.scenarios(like.cells), like, budget)
            proposed = changes.with_marker(proposed, start.marker)
            shown[proposed] = None
        if self.design(start) == current or changes.differences(start, changes.recipe_of(current)):
            shown[current] = None  # or else the start is as good as a repeat, and stands for it
        return proposed, [self._option(design, recipe) for design, recipe in shown.items()]

    def _option(self, design: Design, recipe: Recipe | None) -> Option:
        precision = self.within_20(design) if self.aim == PARAMETERS else None
        return Option(design, recipe, self.detection(design), precision)


def first_recipe(like: Design, budget: Budget) -> Recipe:
    """The source's design, changed only as far as the budget and the verdict's minimums ask."""
    original = changes.recipe_of(like)
    doses = min(max(original.doses, MIN_DOSES), budget.wells // MIN_REPLICATES)
    return original._replace(doses=doses, **budget._asdict())
