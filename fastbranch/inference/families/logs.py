"""The likelihood of log counts, which is made for real plates."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

from fastbranch.data import scans
from fastbranch.data.arms import Arm, nearest_arm
from fastbranch.data.design import Design
from fastbranch.data.screen import Screen, changed_screen, well_of_rows
from fastbranch.errors import InputError
from fastbranch.inference import adapting
from fastbranch.inference.families.family import Family, ScanMoments, Uneven, WellMoments
from fastbranch.inference.families.log_layout import LogLayout, lay_out_logs
from fastbranch.inference.families.noise_state import NoiseState
from fastbranch.inference.families.replicates import well_variances
from fastbranch.kernels import tables as tb
from fastbranch.kernels.curves import curves as curves_of_arms
from fastbranch.kernels.tables import Floats, LogData
from fastbranch.model import noise
from fastbranch.model.channels import COUNTS, MARKER, Channel, channels_of, fraction_of
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model, options_of, roles_of
from fastbranch.simulation import plate_noise

# The root mean square of log(count / curve) beyond which curves do not describe the counts. At
# 0.25 they are typically 28% off, which anyone can see on a plot.
POOR_FIT = 0.25
POOR_MARKER_FIT = 0.1  # the same for fractions: ten points off is as plain to see
_ERRORS_IN_A_CHANGE = {"white": 2, "first": 1}  # of each shape, between the first count and another
_LOOKS = 9  # evenly spaced times at which replicates are compared
_WEIGHT_OF_THE_FIT = 4  # in replicates, so that a few wells cannot overrule it
_GRID = 100  # times at which to add up the noise that depends on the count


class LogCounts(Family):
    """Its curves are those of the typical well, and its noise is that of `model.channels`."""

    names = ("log",)
    has_plate_noise = True
    searches_noise_by_log = True  # since no branching variance lies beneath it
    from_replicates = frozenset(
        term.name for channel in (COUNTS, MARKER) for term in channel.at_level("well")
    )

    @classmethod
    def adapt(cls, model: Model, screen: Screen, likelihood: str) -> Model:
        """Add every noise term that the model does not list, and fix those of the wells."""
        model = adapting.with_known_shares(model, screen)
        terms = [term for channel in channels_of(screen) for term in channel.terms]
        terms = [term for term in terms if roles_of(model)[term.name] == term.name]
        needed = adapting.for_end_points(model, screen) | {term.name: term.bounds for term in terms}
        model = adapting.with_numeric_bounds(adapting.with_defaults(model, needed), screen)
        if model.likelihood != likelihood:
            model = dataclasses.replace(model, likelihood=likelihood)
        names = {"sd_plate", *(term.name for term in terms)}
        for name, spec in model.parameters.items():
            if isinstance(spec, str) and {name, spec} & names:
                raise InputError(f"{name} cannot share {spec}: noise on log counts shares no value")
        fixed = _from_replicates(model, screen, COUNTS)
        if fixed and screen.measure != "count" and "scale" not in model.parameters:
            # Rough, for simulating and planning: that at which divisions explain the turnover.
            scale = scans.measures(screen)["growth"] / max(fixed.get("turnover", 0.0), 1e-300)
            fixed["scale"] = float(np.clip(scale, *adapting.scale_bounds(screen)))
        if MARKER in channels_of(screen):
            fixed |= _from_replicates(model, screen, MARKER)
        return model.with_parameters(**fixed) if fixed else model

    @classmethod
    def lay_out(
        cls, compiled: Compiled, screen: Screen, likelihood: str
    ) -> tuple[LogData, int, int]:
        breaks = tuple(compiled.model.washes)
        counts, fractions = (lay_out_logs(screen, one, breaks).data for one in (COUNTS, MARKER))
        n_values = int(counts.sizes.sum() + fractions.sizes.sum())
        steps = 40 * (counts.values.size + fractions.values.size)
        return LogData((counts, fractions)), n_values, steps

    @classmethod
    def scan_moments(
        cls, compiled: Compiled, thetas: Floats, design: Design, arm: Arm
    ) -> ScanMoments:
        """These are of the logs less the first one, unless the design is an end-point assay.

        The plate's noise is left out: it cancels between arms, and they show the drug's effects.
        """
        times = np.array(design.times)
        options = thetas[..., compiled.table.options]
        starts = options[..., tb.N0] if design.endpoint else design.cells / options[..., tb.SCALE]
        mean = np.empty((*thetas.shape[:2], len(times)))
        for at in np.ndindex(starts.shape):
            logs = compiled.curve(thetas[at], arm, times, float(starts[at]))[0]
            mean[at] = np.log(starts[at]) + logs
        counts = np.exp(mean[:, 0])
        from_first = np.eye(len(times))  # the matrix that takes the first log off the others
        if not design.endpoint:
            from_first[:, 0] -= 1
        countable = np.maximum(counts, 1 / options[:, :1, tb.SCALE])

        def covariance(terms: Sequence[noise.Term]) -> Floats:
            units = np.array(
                [[noise.covariance(term, times, row) for term in terms] for row in countable]
            )
            sizes = np.stack(
                [options[..., tb.OPTIONS.index(term.name)] ** term.power for term in terms], -1
            )
            return np.asarray(from_first @ np.einsum("dmk,dkij->dmij", sizes, units) @ from_first.T)

        of_well = covariance(COUNTS.at_level("well"))
        if design.endpoint:  # each count is the first of a well of its own
            of_well[..., range(1, len(times)), range(1, len(times))] += (
                options[..., tb.CV_FIRST, None] ** 2
            )
            of_well *= np.eye(len(times))
        of_arm = covariance(COUNTS.at_level("dose"))
        return ScanMoments(counts, mean @ from_first.T, of_well, of_arm, per_count=1 / countable)

    def layout(self, channel: Channel = COUNTS) -> LogLayout:
        """The screen's mean curves in a channel, as the likelihood has them."""
        return lay_out_logs(self.screen, channel, tuple(self.model.washes))

    def anchor(self, arm: Arm, theta: Floats | None = None) -> tuple[float, float]:
        """The count and its time that set how crowded wells are, from the nearest counted arm."""
        if self.screen.endpoint:
            return self.compiled.option(self.theta if theta is None else theta, tb.N0), 0.0
        arms, data, *_ = self.layout()
        nearest = nearest_arm(arms, arm)
        return float(np.exp(data.starts[nearest])), float(data.times[data.first[nearest]])

    def curve(self, arm: Arm, times: Floats) -> tuple[Floats, Floats]:
        """log N(t) / N(0) [T] and the shares [T, K] in the screen's own wells of an arm."""
        return self.compiled.curve(self.theta, arm, times, *self.anchor(arm))

    @cached_property
    def curves_at_nodes(self) -> Floats:
        """The fitted twin [arms, nodes] of `LogLayout.curves`, at the level that fits each best."""
        logs = self._logs_at_nodes(self.theta[None])[0]
        if self.screen.endpoint:
            return np.asarray(logs)
        return np.asarray(logs + np.nanmean(self.layout().curves - logs, axis=1, keepdims=True))

    def _logs_at_nodes(self, thetas: Floats) -> Floats:
        """The curves [n, arms, nodes] that the likelihood has for each theta; NaN if they fail."""
        arms, data, *_ = self.layout()
        logs = np.zeros((len(thetas), len(arms), tb.NODES))
        for theta, own in zip(thetas, logs, strict=True):
            if curves_of_arms(self.compiled.table, data, theta, own) != 0:
                own.fill(np.nan)
        return logs[..., : len(data.times)]

    def fractions_at_nodes(self, arms: Sequence[Arm]) -> Floats:
        """The marked fractions [arms, nodes] that are expected at the marker's nodes."""
        shares = np.array([self.curve(arm, self.layout(MARKER).data.times)[1] for arm in arms])
        return np.asarray((shares @ self.compiled.chances_of_mark(self.theta)).clip(0, 1))

    def stray(self) -> float:
        """The root mean square of log(count / curve) over the arms' mean curves.

        The likelihood cannot show this, since the noise of arms and the plate absorbs any misfit.
        """
        floor = scans.noise_floor(self.screen)
        observed = np.log(np.exp(self.layout().curves) + floor)
        fitted = np.log(np.exp(self.curves_at_nodes) + floor)
        return float(np.sqrt(np.nanmean((observed - fitted) ** 2)))

    def marker_stray(self) -> float:
        """The root mean square difference between the arms' measured and fitted fractions."""
        arms, _, _, curves = self.layout(MARKER)
        if not arms:
            return 0.0
        return float(
            np.sqrt(np.nanmean((fraction_of(curves) - self.fractions_at_nodes(arms)) ** 2))
        )

    def misfits(self) -> list[str]:
        warnings = []
        if (error := self.stray()) > POOR_FIT:
            warnings.append(
                f"the model fits poorly: mean counts are about {np.expm1(error):.0%} off its curves"
            )
        if (error := self.marker_stray()) > POOR_MARKER_FIT:
            warnings.append(
                f"the model fits poorly: marked fractions are about {100 * error:.0f} points off"
            )
        return warnings

    def simulated(self, rng: np.random.Generator) -> Screen:
        screen = self.screen
        sizes = dict(zip(tb.OPTIONS, self.theta[self.compiled.table.options], strict=True))
        # As in the fit, the observed counts set the size of the noise.
        errors = plate_noise.errors(COUNTS, screen, sizes, COUNTS.observed(screen), rng)
        counts, fractions = self._expected
        fractions = plate_noise.measured_fractions(screen, sizes, fractions, rng)
        return changed_screen(screen, count=counts * np.exp(errors), resistant_fraction=fractions)

    @cached_property
    def _expected(self) -> tuple[Floats, Floats]:
        return self.values(), self.fractions()

    def well_moments(
        self,
        arm: Arm,
        times: Floats,
        theta: Floats | None = None,
        known_at: float = 0.0,
        cells: float | None = None,
    ) -> WellMoments:
        """Births and deaths add to the total's variance through `turnover`, so not here.

        The resistant cells get the relative variance that they would have in an uncrowded well.
        """
        anchor = self.anchor(arm, theta) if cells is None else (cells, 0.0)
        without_drift, drift = self._apart_from_drift(theta, times)
        logs, shares = self.compiled.curve(without_drift, arm, times, *anchor)
        variance = np.zeros(len(logs))
        with np.errstate(all="ignore"):
            total = np.exp(logs) * drift
            of_cells = (total - self.compiled.option(without_drift, tb.DEBRIS) * drift).clip(0)
            resistant = of_cells * (shares @ self._reported).clip(0, 1)
            if cells is not None and resistant.any():  # only predictions need it, and it is slow
                uncrowded = super().well_moments(arm, times, theta, known_at)
                relative = np.nan_to_num(
                    uncrowded.resistant_variance / uncrowded.resistant**2, posinf=0
                )
                variance = relative * resistant**2
        return WellMoments(total, resistant, np.zeros(len(logs)), variance)

    def uneven_growth(self, thetas: Floats) -> Callable[[Arm, Floats, float], Uneven]:
        """The noise that wells share carries on from where the screen shows it to be."""
        state = NoiseState(self.layout(), self._size, self._logs_at_nodes(thetas))
        scale = self._scale_of_wells()

        def of_well(arm: Arm, times: Floats, cells: float) -> Uneven:
            shift, shared = state.carried_on(arm, times)
            counting, growing = self._own_variance(arm, times, cells)
            return Uneven(shift, 0 * shift + shared, 0 * shift + counting + scale * growing)

        return of_well

    def _own_variance(self, arm: Arm, times: Floats, cells: float) -> tuple[Floats, Floats]:
        """The variances [T] of one well's log change since time 0, from counting and from growth.

        A well is known by its counts, and both its first and its later one err in proportion.
        """
        grid = np.union1d(np.linspace(0, times[-1], _GRID), times)
        counts = self._countable(cells * self.well_moments(arm, grid).total)
        counting, growing = np.zeros((2, len(grid)))
        for term in COUNTS.terms:
            if term.shape in _ERRORS_IN_A_CHANGE:
                is_felt = (grid > 0) * (not term.count_power)
                counting += self._size(term) * _ERRORS_IN_A_CHANGE[term.shape] * is_felt
            elif term.level == "well":
                growing += self._size(term) * noise.variance_since(term, grid, counts)
        asked = np.searchsorted(grid, times)
        return counting[asked], growing[asked]

    def _scale_of_wells(self) -> float:
        """How far replicates really grow apart, as a multiple of the variance that is fitted.

        The terms are fitted to changes from scan to scan, and may add up wrongly over many scans.
        """
        screen, logs = self.screen, scans.log_counts(self.screen)
        seen, expected, degrees = 0.0, 0.0, 0
        for arm in () if screen.endpoint else self.layout().arms:
            rows, well = scans.counted_rows(screen, arm)
            times = np.linspace(screen.time[rows].min(), screen.time[rows].max(), _LOOKS)
            of_wells = (rows[well == one] for one in range(well.max() + 1))
            curves = np.array([np.interp(times, screen.time[own], logs[own]) for own in of_wells])
            changes, others = curves - curves[:, :1], len(curves) - 1
            seen += ((changes - changes.mean(axis=0)) ** 2).sum()
            cells = float(np.median(self.seeded(arm)))
            expected += others * np.sum(self._own_variance(arm, times - times[0], cells))
            degrees += others
        ratio = seen / expected if expected > 0 else 1.0
        return (degrees * ratio + _WEIGHT_OF_THE_FIT) / (degrees + _WEIGHT_OF_THE_FIT)

    def seeded(self, arm: Arm) -> Floats:
        """That is found by least squares on all of a well's log counts."""
        screen = self.screen
        if screen.endpoint:
            return np.array([self.option(tb.N0)])
        rows, well = scans.counted_rows(screen, arm)
        growth = np.log(self.well_moments(arm, screen.time[rows]).total)
        levels = np.bincount(well, scans.log_counts(screen)[rows] - growth) / np.bincount(well)
        return np.asarray(np.exp(levels))

    def band(self, arm: Arm, times: Floats, level: float = 0.95) -> Floats:
        """The typical, low and high count [3, T] of an arm's wells, from log-normal noise."""
        levels = np.log(self.seeded(arm))
        curve = np.exp(levels.mean()) * self.well_moments(arm, times).total
        counts = self._countable(curve)
        covariance = sum(
            self._size(term) * noise.covariance(term, times, counts) for term in COUNTS.terms
        )
        if not self.screen.endpoint:  # each well's level has taken up its average error
            centring = np.eye(len(times)) - 1 / len(times)
            covariance = centring @ covariance @ centring
        variance = np.diagonal(covariance) + levels.var(ddof=min(1, len(levels) - 1))
        fold = np.exp(NormalDist().inv_cdf(0.5 + level / 2) * np.sqrt(variance))
        return np.array([curve, curve / fold, curve * fold])

    def residuals(self) -> Floats:
        """The error of each count given the one before it; in an end-point assay, given `n0`."""
        screen = self.screen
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
        for term in COUNTS.terms:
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
        return np.maximum(counts, np.exp(np.nanmin(scans.log_counts(self.screen))))


def _from_replicates(model: Model, screen: Screen, channel: Channel) -> dict[str, float]:
    """The values of a channel's terms of the wells; or nothing, if the model has fixed them all."""
    terms = channel.at_level("well")
    listed = [term.name for term in terms if term.name in options_of(model)]
    if set(model.names).isdisjoint(listed):
        return {}
    specs = [model.parameters[term.name] if term.name in listed else 0.0 for term in terms]
    limits = tuple(spec if isinstance(spec, tuple) else (spec, spec) for spec in specs)
    estimates = zip(terms, _well_noise(screen, channel, limits), strict=True)
    return {term.name: value for term, value in estimates if term.name in listed}


@scans.remembered
def _well_noise(
    screen: Screen, channel: Channel, limits: tuple[tuple[float, float], ...]
) -> list[float]:
    """The size of each term within its limits, from the differences between replicates."""
    contrasts = lay_out_logs(screen, channel).contrasts()
    powers = np.array([term.power for term in channel.at_level("well")])
    low, high = np.array(limits).T ** powers
    if not contrasts:
        low[0] = np.clip(channel.noise_without_replicates**2, low[0], high[0])
    return list((well_variances(contrasts, low, high) ** (1 / powers)).tolist())
