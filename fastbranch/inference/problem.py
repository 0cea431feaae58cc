"""A model, a screen and a likelihood, made ready for the kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.inference.families import family_of
from fastbranch.inference.families.family import Family
from fastbranch.kernels.likelihoods import NO_MATRIX, Likelihood
from fastbranch.kernels.optimize import fill_if_valid
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model


class Problem:
    """What a fit minimises. `Objective` is the part of it that users see.

    Attributes
    ----------
    model : Model
        The model as its `family` makes it suit the screen.
    compiled : Compiled
        Its reaction table, and the slot of each parameter in `theta`.
    kernels : Likelihood
        The likelihood as a function of `theta`.
    n_counts : int
        The number of values whose likelihood that is.
    work : int
        Roughly the arithmetic in one value of the likelihood with its derivatives.
    """

    def __init__(self, model: Model, screen: Screen, likelihood: str | None = None) -> None:
        if not isinstance(model, Model) or not isinstance(screen, Screen):
            raise InputError("pass a Model, such as preset('base'), then a Screen from read_screen")
        self.likelihood = model.likelihood if likelihood is None else likelihood
        self.family = family_of(self.likelihood)
        self.model = self.family.adapt(model, screen, self.likelihood)
        self.screen = screen
        self.names = list(self.model.names)
        self.compiled = Compiled(self.model)
        data, self.n_counts, steps = self.family.lay_out(self.compiled, screen, self.likelihood)
        self.work = steps * self.compiled.size**2 * (len(self.names) + 1)
        self.kernels = Likelihood(self.compiled.table, data)
        rules = [self.compiled.rules[name] for name in self.names]
        allowed = [(rule.low, rule.high) for rule in rules]
        self._allowed = np.array(allowed, np.float64).reshape(-1, 2)

    def __call__(self, x: ArrayLike | Mapping[str, float]) -> float:
        """The negative log-likelihood at these free parameters."""
        theta = self._theta(x)
        if theta is None:
            return math.inf
        return self.kernels.value(theta)

    def value_and_gradient(self, x: ArrayLike | Mapping[str, float]) -> tuple[float, Floats]:
        """The same with its gradient, which is NaN where the value is infinite."""
        theta = self._theta(x)
        if theta is None or not self.names:
            return self(x), np.full(len(self.names), np.nan)
        gradient = np.empty(len(self.names))
        return self.kernels.derivatives(theta, self.compiled.free, gradient), gradient

    def _theta(self, x: Any) -> Floats | None:
        """The `theta` of an array or a mapping; None for an array that is no valid model."""
        if type(x) is not np.ndarray and hasattr(x, "items"):
            return self.compiled.theta(x)
        try:
            x = np.array(x, np.float64)
        except (TypeError, ValueError):
            x = NO_MATRIX  # of the wrong shape, so it is refused below
        if x.shape != (len(self.names),):
            raise InputError(f"expected {len(self.names)} numbers: {', '.join(self.names)}")
        compiled = self.compiled
        theta = compiled.template.copy()
        is_valid = fill_if_valid(x, compiled.free, self._allowed, theta)
        return theta if is_valid and compiled.shares_fit(theta) else None

    def information(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the Fisher information as the innovations estimate it."""
        n_free = len(self.names)
        gradient, information = np.empty(n_free), np.zeros((n_free, n_free))
        self.kernels.derivatives(theta, self.compiled.free, gradient, information)
        return gradient, information

    def mean_square(self, theta: Floats) -> float:
        """The mean square of the standardised residuals, from the groups' summaries."""
        return self.kernels.sum_of_squares(theta) / self.n_counts

    def at(self, theta: Floats) -> Family:
        """What these values lead one to expect."""
        return self.family(self.compiled, theta, self.screen, self.likelihood)
