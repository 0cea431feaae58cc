"""The models and values that a result allows, and what they expect of a well."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product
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
_CHAINS = 0  # the random streams of the draws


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
    n_jobs: int,
) -> Plausible:
    """Draws from the likelihoods of `general` and of the rivals, in equal numbers.

    The ranges also cover the ends of the profile intervals of `fit` and `general`. The draws belong
    to the result and not to a question about it, so their seed is the result's.
    """
    accounts = [general, *rivals]
    chained = accounts if rivals else [general, general]  # which two cores can draw at once
    profiled = [fit] if general is fit else [fit, general]
    tasks: list[Callable[[], Floats]] = [
        partial(
            sampling.hamiltonian_draws,
            result,
            dispersion,
            parallel.stream(fit.seed, _CHAINS, number),
            sampling.DRAWS // len(chained),
            sampling.ALONG_RIDGES if result is general else sampling.BRIEF,
        )
        for number, result in enumerate(chained)
    ]
    halves = list(product(profiled, (slice(0, None, 2), slice(1, None, 2))))
    tasks += [partial(sampling.extremes, one, dispersion, level, half) for one, half in halves]
    found = parallel.run(lambda task: task(), tasks, n_jobs)
    chains, extremes = found[: len(chained)], found[len(chained) :]

    def values(result: FitResult, free: Floats | None = None) -> Values:
        model = fitted_model(result)
        thetas = model.theta[None] if free is None else model.thetas(free)
        return Values(model, thetas, has_resistance=result is fit or result is general)

    return Plausible(
        estimates=[values(result) for result in (fit, *rivals)],
        anchors=[values(one, ends) for (one, _), ends in zip(halves, extremes, strict=True)],
        draws=list(map(values, accounts, chains if rivals else [np.vstack(chains)])),
    )
