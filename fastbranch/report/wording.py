"""Numbers and names as a reader should see them, on the page and in the terminal."""

from __future__ import annotations

import math
from typing import NamedTuple

from fastbranch.data.screen import Screen, arms_of, has_marker
from fastbranch.inference.uncertainty import Estimate
from fastbranch.report import check_sentences, rival_sentences
from fastbranch.report.sections import Section
from fastbranch.text import dose_text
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
    "largest_resistant_share": "An upper limit: starting cells that the drug does not touch",
    "half_time_on": "From adding the drug until it has half of its action",
    "half_time_off": "From washing it out until half of its action is gone",
}
_MEANINGS_WITH_MARKER = {"starting_share": "Cells that were resistant when the drug was added"}
_AT_THE_END = 1e-3  # of an interval; a search stops about this near to a bound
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


def is_on_a_limit(estimate: Estimate) -> bool:
    """Whether a value is an end of its own interval, which only a bound of the model can cause."""
    nearest = min(estimate.value - estimate.low, estimate.high - estimate.value)
    return estimate.low < estimate.high and nearest < _AT_THE_END * (estimate.high - estimate.low)


def estimate_rows(analysis: Analysis) -> list[EstimateRow]:
    """A row for each estimate."""
    return [_estimate_row(analysis, name) for name in analysis.estimates]


def _estimate_row(analysis: Analysis, name: str) -> EstimateRow:
    estimate = analysis.estimates[name]
    is_share = name.endswith("share") and not estimate.unit
    value, low, high = _value_and_ends(estimate, is_share)
    is_sound = has_interval(analysis, estimate) and not math.isnan(estimate.low + estimate.high)

    unit = f" {estimate.unit}".rstrip()
    shown, interval = f"{value}{unit}", f"{low} to {high}"
    is_marked = has_marker(analysis.screen)
    if analysis.verdict == INCONCLUSIVE:
        shown = interval = ""
    elif name == "induction_rate" and not is_sound:
        shown, interval = f"at least {low}{unit}", "no upper limit"
    elif not is_sound:  # any best fit is then a matter of chance
        shown = interval = ""
    elif estimate.high == math.inf:
        shown, interval = f"at least {low}{unit}", "no upper limit"
    elif name == "induced_share" and not is_marked:
        shown = f"at least {low}"
    elif (
        name.startswith("largest_")
        or (name == "induced_share" and analysis.verdict != INDUCED)
        or (name == "half_time_off" and estimate.low == 0)
    ):
        shown = f"at most {high}{unit}"
    elif is_on_a_limit(estimate):
        shown += " (on a limit)"

    meanings = _MEANINGS | _MEANINGS_WITH_MARKER if is_marked else _MEANINGS
    doubt = "not reliable" if analysis.verdict == INCONCLUSIVE else "not determined by these data"
    return EstimateRow(
        label=name.replace("_", " ").capitalize(),
        meaning=meanings.get(name, ""),
        value=shown or "-",
        interval=interval,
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


def of_explanations(analysis: Analysis) -> Section:
    """A row for each rival. Where no curve bends there is nothing to explain, and no row."""
    rows = [
        (
            sentence(rival_sentences.title(rival.name)).removesuffix("."),
            "ruled out" if rival.ruled_out else "NOT ruled out",
            probability(rival.p_value),
            sentence(rival.experiment),
        )
        for rival in analysis.explanations
        if analysis.finding != NO_RESISTANCE
    ]
    return Section((), ("Instead of resistance", "Result", "p", "What would settle it"), rows)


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
    lowest, highest = (dose_text(dose, screen.dose_unit, 4) for dose in doses[[0, -1]])
    parts = (
        f"{len(doses)} doses from {lowest if doses[0] else 0} to {highest}",
        f"{screen.wells:,} wells{'' if screen.schedule else f' in {len(arms_of(screen))} arms'}",
        f"{screen.observations:,} values from {times[0]:.4g} to {times[-1]:.4g} {screen.time_unit}",
    )
    return " · ".join(part.strip() for part in parts)


def sentence(text: str) -> str:
    """With a capital and a full stop, unless it begins with a symbol such as nu_sr."""
    first = text.partition(" ")[0].removesuffix(",")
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
