"""The result of `predict`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.data.schedule import Schedule
from fastbranch.display import Displayed
from fastbranch.inference.result import FitResult

if TYPE_CHECKING:
    import pandas as pd


class PredictedValue(NamedTuple):
    """One quantity at one dose and time, as `Prediction.rows` lists them.

    Attributes
    ----------
    dose, time : float
        Where and when.
    quantity : {"total", "resistant", "resistant_share"}
        What is predicted.
    estimate : float
        Its mean over many wells, at the fitted parameters. Under the likelihood of log counts it
        carries on from the noise that the screen's wells shared.
    low, high : float
        The range of that mean, given the uncertainty in the parameters and in that noise.
    well_low, well_high : float
        The range of the true cells of a single well; NaN for the share.
    """

    dose: float
    time: float
    quantity: str
    estimate: float
    low: float
    high: float
    well_low: float
    well_high: float


@dataclass(frozen=True, repr=False)
class Prediction(Displayed, shown_by="fit_text.of_prediction"):
    """Total and resistant cells under a dose schedule, as `predict` returns them.

    Attributes
    ----------
    fit : FitResult
        The fit that was predicted from.
    rows : list of PredictedValue
        Each quantity at each dose and time.
    schedule : Schedule
        The changes of dose.
    cells : float
        The cells in the well at time 0.
    level : float
        The probability that each range should hold the truth.
    method : {"bootstrap", "parametric", "metropolis"}
        Where the parameter values came from. "metropolis" stands for Hamiltonian Monte Carlo.
    seed : int
        The seed that was used.
    warnings : list of str
        Where it goes beyond the data, and what else to know.
    """

    fit: FitResult
    rows: list[PredictedValue]
    schedule: Schedule
    cells: float
    level: float
    method: str
    seed: int
    warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The rows as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=PredictedValue._fields)
