"""The chance that `analyze` calls a design's screen induced.

The test of induction and the rows of the verdict's table are run on the design's expected screen.
There a likelihood ratio λ measures the distance to the nearest fit of the simpler model. A real
screen's ratio is taken to be noncentral chi-squared. Its noncentrality is less than λ, since the
simpler model can also blame the noise of doses for what it misses: with n values to measure that
noise by, λ becomes n log(1 + λ / n). scripts/forecasts.py checks the result.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from fastbranch import parallel
from fastbranch.data.design import Design, blank_screen
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.planning.expected import ExpectedFits, Starts, with_few_wells
from fastbranch.verdict import gates, screening
from fastbranch.verdict.hypotheses import EFFECT_TIME, INDUCTION, NEUTRAL, NULL, ONE_TYPE
from fastbranch.verdict.rows import Case, Contest, Margin, Outcome, Stage, contest
from fastbranch.verdict.table import rows_of

# The n above, fitted to the verdicts on 520 simulated screens of 12 to 96 wells. Where doses have
# noise of their own, a misfit is a small part of it, and there is little to gain by blaming it.
_NOISE_VALUES_WITHOUT_ANY, _NOISE_VALUES_WITH_SOME = 9.0, 40.0
_HOPELESS = 0.06  # so near the test's level, the rows cannot matter
_OF_RESISTANCE = (Stage.BEND, Stage.EMERGENCE)
# Rows take time, so on other designs than the first only a few are run again: those of each kind
# that were nearest to failing, unless they would be this sure with half of their evidence.
_ROWS_RUN_AGAIN = 2
_SURE = 0.98
# The effects that are given per effect time, which is a fixed part of a screen's duration.
_PER_EFFECT_TIME = ("b_beta_r", "b_beta_s", "b_nu_s", "b_mu_s")
_OF_THE_VERDICT = ("induction", "plate-induction", "memory-induction")  # the names of presets


class _Known(NamedTuple):
    """What the first design has shown of one truth."""

    starts: Starts
    kept: float  # the least part of the ratio of induction that any further test of it keeps
    ratio: float  # of induction
    outcomes: dict[str, Outcome]  # of the other rows


class Detector:
    """Forecasts for the truths `thetas` [D, slots]. All fits start from those on `anchor`."""

    def __init__(self, compiled: Compiled, thetas: Floats, anchor: Design, n_jobs: int) -> None:
        self._compiled = compiled
        self._n_jobs = n_jobs
        self._anchor = dataclasses.replace(anchor, marker_times=())
        # Truths that repeat are fitted once. `_rows` has the place of each among the distinct ones.
        self._thetas, self._rows = np.unique(thetas, axis=0, return_inverse=True)
        self._known: dict[int, _Known | None] = {}  # by row
        self._chances: dict[tuple[Design, int], float] = {}  # by design and row

    def chance(self, design: Design, truths: int | None = None) -> float:
        """The mean over the first few `truths`, or over all."""
        return float(np.mean(self.chances(design, range(len(self._rows))[:truths])))

    def chances(self, design: Design, truths: Sequence[int]) -> list[float]:
        """The chance under each of the truths with these numbers."""
        small_design, _ = with_few_wells(design)
        if not _is_testable(blank_screen(small_design)):
            return [0.0] * len(truths)
        rows = self._rows.ravel()[truths].tolist()
        new = sorted({row for row in rows if (design, row) not in self._chances})
        tasks = [(self._thetas[row], self._known.get(row)) for row in new]
        work = partial(_forecast, self._compiled, design, self._anchor)
        forecasts = parallel.run_in_processes(work, tasks, self._n_jobs)
        for row, (chance, known) in zip(new, forecasts, strict=True):
            self._chances[design, row], self._known[row] = chance, known
        return [self._chances[design, row] for row in rows]


def _is_testable(screen: Screen) -> bool:
    return all(check.passed for check in screening.design_checks(screen))


def _forecast(
    compiled: Compiled, design: Design, anchor: Design, task: tuple[Floats, _Known | None]
) -> tuple[float, _Known | None]:
    """One truth's chance, and what `anchor` shows of it, found here if the task lacks it."""
    theta, known = task
    try:
        known = known or _first_look(compiled, theta, anchor)
        without_marker = dataclasses.replace(design, marker_times=())
        stretch = design.times[-1] / anchor.times[-1]
        starts = {name: _stretched(values, stretch) for name, values in known.starts.items()}
        fits = totals = ExpectedFits(compiled, theta, design, starts)
        if not _is_testable(fits.screen):
            return 0.0, known  # the drug empties the wells
        if design.marker_times:  # which shows the true starting share
            totals = ExpectedFits(compiled, theta, without_marker, starts)
            share = float(compiled.mix(theta) @ compiled.resistant)
            fits.fit_from(INDUCTION, starts[INDUCTION] | {"p_r": share})
    except InputError:  # these rates give no curve that can be fitted
        return 0.0, known
    fits.fit_from_best_of(NULL, [starts[NULL], fits.params(INDUCTION)], kept=1)
    chance = partial(_chance, has_dose_noise=fits.has_dose_noise)
    test = contest(fits, NULL, INDUCTION)
    significant = chance(test._replace(ratio=known.kept * test.ratio))
    if significant < _HOPELESS:
        return significant, known
    case = Case(fits, totals, totals_show_resistance=False)
    left = min((test.ratio + 1) / (known.ratio + 1), 1.0) / 2  # of any row's evidence, at worst

    def least_chance(stages: tuple[Stage, ...]) -> float:
        rows = [row for row in rows_of(*stages) if row.applies(case)]
        before = {row.name: known.outcomes[row.name] for row in rows if row.name in known.outcomes}
        if (without_marker if stages == _OF_RESISTANCE else design) == anchor:  # of the totals
            return min(map(chance, before.values()), default=1.0)
        doubts = {name: chance(_weakened(outcome, left)) for name, outcome in before.items()}
        nearest = sorted((name for name in doubts if doubts[name] < _SURE), key=doubts.__getitem__)
        spared = before.keys() - nearest[:_ROWS_RUN_AGAIN]
        # Whether wells regrow depends on the design far more than on the amount of evidence.
        spared -= {name for name, own in before.items() if isinstance(own, Margin) and own.scatter}
        return min((chance(row.test(case)) for row in rows if row.name not in spared), default=1.0)

    emerges = 0.0
    if case.marker_rises:  # which shows resistance, if the marked cells prove less sensitive
        shown = contest(fits, NEUTRAL, INDUCTION), gates.resistant_cells_lead(fits)
        emerges = min(map(chance, shown))
    if emerges < _SURE:
        emerges = max(emerges, least_chance(_OF_RESISTANCE))
    # The checks rest on the same evidence as the test, and emergence on a second piece.
    return min(significant, least_chance((Stage.CHECK,))) * emerges, known


