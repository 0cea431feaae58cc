"""Elapsed times, as text."""

from __future__ import annotations

import datetime
import re
from math import remainder

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Floats
from fastbranch.readers.cells.numbers import BAD, NUMBER, readings
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import cell_text, fold, line_of
from fastbranch.readers.options import flag
from fastbranch.readers.words.units import HOURS, TIME_UNITS

_WITH_UNIT = re.compile(rf"(?P<number>-?{NUMBER}) ?(?P<unit>[a-z]+)")
_AFTER_UNIT = re.compile(rf"(?P<unit>day|hour) ?(?P<number>{NUMBER})")
# 36:00, 36:00:00, and with days before it: 1.12:00:00, 1:12:00:00 or "1 day, 12:00:00".
_DURATION = re.compile(
    r"(?:(?P<d>\d{1,4})(?:[.:](?=\d\d?:\d\d:)| ?d(?:ays?)?,? ))??"
    r"(?P<h>\d{1,6}):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d{1,9})?))?"
)
_IN_PARTS = re.compile(  # 1d 12h 30m, or 12h30
    r"(?=\d)(?:(?P<d>\d{1,4}) ?d ?)?(?P<h>\d{1,6}) ?h ?"
    r"(?:(?P<min>\d\d?)(?: ?m(?:in)? ?|$))?(?:(?P<s>\d\d?) ?s)?"
)
# In the format h:mm:ss, Excel holds a time past 24 hours as a date soon after its day zero.
_EXCEL_DATE = re.compile(r"(1899|1900|1904)-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?")
_MINUTES_AND_SECONDS = re.compile(r"(?<![h:])\bmm?:ss", re.IGNORECASE)
# Plates are read every 10, 15 or 30 minutes far more often than after as many hours.
_ROUND_MINUTES = 5
_DRIFT = 0.1  # minutes by which a plate reader may miss its plan
_UNIT = "|".join(sorted(TIME_UNITS, key=len, reverse=True))
# The ways in which a title gives the time, from the surest to the least sure: "Time (h): 24",
# "24 h" and "Day 1". Each has the same groups, of which only the first fills `before`.
_TIME_IN_TITLE = tuple(
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"\b(?:elapsed(?: time)?|time ?point|time|t)(?: ?[(\[](?P<before>{_UNIT})[)\]])?[ :=_]*"
        rf"(?P<number>(?:\d+\.)?\d+:\d\d(?::\d\d)?(?![\d:]| ?[ap]m)|{NUMBER}(?![\d:/.-]))"
        rf"(?: ?(?P<unit>{_UNIT})\b)?",
        rf"(?<![\w.,:/-])(?P<number>{NUMBER}) ?(?P<unit>{_UNIT})\b(?P<before>)",
        rf"\b(?P<unit>day|hour)[ :_]*(?P<number>{NUMBER})(?P<before>)",
    )
)


def elapsed_times(table: CellTable, column: Column, unit: str, given: str) -> tuple[Floats, str]:
    """The times and their unit, given any `unit` that the file states, and any `given` by the user.

    Cells may carry units of their own, as in "24 h" or 36:30:00.
    """
    times = table.numbers(column)
    unread = times == BAD
    if not unread.any():
        return times, unit
    codes, cells = column.distinct
    texts = {code: fold(cell_text(cells[code])) for code in np.unique(codes[unread])}
    in_minutes = _counts_minutes(column, list(texts.values()), unit or given)
    spelled = {code: _spelled(table, text, in_minutes) for code, text in texts.items()}
    if in_minutes and any(":" in text for text in texts.values()):
        unit = unit or given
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


def _counts_minutes(column: Column, texts: list[str], unit: str) -> bool:
    """Whether a time such as 30:00 is minutes and seconds, and not hours and minutes."""
    if unit in ("min", "s") or _MINUTES_AND_SECONDS.search(column.name):
        return True
    durations = [text for text in texts if _DURATION.fullmatch(text) and text.strip("0:")]
    short = [_hours(text, False) for text in durations if text.count(":") == 1]
    full = [_hours(text, False) for text in durations if text.count(":") > 1]
    if full:  # as in 30:00, 1:00:00, and unlike 12:00, 24:00:00
        return bool(short) and max(short) >= min(full)
    are_round = len(short) > 1 and all(abs(remainder(x, _ROUND_MINUTES)) < _DRIFT for x in short)
    stated = unit or re.search(r"elapsed|h:mm", fold(column.name))
    if are_round and any(round(hours) % 24 for hours in short) and not stated:
        raise InputError(
            f"times such as {durations[0]!r} may be minutes and seconds, or hours and minutes. "
            f"Give {flag('time_unit')} as min or h"
        )
    return False


def time_in_title(text: str) -> tuple[str, str]:
    """Text such as "Plate 1, t = 24 h" without its time, and that time as a cell would have it."""
    match = next(filter(None, (form.search(text) for form in _TIME_IN_TITLE)), None)
    if match is None:
        return text, ""
    unit = "" if ":" in match["number"] else match["unit"] or match["before"]  # 36:00 needs none
    return text.replace(match[0], " ").strip(" ,;:-_()"), line_of([match["number"], unit])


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
