"""The result of `plan`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.data.design import Design, wells_by_dose
from fastbranch.display import Displayed
from fastbranch.planning.forecast import Forecast, Precision
from fastbranch.planning.plate_map import Placement, place_by_seed, table

if TYPE_CHECKING:
    import pandas as pd

VERDICT = "verdict"
PARAMETERS = "parameters"
AIMS = (VERDICT, PARAMETERS)


class Change(NamedTuple):
    """Something to do differently, as `Plan.changes` lists them.

    Attributes
    ----------
    description : str
        What to do.
    needs : str
        What that takes beyond the same plate, such as "a marker".
    design : Design
        The design that results.
    detection : float or None
        Its chance of an "induced" verdict; None if the model has no induction.
    within_20 : float or None
        The share of its estimates that is expected within 20% of the truth; None unless the aim
        is precise parameters.
    """

    description: str
    needs: str
    design: Design
    detection: float | None
    within_20: float | None


@dataclass(frozen=True, repr=False)
class Plan(Displayed, shown_by="plan_text.of_plan"):
    """What the next experiment will show, and how to improve it, as `plan` returns it.

    Attributes
    ----------
    current, proposed : Forecast
        For the design of the pilot or the study, and for the best on the same plate.
    test : str
        What the chance of detection refers to, in words.
    seed : int
        The seed that was used.
    warnings : list of str
        What to know before following it.
    aim : {"verdict", "parameters"}
        What the changes are ranked by.
    summary : list of str
        What to do, in sentences. A plan that release 0.2 saved has none, and no changes.
    changes : list of Change
        The choices, the best first.
    dose_unit, time_unit : str
        The pilot's units, or "".
    """

    current: Forecast
    proposed: Forecast
    test: str
    seed: int
    warnings: list[str]
    aim: str = PARAMETERS
    summary: list[str] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    dose_unit: str = ""
    time_unit: str = ""

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter under the current and the proposed design."""
        import pandas as pd

        rows = [
            (label, name, *precision)
            for label, forecast in labelled_forecasts(self)
            for name, precision in forecast.parameters.items()
        ]
        return pd.DataFrame(rows, columns=["design", "parameter", *Precision._fields])

    def plate_map(self) -> pd.DataFrame:
        """The proposed plate, as `read_screen` takes it for `plate_map`.

        Returns
        -------
        pandas.DataFrame
            The `well` and `dose` of each well in use; also the dose's `unit` if that is known, and
            the `plate` if there are several.
        """
        return table(self.proposed.design, self.seed, self.dose_unit)


def labelled_forecasts(plan: Plan) -> list[tuple[str, Forecast]]:
    """A plan's two forecasts, each with the word for its design."""
    return [("current", plan.current), ("proposed", plan.proposed)]


def plates_of(plan: Plan) -> list[Placement]:
    """Where the proposed design's doses go. A plan always gives the same places."""
    return place_by_seed(plan.proposed.design, plan.seed)


def wells_in(design: Design) -> int:
    """All the wells that a design takes. An end-point assay takes new ones for each scan."""
    return int(wells_by_dose(design).sum()) * (len(design.times) if design.endpoint else 1)
