"""The chance that `analyze` calls a design's screen induced.

On the expected screen, a likelihood ratio λ measures the distance to the nearest fit of the simpler
model. A real screen's ratio is taken to be noncentral chi-squared. Its noncentrality is less than
λ, since the simpler model can also blame the noise of doses for what it misses: with n values to
measure that noise by, λ becomes n log(1 + λ / n). scripts/forecasts.py checks the result.

`_chance` mirrors `verdict.decision._checked`: a check that often fails there needs a term here.
"""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np
from scipy import special

from fastbranch import parallel
from fastbranch.data.design import Design, blank_screen
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.planning.expected import ExpectedFits, with_few_wells
from fastbranch.verdict import evidence, marked, screening
from fastbranch.verdict.hypotheses import EFFECT_TIME, INDUCTION, NULL, STIMULATED
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rebound import rebound

# The n above, and how far a measured rebound scatters. Both were fitted to the verdicts on 540
# simulated screens of 24 to 220 wells.
_NOISE_VALUES = 9.0
_REBOUND_ERROR = 0.02
_HOPELESS = 0.06  # so near the test's level, the further checks cannot matter
# The effects that are given per effect time, which is a fixed part of a screen's duration.
_PER_EFFECT_TIME = ("b_beta_r", "b_beta_s", "b_nu_s", "b_mu_s")
Starts = dict[str, dict[str, float]]  # values for each of the verdict's models


class Detector:
    """Forecasts for the truths `thetas` [D, slots]. All fits start from those on `anchor`."""

    def __init__(self, compiled: Compiled, thetas: Floats, anchor: Design, n_jobs: int) -> None:
        self._compiled = compiled
        self._n_jobs = n_jobs
        self._anchor = dataclasses.replace(anchor, marker_times=())
        # Truths that repeat are fitted once. `_rows` has the place of each among the distinct ones.
        self._thetas, self._rows = np.unique(thetas, axis=0, return_inverse=True)
        self._starts: dict[int, Starts | None] = {}  # by row
        self._chances: dict[tuple[Design, int], float] = {}  # by design and row

    def chance(self, design: Design, truths: int | None = None) -> float:
        """The mean over the first few `truths`, or over all."""
        small_design, _ = with_few_wells(design)
        if not _is_testable(blank_screen(small_design)):
            return 0.0
        rows = self._rows.ravel()[:truths].tolist()
        new = sorted({row for row in rows if (design, row) not in self._chances})
        tasks = [(self._thetas[row], self._starts.get(row)) for row in new]
        work = partial(_forecast, self._compiled, design, self._anchor)
        forecasts = parallel.run_in_processes(
            work, tasks, self._n_jobs, more_to_come=bool(self._starts)
        )
        for row, (chance, starts) in zip(new, forecasts, strict=True):
            self._chances[design, row], self._starts[row] = chance, starts
        return float(np.mean([self._chances[design, row] for row in rows]))


def _is_testable(screen: Screen) -> bool:
    return all(check.passed for check in screening.design_checks(screen))


def _forecast(
    compiled: Compiled, design: Design, anchor: Design, task: tuple[Floats, Starts | None]
) -> tuple[float, Starts | None]:
    """One truth's chance, and its fits on `anchor`, which are made here if the task has none."""
    theta, starts = task
    try:
        rivals = ExpectedFits(compiled, theta, design)
        if not _is_testable(rivals.screen):
            return 0.0, starts  # the drug empties the wells
        starts = starts or _first_fits(compiled, theta, anchor)
    except InputError:  # these rates give no curve that can be fitted
        return 0.0, starts
    stretch = design.times[-1] / anchor.times[-1]
    stretched = {name: _stretched(values, stretch) for name, values in starts.items()}
    return _chance(compiled, theta, design, rivals, stretched), starts


def _chance(
    compiled: Compiled, theta: Floats, design: Design, rivals: ExpectedFits, starts: Starts
) -> float:
    """The chance that the test is significant, and that the checks which follow it pass."""
    start = starts[INDUCTION]
    if design.marker_times:  # a marker shows the true starting share
        start = start | {"p_r": float(compiled.mix(theta) @ compiled.resistant)}
    rivals.fit_from(INDUCTION, start)
    rivals.fit_from(NULL, starts[NULL], rivals.params(INDUCTION))
    chance = _power(rivals.likelihood_ratio(), rivals.added_parameters(), LEVEL)
    if chance < _HOPELESS:
        return chance

    # The evidence must survive the loss of its best dose.
    # Without a dose, and without induction, the ratio is smaller than its reference supposes.
    degrees = rivals.added_parameters()
    critical = float(special.chdtri(degrees, evidence.LEVEL_WITHOUT_A_DOSE))
    chance = min(chance, _chance_above(rivals.ratio_without_a_dose(), degrees - 1, critical))

    # Resistance must emerge: the marker rises, or else treated wells recover.
    rises = marked.enrichment(rivals) > marked.LEAST_ENRICHMENT
    if not rises:
        sag = rebound(rivals.fitted(INDUCTION))
        chance *= special.ndtr((sag - evidence.LEAST_REBOUND) / _REBOUND_ERROR)

    # Mere stimulation of growth must be ruled out.
    if not rises or screening.grows_faster_than_controls(rivals.screen):
        if design.marker_times:  # this check is of the totals alone
            totals = dataclasses.replace(design, marker_times=())
            rivals = ExpectedFits(compiled, theta, totals)
            rivals.fit_from(INDUCTION, starts[INDUCTION])
        rivals.fit_from(STIMULATED, starts[STIMULATED])
        degrees = rivals.added_parameters(STIMULATED, INDUCTION)
        chance *= _power(rivals.likelihood_ratio(STIMULATED, INDUCTION), degrees, LEVEL)
    return float(chance)


def _first_fits(compiled: Compiled, theta: Floats, design: Design) -> Starts:
    """A truth from the verdict's own model is its own best fit. Others need a whole search."""
    rivals = ExpectedFits(compiled, theta, design)
    if compiled.model.name == INDUCTION:
        truth = compiled.params(theta)
        truth = _stretched(truth, design.times[-1] * EFFECT_TIME / truth.get("effect_time", 1.0))
        rivals.fit_from(INDUCTION, truth)
        rivals.fit_from(NULL, truth, truth | {"p_r": 0.5, "nu_rs": 0.0, "mu_sr": 0.0})
        rivals.fit_from(STIMULATED, truth, truth | {"b_nu_s": 1.0})
    else:
        rivals.fit_all()
        evidence.against_stimulation(rivals)
    return {name: rivals.params(name) for name in (NULL, INDUCTION, STIMULATED)}


def _stretched(values: dict[str, float], stretch: float) -> dict[str, float]:
    """About the same rates, for a screen that is this many times as long."""
    return values | {name: values[name] ** stretch for name in _PER_EFFECT_TIME if name in values}


def _power(ratio: float, degrees: int, level: float) -> float:
    """The chance that a test is significant, given its ratio on the expected screen."""
    return _chance_above(ratio, degrees, float(special.chdtri(degrees, level)))


def _chance_above(ratio: float, degrees: int, critical: float) -> float:
    """The chance that a real screen's ratio is above `critical`, given the expected screen's."""
    noncentrality = _NOISE_VALUES * np.log1p(min(ratio, 1e9) / _NOISE_VALUES)
    return float(1 - special.chndtr(critical, degrees, np.nan_to_num(noncentrality)))
