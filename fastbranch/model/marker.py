"""The scale on which a marker's fractions are compared, and their noise on it.

The scale is the log odds, softened so that 0 and 1 are finite. Selection moves log odds along
straight lines, as growth moves log counts. The terms have the levels of `noise`, and these shapes:

    white     a new error in each measurement
    additive  the same, but of a constant size in the fraction itself, as from a gate
    offset    a lasting error in the true odds, as from the luck of seeding
    walk      errors in the true odds that add up, as from a mispipetted dose
"""

from __future__ import annotations

import numpy as np

from fastbranch.kernels.tables import SOFTENING, Floats
from fastbranch.model.noise import Term

# A few fractions cannot measure their own noise, and a fit could take them to have none. So no term
# falls below what a careful laboratory reaches: 2% in the odds between wells, 5% between days of
# staining, and 10% over the screen between doses. The upper bounds let a term move them e-fold.
TERMS = (
    Term("cv_marker", "well", "white", (0.02, 2.0)),
    Term("c_marker", "well", "additive", (0.0, 0.3)),
    Term("sd_marker_well", "well", "offset", (0.0, 2.0)),
    Term("cv_marker_dose", "dose", "white", (0.0, 1.0)),
    Term("walk_marker_dose", "dose", "walk", ("0.1 / duration^0.5", "1 / duration^0.5")),
    Term("cv_marker_plate", "plate", "white", (0.05, 0.5)),
)
WELL_TERMS, DOSE_TERMS, PLATE_TERMS = (
    tuple(term for term in TERMS if term.level == level) for level in ("well", "dose", "plate")
)
# `cv_marker` where there are no replicates to measure it: that of counting a few hundred cells.
NOISE_WITHOUT_REPLICATES = 0.2


def log_odds(fractions: Floats) -> Floats:
    """The softened log odds of fractions."""
    return np.log((fractions + SOFTENING) / (1 + SOFTENING - fractions))


def fraction_of(log_odds: Floats) -> Floats:
    """The fractions, from 0 to 1, that are nearest to having these softened log odds."""
    return np.asarray(((0.5 + SOFTENING) * np.tanh(log_odds / 2) + 0.5).clip(0, 1))


def covariance(term: Term, times: Floats, fractions: Floats) -> Floats:
    """The covariance [T, T] of a term whose parameter is 1, where wells show `fractions` [T]."""
    sizes = reach(term, fractions)
    if term.shape in ("white", "additive"):
        return np.diag(sizes**2)
    shared = np.minimum.outer(times, times) if term.shape == "walk" else 1.0
    return np.asarray(np.outer(sizes, sizes) * shared)


def paths(term: Term, times: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random errors [count, T] that, times their `reach`, have the `covariance` of a term."""
    normal = rng.normal(size=(count, len(times)))
    if term.shape == "offset":
        return np.repeat(normal[:, :1], len(times), axis=1)
    if term.shape == "walk":
        return np.cumsum(np.sqrt(np.diff(times, prepend=0)) * normal, axis=1)
    return normal


def reach(term: Term, fractions: Floats) -> Floats:
    """How far a unit of the term moves the softened log odds."""
    if term.shape == "white":
        return np.ones(len(fractions))
    slopes = (1 + 2 * SOFTENING) / ((fractions + SOFTENING) * (1 + SOFTENING - fractions))
    return slopes if term.shape == "additive" else slopes * fractions * (1 - fractions)
