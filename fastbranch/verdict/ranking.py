"""Many screens at once, with control of the false discovery rate."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fastbranch.data.screen import digest_of
from fastbranch.display import Displayed
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    Analysis,
)

if TYPE_CHECKING:
    import pandas as pd

FDR = 0.05  # the false discovery rate up to which a screen counts as a discovery


class RankedScreen(NamedTuple):
    """One screen of many, as `Ranking.screens` lists them.

    Attributes
    ----------
    name : str
        The screen's name.
    analysis : Analysis or None
        That of the screen taken alone; None if it could not be analysed.
    error : str
        Why it could not, or "".
    q_value : float or None
        The lowest false discovery rate at which it counts as induced; None if it is inconclusive.
    """

    name: str
    analysis: Analysis | None
    error: str = ""
    q_value: float | None = None

    @property
    def verdict(self) -> str:
        """That of the screen taken alone."""
        return self.analysis.verdict if self.analysis else INCONCLUSIVE

    @property
    def finding(self) -> str:
        """That of the screen taken alone, or "" if it has none."""
        return self.analysis.finding if self.analysis else ""

    @property
    def p_value(self) -> float | None:
        """That of the screen taken alone, if it has one."""
        return self.analysis.p_value if self.analysis else None

    @property
    def discovery(self) -> bool:
        """Whether it is still "induced" once the number of screens is allowed for."""
        return self.verdict == INDUCED and self.q_value is not None and self.q_value <= FDR


@dataclass(frozen=True, repr=False)
class Ranking(Displayed, shown_by="ranking_text.of_ranking"):
    """Many screens in order of their evidence, as `analyze_many` returns them.

    Attributes
    ----------
    screens : list of RankedScreen
        The strongest evidence first, and inconclusive and failed ones last.
    seed : int
        The seed that each screen was analysed with.
    """

    screens: list[RankedScreen]
    seed: int

    def to_frame(self) -> pd.DataFrame:
        """A pandas DataFrame with a row for each screen."""
        import pandas as pd

        frame = pd.DataFrame(list(map(table_row, self.screens)))
        return frame.astype({"p_value": float, "q_value": float})


def table_row(entry: RankedScreen) -> dict[str, object]:
    """A screen's values in `Ranking.to_frame`, by column."""
    return {
        "screen": entry.name,
        "verdict": entry.verdict,
        "p_value": entry.p_value,
        "q_value": entry.q_value,
        "discovery": entry.discovery,
        "note": note_on(entry),
        "finding": entry.finding,
    }


def note_on(entry: RankedScreen) -> str:
    """Why a screen is no discovery although it might have been, as the column `note` has it."""
    if entry.analysis is None:
        return f"not analysed: {entry.error}"
    if entry.verdict == INDUCED and not entry.discovery:
        return "induced alone, but not after FDR control"
    return entry.analysis.reason.replace("-", " ")


def rank(entries: Iterable[RankedScreen], seed: int) -> Ranking:
    """Give Benjamini-Hochberg q-values. An inconclusive test counts in the family as p = 1."""
    from scipy.stats import false_discovery_control  # here, since it takes a while to import

    ordered = sorted(entries, key=_sort_key)
    family = {
        place: 1.0 if entry.verdict == INCONCLUSIVE else entry.p_value
        for place, entry in enumerate(ordered)
        if entry.p_value is not None
    }
    if not family:
        return Ranking(ordered, seed)
    q_values = false_discovery_control(list(family.values())).reshape(-1).tolist()
    for place, q_value in zip(family, q_values, strict=True):
        if ordered[place].verdict != INCONCLUSIVE:
            ordered[place] = ordered[place]._replace(q_value=q_value)
    return Ranking(ordered, seed)


def _sort_key(entry: RankedScreen) -> tuple[int, float, float, str, str]:
    """Tested screens by their evidence, then inconclusive ones, then those that failed.

    Ties are broken so that the order in which workers finished does not matter.
    """
    analysis = entry.analysis
    if analysis is None:
        return 2, 0, 0, entry.name, entry.error
    identity = entry.name, digest_of(analysis.screen)
    if analysis.verdict == INCONCLUSIVE or analysis.p_value is None:
        return 1, 0, 0, *identity
    evidence = analysis.likelihood_ratio or 0  # if p underflows
    return 0, analysis.p_value, -evidence, *identity
