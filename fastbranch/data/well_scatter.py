"""Numbers that are computed from wells, with intervals from how much those wells differ."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fastbranch.data.screen import Floats, Ints

LEVEL = 0.95  # of every interval


class Interval(NamedTuple):
    """A value and the ends of its 95% interval. Whatever is not defined is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


class Measured(NamedTuple):
    """A number, and for each group of replicate wells, how far each well pulls it from the rest.

    Sums keep the pulls well by well. So a well's seeding cancels between its first and last count,
    and wells that both an arm and the controls start from are not taken as independent.
    """

    value: float
    pulls: dict[tuple[int, ...], Floats]

    def interval(self) -> Interval:
        """Student's interval, with Welch's degrees of freedom. A lone well gives no ends."""
        sizes = np.array([len(wells) for wells in self.pulls])
        if not len(sizes) or sizes.min() < 2 or not np.isfinite(self.value):
            return Interval(self.value)
        variances = np.array([pull.var(ddof=1) for pull in self.pulls.values()]) / sizes
        total = variances.sum()
        if total == 0:
            return Interval(self.value, self.value, self.value)
        freedom = 1 / np.sum((variances / total) ** 2 / (sizes - 1))
        margin = float(stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(total))
        return Interval(self.value, self.value - margin, self.value + margin)


UNKNOWN = Measured(np.nan, {})


def mean(values: Floats, wells: Ints) -> Measured:
    """The mean of a value from each of these wells."""
    if not len(wells):
        return UNKNOWN
    return Measured(float(values.mean()), {tuple(wells.tolist()): values - values.mean()})


def log2_of_mean(counts: Floats, wells: Ints) -> Measured:
    """The log of the wells' mean count, which is minus infinity only if all of them are empty."""
    average = counts.mean()
    if average == 0:
        return Measured(-np.inf, {})
    pulls = (counts / average - 1) / np.log(2)
    return Measured(float(np.log2(average)), {tuple(wells.tolist()): pulls})


def weighted_sum(weights: Iterable[float], terms: Iterable[Measured]) -> Measured:
    """The sum of each term times its weight."""
    value = 0.0
    pulls: dict[tuple[int, ...], Floats] = {}
    for weight, term in zip(weights, terms, strict=True):
        value += float(weight) * term.value
        for wells, pull in term.pulls.items():
            pulls[wells] = pulls.get(wells, 0.0) + weight * pull
    return Measured(value, pulls)


def ratio(above: Measured, below: Measured) -> Measured:
    """One number over another, with its pulls to first order."""
    value = above.value / below.value
    if not np.isfinite(value):
        return Measured(value, {})
    change = weighted_sum([1 / below.value, -value / below.value], [above, below])
    return Measured(value, change.pulls)
