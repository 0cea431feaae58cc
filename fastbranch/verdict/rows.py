"""The kinds of row in the verdict's table, what they are run on, and how they can come out."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

from scipy.special import chdtrc

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.model import bounds
from fastbranch.model.model import Model
from fastbranch.verdict import marked
from fastbranch.verdict.hypotheses import INDUCTION, NULL, ONE_TYPE, hypothesis
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rebound import Rebound, rebound
from fastbranch.verdict.rival_fits import RivalFits

# Real plates favour any fuller model a little, so a rival is ruled out only at this level.
RIVAL_LEVEL = 0.01
_SMALLEST_P = 1e-300  # so that p does not underflow to 0
_NO_FACTS: Mapping[str, object] = MappingProxyType({})


class Stage(Enum):
    """What a row asks, and so what its failure makes of a screen."""

    BEND = auto()  # do curves bend upwards? If not: "no-resistance"
    EMERGENCE = auto()  # is resistance the only account of that? If not: "possible-resistance"
    INDUCTION = auto()  # does induction beat selection? If not: "selected-or-induced"
    CHECK = auto()  # can the test of induction be trusted? If not: "inconclusive"


class Contest(NamedTuple):
    """A likelihood ratio, which passes if its chi-squared tail is below the level."""

    ratio: float
    degrees: int
    level: float = LEVEL
    facts: Mapping[str, object] = _NO_FACTS  # the numbers that a check's sentence gives
    cause: str = ""

    @property
    def p_value(self) -> float:
        """The tail of the ratio."""
        return max(float(chdtrc(self.degrees, self.ratio)), _SMALLEST_P)

    @property
    def passed(self) -> bool:
        """Whether the fuller model wins."""
        return self.p_value < self.level


class Margin(NamedTuple):
    """By how much a statistic clears its limit. It passes if that is above 0."""

    excess: float
    scatter: float = 0.0  # of the statistic between like screens, for the planner
    facts: Mapping[str, object] = _NO_FACTS
    cause: str = ""  # if it failed, and can do so in several ways

    @property
    def passed(self) -> bool:
        """Whether the limit is cleared."""
        return bool(self.excess > 0)


Outcome = Contest | Margin


def contest(fits: RivalFits, simpler: str, fuller: str, level: float = LEVEL) -> Contest:
    """The test of one fitted model against a fuller one."""
    degrees = max(fits.added_parameters(simpler, fuller), 1)
    return Contest(fits.likelihood_ratio(simpler, fuller), degrees, level)


@dataclass
class Case:
    """What the rows are run on: a screen's fits, and how far the verdict has come.

    The verdict fills in the later fields as it goes. The planner leaves them as they are for an
    "induced" verdict, since it asks how likely every row is to pass on the way to one.
    """

    fits: RivalFits  # with any marker
    totals: RivalFits  # the same, if there is none
    totals_show_resistance: bool = True
    resistance_emerges: bool = True
    account: str = INDUCTION  # the model that the verdict rests on

    @cached_property
    def rebound(self) -> Rebound:
        """How the arms recover."""
        return rebound(self.totals.fitted(INDUCTION))

    @cached_property
    def marker_rises(self) -> bool:
        """Whether the drug is seen to enrich marked cells."""
        return marked.enrichment(self.fits) > marked.LEAST_ENRICHMENT


@dataclass(frozen=True)
class Gate:
    """A statistic that must pass. A check is named after its failure."""

    name: str
    stage: Stage
    test: Callable[[Case], Outcome]
    applies: Callable[[Case], bool] = lambda case: True
    leaves_standing: str = ""  # the rival that is not ruled out if this fails
    weight: float = 0.0  # for a check: the verdict's p-value is at least this times its own


@dataclass(frozen=True)
class Rival:
    """An explanation with no resistant cells, which resistance must beat.

    Attributes
    ----------
    name : str
        Its key in `report.rival_sentences.WORDINGS`.
    extend : callable
        Adds the explanation to a model of one type, given the screen.
    starts : tuple of mapping
        Starting values for what it adds: numbers, multiples such as "2 / duration", or the names of
        other parameters.
    combines : bool
        Whether it is also part of the rival that has several explanations at once.
    level : float
        The p-value below which it is ruled out.
    """

    name: str
    extend: Callable[[Model, Screen], Model]
    starts: tuple[Mapping[str, Any], ...] = ({},)
    combines: bool = True
    level: float = RIVAL_LEVEL
    stage: Stage = field(default=Stage.EMERGENCE, init=False)

    def applies(self, case: Case) -> bool:
        """Every rival is weighed on every screen."""
        return True

    def test(self, case: Case) -> Contest:
        """Resistance against this rival, on the totals. The rival is fitted on first use."""
        fits = case.totals
        if not fits.outcomes[self.name]:
            model = self.extend(hypothesis(ONE_TYPE, fits.screen), fits.screen)
            fits.add_rival(
                self.name, dataclasses.replace(model, name=self.name), self._starts(fits)
            )
        return contest(fits, self.name, INDUCTION, self.level)

    def _starts(self, fits: RivalFits) -> list[dict[str, float]]:
        """Its own values, on top of the fit of one type and of the sensitive cells of two."""
        measures = scans.measures(fits.screen)
        starts = []
        for fitted in (fits.params(name) for name in (ONE_TYPE, NULL) if fits.outcomes[name]):
            for start in self.starts:
                own = {
                    key: fitted[spec] if spec in fitted else bounds.evaluate(spec, measures)
                    for key, spec in start.items()
                }
                starts.append(fitted | own)
        return starts


Row = Gate | Rival
