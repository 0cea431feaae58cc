"""What is observed of a well: its count, and perhaps the fraction that a marker shows.

Each channel has a scale on which its errors are about Gaussian, and terms of noise on that scale.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, marked_fractions
from fastbranch.kernels.tables import SOFTENING, Floats
from fastbranch.model import noise
from fastbranch.model.noise import Term

# `cv_marker` where there are no replicates to measure it: that of counting a few hundred cells.
NOISE_WITHOUT_REPLICATES = 0.2
# Plates of one screen that grow at different rates. Only a model that lists it has this term.
BETWEEN_PLATES = Term("sd_plate", "plates", "slope", (0.0, "1 / duration"))


def log_odds(fractions: Floats) -> Floats:
    """The log odds of fractions, softened so that 0 and 1 are finite."""
    return np.log((fractions + SOFTENING) / (1 + SOFTENING - fractions))


def fraction_of(log_odds: Floats) -> Floats:
    """The fractions, from 0 to 1, that are nearest to having these softened log odds."""
    return np.asarray(((0.5 + SOFTENING) * np.tanh(log_odds / 2) + 0.5).clip(0, 1))


class Channel(ABC):
    """One thing that is observed. A `curve` [T] is a well's course on the channel's scale."""

    terms: tuple[Term, ...]  # those of wells, then of arms, then of the plate
    is_marker: bool
    # The least white noise of wells, where no replicates measure it.
    noise_without_replicates = 0.0

    def at_level(self, *levels: str) -> tuple[Term, ...]:
        """The terms of these levels."""
        return tuple(term for term in self.terms if term.level in levels)

    @abstractmethod
    def observed(self, screen: Screen) -> Floats:
        """Each row's value on this scale, or NaN."""

    @abstractmethod
    def covariance(self, term: Term, times: Floats, curve: Floats) -> Floats:
        """The covariance [T, T] of a term whose parameter is 1."""

    @abstractmethod
    def draw(self, term: Term, times: Floats, curve: Floats, rng: np.random.Generator) -> Floats:
        """Errors [T] with that covariance."""


class _Counts(Channel):
    """Log counts, on which growth is a straight line."""

    is_marker = False
    # The upper bounds let a term move a log count by about 1 over the experiment, beyond which a
    # curve says nothing. Those of the wells are wider, as replicates measure them directly. Those
    # of the plate are narrower, or they could stand in for the growth that all doses share. `cv`
    # stays above 0.1%, so that a screen without any noise still has a likelihood.
    terms = (
        Term("cv", "well", "white", (0.001, 2.0)),
        Term("c", "well", "white", (0.0, "1 * largest_count"), count_power=2),
        Term("cv_first", "well", "first", (0.0, 2.0)),
        # Births and deaths: N cells add (birth rate + death rate) / N to the variance of log N.
        Term(
            "turnover",
            "well",
            "walk",
            (0.0, "10 * largest_count / duration"),
            power=1,
            count_power=1,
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

    def observed(self, screen: Screen) -> Floats:
        return scans.log_counts(screen)

    def covariance(self, term: Term, times: Floats, curve: Floats) -> Floats:
        return noise.covariance(term, times, np.exp(curve))

    def draw(self, term: Term, times: Floats, curve: Floats, rng: np.random.Generator) -> Floats:
        return noise.draw(term, times, np.exp(curve), rng)


class _Marker(Channel):
    """Softened log odds, which selection moves along straight lines as growth moves log counts."""

    is_marker = True
    noise_without_replicates = NOISE_WITHOUT_REPLICATES  # or a few fractions would pass for exact
    # A few fractions cannot measure their own noise, and a fit could take them to have none. So no
    # term falls below what a careful laboratory reaches: 2% in the odds between wells, 5% between
    # days of staining, and 10% over the screen between doses. The upper bounds let a term move
    # them e-fold.
    terms = (
        Term("cv_marker", "well", "white", (0.02, 2.0)),
        Term("c_marker", "well", "additive", (0.0, 0.3)),
        Term("sd_marker_well", "well", "offset", (0.0, 2.0)),
        Term("cv_marker_dose", "dose", "white", (0.0, 1.0)),
        Term("walk_marker_dose", "dose", "walk", ("0.1 / duration^0.5", "1 / duration^0.5")),
        Term("cv_marker_plate", "plate", "white", (0.05, 0.5)),
    )

    def observed(self, screen: Screen) -> Floats:
        return log_odds(marked_fractions(screen))

    def covariance(self, term: Term, times: Floats, curve: Floats) -> Floats:
        reach = self._reach(term, curve)
        return np.outer(reach, reach) * noise.covariance(term, times, np.ones(len(times)))

    def draw(self, term: Term, times: Floats, curve: Floats, rng: np.random.Generator) -> Floats:
        return self._reach(term, curve) * noise.draw(term, times, np.ones(len(times)), rng)

    @staticmethod
    def _reach(term: Term, curve: Floats) -> Floats:
        """How far a unit of the term moves the softened log odds. Lasting terms move the true."""
        if term.shape == "white":
            return np.ones(len(curve))
        fractions = fraction_of(curve)
        slopes = (1 + 2 * SOFTENING) / ((fractions + SOFTENING) * (1 + SOFTENING - fractions))
        return slopes if term.shape == "additive" else slopes * fractions * (1 - fractions)


COUNTS, MARKER = _Counts(), _Marker()


def channels_of(screen: Screen) -> tuple[Channel, ...]:
    """The channels in which a screen has values."""
    return (COUNTS,) if screen.resistant_fraction is None else (COUNTS, MARKER)
