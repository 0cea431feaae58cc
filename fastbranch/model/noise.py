"""The noise of a real plate, on the scale of log counts or of a marker's log odds.

It is a sum of independent terms. Each belongs to a level, which says who shares it: one well, the
wells of an arm ("dose"), all wells ("plate"), or those on one of several plates ("plates"). Each
has a shape over time:

    white     a new error at every scan
    additive  the same, but of a constant size in a marked fraction itself, as from a gate
    first     an error in a well's first count alone
    offset    a lasting error, as from the luck of seeding
    walk      errors that add up, such as cells lost in a change of medium
    slope     a constant offset in the growth rate
    wander    an offset in the growth rate that itself takes a random walk
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from fastbranch.kernels.tables import Floats
from fastbranch.model.bounds import Bound


class Term(NamedTuple):
    """One term. Its variance is its parameter to the `power`, times the covariance of its shape."""

    name: str
    level: Literal["well", "dose", "plate", "plates"]
    shape: Literal["white", "first", "walk", "slope", "wander", "additive", "offset"]
    bounds: tuple[Bound, Bound]  # for a model that does not list the term
    power: int = 2
    count_power: int = 0  # the variance is divided by the observed count to this power


def is_white(term: Term) -> bool:
    """Whether a term is new at every scan, so that it averages out."""
    return term.shape in ("white", "additive")


def covariance(term: Term, times: Floats, counts: Floats) -> Floats:
    """The covariance [T, T] of a term whose parameter is 1, where wells hold `counts` [T]."""
    weight = counts**-term.count_power
    if is_white(term):
        return np.diag(weight)
    if term.shape == "offset":
        return np.ones((len(times), len(times)))
    if term.shape == "first":
        return np.diag(np.arange(len(times)) == 0).astype(float)
    if term.shape == "walk":
        times = _built_up(times, weight)  # the clock on which it is a plain walk
    return between(term, times[:, None], times)


def between(term: Term, one: Floats, other: Floats) -> Floats:
    """The covariance of a walk, a slope or a wander at two times, whatever the counts."""
    early, late = np.minimum(one, other), np.maximum(one, other)
    if term.shape == "walk":
        return early
    return np.asarray(early * late if term.shape == "slope" else early**2 * (3 * late - early) / 6)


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
    if is_white(term):
        return np.asarray(np.sqrt(weight) * normal)
    if term.shape == "offset":
        return np.full(len(times), normal[0])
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
