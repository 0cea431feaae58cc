"""The noise of a real plate, on the scale of log counts.

It is a sum of independent terms. Each belongs to a level, which says who shares it: one well, the
wells of a dose, or the whole plate. Each has a shape over time:

    white    a new error at every scan
    first    an error in a well's first count alone
    walk     errors that add up, such as cells lost in a change of medium
    slope    a constant offset in the growth rate
    wander   an offset in the growth rate that itself takes a random walk
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from fastbranch.kernels.tables import Floats
from fastbranch.model.bounds import Bound


class Term(NamedTuple):
    """One term. Its variance is its parameter to the `power`, times the covariance of its shape."""

    name: str
    level: Literal["well", "dose", "plate"]
    shape: Literal["white", "first", "walk", "slope", "wander", "additive", "offset"]
    bounds: tuple[Bound, Bound]  # for a model that does not list the term
    power: int = 2
    count_power: int = 0  # the variance is divided by the observed count to this power


# The upper bounds let a term move a log count by about 1 over the experiment, beyond which a curve
# says nothing. Those of the wells are wider, as replicates measure them directly. Those of the
# plate are narrower, or they could stand in for the growth that all doses share. `cv` stays above
# 0.1%, so that a screen without any noise still has a likelihood.
TERMS = (
    Term("cv", "well", "white", (0.001, 2.0)),
    Term("c", "well", "white", (0.0, "1 * largest_count"), count_power=2),
    Term("cv_first", "well", "first", (0.0, 2.0)),
    # Births and deaths: N cells add (birth rate + death rate) / N to the variance of log N.
    Term(
        "turnover", "well", "walk", (0.0, "10 * largest_count / duration"), power=1, count_power=1
    ),
    Term("walk_well", "well", "walk", (0.0, "3 / duration^0.5")),
    Term("sd_well", "well", "slope", (0.0, "3 / duration")),
    Term("wander_well", "well", "wander", (0.0, "5 / duration^1.5")),
    Term("cv_dose", "dose", "white", (0.0, 0.5)),
    Term("walk_dose", "dose", "walk", (0.0, "1 / duration^0.5")),
    Term("sd_dose", "dose", "slope", (0.0, "1 / duration")),
    Term("wander_dose", "dose", "wander", (0.0, "2 / duration^1.5")),
    Term("cv_plate", "plate", "white", (0.0, 0.5)),
    Term("walk_plate", "plate", "walk", (0.0, "0.4 / duration^0.5")),
    Term("wander_plate", "plate", "wander", (0.0, "0.5 / duration^1.5")),
)
WELL_TERMS, DOSE_TERMS, PLATE_TERMS = (
    tuple(term for term in TERMS if term.level == level) for level in ("well", "dose", "plate")
)


def covariance(term: Term, times: Floats, counts: Floats) -> Floats:
    """The covariance [T, T] of a term whose parameter is 1, where wells hold `counts` [T]."""
    weight = counts**-term.count_power
    if term.shape == "white":
        return np.diag(weight)
    if term.shape == "first":
        return np.diag(np.arange(len(times)) == 0).astype(float)
    if term.shape == "walk":
        built_up = _built_up(times, weight)
        return np.minimum.outer(built_up, built_up)
    if term.shape == "slope":
        return np.outer(times, times)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    return np.asarray(early**2 * (3 * late - early) / 6)


def variance_of_change(
    term: Term, begin: Floats, end: Floats, counts: tuple[Floats, Floats]
) -> Floats:
    """The variance of a term's change between two scans, at which wells hold these counts.

    The error of a well's first count, `cv_first`, is left to the caller.
    """
    weight = counts[0] ** -term.count_power + counts[1] ** -term.count_power
    span = end - begin
    return {
        "white": weight,
        "first": 0 * span,
        "walk": span * weight / 2,
        "slope": span**2,
        "wander": span**2 * (begin + span / 3),
    }[term.shape]


def variance_since(term: Term, times: Floats, counts: Floats) -> Floats:
    """The variance [T] of a term at each time, less what it had built up by times[0]."""
    weight = counts**-term.count_power
    if term.shape == "white":
        return weight
    if term.shape == "walk":
        built_up = _built_up(times, weight)
        return np.asarray(built_up - built_up[0])
    return variance_of_change(term, np.full(len(times), times[0]), times, (counts, counts))


def draw(term: Term, times: Floats, counts: Floats, rng: np.random.Generator) -> Floats:
    """One path [T] with the `covariance` of the term, in time proportional to T."""
    weight = counts**-term.count_power
    normal = rng.normal(size=len(times))
    if term.shape == "white":
        return np.asarray(np.sqrt(weight) * normal)
    if term.shape == "first":
        return np.where(np.arange(len(times)) == 0, normal, 0.0)
    if term.shape == "walk":
        return np.cumsum(np.sqrt(np.diff(_built_up(times, weight), prepend=0)) * normal)
    if term.shape == "slope":
        return np.asarray(normal[0] * times)
    # "wander": the growth rate takes a random walk, whose integral over a span is Gaussian too.
    spans = np.diff(times, prepend=0)
    rate_changes = np.sqrt(spans) * normal
    mean_rates = np.cumsum(rate_changes) - rate_changes / 2
    within_spans = np.sqrt(spans**3 / 12) * rng.normal(size=len(times))
    return np.cumsum(spans * mean_rates + within_spans)


def _built_up(times: Floats, rate: Floats) -> Floats:
    """The integral of a rate from time 0, by trapezoids. Before times[0] the rate is constant."""
    spans = times - np.concatenate([[0], times[:-1]])
    return np.cumsum(spans * (rate + np.concatenate([rate[:1], rate[:-1]])) / 2)
