"""The negative log-likelihood of a model on a screen."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from fastbranch.data.screen import Screen
from fastbranch.inference.problem import Problem
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model


class Objective:
    """The negative log-likelihood, as a function for optimisers and samplers.

    Call it with the free parameters, as an array in the order of `names` or as a mapping. Search
    bounds do not apply. An array that is no valid model, such as one with a negative rate, gives
    infinity; a mapping like that raises an error.

    Parameters
    ----------
    model : Model
        The types, reactions and parameters.
    screen : Screen
        The counts, with any marker.
    likelihood : {"clt", "lln", "lln-averaged", "log"}, optional
        By default, the model's own.

    Attributes
    ----------
    names : list of str
        The free parameters, with any that the screen makes necessary.

    Raises
    ------
    InputError
        If the likelihood cannot describe the model, or no well has two counts.

    Examples
    --------
    >>> import fastbranch as fb
    >>> model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    >>> screen = fb.example("simulated")
    >>> objective = fb.Objective(model, screen)
    >>> estimate = fb.fit(model, screen, starts=4, rng=0).params
    >>> objective(estimate) < objective(estimate | {"b_beta_s": 1.0})  # with no killing
    True
    >>> len(objective.gradient(estimate)) == len(objective.names)
    True
    """

    def __init__(self, model: Model, screen: Screen, likelihood: str | None = None) -> None:
        self._problem = Problem(model, screen, likelihood)
        self.model = self._problem.model
        self.screen = screen
        self.likelihood = self._problem.likelihood
        self.names = list(self._problem.names)

    def __call__(self, x: ArrayLike | Mapping[str, float]) -> float:
        return self._problem(x)

    def gradient(self, x: ArrayLike | Mapping[str, float]) -> Floats:
        """The exact gradient.

        Parameters
        ----------
        x : array_like or mapping
            The free parameters, in the order of `names` or by name.

        Returns
        -------
        numpy.ndarray
            In the order of `names`. It is NaN where the value is infinite.
        """
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike | Mapping[str, float]) -> tuple[float, Floats]:
        """Both at the cost of the gradient, as `scipy.optimize.minimize(jac=True)` takes them.

        Parameters
        ----------
        x : array_like or mapping
            The free parameters, in the order of `names` or by name.

        Returns
        -------
        value : float
            The negative log-likelihood.
        gradient : numpy.ndarray
            As `gradient` gives it.
        """
        return self._problem.value_and_gradient(x)
