"""The verdict's models, fitted to the screen that a design is expected to give.

That screen has the true mean curves and no errors, while the likelihood still allows for the true
noise. What a model cannot fit of it is then the evidence that a real screen would hold against that
model on average, however far its parameters have to move.
"""

from __future__ import annotations

import copy
import dataclasses
from functools import lru_cache

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import Arm
from fastbranch.data.design import Design, arms_in, blank_screen, wells_by_dose
from fastbranch.data.screen import Screen, arms_of, changed_screen, marked_fractions, rows_of_arm
from fastbranch.inference.families.log_layout import lay_out_logs, without_arm
from fastbranch.inference.families.logs import LogCounts
from fastbranch.inference.problem import Problem
from fastbranch.inference.search import Outcome, Search
from fastbranch.kernels import tables as tb
from fastbranch.kernels.likelihoods import Likelihood
from fastbranch.kernels.tables import Floats, LogData
from fastbranch.model import bounds
from fastbranch.model.channels import COUNTS, MARKER, channels_of
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model
from fastbranch.verdict import screening
from fastbranch.verdict.hypotheses import INDUCTION, NULL
from fastbranch.verdict.rival_fits import RivalFits

# Looser than the verdict's own, since a forecast needs the evidence to about a tenth.
_TOLERANCE = 0.02
_ITERATIONS = 80
_LARGEST_COUNT = 1e30  # no well holds more, and the noise of far more would overflow
_FEW_WELLS = 4  # at each dose; rounding to this many changes its noise by a tenth at most
Starts = dict[str, dict[str, float]]  # values for each of the verdict's models


class ExpectedFits(RivalFits):
    """The fits to a design's expected screen, with the noise fixed at the truth's."""

    is_rough = True

    def __init__(self, compiled: Compiled, theta: Floats, design: Design, starts: Starts) -> None:
        self.starts = starts  # from which a model is fitted when it is first asked for
        design, pooled = with_few_wells(design)
        screen, turnover = _expected_screen(compiled, theta.tobytes(), design)
        super().__init__(screen, seed=0, n_jobs=1)
        self.noise = _noise(compiled, theta, screen, turnover)
        self.has_dose_noise = any(self.noise[term.name] for term in COUNTS.at_level("dose"))
        # Each well stands for the mean of `pooled` real ones, which has less variance.
        for term in (*COUNTS.at_level("well"), *MARKER.at_level("well")):
            if term.name in self.noise:
                self.noise[term.name] /= pooled ** (1 / term.power)

    def _search_of(self, model: Model) -> Search:
        problem = Problem(model.with_parameters(**self.noise), self.screen)
        return Search(problem, None, _TOLERANCE, _ITERATIONS)

    def best(self, name: str) -> Outcome:
        """The best optimum so far. These loose searches count as finished wherever they stop."""
        if not self.outcomes[name]:
            self.fit_from(name, self.starts.get(name) or self.params(INDUCTION))
        return super().best(name)._replace(converged=True)

    def loss_at(self, fitted: LogCounts) -> float:
        """The truth fits the counts and the marker alike, so a joint fit loses nothing."""
        return 0.0

    def fit_from_best_of(self, name: str, values: list[dict[str, float]], kept: int) -> None:
        """Only the models of the test are worth more than one whole search."""
        super().fit_from_best_of(name, values, kept if name in (NULL, INDUCTION) else 1)

    def add_rival(self, name: str, model: Model, starts: list[dict[str, float]]) -> None:
        """Start from where the rival ended on a like design, if that is known."""
        if name in self.starts:
            self.add_model(name, model, self.starts[name])
        else:
            super().add_rival(name, model, starts)

    def weakest_case(self) -> tuple[Arm, float]:
        """Only the dose that the null fits worst is left out, and only the null refitted."""
        worst = min((arm for arm in arms_of(self.screen) if arm.dose), key=self._evidence_without)
        refitted_null = self._search_without(NULL, worst).local(self.best(NULL).u)
        nll_of_induction = self._search_without(INDUCTION, worst).value(self.best(INDUCTION).u)
        return worst, max(0.0, 2 * (refitted_null.nll - nll_of_induction))

    def _evidence_without(self, arm: Arm) -> float:
        """The likelihood ratio of induction on the other arms, if neither model is refitted."""
        null, induction = (
            self._search_without(name, arm).value(self.best(name).u) for name in (NULL, INDUCTION)
        )
        return 2 * (null - induction)

    def _search_without(self, name: str, arm: Arm) -> Search:
        """A model's optimiser, with one arm taken out of the data that are already laid out."""
        search = self.search(name)
        washes = tuple(search.problem.model.washes)
        layouts = (lay_out_logs(self.screen, channel, washes) for channel in (COUNTS, MARKER))
        counts, fractions = (without_arm(layout, arm) for layout in layouts)
        problem = copy.copy(search.problem)
        problem.kernels = Likelihood(search.kernels.table, LogData((counts, fractions)))
        return Search(problem, search.space, search.tolerance, search.iterations)


