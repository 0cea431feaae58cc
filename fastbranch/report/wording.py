"""Numbers and names as a reader should see them, on the page and in the terminal."""

from __future__ import annotations

import math
from typing import NamedTuple

from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import check_sentences
from fastbranch.report.sections import Section
from fastbranch.verdict.analysis import (
    INCONCLUSIVE,
    INDUCED,
    NO_RESISTANCE,
    POSSIBLE_RESISTANCE,
    SELECTED,
    SELECTED_OR_INDUCED,
    Analysis,
)

FINDINGS = {
    INDUCED: "Induced",
    SELECTED: "Selected",
    SELECTED_OR_INDUCED: "Selected or induced",
    POSSIBLE_RESISTANCE: "Possible resistance",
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
_NEGLIGIBLE = 1e-6  # of 100%, or of the largest number in its row; anything less is shown as 0


class EstimateRow(NamedTuple):
    """One estimate in words, for a table."""

    label: str
    meaning: str
    value: str
    interval: str  # empty if there is no sound one
    doubt: str  # what to say then


def has_interval(analysis: Analysis, estimate: Estimate) -> bool:
    """Whether an estimate's interval is sound enough to show."""
    return estimate.determined and analysis.verdict != INCONCLUSIVE


def estimate_rows(analysis: Analysis) -> list[EstimateRow]:
    """A row for each estimate."""
    return [_estimate_row(analysis, name) for name in analysis.estimates]


def _estimate_row(analysis: Analysis, name: str) -> EstimateRow:
    estimate = analysis.estimates[name]
    is_share = name.endswith("share") and not estimate.unit
    value, low, high = _value_and_ends(estimate, is_share)
    is_sound = has_interval(analysis, estimate) and not math.isnan(estimate.low + estimate.high)

    shown = "not defined" if math.isnan(estimate.value) else f"{value} {estimate.unit}".strip()
    if name == "largest_induction" and is_sound:
        shown = f"at most {shown}"
    elif name == "induced_share":
        if not is_sound:  # any best fit is then a matter of chance
            shown = "unknown"
        elif not has_marker(analysis.screen):
            shown = f"at least {low}"
        elif analysis.verdict != INDUCED:
            shown = f"at most {high}"

    meanings = _MEANINGS | _MEANINGS_WITH_MARKER if has_marker(analysis.screen) else _MEANINGS
    doubt = "not reliable" if analysis.verdict == INCONCLUSIVE else "not determined by these data"
    return EstimateRow(
        label=name.replace("_", " ").capitalize(),
        meaning=meanings.get(name, ""),
        value=shown,
        interval=f"{low} to {high}" if is_sound else "",
        doubt=doubt,
    )


def _value_and_ends(estimate: Estimate, is_share: bool) -> list[str]:
    """The value and the two ends of its interval, as text. Shares are in per cent."""
    numbers = [estimate.value, estimate.low, estimate.high]
    scale = 1 if is_share else max((abs(x) for x in numbers if math.isfinite(x)), default=0)
    numbers = [0.0 if abs(x) < _NEGLIGIBLE * scale else x for x in numbers]
    return [f"{_number(100 * x)}%" if is_share else _number(x) for x in numbers]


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
    """A screen's doses, wells and times, on one line."""
    doses, times = screen.doses, screen.times
    parts = (
        f"{len(doses)} doses from {doses[0]:.4g} to {doses[-1]:.4g} {screen.dose_unit}",
        f"{screen.wells:,} wells{'' if screen.schedule else f' in {len(arms_of(screen))} arms'}",
        f"{screen.observations:,} values from {times[0]:.4g} to {times[-1]:.4g} {screen.time_unit}",
    )
    return " · ".join(part.strip() for part in parts)


def sentence(text: str) -> str:
    """With a capital and a full stop, unless it begins with a symbol such as nu_sr."""
    first = text.partition(" ")[0]
    if first.isalpha() and first.islower() and (len(first) > 2 or first in ("a", "no", "it")):
        text = text[0].upper() + text[1:]
    if text and not text.endswith((".", "?", "!")):
        text += "."
    return text


def probability(p: float | None) -> str:
    """A p-value or a q-value for a table, or a dash if there is none."""
    if p is None:
        return "-"
    return "< 1e-300" if p <= 1e-300 else f"{p:.3g}"


def _number(x: float) -> str:
    """Three significant digits, but thousands and millions in full."""
    return f"{x:,.0f}" if 999 < abs(x) < 1e7 else f"{x:.3g}"
