"""A proposed schedule in words."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.schedule import Schedule
from fastbranch.dosing.comparison import WORTHWHILE, Comparison
from fastbranch.dosing.limits import Limits
from fastbranch.dosing.result import (
    HIGHEST,
    OPTIMUM,
    PULSED,
    STEADY,
    Proposal,
    Regimen,
    recommended_regimen,
)
from fastbranch.planning.result import wells_in
from fastbranch.report.sections import Section, cell
from fastbranch.text import dose_text
from fastbranch.verdict.analysis import INCONCLUSIVE, Analysis
from fastbranch.verdict.any_result import Result, fit_of

LABELS = {
    HIGHEST: "highest dose",
    STEADY: "best steady dose",
    PULSED: "best regular pulse",
    OPTIMUM: "optimum",
}
ONLY_A_DISH = "This is a hypothesis to test on cells in a dish. It is no advice for a patient."
UNRELIABLE = "The analysis was inconclusive, so this proposal is not reliable."
_MOST_LISTED = 3  # stretches at one dose; a longer list is easier to take from the plot
_MOST_STEPS_LISTED = 12  # in a note; the plate map has any number


def summary(
    result: Result, limits: Limits, arms: Mapping[str, Arm], chosen: str, comparison: Comparison
) -> list[str]:
    """Whether anything clearly beats the highest dose, what to test, and what the optimum adds."""
    screen = fit_of(result).screen

    def described(name: str) -> str:
        return doses(*arms[name], limits.duration, screen.dose_unit, screen.time_unit)

    def gain(name: str, over: str) -> str:
        factor = comparison.gain(arms[name], arms[over])
        if limits.stay_under:
            return f"stays under {_count(limits.stay_under)} for {factor:.3g} times as long as"
        return f"leaves {100 / factor:.2g}% as many cells as"

    def odds(name: str) -> str:
        return (
            f"its chance of beating it is {_chance(comparison.chance(arms[name], arms[HIGHEST]))}"
        )

    has_more = comparison.gain(arms[OPTIMUM], arms[chosen]) >= WORTHWHILE
    if chosen == HIGHEST:
        lines = [f"Nothing clearly beats the highest dose: {described(HIGHEST)}."]
        if has_more:
            lines.append(
                f"At the best fit the optimum {gain(OPTIMUM, HIGHEST)} the highest dose, and "
                f"{odds(OPTIMUM)}. The data do not make a worthwhile gain sure; the plate below "
                "would test it."
            )
            if comparison.accounts_disagree(arms[OPTIMUM], arms[HIGHEST]):
                lines.append(
                    "The explanations that the analysis left standing disagree: under one the gain "
                    "is clear, and under another there may be none."
                )
        else:
            lines.append(f"At the best fit, no schedule does {WORTHWHILE:g} times as well.")
    else:
        lines = [
            f"Test the {LABELS[chosen]}: {described(chosen)}.",
            f"At the best fit it {gain(chosen, HIGHEST)} the highest dose, and {odds(chosen)}.",
        ]
        if has_more:
            lines.append(
                f"The optimum {gain(OPTIMUM, chosen)} that at the best fit, but the data do not "
                "make this further gain sure."
            )
    if isinstance(result, Analysis) and result.verdict == INCONCLUSIVE:
        lines.insert(1, UNRELIABLE)
    return [*lines, ONLY_A_DISH]


def doses(dose: float, schedule: Schedule, end: float, dose_unit: str, time_unit: str) -> str:
    """A schedule in a few words, such as "5 µM for 24 h in every 72 h"."""
    runs = [next(steps) for _, steps in groupby(schedule.steps, key=lambda step: step[1])]
    begins, levels = np.array(runs).T
    lengths, given = np.diff(begins, append=end), levels > 0
    if not given.any():
        return "no drug"
    lowest, highest = (dose_text(dose * x, dose_unit) for x in (levels[given].min(), levels.max()))
    if len(runs) == 1:
        return f"{highest} throughout"

    # The last pulse may be cut short, by the end or by the drug running out.
    if given[0] and given.sum() > 1 and (given == (np.arange(len(runs)) % 2 == 0)).all():
        periods, on = np.diff(begins[given]), lengths[given]
        is_regular = np.allclose(periods, periods[0]) and np.allclose(on[:-1], on[0])
        if is_regular and lowest == highest and on[-1] <= on[0] * (1 + 1e-9):
            pulse = f"{highest} for {span(on[0], time_unit)} in every {span(periods[0], time_unit)}"
            stops_early = begins[given][-1] + periods[0] < end or on[-1] < on[0]
            last = (begins + lengths)[given][-1]
            return (
                f"{pulse}, until {span(last, time_unit)}" if stops_early and last < end else pulse
            )
    if given.sum() <= _MOST_LISTED:
        return ", then ".join(
            f"{dose_text(dose * level, dose_unit)} from {begin:g} to {span(stop, time_unit)}"
            for begin, stop, level in np.column_stack([begins, begins + lengths, levels])[given]
        )
    amounts = highest if lowest == highest else f"{lowest} to {highest}"
    return f"{amounts}, {'varying by step' if given.all() else 'with rests'}"


def span(time: float, unit: str) -> str:
    """A time with its unit."""
    return f"{time:g} {unit or 'time units'}"


def of_proposal(proposal: Proposal) -> list[Section]:
    """The summary, a row for each regimen, and then the plate that would test them."""
    design, unit = proposal.design, proposal.time_unit
    header = ["Schedule", "Doses", f"Final {proposal.measure}", "95% range", "Beats highest"]
    if proposal.stay_under:
        header.insert(2, f"Time under {_count(proposal.stay_under)}")
    steps = proposal.schedule.steps
    notes = ["Beats highest: the chance of that, over the values and rivals that the data allow."]
    if len(steps) > 1:
        notes.append(
            f"Every well gets fresh medium every {span(steps[1][0], unit)}, whether or not its "
            "dose changes."
        )
    if len({level for _, level in steps}) > _MOST_LISTED and len(steps) <= _MOST_STEPS_LISTED:
        amounts = (dose_text(proposal.dose * level, proposal.dose_unit) for _, level in steps)
        notes.append(f"The optimum's doses, step by step: {', '.join(amounts)}.")
    if proposal.stay_under:
        notes.append(
            "Times and chances leave out the noise of wells. Where a schedule holds the count just "
            "under the limit, real wells will stray over it sooner."
        )
    plate = (
        f"To test it: controls and {len(design.doses) - 1} treated "
        f"{'arms' if len(design.doses) > 2 else 'arm'}, in {wells_in(design)} wells of "
        f"{design.cells:,} cells. Count at {len(design.times)} times, evenly up to "
        f"{span(design.times[-1], unit)}, before any change of medium then. The plate map, from "
        "--plate-map or plate_map(), has each well's dose and the part of it to give at each step."
    )
    rows = [_row(proposal, regimen) for regimen in proposal.regimens]
    return [Section(proposal.summary, header, rows, proposal.warnings, notes), Section([plate])]


def _row(proposal: Proposal, regimen: Regimen) -> list[object]:
    end, units = proposal.design.times[-1], (proposal.dose_unit, proposal.time_unit)
    row: list[object] = [
        LABELS[regimen.name] + " (recommended)" * (regimen is recommended_regimen(proposal)),
        doses(proposal.dose, regimen.schedule, end, *units),
        _count(regimen.final),
        f"{_count(regimen.low)} to {_count(regimen.high)}",
        None if regimen.chance is None else _chance(regimen.chance),
    ]
    if regimen.name != HIGHEST and regimen.schedule == proposal.regimens[0].schedule:
        row[-1] = "the same"
    if regimen.time_under is not None:
        time = f"{regimen.time_under:.4g} {proposal.time_unit}".strip()
        row.insert(2, time if regimen.time_under < end else "to the end")
    return row


def _count(count: float) -> str:
    return f"{count:,.0f}" if 999 < count < 1e9 else cell(float(f"{count:.3g}"))


def _chance(chance: float) -> str:
    """A few hundred draws cannot show certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
