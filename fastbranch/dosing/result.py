"""The result of `best_schedule`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.data.design import Design
from fastbranch.data.schedule import Schedule, exact_text
from fastbranch.display import Displayed
from fastbranch.planning import plate_map

if TYPE_CHECKING:
    import pandas as pd

# The names of the regimens, the simplest first.
REGIMENS = ("highest", "steady", "pulsed", "optimum")
HIGHEST, STEADY, PULSED, OPTIMUM = REGIMENS


class Regimen(NamedTuple):
    """One way to give the drug, as `Proposal.regimens` lists them.

    Attributes
    ----------
    name : {"highest", "steady", "pulsed", "optimum"}
        The highest dose throughout, or until the drug runs out; the best steady dose; the best
        regular pulse, if there are three steps or more; or the best of all schedules.
    schedule : Schedule
        Its levels are multiples of `Proposal.dose`.
    final, low, high : float
        The count at the end and the 95% range of its mean, as `predict` gives them.
    time_under : float or None
        How long the best fit stays under `Proposal.stay_under`, if that is the aim.
    chance : float or None
        The chance that it beats the highest dose; None for that itself.
    curve : list of tuple
        Times, each with the count that the best fit expects.
    """

    name: str
    schedule: Schedule
    final: float
    low: float
    high: float
    time_under: float | None
    chance: float | None
    curve: list[tuple[float, float]]


@dataclass(frozen=True, repr=False)
class Proposal(Displayed, shown_by="proposal_text.of_proposal"):
    """The dosing schedule to test next, as `best_schedule` returns it.

    It is a hypothesis for cells in a dish, and no advice for a patient.

    Attributes
    ----------
    dose : float
        The highest dose allowed. The levels of every schedule here are multiples of it.
    schedule : Schedule
        The optimum at the best fit.
    recommended : Schedule
        The simplest schedule that is about as good. It is the highest dose unless another clearly
        beats that.
    regimens : list of Regimen
        The schedules that were compared, the simplest first.
    design : Design
        The plate that would test them. Its last time is the end of the treatment.
    stay_under : float or None
        The count to stay under; None if the aim is the fewest cells at the end.
    summary : list of str
        What to test, in sentences.
    seed : int
        The seed that was used.
    warnings : list of str
        Where it goes beyond the data, and what else to know.
    dose_unit, time_unit, measure : str
        Those of the screen.
    """

    dose: float
    schedule: Schedule
    recommended: Schedule
    regimens: list[Regimen]
    design: Design
    stay_under: float | None
    summary: list[str]
    seed: int
    warnings: list[str]
    dose_unit: str
    time_unit: str
    measure: str

    def to_frame(self) -> pd.DataFrame:
        """A row for each regimen, with its schedule as text and without its curve."""
        import pandas as pd

        table = pd.DataFrame(self.regimens, columns=Regimen._fields).drop(columns="curve")
        return table.assign(schedule=[exact_text(regimen.schedule) for regimen in self.regimens])

    def plate_map(self) -> pd.DataFrame:
        """The plate of `design`, as `read_screen` takes it for `plate_map`.

        Returns
        -------
        pandas.DataFrame
            The `well`, `dose` and `schedule` of each well in use, and the dose's `unit` if that is
            known.
        """
        return plate_map.table(self.design, self.seed, self.dose_unit, with_schedules=True)


def recommended_regimen(proposal: Proposal) -> Regimen:
    """The simplest of the regimens that have the recommended schedule."""
    return next(one for one in proposal.regimens if one.schedule == proposal.recommended)
