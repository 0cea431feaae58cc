"""A prediction's estimates and ranges, from the values that the data allow."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fastbranch import parallel
from fastbranch.data import scans
from fastbranch.data.arms import Arm
from fastbranch.data.schedule import first_lowered
from fastbranch.errors import InputError
from fastbranch.inference import sampling
from fastbranch.inference.families.counts import gamma_shape
from fastbranch.inference.families.family import Uneven
from fastbranch.inference.plausible import Courses, Plausible, Values
from fastbranch.inference.prediction import PredictedValue
from fastbranch.kernels.tables import Floats

_WELLS = 8000  # simulated at each dose and time, over all the draws
_FEW_DRAWS = 10  # ranges from fewer effectively independent draws are not to be trusted
_MOST_CELLS = 1e250  # far enough below the largest float that the ranges cannot overflow
_FULL = 100.0  # per cent of confluence
# A fit bends its curves on beyond the data more surely than real wells do. So an arm's own future
# is half way between the fit's and the straight line through its latest counts, as forecasts are
# commonly combined. That line is followed for half as long as the arm was.
_WEIGHT_OF_TREND = 0.5
_REACH_OF_TREND = 0.5


class Forecaster:
    """Predicts arms at some times, for wells that start with some cells."""

    def __init__(
        self, plausible: Plausible, times: Floats, cells: float, level: float, seed: int
    ) -> None:
        self._plausible, self._times, self._cells = plausible, times, cells
        self._tails, self._seed = [0.5 - level / 2, 0.5 + level / 2], seed
        self._fitted = plausible.estimates[0].fitted
        screen = self._fitted.screen
        is_per_cent = screen.measure == "confluence" and np.nanmax(screen.count) <= 1.01 * _FULL
        self._ceiling = _FULL if is_per_cent else np.inf
        self.has_mixed = True  # whether the draws were independent enough for the ranges so far

    def rows(self, arm: Arm, may_linger: bool) -> Iterator[PredictedValue]:
        """Each quantity at each time. If the drug `may_linger`, the ranges cover that too."""
        table = self._table(arm, lingers=False)
        if may_linger:
            after = self._times > first_lowered(arm.schedule)
            lingering = self._table(arm, lingers=True)
            table[1::2, :, after] = np.minimum(table, lingering)[1::2, :, after]
            table[2::2, :, after] = np.maximum(table, lingering)[2::2, :, after]
        table[:, :2] = table[:, :2].clip(max=self._ceiling)
        for t, time in enumerate(self._times.tolist()):
            for quantity, name in enumerate(("total", "resistant", "resistant_share")):
                yield PredictedValue(arm.dose, time, name, *table[:, quantity, t].tolist())

    def _table(self, arm: Arm, lingers: bool) -> Floats:
        """[the five numbers of a `PredictedValue`, its three quantities, T]"""
        estimates, anchors, draws = self._plausible
        pull = self._towards_trend(arm)
        estimate = self._estimate(arm, self._times, lingers) * np.exp(pull)
        covered = self._followed([*estimates, *anchors], arm, lingers).means * np.exp(pull)
        drawn, variances, uneven = self._followed(draws, arm, lingers)
        for final_cells in drawn[: len(draws[0].thetas), :, -1].T:
            self.has_mixed &= sampling.effective_size(final_cells) >= _FEW_DRAWS

        # The fit and the line are each a standard deviation from the estimate.
        shared = uneven.shared_variance + pull**2
        drawn, variances = drawn * np.exp(pull), variances * np.exp(2 * pull)
        rng = parallel.stream(self._seed, 1)
        wells = self._well_ranges(drawn, variances, np.sqrt(shared + uneven.own_variance), rng)
        of_arms = drawn * np.exp(rng.normal(size=(len(drawn), 1)) * np.sqrt(shared))[:, None]
        of_draws = np.quantile(_with_shares(of_arms), self._tails, axis=0)
        points = np.concatenate([_with_shares(np.vstack([estimate[None], covered])), of_draws])
        ends = np.array([points.min(axis=0), points.max(axis=0)])
        # What the anchors add to the mean's range, they add to that of a well.
        wells = np.concatenate([wells, np.full((2, 1, len(self._times)), np.nan)], axis=1)
        with np.errstate(all="ignore"):
            wells = np.where(of_draws > 0, wells * ends / of_draws, wells + ends)
        # Only by the chance of the draws could a well's range be the narrower.
        return np.array([points[0], *ends, np.minimum(wells, ends)[0], np.maximum(wells, ends)[1]])

    def _followed(self, all_values: list[Values], arm: Arm, lingers: bool) -> Courses:
        """The courses under all of these values, one after another."""
        courses = [values.courses(arm, self._times, self._cells, lingers) for values in all_values]
        means, variances, uneven = zip(*courses, strict=True)
        found = Courses(
            np.concatenate(means),
            np.concatenate(variances),
            Uneven(*np.concatenate(uneven, axis=1)),
        )
        if not ((found.means < _MOST_CELLS) & (found.variances < _MOST_CELLS)).all():
            raise InputError(
                f"the counts overflow before time {self._times[-1]:g}; ask for less time"
            )
        return found

    def _estimate(self, arm: Arm, times: Floats, lingers: bool = False) -> Floats:
        """The total and resistant cells [2, T]. The total is the accounts' geometric mean."""
        estimates = self._plausible.estimates
        means = np.array(
            [one.courses(arm, times, self._cells, lingers).means[0] for one in estimates]
        )
        with np.errstate(all="ignore"):
            factor = np.exp(np.log(means[:, 0] / means[0, 0]).mean(axis=0))
        return np.asarray(means[0] * np.nan_to_num(factor, nan=1.0))

    def _towards_trend(self, arm: Arm) -> Floats:
        """How far [T] an arm's latest trend moves its log counts, after they were last seen."""
        fitted, times = self._fitted, self._times
        trend = scans.latest_trend(fitted.screen, arm) if fitted.has_plate_noise else None
        if trend is None or any(trend.begin < time < times[-1] for time, _ in arm.schedule.steps):
            return np.zeros(len(times))
        followed = times.clip(trend.end, (1 + _REACH_OF_TREND) * trend.end)
        with np.errstate(all="ignore"):
            logs = np.log(self._estimate(arm, np.r_[trend.end, followed])[0])
            gap = trend.slope * (followed - trend.end) - (logs[1:] - logs[0])
        return np.asarray(_WEIGHT_OF_TREND * np.nan_to_num(gap, posinf=0, neginf=0))

    def _well_ranges(
        self, means: Floats, variances: Floats, spread: Floats, rng: np.random.Generator
    ) -> Floats:
        """[low and high, total and resistant, T], from gamma variates with the branching moments.

        `spread` [draws, T] is the standard deviation that uneven growth adds to their logs.
        """
        n_draws, n_times = spread.shape
        size = (math.ceil(_WELLS / n_draws), n_draws)
        ranges = np.empty((2, 2, n_times))
        offset = rng.normal(size=size)
        for quantity, t in np.ndindex(2, n_times):
            mean = means[:, quantity, t]
            shape = gamma_shape(mean, variances[:, quantity, t])
            wells = mean * rng.gamma(shape, 1 / shape, size) * np.exp(offset * spread[:, t])
            ranges[:, quantity, t] = np.quantile(wells, self._tails)
        return ranges


def _with_shares(means: Floats) -> Floats:
    """From [n, total and resistant, T] to the same with the resistant share."""
    with np.errstate(all="ignore"):
        return np.concatenate([means, means[:, 1:] / means[:, :1]], axis=1)
