"""What a well holds, as a file says it."""

from __future__ import annotations

import re
from typing import NamedTuple

from fastbranch.data.schedule import Schedule
from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import MISSING
from fastbranch.readers.words.roles import time_unit_in

# A spreadsheet takes the schedule 0:1 for a time of day, and saves it as 00:01:00.
_AS_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d):00")


class Dose(NamedTuple):
    """An amount of one drug. The drug and the unit are "" where the file gives none."""

    drug: str
    value: float
    unit: str = ""


class StatedSchedule(NamedTuple):
    """A cell that should hold a schedule. `unread` is its text, if that is no schedule."""

    schedule: Schedule | None
    source: str
    unit: str = ""
    unread: str = ""


class Treatment(NamedTuple):
    """What a well holds. With no doses it is a control, which `name` may tie to a drug.

    `fault` says why the dose could not be read, and `omit` why the well is left out. A control is
    `private` if its name might be a cell line's, so that it is lent only to drugs that have none.
    `levels` has each time, and the part of the dose that is there, for a well whose dose changes.
    """

    doses: tuple[Dose, ...] = ()
    name: str = ""
    line: str = ""
    plate: str = ""
    conditions: tuple[tuple[str, str], ...] = ()
    fault: str = ""
    omit: str = ""
    private: bool = False
    schedules: tuple[StatedSchedule, ...] = ()
    levels: tuple[tuple[float, float], ...] = ()


def stated_schedule(text: str, source: str, heading: str) -> StatedSchedule:
    """What a cell says of the schedule, under a heading such as "Schedule (h)"."""
    if text.casefold() in MISSING:
        text = ""
    spelled = match[1] if (match := _AS_TIME_OF_DAY.fullmatch(text)) else text
    if ";" in spelled:  # as it is written where the comma is the decimal mark
        spelled = spelled.replace(",", ".").replace(";", ",")
    try:
        return StatedSchedule(Schedule.parse(spelled), source, time_unit_in(heading))
    except InputError:
        return StatedSchedule(None, source, unread=text)
