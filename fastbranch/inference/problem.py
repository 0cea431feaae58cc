"""A model, a screen and a likelihood, made ready for the kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.inference.adapting import adapted
from fastbranch.inference.layout import NO_ROW, lay_out
from fastbranch.inference.marker_layout import log_data
from fastbranch.kernels import filter as kalman
from fastbranch.kernels.likelihoods import NO_MATRIX, Likelihood
from fastbranch.kernels.optimize import fill_if_valid
from fastbranch.kernels.tables import LOG_COUNTS, Data, Floats, LogData
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model, check_likelihood


class Problem:
    """What a fit minimises. `Objective` is the part of it that users see.

    Attributes
    ----------
    model : Model
        The model as `adapting` makes it suit the screen.
    compiled : Compiled
        Its reaction table, and the slot of each parameter in `theta`.
    kernels : Likelihood
        The likelihood as a function of `theta`.
    n_counts : int
        The number of values whose likelihood that is.
    """

    def __init__(self, model: Model, screen: Screen, likelihood: str | None = None) -> None:
        if not isinstance(model, Model) or not isinstance(screen, Screen):
            raise InputError("pass a Model, such as preset('base'), then a Screen from read_screen")
        self.likelihood = model.likelihood if likelihood is None else likelihood
        likelihood_code = check_likelihood(self.likelihood)
        self.model = adapted(model, screen, self.likelihood)
        self.screen = screen
        self.names = list(self.model.names)
        self.compiled = Compiled(self.model)
        data: Data | LogData
        if likelihood_code == LOG_COUNTS:
            data = log_data(screen)
            self.n_counts = sum(int(part.sizes.sum()) for part in data.parts)
        else:
            data, rows = lay_out(screen, likelihood_code)
            self.n_counts = len(rows)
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

    def residuals(self, theta: Floats) -> Floats:
        """Standardised one-step prediction errors, by row of the screen; NaN if there is none.

        These are the Kalman filter's, so they do not exist for the likelihood of log counts.
        """
        data, used = lay_out(self.screen, check_likelihood(self.likelihood), pooled=False)
        pairs = np.full(2 * len(used), np.nan)  # two numbers for each value, its residual first
        kalman.likelihood(self.compiled.table, data, theta, pairs)
        is_count = used != NO_ROW
        residuals = np.full(len(self.screen.count), np.nan)
        residuals[used[is_count]] = pairs[::2][is_count]
        return residuals