def _weakened(outcome: Outcome, left: float) -> Outcome:
    """A contest with only this part of its evidence."""
    return outcome._replace(ratio=left * outcome.ratio) if isinstance(outcome, Contest) else outcome


def _first_look(compiled: Compiled, theta: Floats, design: Design) -> _Known:
    """A truth from the verdict's own model is its own best fit. Others need a whole search."""
    fits = ExpectedFits(compiled, theta, design, starts={})
    if compiled.model.name in _OF_THE_VERDICT:
        truth = compiled.params(theta)
        truth = _stretched(truth, design.times[-1] * EFFECT_TIME / truth.get("effect_time", 1.0))
        fits.fit_from(INDUCTION, truth)
        fits.fit_from(NULL, truth, truth | {"p_r": 0.5, "nu_rs": 0.0, "mu_sr": 0.0})
        fits.fit_from(ONE_TYPE, truth)
    else:
        fits.fit_all()
    case = Case(fits, fits)
    outcomes = [row.test(case) for row in rows_of(Stage.INDUCTION) if row.applies(case)]
    least = min(outcome.ratio for outcome in outcomes if isinstance(outcome, Contest))
    # Ratios far below 1 are rounding, and say nothing of what is kept.
    kept = min((least + 1) / (fits.likelihood_ratio() + 1), 1.0)
    rows = rows_of(*_OF_RESISTANCE, Stage.CHECK)
    others = {row.name: row.test(case)._replace(facts={}) for row in rows if row.applies(case)}
    starts = {name: fits.params(name) for name, optima in fits.outcomes.items() if optima}
    return _Known(starts, kept, fits.likelihood_ratio(), others)


def _stretched(values: dict[str, float], stretch: float) -> dict[str, float]:
    """About the same rates, for a screen that is this many times as long."""
    return values | {name: values[name] ** stretch for name in _PER_EFFECT_TIME if name in values}


def _chance(expected: Outcome, has_dose_noise: bool) -> float:
    """The chance that a row passes on a real screen, given how it does on the expected one."""
    if isinstance(expected, Margin):
        if expected.scatter == 0:
            return float(expected.passed)
        return float(special.ndtr(expected.excess / expected.scatter))
    n = _NOISE_VALUES_WITH_SOME if has_dose_noise else _NOISE_VALUES_WITHOUT_ANY
    noncentrality = n * np.log1p(min(expected.ratio, 1e9) / n)
    critical = special.chdtri(expected.degrees, expected.level)
    return float(1 - special.chndtr(critical, expected.degrees, np.nan_to_num(noncentrality)))
