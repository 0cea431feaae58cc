"""What a fitted model expects of one well over time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastbranch.data.scans import last_count
from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import marked_fractions, well_of_rows
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult
from fastbranch.kernels import tables as tb
from fastbranch.kernels.rates import drift_integral
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled


class WellMoments(NamedTuple):
    """For each cell at time 0: the mean and branching variance [T] of all and resistant cells."""

    total: Floats
    resistant: Floats
    total_variance: Floats
    resistant_variance: Floats


class Fitted:
    """A fit, ready to be followed through time at its estimate or at other values."""

    def __init__(self, result: FitResult) -> None:
        self.result = result
        self.compiled = Compiled(result.model)
        self.theta = self.compiled.theta(result.params)
        self.last_time = last_count(result.screen)

    def option(self, which: int) -> float:
        """The estimate of an option, such as `tb.CV`."""
        return self.compiled.option(self.theta, which)

    def thetas(self, free: ArrayLike) -> Floats:
        """A `theta` for each row of free parameters."""
        free = np.asarray(free)
        thetas = np.tile(self.theta, (len(free), 1))
        thetas[:, self.compiled.free] = free
        return thetas

    def well_moments(
        self,
        dose: float,
        times: Floats,
        schedule: Schedule | None = None,
        theta: Floats | None = None,
        known_at: float = 0.0,
        cells: float | None = None,
    ) -> WellMoments:
        """The variance builds up from `known_at`. Drift keeps its last rate beyond the data.

        The `cells` at time 0 matter only under crowding; by default they are the screen's.
        """
        compiled = self.compiled
        # Drift scales all cells alike, so it is left out of the moments and applied afterwards.
        theta = (self.theta if theta is None else theta).copy()
        drift_slots = compiled.table.options[[tb.DRIFT1, tb.DRIFT2]]
        linear, square = theta[drift_slots]
        theta[drift_slots] = 0

        grid, index = np.unique(np.r_[0, known_at, times], return_inverse=True)
        known_index, wanted = index[1], index[2:]
        averaged = self.result.likelihood == "lln-averaged"
        means, steps, noises = compiled.moments(
            theta, dose, grid, schedule or self.result.screen.schedule, averaged=averaged
        )
        covariance = np.zeros_like(noises)
        drift = self._drift_factor(linear, square, grid)
        with np.errstate(all="ignore"):
            for t in range(known_index + 1, len(grid)):
                covariance[t] = steps[t].T @ covariance[t - 1] @ steps[t] + noises[t]
            # One row adds up all the cells, and the other the resistant ones.
            sums = np.array([np.ones(compiled.size), compiled.members[:, 0]])
            variance = np.einsum("qi,tij,qj->qt", sums, covariance, sums) * drift**2
            mean = sums @ means.T * drift
        variance /= compiled.option(theta, tb.SCALE)
        total, resistant = mean.clip(0)[:, wanted]
        total_variance, resistant_variance = variance.clip(0)[:, wanted]
        return WellMoments(total, resistant, total_variance, resistant_variance)

    def _drift_factor(self, linear: float, square: float, times: Floats) -> Floats:
        """What drift multiplies counts by. After the last count its rate stays constant."""
        seen = np.minimum(times, self.last_time)
        beyond = (linear * seen + square * seen**2) * (times - seen)
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(drift_integral(linear, square, seen) + beyond))

    def growth_variance(
        self, thetas: Floats, dose: float, times: Floats, schedule: Schedule, cells: float
    ) -> Floats:
        """The variance [draws, T] that uneven growth adds to the log count of a new well."""
        options = thetas[:, self.compiled.table.options]
        return np.outer(options[:, tb.SD_WELL] ** 2 + options[:, tb.SD_DOSE] ** 2, times**2)

    def values(self) -> Floats:
        """The fitted count of each row, given its well's size. NaN where none was counted."""
        screen = self.result.screen
        values = np.full(len(screen.count), np.nan)
        for dose in screen.doses:
            rows = np.flatnonzero((screen.dose == dose) & ~np.isnan(screen.count))
            if len(rows):
                well = np.unique(well_of_rows(screen)[rows], return_inverse=True)[1]
                seeded = self.seeded(dose)[0 if screen.endpoint else well]
                values[rows] = seeded * self.well_moments(dose, screen.time[rows]).total
        return values

    def fractions(self) -> Floats:
        """The fitted marked fraction of each row, errors included. NaN where none was measured."""
        screen = self.result.screen
        measured = ~np.isnan(marked_fractions(screen))
        shares = np.full(len(screen.count), np.nan)
        for dose in np.unique(screen.dose[measured]):
            rows = measured & (screen.dose == dose)
            course = self.well_moments(dose, screen.time[rows])
            shares[rows] = course.resistant / course.total * self.compiled.table.resistant.max()
        false_positive = self.option(tb.FALSE_POSITIVE)
        false_negative = self.option(tb.FALSE_NEGATIVE)
        return np.asarray(false_positive + (1 - false_positive - false_negative) * shares)

    def residuals(self) -> Floats:
        """The error of each row's count given its well's earlier ones, in standard deviations."""
        fit = self.result
        problem = Problem(fit.model, fit.screen, fit.likelihood)
        return problem.residuals(problem.compiled.theta(fit.params))

    def seeded(self, dose: float) -> Floats:
        """What each well at a dose held at time 0, going by its first count."""
        screen = self.result.screen
        if screen.endpoint:
            return np.array([self.option(tb.N0)])
        rows = np.flatnonzero((screen.dose == dose) & ~np.isnan(screen.count))
        first = rows[np.unique(well_of_rows(screen)[rows], return_index=True)[1]]
        return screen.count[first] / self.well_moments(dose, screen.time[first]).total

    def band(self, dose: float, times: Floats, level: float = 0.95) -> Floats:
        """The mean, low and high count [3, T] of a dose's wells, first counted at times[0]."""
        from scipy.special import gammaincinv  # here, since it would slow the start of every fit

        began = 0.0 if self.result.screen.endpoint else times[0]
        course = self.well_moments(dose, times, known_at=began)
        seeded = self.seeded(dose)
        mean = seeded.mean() * course.total
        growth_sd = np.hypot(self.option(tb.SD_WELL), self.option(tb.SD_DOSE)) * (times - began)
        relative_variance = growth_sd**2 + self.option(tb.CV) ** 2 + self.option(tb.CV_FIRST) ** 2
        variance = (
            seeded.var() * course.total**2 + relative_variance * mean**2 + self.option(tb.C) ** 2
        )
        if self.result.likelihood == "clt":
            variance += seeded.mean() * course.total_variance
        # A gamma distribution has these moments too, and stays above zero for a log axis.
        shape = gamma_shape(mean, variance)
        ends = gammaincinv(shape, [[0.5 - level / 2], [0.5 + level / 2]]) / shape
        return np.vstack([mean, mean * ends])


def gamma_shape(mean: Floats, variance: Floats) -> Floats:
    """The shape of the gamma distribution with these moments, kept positive and finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(mean / variance * mean, nan=1.0).clip(1e-12, 1e15)
