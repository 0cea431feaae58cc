"""The result of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastbranch.data.screen import Screen
from fastbranch.display import Displayed
from fastbranch.inference.families import family_of
from fastbranch.inference.families.family import Family
from fastbranch.inference.search import SAME_OPTIMUM
from fastbranch.inference.units import unit_of
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class FitResult(Displayed, shown_by="fit_text.of_fit"):
    """A maximum-likelihood estimate. Read `converged` and `warnings` before `params`.

    Attributes
    ----------
    model : Model
        The model as it was fitted: with numbers for its bounds, and any options that the screen
        needs.
    screen : Screen
        The data.
    likelihood : str
        The name of the likelihood.
    params : dict
        The value of each parameter, the fixed ones too.
    nll : float
        The negative log-likelihood.
    n_counts : int
        The number of values whose likelihood that is.
    converged : bool
        Whether a search that reached the best value came to its end.
    at_bound : dict
        "lower" or "upper" for each estimate on a bound, and "constraint" for each constraint that
        binds.
    start_nlls : tuple of float
        Where each search ended, the best first.
    seed : int
        The seed that was used.
    warnings : list of str
        What to know before using the estimates.
    """

    model: Model
    screen: Screen
    likelihood: str
    params: dict[str, float]
    nll: float
    n_counts: int
    converged: bool
    at_bound: dict[str, str]
    start_nlls: tuple[float, ...]
    seed: int
    warnings: list[str]

    @property
    def name(self) -> str:
        """The model's name."""
        return self.model.name

    @property
    def n_params(self) -> int:
        """The number of free parameters."""
        return len(self.model.names)

    @property
    def n_best(self) -> int:
        """How many searches reached the best value."""
        return sum(nll < self.nll + SAME_OPTIMUM for nll in self.start_nlls)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.n_params + 2 * self.nll

    @property
    def aicc(self) -> float:
        """The same, corrected for few counts; infinite if they are too few."""
        k = self.n_params
        spare = self.n_counts - k - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.n_params * math.log(self.n_counts) + 2 * self.nll

    def to_frame(self) -> pd.DataFrame:
        """The parameters as a pandas DataFrame, with their units and any note."""
        import pandas as pd

        rows = [
            (name, value, unit_of(self.model, self.screen, name), note_on(self, name))
            for name, value in self.params.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "unit", "note"])


def fitted_model(fit: FitResult) -> Family:
    """A fit, ready to be followed through time."""
    compiled = Compiled(fit.model)
    family = family_of(fit.likelihood)
    return family(compiled, compiled.theta(fit.params), fit.screen, fit.likelihood)


def note_on(fit: FitResult, name: str) -> str:
    """Whether a parameter is on a bound, fixed or shared, as the column `note` has it."""
    if name in fit.at_bound:
        return f"on its {fit.at_bound[name]} bound"
    if name in family_of(fit.likelihood).from_replicates:
        return "fixed, or from replicates"
    spec = fit.model.parameters.get(name, ())
    if isinstance(spec, tuple):
        return ""
    return f"= {spec}" if isinstance(spec, str) else "fixed"
