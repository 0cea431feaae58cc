"""Named wells whose dose changes from row to row, as in a washout."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from fastbranch.readers.cells.codes import (
    Codes,
    codes_of,
    combined_codes,
    count_distinct,
    first_rows,
)
from fastbranch.readers.cells.table import CellTable
from fastbranch.readers.cells.text import fold
from fastbranch.readers.meaning.counts import SLIP
from fastbranch.readers.meaning.slips import often_repeat
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.words import units
from fastbranch.readers.words.treatment import Dose, Treatment

# Two runs that use one well's name take turns in time, with one much closer behind the other than
# this share of a step.
_CLOSE_BEHIND = 0.25
# These say that there is no drug only in a well that has had one. Otherwise they name an arm.
_WASHED_OUT = re.compile(r"wash(ed)?.?(out|off)?|(drug.)?(off|free|removed|holiday)|recovery", re.I)


def join_changing_wells(table: CellTable, series: WellSeries) -> list[str]:
    """Give one treatment, with the level at each time, to each well whose dose changes.

    Returns the labels of the wells that were given one drug and then another.
    """
    place = codes_of((own.plate, own.line, own.conditions) for own in series.treatments)
    well = combined_codes(len(series.well), place[series.treatment], series.well)
    if count_distinct(well, series.treatment) == well.max() + 1:
        return []
    scan = combined_codes(len(well), well, series.time, table.codes(table.having("site")))
    counted = ~np.isnan(table.numbers(table.roles["count"]))
    # With times across, a well has a row for each of its doses, which is empty at the other times.
    is_gap = ~counted & (np.bincount(scan, counted)[scan] > 0)
    if often_repeat(scan[~is_gap]):
        return []  # every dose has wells of these names
    treatments_in_well = np.bincount(
        well[first_rows(combined_codes(len(well), well, series.treatment))]
    )
    rows = np.flatnonzero(treatments_in_well[well] > 1)
    rows = rows[np.lexsort((series.time[rows], well[rows]))]
    wells = np.split(rows, np.flatnonzero(np.diff(well[rows])) + 1)
    courses = [_course(series, own[~is_gap[own]]) for own in wells]
    changes = Counter(time for course in courses for time in _times_of_change(course))
    switched = []
    for own, course in zip(wells, courses, strict=True):
        if not _times_of_change(course) or _is_mistyped(course, changes):
            continue
        joined = _joined(course)
        series.give(own, joined)
        if joined.omit:
            switched.append(str(series.labels[series.well[own[0]]]))
    if any(treatment.levels for treatment in series.treatments):
        series.give(np.flatnonzero(is_gap), Treatment(omit=SLIP))
    series.drop_unused_treatments()
    return switched


def _course(series: WellSeries, rows: Codes) -> dict[float, Treatment]:
    """A well's treatment at each time; or nothing, if the rows are not one well's."""
    course: dict[float, Treatment] = {}
    for row in rows[np.isfinite(series.time[rows])]:
        treatment = series.treatments[series.treatment[row]]
        if treatment.fault and _WASHED_OUT.fullmatch(treatment.name or treatment.doses[0].drug):
            treatment = treatment._replace(doses=(), fault="")
        if treatment.fault or treatment.omit:
            continue
        if course.setdefault(float(series.time[row]), treatment).doses != treatment.doses:
            return {}
    steps = np.diff(list(course))
    take_turns = len(_times_of_change(course)) == len(steps) > 2
    return {} if take_turns and steps.min() < _CLOSE_BEHIND * steps.max() else course


def _times_of_change(course: dict[float, Treatment]) -> list[float]:
    steps = pairwise(course.items())
    return [time for (_, before), (time, after) in steps if before.doses != after.doses]


def _is_mistyped(course: dict[float, Treatment], changes: Counter[float]) -> bool:
    """Whether one row differs from all the rest, at a time when no other well changes."""
    sizes = sorted(Counter(treatment.doses for treatment in course.values()).values())
    is_alone = any(changes[time] == 1 for time in _times_of_change(course))
    return len(sizes) == 2 and sizes[0] == 1 and is_alone


def _joined(course: dict[float, Treatment]) -> Treatment:
    """One treatment at the highest dose, beside anything that is always there, such as a dye."""
    given = [set(treatment.doses) for treatment in course.values()]
    always = set.intersection(*given)
    changing = sorted(set.union(*given) - always)
    first = next(treatment for treatment in course.values() if set(treatment.doses) - always)
    if len({fold(dose.drug) for dose in changing}) > 1:
        return Treatment(omit="that change their drug")
    unit = units.finest({dose.unit for dose in changing})
    amounts = [
        sum(units.convert_dose(dose.value, dose.unit, unit) for dose in doses - always)
        for doses in given
    ]
    peak = max(amounts)
    return first._replace(
        doses=(Dose(changing[0].drug, peak, unit), *always),
        levels=tuple((time, amount / peak) for time, amount in zip(course, amounts, strict=True)),
        schedules=tuple(
            dict.fromkeys(stated for own in course.values() for stated in own.schedules)
        ),
    )
