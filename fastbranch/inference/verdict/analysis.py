"""The result of `analyze`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.display import Displayed, Section
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Estimate, estimate_frame, estimate_rows
from fastbranch.screen import Screen

if TYPE_CHECKING:
    import pandas as pd

INDUCED, NOT_DETECTED, INCONCLUSIVE = "induced", "not-detected", "inconclusive"
NO_RESISTANCE, SELECTED_OR_INDUCED, SELECTED = "no-resistance", "selected-or-induced", "selected"
# The findings that each verdict can come with.
FINDINGS = {
    INDUCED: (INDUCED,),
    NOT_DETECTED: (SELECTED, SELECTED_OR_INDUCED, NO_RESISTANCE),
    INCONCLUSIVE: ("",),
}


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, repr=False)
class Analysis(Displayed):
    """A verdict, "induced", "not-detected" or "inconclusive", and all that it rests on.

    `finding` says what the screen showed: "no-resistance", "selected-or-induced", "selected" or
    "induced"; or "" if the verdict is inconclusive. `summary` says it in sentences, the finding
    first. `reason` names the first check that made it inconclusive, or is "". `models` holds the
    fits without and with induction, to the counts that were kept, and then the plain mixture if the
    estimates come from it. It is empty, and `p_value` is None, if the screen allows no fit.
    `estimates` has 95% intervals, and `resistant_share` pairs times with the share at the highest
    dose.
    """

    screen: Screen
    verdict: str
    p_value: float | None
    reason: str
    summary: list[str]
    estimates: dict[str, Estimate]
    resistant_share: list[tuple[float, Estimate]]
    checks: list[Check]
    models: list[FitResult]
    likelihood_ratio: float | None
    dispersion: float | None
    seed: int
    warnings: list[str]
    finding: str = ""

    @property
    def fit(self) -> FitResult | None:
        """The fit that the estimates come from; if there are none, the one without induction."""
        if not self.models:
            return None
        return self.models[1 if self.verdict == INDUCED else 2 if len(self.models) > 2 else 0]

    def to_frame(self) -> pd.DataFrame:
        return estimate_frame(self.estimates)

    def _sections(self) -> list[Section]:
        header = "quantity", "estimate", "95% interval", "unit"
        return [Section(self.summary, header, estimate_rows(self.estimates), self.warnings)]