def with_few_wells(design: Design) -> tuple[Design, float]:
    """A design that is quick to lay out, and how many of the real wells each of its own pools."""
    pooled = max(1.0, wells_by_dose(design).min() / _FEW_WELLS)
    replicates = np.round(wells_by_dose(design) / pooled).astype(int).tolist()
    return dataclasses.replace(design, replicates=replicates), float(pooled)


@lru_cache(maxsize=1)  # the first design is fitted twice in a row, and is then laid out once
def _expected_screen(compiled: Compiled, values: bytes, design: Design) -> tuple[Screen, float]:
    """The screen of a theta, and the `turnover` that births and deaths give its typical count."""
    theta, blank = np.frombuffer(values).copy(), blank_screen(design)
    scale = compiled.option(theta, tb.SCALE)
    times = np.array(design.times)
    start = design.cells / scale
    parents = compiled.table.reactions[:, tb.PARENT]
    squared_changes = compiled.table.change.sum(axis=1) ** 2  # of the total, by each reaction

    counts, fractions = np.empty((2, len(blank.count)))
    variance_rates = 0.0  # per cell and unit of time, summed over the doses and the scans
    for arm in arms_in(design):
        logs, shares = compiled.curve(theta, arm, times, start)
        rows = rows_of_arm(blank, arm)
        scan = np.searchsorted(times, blank.time[rows])
        curve = start * np.exp(np.minimum(logs, np.log(_LARGEST_COUNT)))
        counts[rows] = curve[scan]
        fractions[rows] = shares[scan] @ compiled.chances_of_mark(theta)
        rates = compiled.rates(theta, arm.peak)
        variance_rates += float(np.sum(shares[:, parents] @ (rates * squared_changes)))
    turnover = variance_rates / (len(design.doses) * len(times)) / scale

    measure = "count" if scale == 1 else "signal"
    fractions = fractions.clip(0, 1) + marked_fractions(blank)  # NaN where none is measured
    screen = changed_screen(blank, count=counts, resistant_fraction=fractions, measure=measure)
    screen, _ = screening.without_empty_scans(screen)
    return screen, turnover


def _noise(compiled: Compiled, theta: Floats, screen: Screen, turnover: float) -> dict[str, float]:
    """The truth's noise as the likelihood of log counts describes it, within that one's floors."""
    options = dict(zip(tb.OPTIONS, theta[compiled.table.options].tolist(), strict=True))
    measures = scans.measures(screen)
    sizes = {
        term.name: max(options[term.name], bounds.evaluate(term.bounds[0], measures))
        for channel in channels_of(screen)
        for term in channel.terms
    }
    sizes["turnover"] = max(sizes["turnover"], turnover)
    return sizes | {"scale": options["scale"]}
