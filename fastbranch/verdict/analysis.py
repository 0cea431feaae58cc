"""The result of `analyze`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.data.screen import Screen
from fastbranch.display import Displayed
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Estimate, estimate_frame

if TYPE_CHECKING:
    import pandas as pd

# The verdicts. The first is a finding too.
INDUCED = "induced"
NOT_DETECTED = "not-detected"
INCONCLUSIVE = "inconclusive"
# The other findings.
NO_RESISTANCE = "no-resistance"
POSSIBLE_RESISTANCE = "possible-resistance"
SELECTED_OR_INDUCED = "selected-or-induced"
SELECTED = "selected"
# The findings that each verdict can come with.
FINDINGS = {
    INDUCED: (INDUCED,),
    NOT_DETECTED: (SELECTED, SELECTED_OR_INDUCED, POSSIBLE_RESISTANCE, NO_RESISTANCE),
    INCONCLUSIVE: ("",),
}


class Tested(NamedTuple):
    """How a check came out. `report.check_sentences` makes a `Check` of it."""

    name: str  # of its failure
    passed: bool
    facts: Mapping[str, object] = MappingProxyType({})  # the numbers that its sentence gives
    cause: str = ""  # if it failed, and can do so in several ways


class Weighed(NamedTuple):
    """How a rival fared. `report.rival_sentences` makes an `Explanation` of it."""

    name: str
    ruled_out: bool
    p_value: float


class Explanation(NamedTuple):
    """An account of the counts with no resistant cells, as `Analysis.explanations` lists them.

    Attributes
    ----------
    name : str
        Such as "drug-wears-off".
    ruled_out : bool
        Whether resistance beats it. Counted objects stay possible unless wells regrow, whatever
        the p-value.
    p_value : float
        That of this account against resistance.
    experiment : str
        What would settle it; "" if it is ruled out.
    """

    name: str
    ruled_out: bool
    p_value: float
    experiment: str


class Check(NamedTuple):
    """One thing that must hold for a verdict, as `Analysis.checks` lists them.

    Attributes
    ----------
    name : str
        What is wrong if it fails, such as "too-few-doses".
    passed : bool
        Whether it holds.
    detail : str
        What was found, in a sentence or two.
    """

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, repr=False)
class Analysis(Displayed, shown_by="wording.of_analysis"):
    """What a screen showed, and all that this rests on.

    Attributes
    ----------
    screen : Screen
        The data as they were given, with any counts that were left out.
    verdict : {"induced", "not-detected", "inconclusive"}
        The outcome of the test of induction.
    p_value : float or None
        That of the test; None if the screen allows no fit. Do not use it if the verdict is
        inconclusive.
    reason : str
        The first check that failed, or "".
    summary : list of str
        The finding in sentences, then what to measure next, and the estimates.
    estimates : dict
        The `value`, 95% interval (`low`, `high`), `determined` and `unit` of each quantity.
    resistant_share : list of tuple
        Times, each with the estimate of the share at the highest dose.
    checks : list
        The `name` of each check, whether it `passed`, and a `detail`.
    models : list of FitResult
        The fits without and with induction, to the counts that were kept, and then the plain
        mixture if the estimates come from it. It is empty if the screen allows no fit.
    likelihood_ratio : float or None
        Twice the gain in log-likelihood that induction brings.
    dispersion : float or None
        1, except in an analysis that release 0.2 saved, whose ratio is to be divided by it.
    seed : int
        The seed that was used.
    warnings : list of str
        What was left out, and what else to know.
    finding : str
        What the screen showed: "induced", "selected", "selected-or-induced", "possible-resistance"
        or "no-resistance". It is "" if the verdict is inconclusive.
    explanations : list of Explanation
        The rivals of resistance, each with whether it is ruled out.
    rivals : list of FitResult
        The fit of the simplest of those, and then that of the strongest if it is another.
    method : str
        How the screen was analysed, in a paragraph to adapt for a paper.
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
    explanations: list[Explanation] = field(default_factory=list)
    rivals: list[FitResult] = field(default_factory=list)
    method: str = ""

    @property
    def fit(self) -> FitResult | None:
        """The fit that the estimates come from; if there are none, the one without induction."""
        if not self.models:
            return None
        fits = named_fits(self)
        if self.verdict == INDUCED:
            return fits.induction
        return fits.mixture or fits.null

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a pandas DataFrame, with a row for each quantity."""
        return estimate_frame(self.estimates)


class NamedFits(NamedTuple):
    """The entries of `Analysis.models`."""

    null: FitResult
    induction: FitResult
    mixture: FitResult | None = None


def named_fits(analysis: Analysis) -> NamedFits:
    """The fits of an analysis that has any."""
    return NamedFits(*analysis.models)
