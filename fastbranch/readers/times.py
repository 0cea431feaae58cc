"""A column of times, as numbers."""

from __future__ import annotations

import datetime
import math
import re

import numpy as np

from fastbranch.readers.dates import parse_date
from fastbranch.readers.layout import TimeAxis
from fastbranch.readers.numbers import BAD, NUMBER, readings
from fastbranch.readers.roles import time_unit_in
from fastbranch.readers.table import (
    CellTable,
    Codes,
    Column,
    Floats,
    cell_text,
    combined_codes,
    first_rows,
    fold,
)
from fastbranch.readers.units import HOURS, TIME_UNITS

_WITH_UNIT = re.compile(rf"(?P<number>-?{NUMBER}) ?(?P<unit>[a-z]+)")
_AFTER_UNIT = re.compile(rf"(?P<unit>day|hour) ?(?P<number>{NUMBER})")
# 36:00, 36:00:00, and with days before it: 1.12:00:00, 1:12:00:00 or "1 day, 12:00:00".
_DURATION = re.compile(
    r"(?:(?P<d>\d{1,4})(?:[.:](?=\d\d?:\d\d:)| ?d(?:ays?)?,? ))??"
    r"(?P<h>\d{1,6}):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d{1,9})?))?"
)
_IN_PARTS = re.compile(  # 1d 12h 30m
    r"(?=\d)(?:(?P<d>\d{1,4}) ?d ?)?(?P<h>\d{1,6}) ?h ?"
    r"(?:(?P<min>\d\d?) ?m(?:in)? ?)?(?:(?P<s>\d\d?) ?s)?"
)
# In the format h:mm:ss, Excel holds a time past 24 hours as a date soon after its day zero.
_EXCEL_DATE = re.compile(r"(1899|1900|1904)-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?")
_MINUTES_AND_SECONDS = re.compile(r"(?<![h:])\bmm?:ss", re.IGNORECASE)


def read_times(table: CellTable, axis: TimeAxis) -> tuple[Floats, str]:
    """Each row's time, with NaN for an empty cell and BAD for other text, and the times' unit."""
    if axis.start is None:
        return elapsed_times(table, table.columns[axis.column])
    codes, texts = calendar_texts(table, axis)
    hours = np.full(len(texts), BAD)
    for code, text in enumerate(texts):
        if moment := parse_date(text, axis.day_first):
            hours[code] = (moment - axis.start).total_seconds() / 3600
        elif not text:
            hours[code] = math.nan
    return hours[codes], "h"


def calendar_texts(table: CellTable, axis: TimeAxis) -> tuple[Codes, list[str]]:
    """Each row's code, and the date and clock time of each code."""
    codes, texts = table.columns[axis.column].labels(str)
    if axis.date_column is None:
        return codes, texts
    date_codes, dates = table.columns[axis.date_column].labels(str)
    dates = [date.removesuffix(" 00:00:00") for date in dates]
    pairs = combined_codes(len(codes), date_codes, codes)
    return pairs, [
        f"{dates[date_codes[row]]} {texts[codes[row]]}" if texts[codes[row]] else ""
        for row in first_rows(pairs)
    ]


def elapsed_times(table: CellTable, column: Column) -> tuple[Floats, str]:
    """The times and their unit. Cells may carry units of their own, as in "24 h" or 36:30:00."""
    times = table.numbers(column)
    unit = time_unit_in(column.name)
    unread = times == BAD
    if not unread.any():
        return times, unit
    codes, cells = column.distinct
    in_minutes = unit == "min" or bool(_MINUTES_AND_SECONDS.search(column.name))
    spelled = {
        code: _spelled(table, fold(cell_text(cells[code])), in_minutes)
        for code in np.unique(codes[unread])
    }
    cell_units = {cell_unit for _, cell_unit in spelled.values() if cell_unit}
    if not unit and len(cell_units) == 1:
        unit = cell_units.pop()
    elif not unit and cell_units:  # among mixed units, a bare number has none that can be assumed
        unit = "h"
        times = np.where((times != 0) & ~np.isnan(times), BAD, times)
    values = np.full(len(cells), BAD)
    for code, (value, cell_unit) in spelled.items():
        values[code] = value if cell_unit in ("", unit) else value * HOURS[cell_unit] / HOURS[unit]
    return np.where(unread, values[codes], times), unit


def in_one_unit(times: Floats, column: Column) -> tuple[Floats, str]:
    """Times whose units stand in a column of their own, and the unit that they then share."""
    codes, texts = column.labels()
    units = [TIME_UNITS.get(fold(text), "") for text in texts]
    known = set(units) - {""}
    if len(known) < 2:
        return times, known.pop() if known else ""
    hours = np.array([HOURS.get(unit, np.nan) for unit in units])[codes]
    return np.where(times == 0, 0, times * hours), "h"


def is_elapsed_time(text: str) -> bool:
    """Whether the text is a number, or a time with a unit of its own."""
    if text.isdecimal() or readings(text):
        return True
    text = fold(text)
    return _with_unit(text) is not None or _hours(text, in_minutes=False) != BAD


def _with_unit(text: str) -> re.Match[str] | None:
    """The number and the unit in text such as "24 h" or "day 3", or None."""
    match = _WITH_UNIT.fullmatch(text) or _AFTER_UNIT.fullmatch(text)
    return match if match and match["unit"] in TIME_UNITS else None


def _spelled(table: CellTable, text: str, in_minutes: bool) -> tuple[float, str]:
    """The value and unit of a time that is no bare number, or BAD and ""."""
    if match := _with_unit(text):
        return table.number(match["number"]), TIME_UNITS[match["unit"]]
    hours = _hours(text, in_minutes)
    return hours, "" if hours == BAD else "h"


def _hours(text: str, in_minutes: bool) -> float:
    """The hours in a duration, or BAD. `in_minutes` says that 36:00 is minutes and seconds."""
    if _EXCEL_DATE.fullmatch(text):
        return _excel_hours(text)
    match = _DURATION.fullmatch(text) or _IN_PARTS.fullmatch(text)
    if match is None:
        return BAD
    days, hours, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("d", "h", "min", "s")
    )
    if in_minutes and text.count(":") == 1 and not match["d"]:
        return hours / 60 + minutes / 3600
    return 24 * days + hours + minutes / 60 + seconds / 3600


def _excel_hours(text: str) -> float:
    """The hours since Excel's day zero, or BAD."""
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return BAD
    if moment.year == 1904:  # the calendar of older Macs
        day_zero = datetime.datetime(1904, 1, 1)
    elif moment >= datetime.datetime(1900, 3, 1):  # Excel counts a 29 February in 1900
        day_zero = datetime.datetime(1899, 12, 30)
    else:
        day_zero = datetime.datetime(1899, 12, 31)
    hours = (moment - day_zero).total_seconds() / 3600
    return hours if hours >= 0 else BAD
