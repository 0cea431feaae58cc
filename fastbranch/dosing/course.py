"""The count that the best fit expects under some levels, and how well that meets the aim."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fastbranch.dosing.limits import Limits
from fastbranch.inference.families.family import Family
from fastbranch.kernels import tables as tb
from fastbranch.kernels.dosing import curve_and_slopes
from fastbranch.kernels.growth import growth_curve
from fastbranch.kernels.tables import Floats, Ints


class _Account:
    """One fitted model, with the steps of the schedule laid out for the kernels."""

    def __init__(self, fitted: Family, limits: Limits, times: Floats, cells: float) -> None:
        self._table, self._theta = fitted.compiled.table, fitted.theta
        self._dose, self._times, self._log_start = limits.max_dose, times, math.log(cells)
        self._rows = fitted.compiled.steps(limits.arm(np.ones(len(limits.begins))).schedule)
        # The model's own washes add rows, each with the dose of the step that it falls in.
        self._step_of_row = np.searchsorted(limits.begins, self._rows[:, tb.RENEWED])

    def _schedule(self, levels: Floats) -> Floats:
        rows = self._rows.copy()
        rows[:, tb.LEVEL] = levels[self._step_of_row]
        return rows

    def logs(self, levels: Floats) -> Floats:
        schedule = self._schedule(levels)
        return growth_curve(
            self._table, self._theta, schedule, self._dose, self._times, -1, self._log_start
        )[0]

    def slopes(self, levels: Floats, moving: Ints) -> Floats:
        first_slot = len(self._theta)
        schedule = np.column_stack([self._schedule(levels), first_slot + self._step_of_row])
        theta = np.append(self._theta, self._dose * levels)
        return curve_and_slopes(
            self._table, theta, schedule, first_slot + moving, self._times, self._log_start
        )[1]


class Course:
    """The log count as `predict` has it, but for the noise: the mean over the accounts that stand.

    Attributes
    ----------
    times : array
        Those that the aim depends on: the end alone, or the whole course.
    """

    def __init__(self, fits: Sequence[Family], limits: Limits, cells: float) -> None:
        self.limits = limits
        self.times = limits.times if limits.stay_under else limits.times[-1:]
        self._accounts = [_Account(fitted, limits, self.times, cells) for fitted in fits]
        # No schedule changes the number seeded, or the drift that a fit carries on past the data.
        self._offset = np.zeros(len(self.times))
        highest = np.ones(len(limits.begins))
        arm = limits.arm(highest)
        totals = [fitted.well_moments(arm, self.times, cells=cells).total for fitted in fits]
        with np.errstate(all="ignore"):
            offset = np.log(totals).mean(axis=0) - self.logs(highest)
        self._offset = math.log(cells) + np.where(np.isfinite(offset), offset, 0.0)

    def logs(self, levels: Floats) -> Floats:
        """The log count at each of the `times`; NaN if the well cannot be followed."""
        summed = sum(account.logs(levels) for account in self._accounts)
        return np.asarray(self._offset + summed / len(self._accounts))

    def slopes(self, levels: Floats, moving: Ints) -> Floats:
        """The exact derivatives [T, P] of `logs` by the logs of the levels in these steps."""
        summed = sum(account.slopes(levels, moving) for account in self._accounts)
        return np.asarray(summed / len(self._accounts))

    def cost(self, levels: Floats) -> float:
        """What a search lowers. Of two that stay under a count throughout, fewer cells win."""
        logs, count = self.logs(levels), self.limits.stay_under
        if not np.isfinite(logs).all():
            return math.inf
        if count is None:
            return float(logs[-1])
        if logs.max() <= math.log(count):
            return float(logs[-1] - math.log(count))
        return math.log(self.limits.duration / time_under(count, self.times, logs))


def time_under(count: float, times: Floats, logs: Floats) -> float:
    """When a well that starts under a count first passes it; or the last time, if it never does."""
    over = logs > math.log(count)
    if not over.any():
        return float(times[-1])
    first = max(1, int(over.argmax()))
    around = slice(first - 1, first + 1)
    return float(np.interp(math.log(count), logs[around], times[around]))
