"""What every family of likelihood does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastbranch.data.arms import Arm
from fastbranch.data.design import Design
from fastbranch.data.scans import counted_rows, last_count
from fastbranch.data.screen import Screen, arms_with, marked_fractions, rows_of_arm
from fastbranch.kernels import tables as tb
from fastbranch.kernels.rates import drift_integral
from fastbranch.kernels.tables import Data, Floats, LogData
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model


class WellMoments(NamedTuple):
    """For each cell at time 0: the mean and branching variance [T] of all and resistant cells."""

    total: Floats
    resistant: Floats
    total_variance: Floats
    resistant_variance: Floats


class Uneven(NamedTuple):
    """What the noise of growth adds to a new well's log count. Each is [draws, T]."""

    shift: Floats  # as far as the screen shows it
    shared_variance: Floats  # of the rest that all the wells of its arm share
    own_variance: Floats


class ScanMoments(NamedTuple):
    """What one well's scans hold, for D truths that each have M sets of values."""

    counts: Floats  # [D, T], expected under each truth
    mean: Floats  # [D, M, T], on the family's own scale
    own: Floats  # [D, M, T, T], the covariance that is the well's alone
    shared: Floats  # the same for what the wells of its arm share
    per_count: Floats | float  # the change on that scale for one more unit of the count


