"""What a model that was fitted to log counts expects of one well over time."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from fastbranch.data import scans
from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import well_of_rows
from fastbranch.inference.fitted import Fitted, WellMoments
from fastbranch.inference.log_curves import crowding_anchor
from fastbranch.inference.result import FitResult
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model import noise

_GRID = 100  # times at which to add up the noise that depends on the count


def fitted_model(result: FitResult) -> Fitted:
    """A fit under any likelihood, ready to be followed through time."""
    return FittedLogs(result) if result.likelihood == "log" else Fitted(result)


class FittedLogs(Fitted):
    """Its curves are those of the typical well, and its noise is that of `model.noise`."""

    def well_moments(
        self,
        dose: float,
        times: Floats,
        schedule: Schedule | None = None,
        theta: Floats | None = None,
        known_at: float = 0.0,
        cells: float | None = None,
    ) -> WellMoments:
        """Births and deaths add to the total's variance through `turnover`, so not here.

        The resistant cells get the relative variance that they would have in an uncrowded well.
        """
        compiled, screen = self.compiled, self.result.screen
        theta = self.theta if theta is None else theta
        anchor = crowding_anchor(compiled, theta, screen, dose) if cells is None else (cells, 0.0)
        drift_slots = compiled.table.options[[tb.DRIFT1, tb.DRIFT2]]
        linear, square = theta[drift_slots]
        without_drift = theta.copy()
        without_drift[drift_slots] = 0
        logs, shares = compiled.curve(
            without_drift, dose, times, schedule or screen.schedule, *anchor
        )
        variance = np.zeros(len(logs))
        with np.errstate(all="ignore"):
            total = np.exp(logs) * self._drift_factor(linear, square, times)
            resistant = total * (shares @ compiled.members[:, 0]).clip(0, 1)
            if cells is not None:  # only predictions need it, and it is slow
                uncrowded = super().well_moments(dose, times, schedule, theta, known_at)
                relative = np.nan_to_num(
                    uncrowded.resistant_variance / uncrowded.resistant**2, posinf=0
                )
                variance = relative * resistant**2
        return WellMoments(total, resistant, np.zeros(len(logs)), variance)

    def growth_variance(
        self, thetas: Floats, dose: float, times: Floats, schedule: Schedule, cells: float
    ) -> Floats:
        """The variance [draws, T] that the noise of growth adds to a new well's log count."""
        options = thetas[:, self.compiled.table.options]
        grid = np.union1d(np.linspace(0, times[-1], _GRID), times)
        counts = self._countable(cells * self.well_moments(dose, grid, schedule, cells=cells).total)
        variance = np.zeros((len(thetas), len(grid)))
        for term in noise.TERMS:
            if term.shape not in ("white", "first"):  # those are errors of counting, not of growth
                size = options[:, tb.OPTIONS.index(term.name)] ** term.power
                variance += np.outer(size, noise.variance_since(term, grid, counts))
        return variance[:, np.searchsorted(grid, times)]

    def seeded(self, dose: float) -> Floats:
        """What each well at a dose held at time 0, by least squares on all its log counts."""
        screen = self.result.screen
        if screen.endpoint:
            return super().seeded(dose)
        rows = np.flatnonzero((screen.dose == dose) & ~np.isnan(screen.count))
        well = np.unique(well_of_rows(screen)[rows], return_inverse=True)[1]
        growth = np.log(self.well_moments(dose, screen.time[rows]).total)
        levels = np.bincount(well, scans.log_counts(screen)[rows] - growth) / np.bincount(well)
        return np.asarray(np.exp(levels))

    def band(self, dose: float, times: Floats, level: float = 0.95) -> Floats:
        """The typical, low and high count [3, T] of a dose's wells, from log-normal noise."""
        levels = np.log(self.seeded(dose))
        curve = np.exp(levels.mean()) * self.well_moments(dose, times).total
        counts = self._countable(curve)
        covariance = sum(
            self._size(term) * noise.covariance(term, times, counts) for term in noise.TERMS
        )
        if not self.result.screen.endpoint:  # each well's level has taken up its average error
            centring = np.eye(len(times)) - 1 / len(times)
            covariance = centring @ covariance @ centring
        variance = np.diagonal(covariance) + levels.var(ddof=min(1, len(levels) - 1))
        fold = np.exp(NormalDist().inv_cdf(0.5 + level / 2) * np.sqrt(variance))
        return np.array([curve, curve / fold, curve * fold])

    def residuals(self) -> Floats:
        """The error of each count given the one before it; in an end-point assay, given `n0`."""
        screen = self.result.screen
        fitted = self.values()
        rows = np.flatnonzero(~np.isnan(screen.count))
        errors = scans.log_counts(screen) - np.log(fitted)
        counts = self._countable(fitted)
        residuals = np.full(len(screen.count), np.nan)
        if screen.endpoint:
            later = rows
            changes = errors[rows]
            from_first = np.ones(len(rows), bool)
            earlier_times = np.zeros(len(rows))
            earlier_counts = np.full(len(rows), np.inf)
        else:
            same_well = np.diff(well_of_rows(screen)[rows]) == 0
            earlier, later = rows[:-1][same_well], rows[1:][same_well]
            changes = errors[later] - errors[earlier]
            from_first = np.r_[True, ~same_well[:-1]][same_well]
            earlier_times = screen.time[earlier]
            earlier_counts = counts[earlier]
        variance = self.option(tb.CV_FIRST) ** 2 * from_first
        for term in noise.TERMS:
            of_term = noise.variance_of_change(
                term, earlier_times, screen.time[later], (earlier_counts, counts[later])
            )
            if screen.endpoint and term.shape == "white" and term.count_power == 0:
                of_term = of_term / 2  # there is no earlier count to add its own error
            variance = variance + self._size(term) * of_term
        residuals[later] = changes / np.sqrt(variance)
        return residuals

    def _size(self, term: noise.Term) -> float:
        """The fitted variance of a term, by which its covariance is multiplied."""
        return float(self.option(tb.OPTIONS.index(term.name)) ** term.power)

    def _countable(self, counts: Floats) -> Floats:
        """No lower than the least that was counted, below which the noise is unknown."""
        return np.maximum(counts, np.exp(np.nanmin(scans.log_counts(self.result.screen))))
