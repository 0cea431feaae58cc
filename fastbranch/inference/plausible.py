"""The models and values that a result allows, and what they expect of a well."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.data.arms import Arm
from fastbranch.inference import sampling
from fastbranch.inference.families.family import Family, Uneven
from fastbranch.inference.result import FitResult, fitted_model
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import options_of

# The drug of a model with no memory acts at once. This rate, over the duration, is as good as that.
_AT_ONCE = 500.0


class Courses(NamedTuple):
    """A well's cells under each of n sets of values."""

    means: Floats  # [n, total and resistant, T]
    variances: Floats  # the same, from births and deaths
    uneven: Uneven


class Values:
    """Some sets of values, `thetas` [n, slots], of one fitted model."""

    def __init__(self, fitted: Family, thetas: Floats, has_resistance: bool = True) -> None:
        self.fitted = fitted
        self.thetas = thetas
        self.has_resistance = has_resistance  # or else the model is a rival, whatever its types
        self._uneven_growth = fitted.uneven_growth(thetas)

    def courses(self, arm: Arm, times: Floats, cells: float, lingers: bool = False) -> Courses:
        """Follow a well. If the drug `lingers`, its action never wears off."""
        fitted, thetas = self._lingering if lingers else (self.fitted, self.thetas)
        moments = [fitted.well_moments(arm, times, theta, cells=cells) for theta in thetas]
        uneven = self._uneven_growth(arm, times, cells)
        with np.errstate(all="ignore"):
            factor = np.exp(uneven.shift)[:, None] * [[1], [self.has_resistance]]
            means, variances = np.split(cells * np.array(moments), 2, axis=1)
            return Courses(means * factor, variances * factor**2, uneven)

    @cached_property
    def _lingering(self) -> tuple[Family, Floats]:
        """The same values, in a model whose drug never wears off."""
        fitted = self.fitted
        memory = {"k_off": 0.0}
        if "k_on" not in options_of(fitted.model):
            memory["k_on"] = _AT_ONCE / fitted.last_time
        compiled = Compiled(fitted.model.with_parameters(**memory))
        thetas = [compiled.theta(fitted.compiled.params(theta) | memory) for theta in self.thetas]
        return type(fitted)(compiled, thetas[0], fitted.screen, fitted.likelihood), np.array(thetas)


class Plausible(NamedTuple):
    """What the data allow."""

    estimates: list[Values]  # each account's best fit; the first is the result's own
    anchors: list[Values]  # others that a range must cover
    draws: list[Values]  # together, a sample from all the accounts


def from_samples(fit: FitResult, samples: Floats) -> Plausible:
    """The values of a bootstrap's refits [refits, P]."""
    fitted = fitted_model(fit)
    return Plausible(
        [Values(fitted, fitted.theta[None])], [], [Values(fitted, fitted.thetas(samples))]
    )


def from_chains(
    fit: FitResult,
    general: FitResult,
    rivals: Sequence[FitResult],
    dispersion: float,
    level: float,
    seed: int,
) -> Plausible:
    """Draws from the likelihoods of `general` and of the rivals, in equal numbers.

    The ranges also cover the ends of the profile intervals of `fit` and `general`.
    """
    fitted = fitted_model(fit)
    estimates, anchors, draws = [Values(fitted, fitted.theta[None])], [], []
    for result in [fit] if general is fit else [fit, general]:
        model = fitted_model(result)
        anchors.append(Values(model, model.thetas(sampling.extremes(result, dispersion, level))))
    count = sampling.DRAWS // (1 + len(rivals))
    for number, result in enumerate([general, *rivals]):
        model = fitted_model(result)
        rng = parallel.stream(seed, 0, number) if number else parallel.stream(seed, 0)
        drawn = sampling.hamiltonian_draws(result, dispersion, rng, count)
        draws.append(Values(model, model.thetas(drawn), has_resistance=number == 0))
        if number:
            estimates.append(Values(model, model.theta[None], has_resistance=False))
    return Plausible(estimates, anchors, draws)