class Family(ABC):
    """A family of likelihood.

    The class suits a model and a screen to the likelihood. An instance is such a model at some
    values, `theta`, and says what they lead one to expect of that screen and of new wells.
    """

    names: ClassVar[tuple[str, ...]]  # of its likelihoods; plans assume the first
    has_plate_noise: ClassVar[bool]  # whether all wells share errors
    searches_noise_by_log: ClassVar[bool]  # or else by its variance
    from_replicates: ClassVar[frozenset[str]]  # the noise that is measured before the fit

    @classmethod
    @abstractmethod
    def adapt(cls, model: Model, screen: Screen, likelihood: str) -> Model:
        """The model that is fitted to this screen. Adapting it again changes nothing."""

    @classmethod
    @abstractmethod
    def lay_out(
        cls, compiled: Compiled, screen: Screen, likelihood: str
    ) -> tuple[Data | LogData, int, int]:
        """The kernels' data, the number of values in it, and the steps that it takes to go over."""

    @classmethod
    @abstractmethod
    def scan_moments(
        cls, compiled: Compiled, thetas: Floats, design: Design, arm: Arm
    ) -> ScanMoments:
        """The moments of a planned well, for `thetas` [D, M, slots]."""

    def __init__(self, compiled: Compiled, theta: Floats, screen: Screen, likelihood: str) -> None:
        self.compiled = compiled
        self.model = compiled.model
        self.theta = theta
        self.screen = screen
        self.likelihood = likelihood
        self.last_time = last_count(screen)

    @abstractmethod
    def seeded(self, arm: Arm) -> Floats:
        """What each of an arm's wells held at time 0."""

    @abstractmethod
    def band(self, arm: Arm, times: Floats, level: float = 0.95) -> Floats:
        """The central, low and high count [3, T] of an arm's wells, first counted at times[0]."""

    @abstractmethod
    def residuals(self) -> Floats:
        """The error of each row's count given its well's earlier ones, in standard deviations."""

    @abstractmethod
    def misfits(self) -> list[str]:
        """Warnings if these values do not describe the screen."""

    @abstractmethod
    def simulated(self, rng: np.random.Generator) -> Screen:
        """A screen like this one, drawn from what the likelihood describes."""

    @abstractmethod
    def uneven_growth(self, thetas: Floats) -> Callable[[Arm, Floats, float], Uneven]:
        """Under each of these values, what noise does to a new well of an arm, times and cells."""

    def option(self, which: int) -> float:
        """The value of an option, such as `tb.CV`."""
        return self.compiled.option(self.theta, which)

    def thetas(self, free: ArrayLike) -> Floats:
        """A `theta` for each row of free parameters."""
        free = np.asarray(free)
        thetas = np.tile(self.theta, (len(free), 1))
        thetas[:, self.compiled.free] = free
        return thetas

    def well_moments(
        self,
        arm: Arm,
        times: Floats,
        theta: Floats | None = None,
        known_at: float = 0.0,
        cells: float | None = None,
    ) -> WellMoments:
        """The variance builds up from `known_at`. Drift keeps its last rate beyond the data.

        The `cells` at time 0 matter only under crowding; by default they are the screen's.
        """
        compiled = self.compiled
        grid, index = np.unique(np.r_[0, known_at, times], return_inverse=True)
        known_index, wanted = index[1], index[2:]
        theta, drift = self._apart_from_drift(theta, grid)
        averaged = self.likelihood == "lln-averaged"
        means, steps, noises = compiled.moments(theta, arm, grid, averaged=averaged)
        covariance = np.zeros_like(noises)
        with np.errstate(all="ignore"):
            for t in range(known_index + 1, len(grid)):
                covariance[t] = steps[t].T @ covariance[t - 1] @ steps[t] + noises[t]
            # One row adds up all the cells, and the other the resistant ones.
            sums = compiled.counted * np.array([np.ones(compiled.size), self._reported])
            variance = np.einsum("qi,tij,qj->qt", sums, covariance, sums) * drift**2
            mean = sums @ means.T * drift
        variance /= compiled.option(theta, tb.SCALE)
        total, resistant = mean.clip(0)[:, wanted]
        total_variance, resistant_variance = variance.clip(0)[:, wanted]
        return WellMoments(total, resistant, total_variance, resistant_variance)

    def values(self) -> Floats:
        """The fitted count of each row, given its well's size. NaN where none was counted."""
        screen = self.screen
        values = np.full(len(screen.count), np.nan)
        for arm in arms_with(screen, ~np.isnan(screen.count)):
            rows, well = counted_rows(screen, arm)
            seeded = self.seeded(arm)[0 if screen.endpoint else well]
            values[rows] = seeded * self.well_moments(arm, screen.time[rows]).total
        return values

    def fractions(self) -> Floats:
        """The fitted marked fraction of each row, errors included. NaN where none was measured."""
        screen = self.screen
        measured = ~np.isnan(marked_fractions(screen))
        shares = np.full(len(screen.count), np.nan)
        for arm in arms_with(screen, measured):
            rows = measured & rows_of_arm(screen, arm)
            course = self.well_moments(arm, screen.time[rows])
            shares[rows] = course.resistant / course.total * self.compiled.resistant.max()
        false_positive = self.option(tb.FALSE_POSITIVE)
        false_negative = self.option(tb.FALSE_NEGATIVE)
        return np.asarray(false_positive + (1 - false_positive - false_negative) * shares)

    @property
    def _reported(self) -> Floats:
        """1 for the types that are reported as resistant. In a model of one type, that one is."""
        is_alone = len(self.model.types) == 1 and not self.model.traits
        return np.asarray(self.compiled.members[:, 0] if is_alone else self.compiled.resistant)

    def usual_cells(self) -> float:
        """The median of the cells that the counted wells were `seeded` with."""
        counted = arms_with(self.screen, ~np.isnan(self.screen.count))
        return float(np.median(np.concatenate([self.seeded(arm) for arm in counted])))

    def _apart_from_drift(self, theta: Floats | None, times: Floats) -> tuple[Floats, Floats]:
        """The values with no drift, and what drift multiplies all counts by at these times."""
        theta = (self.theta if theta is None else theta).copy()
        slots = self.compiled.table.options[[tb.DRIFT1, tb.DRIFT2]]
        linear, square = theta[slots]
        theta[slots] = 0
        seen = np.minimum(times, self.last_time)
        beyond = (linear * seen + square * seen**2) * (times - seen)
        with np.errstate(all="ignore"):
            return theta, np.exp(drift_integral(linear, square, seen) + beyond)


def outer(vectors: Floats) -> Floats:
    """The outer product of each vector, along the last axis, with itself."""
    return vectors[..., :, None] * vectors[..., None, :]
