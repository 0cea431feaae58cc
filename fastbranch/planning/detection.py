"""The chance that `analyze` calls a design's screen induced.

The test of induction and the rows of the verdict's table are run on the design's expected screen.
There a likelihood ratio λ measures the distance to the nearest fit of the simpler model. A real
screen's ratio is taken to be noncentral chi-squared. Its noncentrality is less than λ, since the
simpler model can also blame the noise of doses for what it misses: with n values to measure that
noise by, λ becomes n log(1 + λ / n). scripts/forecasts.py checks the result.
"""

from __future__ import annotations

import dataclasses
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
from fastbranch.verdict import screening
from fastbranch.verdict.hypotheses import EFFECT_TIME, INDUCTION, NULL, ONE_TYPE
from fastbranch.verdict.rows import Case, Contest, Margin, Outcome, Stage, contest
from fastbranch.verdict.table import rows_of

# The n above. It was fitted to the verdicts on 540 simulated screens of 24 to 220 wells.
_NOISE_VALUES = 9.0
_HOPELESS = 0.06  # so near the test's level, the rows cannot matter
_OF_RESISTANCE = (Stage.BEND, Stage.EMERGENCE)
_ROWS_RUN_AGAIN = 2
# The effects that are given per effect time, which is a fixed part of a screen's duration.
_PER_EFFECT_TIME = ("b_beta_r", "b_beta_s", "b_nu_s", "b_mu_s")
_OF_THE_VERDICT = ("induction", "plate-induction", "memory-induction")  # the names of presets


class _Known(NamedTuple):
    """What the first design has shown of one truth."""

    starts: Starts
    kept: float  # the least part of the ratio of induction that any further test of it keeps
    skipped: frozenset[str]  # the rows that had more room than another of their stage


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
        small_design, _ = with_few_wells(design)
        if not _is_testable(blank_screen(small_design)):
            return 0.0
        rows = self._rows.ravel()[:truths].tolist()
        new = sorted({row for row in rows if (design, row) not in self._chances})
        tasks = [(self._thetas[row], self._known.get(row)) for row in new]
        work = partial(_forecast, self._compiled, design, self._anchor)
        forecasts = parallel.run_in_processes(
            work, tasks, self._n_jobs, more_to_come=bool(self._known)
        )
        for row, (chance, known) in zip(new, forecasts, strict=True):
            self._chances[design, row], self._known[row] = chance, known
        return float(np.mean([self._chances[design, row] for row in rows]))


def _is_testable(screen: Screen) -> bool:
    return all(check.passed for check in screening.design_checks(screen))


def _forecast(
    compiled: Compiled, design: Design, anchor: Design, task: tuple[Floats, _Known | None]
) -> tuple[float, _Known | None]:
    """One truth's chance, and what `anchor` shows of it, found here if the task lacks it."""
    theta, known = task
    try:
        known = known or _first_look(compiled, theta, anchor)
        stretch = design.times[-1] / anchor.times[-1]
        starts = {name: _stretched(values, stretch) for name, values in known.starts.items()}
        fits = totals = ExpectedFits(compiled, theta, design, starts)
        if not _is_testable(fits.screen):
            return 0.0, known  # the drug empties the wells
        if design.marker_times:  # which shows the true starting share
            without_marker = dataclasses.replace(design, marker_times=())
            totals = ExpectedFits(compiled, theta, without_marker, starts)
            share = float(compiled.mix(theta) @ compiled.resistant)
            fits.fit_from(INDUCTION, starts[INDUCTION] | {"p_r": share})
    except InputError:  # these rates give no curve that can be fitted
        return 0.0, known
    fits.fit_from(NULL, starts[NULL], fits.params(INDUCTION))
    test = contest(fits, NULL, INDUCTION)
    significant = _chance(test._replace(ratio=known.kept * test.ratio))
    if significant < _HOPELESS:
        return significant, known
    case = Case(fits, totals, totals_show_resistance=False)
    # A marker that rises shows resistance by itself.
    emerges = {} if case.marker_rises else _of_rows(case, _OF_RESISTANCE, known.skipped)
    checks = _of_rows(case, (Stage.CHECK,), known.skipped)
    # The checks rest on the same evidence as the test, and emergence on a second piece.
    return min([significant, *checks.values()]) * min(emerges.values(), default=1.0), known


def _of_rows(
    case: Case, stages: tuple[Stage, ...], skipped: frozenset[str] = frozenset()
) -> dict[str, float]:
    """The chance that each row of these stages passes."""
    rows = [row for row in rows_of(*stages) if row.name not in skipped and row.applies(case)]
    return {row.name: _chance(row.test(case)) for row in rows}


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
    # Rows take time, so other designs get only the two of each kind that are nearest to failing.
    skipped = set()
    for stages in (_OF_RESISTANCE, (Stage.CHECK,)):
        chances = _of_rows(case, stages)
        skipped |= set(sorted(chances, key=chances.__getitem__)[_ROWS_RUN_AGAIN:])
    starts = {name: fits.params(name) for name, optima in fits.outcomes.items() if optima}
    return _Known(starts, kept, frozenset(skipped))


def _stretched(values: dict[str, float], stretch: float) -> dict[str, float]:
    """About the same rates, for a screen that is this many times as long."""
    return values | {name: values[name] ** stretch for name in _PER_EFFECT_TIME if name in values}


def _chance(expected: Outcome) -> float:
    """The chance that a row passes on a real screen, given how it does on the expected one."""
    if isinstance(expected, Margin):
        if expected.scatter == 0:
            return float(expected.passed)
        return float(special.ndtr(expected.excess / expected.scatter))
    noncentrality = _NOISE_VALUES * np.log1p(min(expected.ratio, 1e9) / _NOISE_VALUES)
    critical = special.chdtri(expected.degrees, expected.level)
    return float(1 - special.chndtr(critical, expected.degrees, np.nan_to_num(noncentrality)))
