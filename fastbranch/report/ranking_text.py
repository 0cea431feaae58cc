"""The ranking of many screens, as sentences and a table."""

from __future__ import annotations

from fastbranch.report.sections import Section
from fastbranch.report.wording import probability
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NO_RESISTANCE,
    POSSIBLE_RESISTANCE,
    SELECTED,
    SELECTED_OR_INDUCED,
)
from fastbranch.verdict.ranking import FDR, Ranking, note_on


def summary(ranking: Ranking) -> list[str]:
    """The number of discoveries, and then a sentence for each other outcome that occurred."""
    entries = ranking.screens
    discoveries = sum(entry.discovery for entry in entries)
    lead = (
        f"Induced resistance was found in {discoveries or 'none'} of {len(entries)} screens, "
        f"at a false discovery rate (FDR) of {FDR:.0%}."
    )
    failed = sum(entry.analysis is None for entry in entries)
    verdicts = [entry.verdict for entry in entries]
    findings = [entry.finding for entry in entries]
    others = {
        "Induced alone, but not after FDR control": verdicts.count(INDUCED) - discoveries,
        "Selected": findings.count(SELECTED),
        "Selected or induced": findings.count(SELECTED_OR_INDUCED),
        "Possible resistance": findings.count(POSSIBLE_RESISTANCE),
        "No resistance": findings.count(NO_RESISTANCE),
        "Inconclusive": verdicts.count(INCONCLUSIVE) - failed,
        "Not analysed": failed,
    }
    return [lead, *(f"{label}: {count}." for label, count in others.items() if count)]


def of_ranking(ranking: Ranking) -> list[Section]:
    """The summary, and a row for each screen. An inconclusive one has no p-value to rely on."""
    rows = [
        (
            entry.name,
            entry.finding or entry.verdict,
            probability(None if entry.verdict == INCONCLUSIVE else entry.p_value),
            probability(entry.q_value),
            "yes" if entry.discovery else "no",
            note_on(entry),
        )
        for entry in ranking.screens
    ]
    header = "Screen", "Finding alone", "p", "q", "Discovery", "Note"
    return [Section([" ".join(summary(ranking))], header, rows)]
