"""The paper's likelihoods, under which a well's counts are one Gaussian vector."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.design import Design
from fastbranch.data.scans import counted_rows
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.inference import adapting
from fastbranch.inference.families.count_layout import NO_ROW, lay_out
from fastbranch.inference.families.family import Family, ScanMoments, Uneven, outer
from fastbranch.kernels import filter as kalman
from fastbranch.kernels import tables as tb
from fastbranch.kernels.likelihoods import Likelihood
from fastbranch.kernels.tables import Data, Floats
from fastbranch.model.channels import NOISE_WITHOUT_REPLICATES
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model, check_likelihood, options_of, types_with
from fastbranch.simulation.simulate import simulate_like

_CV_MARKER = (0.001, 2.0)  # it stays above 0, so that an exact fraction has a likelihood
_ENOUGH_FRACTIONS = 10  # to measure their noise; a model could fit fewer as if they were exact
_ENOUGH_RESIDUALS = 30  # the mean square of fewer is too noisy to warn about
_RESIDUAL_RANGE = (0.25, 2.0)  # for the mean square of the standardised residuals


class Counts(Family):
    """Its curves are means, and a well is taken as it was at its first count."""

    names = ("clt", "lln", "lln-averaged")
    has_plate_noise = False
    searches_noise_by_log = False
    from_replicates = frozenset()

    @classmethod
    def adapt(cls, model: Model, screen: Screen, likelihood: str) -> Model:
        model = adapting.with_known_shares(model, screen)
        unsupported = sorted(options_of(model) - set(tb.COMMON_OPTIONS))
        if len(types_with(model, "counted")) < len(model.types):
            unsupported.append("cells that are not counted")
        if unsupported:
            raise InputError(
                f"the {likelihood} likelihood cannot describe {', '.join(unsupported)}; "
                "use the likelihood 'log'"
            )
        needed = adapting.for_end_points(model, screen)
        if screen.endpoint:
            needed["cv_first"] = (0, 1)
        if screen.measure != "count":
            needed["scale"] = adapting.scale_bounds(screen)
        if screen.resistant_fraction is not None:
            is_few = np.count_nonzero(~np.isnan(screen.resistant_fraction)) < _ENOUGH_FRACTIONS
            needed["cv_marker"] = (
                (NOISE_WITHOUT_REPLICATES, _CV_MARKER[1]) if is_few else _CV_MARKER
            )
        model = adapting.with_numeric_bounds(adapting.with_defaults(model, needed), screen)
        is_own = model.likelihood in cls.names
        return model if is_own else dataclasses.replace(model, likelihood=likelihood)

    @classmethod
    def lay_out(cls, compiled: Compiled, screen: Screen, likelihood: str) -> tuple[Data, int, int]:
        data, rows = lay_out(compiled, screen, check_likelihood(likelihood))
        return data, len(rows), len(data.values) + 20 * len(data.times) * compiled.size**2

    @classmethod
    def scan_moments(
        cls, compiled: Compiled, thetas: Floats, design: Design, arm: Arm
    ) -> ScanMoments:
        """The first count is held at its value under each truth, `thetas[:, 0]`."""
        times = np.array(design.times)
        n_scans = len(times)
        grid = np.union1d([0.0], times)  # the moments start at time 0, scanned or not
        per_theta = [
            compiled.moments(theta, arm, grid) for theta in thetas.reshape(-1, thetas.shape[-1])
        ]
        # For one cell at time 0: the mean of each type, and for each step between times, the matrix
        # that carries the types forwards and the covariance that births and deaths add.
        means, steps, noises = (
            np.array(part).reshape(*thetas.shape[:2], *part[0].shape)
            for part in zip(*per_theta, strict=True)
        )
        option = {
            name: thetas[..., compiled.table.options[i], None] for i, name in enumerate(tb.OPTIONS)
        }

        # A well is followed from the place `begin` in the grid, and stands for `cells` at time 0.
        totals = means.sum(axis=-1)
        skipped = len(grid) - n_scans
        if design.endpoint:
            begin = 0
            cells = option["n0"]
        else:
            begin = skipped
            first = totals[..., skipped, None]
            cells = (design.cells * first / option["scale"])[:, :1] / first

        # Carry the covariance of the types forwards, and read off that of the totals.
        state = outer(cells * option["cv_first"] * means[:, :, begin])
        links = np.zeros_like(means)  # the covariance of each earlier total with the present state
        cov = np.zeros((*totals.shape, len(grid)))
        for t in range(begin, len(grid)):
            if t > begin:
                step = steps[:, :, t]
                state = (
                    step.mT @ state @ step + (cells / option["scale"])[..., None] * noises[:, :, t]
                )
                links[:, :, :t] = links[:, :, :t] @ step
            links[:, :, t] = state.sum(axis=-1)
            cov[..., t, : t + 1] = cov[..., : t + 1, t] = links[:, :, : t + 1] @ np.ones(
                compiled.size
            )

        # Add the well's own departure from the growth rate, and then the noise of counting.
        mean = cells * totals[..., skipped:]
        cov = cov[..., skipped:, skipped:]
        trend = (times - grid[begin]) * mean
        cov += outer(option["sd_well"] * trend)
        if design.endpoint:
            cov *= np.eye(n_scans)
        cov[..., range(n_scans), range(n_scans)] += option["c"] ** 2 + (option["cv"] * mean) ** 2
        return ScanMoments(mean[:, 0], mean, cov, outer(option["sd_dose"] * trend), per_count=1.0)

    def seeded(self, arm: Arm) -> Floats:
        screen = self.screen
        if screen.endpoint:
            return np.array([self.option(tb.N0)])
        rows, well = counted_rows(screen, arm)
        first = rows[np.unique(well, return_index=True)[1]]
        return screen.count[first] / self.well_moments(arm, screen.time[first]).total

    def residuals(self) -> Floats:
        code = check_likelihood(self.likelihood)
        data, used = lay_out(self.compiled, self.screen, code, pooled=False)
        pairs = np.full(2 * len(used), np.nan)  # two numbers for each value, its residual first
        kalman.likelihood(self.compiled.table, data, self.theta, pairs)
        is_count = used != NO_ROW
        residuals = np.full(len(self.screen.count), np.nan)
        residuals[used[is_count]] = pairs[::2][is_count]
        return residuals

    def misfits(self) -> list[str]:
        warnings = []
        data, n_counts, _ = self.lay_out(self.compiled, self.screen, self.likelihood)
        squares = Likelihood(self.compiled.table, data).sum_of_squares(self.theta) / n_counts
        if n_counts >= _ENOUGH_RESIDUALS and not _RESIDUAL_RANGE[0] < squares < _RESIDUAL_RANGE[1]:
            warnings.append(
                f"the model fits poorly: residual variance is {squares:.3g} times what it predicts"
            )
        if self.likelihood == "lln-averaged":
            warnings.append(
                "lln-averaged is the paper's shortcut, and can get the mean wrong under a delayed "
                "onset; use it only to reproduce the paper's tables"
            )
        return warnings

    def simulated(self, rng: np.random.Generator) -> Screen:
        return simulate_like(self.compiled, self.theta, self.screen, self.likelihood, rng)

    def uneven_growth(self, thetas: Floats) -> Callable[[Arm, Floats, float], Uneven]:
        options = thetas[:, self.compiled.table.options]
        spread = options[:, tb.SD_WELL] ** 2 + options[:, tb.SD_DOSE] ** 2

        def of_well(arm: Arm, times: Floats, cells: float) -> Uneven:
            variance = np.outer(spread, times**2)
            return Uneven(0 * variance, 0 * variance, variance)

        return of_well

    def band(self, arm: Arm, times: Floats, level: float = 0.95) -> Floats:
        from scipy.special import gammaincinv  # here, since it would slow the start of every fit

        began = 0.0 if self.screen.endpoint else times[0]
        course = self.well_moments(arm, times, known_at=began)
        seeded = self.seeded(arm)
        mean = seeded.mean() * course.total
        growth_sd = np.hypot(self.option(tb.SD_WELL), self.option(tb.SD_DOSE)) * (times - began)
        relative_variance = growth_sd**2 + self.option(tb.CV) ** 2 + self.option(tb.CV_FIRST) ** 2
        variance = (
            seeded.var() * course.total**2 + relative_variance * mean**2 + self.option(tb.C) ** 2
        )
        if self.likelihood == "clt":
            variance += seeded.mean() * course.total_variance
        # A gamma distribution has these moments too, and stays above zero for a log axis.
        shape = gamma_shape(mean, variance)
        ends = gammaincinv(shape, [[0.5 - level / 2], [0.5 + level / 2]]) / shape
        return np.vstack([mean, mean * ends])


def gamma_shape(mean: Floats, variance: Floats) -> Floats:
    """The shape of the gamma distribution with these moments, kept positive and finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(mean / variance * mean, nan=1.0).clip(1e-12, 1e15)
