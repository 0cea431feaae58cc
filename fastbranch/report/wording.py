"""Numbers and names as a reader should see them, on the page and in the terminal."""

from __future__ import annotations

import math
from typing import NamedTuple

from fastbranch.data.screen import Screen, has_marker
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import check_sentences
from fastbranch.report.sections import Section
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NO_RESISTANCE,
    SELECTED,
    SELECTED_OR_INDUCED,
    Analysis,
)

FINDINGS = {
    INDUCED: "Induced",
    SELECTED: "Selected",
    SELECTED_OR_INDUCED: "Selected or induced",
    NO_RESISTANCE: "No resistance",
    "": "Inconclusive",
}
_MEANINGS = {
    "induction_rate": "New resistant cells from each sensitive cell, due to the highest dose",
    "induction_dose": "The dose with half of that effect",
    "largest_induction": "An upper limit: the highest induction rate that these data allow",
    "starting_share": "Cells that are resistant from the start, or become so as the drug kills",
    "final_share": "Resistant cells at the last count, at the highest dose",
    "induced_share": "The part of those final resistant cells that descends from induced ones",
    "growth_rate": "Net growth without the drug",
}
_MEANINGS_WITH_MARKER = {"starting_share": "Cells that were resistant when the drug was added"}


class EstimateRow(NamedTuple):
    label: str
    meaning: str
    value: str
    interval: str  # empty if there is no sound one
    doubt: str  # what to say then


def has_interval(analysis: Analysis, estimate: Estimate) -> bool:
    return estimate.determined and analysis.verdict != INCONCLUSIVE


def estimate_rows(analysis: Analysis) -> list[EstimateRow]:
    rows, unsound = [], analysis.verdict == INCONCLUSIVE
    doubt = "not reliable" if unsound else "not determined by these data"
    meanings = _MEANINGS | (_MEANINGS_WITH_MARKER if has_marker(analysis.screen) else {})
    for name, e in analysis.estimates.items():
        share = name.endswith("share") and not e.unit
        size = max((abs(x) for x in e[:3] if math.isfinite(x)), default=0)
        numbers = (0.0 if abs(x) < 1e-6 * (1 if share else size) else x for x in e[:3])
        value, low, high = (f"{_number(100 * x)}%" if share else _number(x) for x in numbers)
        shown = "not defined" if math.isnan(e.value) else f"{value} {e.unit}".strip()
        sound = has_interval(analysis, e) and not math.isnan(e.low + e.high)
        if sound and name == "largest_induction":
            shown = f"at most {shown}"
        elif name == "induced_share" and not sound:  # any best fit is then a matter of chance
            shown = "unknown"
        elif name == "induced_share" and not has_marker(analysis.screen):
            shown = f"at least {low}"
        elif name == "induced_share" and analysis.verdict != INDUCED:
            shown = f"at most {high}"
        interval = f"{low} to {high}" if sound else ""
        rows.append(
            EstimateRow(
                name.replace("_", " ").capitalize(), meanings.get(name, ""), shown, interval, doubt
            )
        )
    return rows


def of_analysis(analysis: Analysis) -> list[Section]:
    """The summary and the estimates."""
    rows = [(row.label, row.value, row.interval or row.doubt) for row in estimate_rows(analysis)]
    return [
        Section(analysis.summary, ("Quantity", "Estimate", "95% interval"), rows, analysis.warnings)
    ]


def of_checks(analysis: Analysis) -> Section:
    """A row for each check."""
    rows = [
        (check_sentences.title(check.name), "passed" if check.passed else "FAILED", check.detail)
        for check in analysis.checks
    ]
    return Section((), ("Check", "Result", "Detail"), rows)


def design(screen: Screen) -> str:
    doses, times = screen.doses, screen.times
    parts = (
        f"{len(doses)} doses from {doses[0]:.4g} to {doses[-1]:.4g} {screen.dose_unit}",
        f"{screen.wells:,} wells",
        f"{screen.observations:,} values from {times[0]:.4g} to {times[-1]:.4g} {screen.time_unit}",
    )
    return " · ".join(part.strip() for part in parts)


def sentence(text: str) -> str:
    """With a capital and a full stop, unless it begins with a symbol such as nu_sr."""
    first = text.partition(" ")[0]
    if first.isalpha() and first.islower() and (len(first) > 2 or first in ("a", "no", "it")):
        text = text[0].upper() + text[1:]
    return text + "." * (text[-1:] not in ".?!")


def probability(p: float | None) -> str:
    return "-" if p is None else "< 1e-300" if p <= 1e-300 else f"{p:.3g}"


def _number(x: float) -> str:
    return f"{x:,.0f}" if 999 < abs(x) < 1e7 else f"{x:.3g}"
