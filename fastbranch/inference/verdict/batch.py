"""Many screens at once, with control of the false discovery rate."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from fastbranch import parallel
from fastbranch.display import Displayed, Section
from fastbranch.errors import FitError, InputError, raise_if_interrupted
from fastbranch.inference.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NO_RESISTANCE,
    SELECTED,
    SELECTED_OR_INDUCED,
    Analysis,
)
from fastbranch.screen import Screen

if TYPE_CHECKING:
    import pandas as pd

FDR = 0.05


class Entry(NamedTuple):
    """One screen of many. If it could not be analysed, `analysis` is None and `error` says why."""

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
        return self.analysis.p_value if self.analysis else None

    @property
    def discovery(self) -> bool:
        """Whether it is still "induced" once the number of screens is allowed for."""
        return self.verdict == INDUCED and self.q_value is not None and self.q_value <= FDR

    def _note(self) -> str:
        if self.analysis is None:
            return f"not analysed: {self.error}"
        if self.verdict == INDUCED and not self.discovery:
            return "induced alone, but not after FDR control"
        return self.analysis.reason.replace("-", " ")


@dataclass(frozen=True, repr=False)
class Ranking(Displayed):
    """`screens`, the strongest evidence first, and inconclusive and failed ones last."""

    screens: list[Entry]
    seed: int

    _HEADER = ("screen", "verdict", "p_value", "q_value", "discovery", "note", "finding")

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self._rows(), columns=self._HEADER)
        return frame.astype({"p_value": float, "q_value": float})

    def _rows(self) -> list[tuple[str, str, float | None, float | None, bool, str, str]]:
        return [
            (e.name, e.verdict, e.p_value, e.q_value, e.discovery, e._note(), e.finding)
            for e in self.screens
        ]

    def _summary(self) -> list[str]:
        found = sum(e.discovery for e in self.screens)
        lead = (
            f"Induced resistance was found in {found or 'none'} of {len(self.screens)} screens, "
            f"at a false discovery rate (FDR) of {FDR:.0%}."
        )
        failed = sum(e.analysis is None for e in self.screens)
        verdicts = [e.verdict for e in self.screens]
        findings = [e.finding for e in self.screens]
        others = {
            "Induced alone, but not after FDR control": verdicts.count(INDUCED) - found,
            "Selected": findings.count(SELECTED),
            "Selected or induced": findings.count(SELECTED_OR_INDUCED),
            "No resistance": findings.count(NO_RESISTANCE),
            "Inconclusive": verdicts.count(INCONCLUSIVE) - failed,
            "Not analysed": failed,
        }
        return [lead, *(f"{label}: {count}." for label, count in others.items() if count)]

    def _sections(self) -> list[Section]:
        return [Section(self._summary(), self._HEADER, self._rows())]


def analyze_many(
    screens: Iterable[Screen],
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    *,
    scheduler: str | None = None,
    progress: parallel.Progress = None,
) -> Ranking:
    """Analyse many screens and rank them, with control of the false discovery rate.

    Every screen gets the same seed, so its analysis is what `analyze` gives for it alone. A screen
    that fails is listed with its error, and the others go on.

    Parameters
    ----------
    screens : iterable of Screen
        As `read_screens` gives them.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    scheduler : str, optional
        The address of a Dask scheduler, to do the work on its cluster.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Ranking
        Its `screens` have the strongest evidence first, each with a `q_value` and a `discovery`.

    Raises
    ------
    InputError
        If there is no screen, or the scheduler cannot be used.
    """
    given = list(screens) if isinstance(screens, Iterable) else []
    if not given or not all(isinstance(screen, Screen) for screen in given):
        raise InputError("pass a list of one or more screens, such as read_screens() gives")
    seed, entries = parallel.seed_of(rng), []
    for entry in parallel.spread(partial(_attempt, seed), given, n_jobs, scheduler):
        entries.append(entry)
        if progress:
            progress(len(entries), len(given))
    return rank(entries, seed)


def rank(entries: Iterable[Entry], seed: int) -> Ranking:
    """Give Benjamini-Hochberg q-values. An inconclusive test counts in the family as p = 1."""
    ordered = sorted(entries, key=_place)
    family, q = sum(entry.p_value is not None for entry in ordered), 1.0
    for i, entry in reversed(list(enumerate(ordered))):
        if entry.verdict != INCONCLUSIVE and entry.p_value is not None:
            q = min(q, entry.p_value * family / (i + 1))
            ordered[i] = entry._replace(q_value=q)
    return Ranking(ordered, seed)


def _place(entry: Entry) -> tuple[int, float, float, str, str]:
    analysis = entry.analysis
    if analysis is None:
        return 2, 0, 0, entry.name, entry.error
    identity = entry.name, analysis.screen._digest()
    if analysis.verdict == INCONCLUSIVE or analysis.p_value is None:
        return 1, 0, 0, *identity
    evidence = (analysis.likelihood_ratio or 0) / (analysis.dispersion or 1)  # if p underflows
    return 0, analysis.p_value, -evidence, *identity


def _attempt(seed: int, screen: Screen) -> Entry:
    from fastbranch.inference.verdict.analyze import analyze

    try:
        return Entry(screen.name, analyze(screen, seed))
    except (InputError, FitError) as error:
        return Entry(screen.name, None, str(error))
    except Exception as error:  # whatever one screen does, the others must finish
        raise_if_interrupted(error)
        return Entry(screen.name, None, f"{type(error).__name__}: {error}")
