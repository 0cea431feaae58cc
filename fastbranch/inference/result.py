"""The result of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastbranch.display import Displayed, Section
from fastbranch.inference.search import SAME_OPTIMUM
from fastbranch.model import marker, noise
from fastbranch.model.model import Model
from fastbranch.model.roles import ROLES
from fastbranch.screen import Screen

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class FitResult(Displayed):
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
        k, spare = self.n_params, self.n_counts - self.n_params - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self.n_params * math.log(self.n_counts) + 2 * self.nll

    def to_frame(self) -> pd.DataFrame:
        """The parameters as a pandas DataFrame, with their units and any note."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=self._HEADER)

    _HEADER = ("parameter", "estimate", "unit", "note")

    def _unit(self, name: str) -> str:
        """The unit of a parameter or a derived quantity."""
        stem = name.partition("[")[0]
        derived = "E" if stem.startswith("GR50") else "rate" if stem == "growth_rate" else "share"
        unit = ROLES[self.model._roles.get(name, derived)].unit
        if self.screen.measure != "count" and unit == "cells":
            return self.screen.measure
        time, dose = self.screen.time_unit or "time unit", self.screen.dose_unit or "dose units"
        return unit.format(time=time, dose=dose)

    def _note(self, name: str) -> str:
        if name in self.at_bound:
            return f"on its {self.at_bound[name]} bound"
        of_wells = {term.name for term in (*noise.WELL_TERMS, *marker.WELL_TERMS)}
        if self.likelihood == "log" and name in of_wells:
            return "fixed, or from replicates"
        spec = self.model.parameters.get(name, ())
        return "" if isinstance(spec, tuple) else f"= {spec}" if isinstance(spec, str) else "fixed"

    def _rows(self) -> list[tuple[str, float, str, str]]:
        return [(n, value, self._unit(n), self._note(n)) for n, value in self.params.items()]

    def _headline(self) -> str:
        return (
            f"{self.name} ({self.likelihood}): {'converged' if self.converged else 'NOT CONVERGED'}"
            f"; nll {self.nll:.3f}, AIC {self.aic:.2f}, {self.n_params} free parameters; "
            f"{self.n_best} of {len(self.start_nlls)} searches reached the best value"
        )

    def _sections(self) -> list[Section]:
        return [Section([self._headline()], self._HEADER, self._rows(), self.warnings)]
