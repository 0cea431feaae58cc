"""A column of times."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.io.readers.numbers import BAD, NUMBER
from fastbranch.io.readers.roles import time_unit_in
from fastbranch.io.readers.table import Column, Floats, Table, cell_text, fold
from fastbranch.io.readers.units import HOURS, TIME_UNITS

_WITH_UNIT = re.compile(rf"(?P<number>-?{NUMBER}) ?(?P<unit>[a-z]+)")
_AFTER_UNIT = re.compile(rf"(?P<unit>day|hour) ?(?P<number>{NUMBER})")
_DURATION = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d)")


def read_times(table: Table, column: Column) -> tuple[Floats, str]:
    """The times and their unit. Cells may carry units of their own, as in "24 h" or 36:30:00."""
    times, unit = table.numbers(column), time_unit_in(column.name)
    unread = times == BAD
    if not unread.any():
        return times, unit
    codes, cells = column.distinct
    spelled = {code: _spelled(table, cells[code]) for code in np.unique(codes[unread])}
    found = {own for _, own in spelled.values() if own}
    if not unit and found:
        unit = found.pop() if len(found) == 1 else "h"
        if found:  # among mixed units, a bare number has none that can be assumed
            times[~unread & (times != 0) & ~np.isnan(times)] = BAD
    values = np.full(len(cells), BAD)
    for code, (value, own) in spelled.items():
        values[code] = value if own in ("", unit) else value * HOURS[own] / HOURS[unit]
    return np.where(unread, values[codes], times), unit


def in_one_unit(times: Floats, column: Column) -> tuple[Floats, str]:
    """Times whose units stand in a column of their own, and the unit that they then share."""
    codes, texts = column.labels()
    found = [TIME_UNITS.get(fold(text), "") for text in texts]
    if len(known := set(found) - {""}) < 2:
        return times, "".join(known)
    hours = np.array([HOURS.get(unit, np.nan) for unit in found])[codes]
    return np.where(times == 0, 0, times * hours), "h"


def is_time_of_day(cells: list[str]) -> bool:
    """Whether the cells are all times on a clock, and do not start from 0:00:00."""
    found = [_DURATION.fullmatch(cell) for cell in cells if cell]
    on_clock = bool(found) and all(own and int(own[1]) < 24 for own in found)
    return on_clock and all(cell.strip("0:") for cell in cells if cell)


def _spelled(table: Table, cell: object) -> tuple[float, str]:
    text = fold(cell_text(cell))
    if clock := _DURATION.fullmatch(text):
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3]) / 3600, "h"
    found = _WITH_UNIT.fullmatch(text) or _AFTER_UNIT.fullmatch(text)
    if found and found["unit"] in TIME_UNITS:
        return table.number(found["number"]), TIME_UNITS[found["unit"]]
    return BAD, ""
