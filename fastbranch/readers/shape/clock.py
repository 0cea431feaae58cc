"""Which column holds a table's times, and what they are as numbers."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Floats
from fastbranch.readers.cells.numbers import BAD, whole_number
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column, joined
from fastbranch.readers.cells.text import cell_text, fold
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.shape.layout import filled_down
from fastbranch.readers.words import units
from fastbranch.readers.words.dates import is_clock_time, is_date, parse_date, puts_day_first
from fastbranch.readers.words.roles import (
    chosen_place,
    rank_of,
    role_of,
    tie_error,
    time_unit_in,
    unclaimed,
)
from fastbranch.readers.words.times import elapsed_times

# A line above a table such as "Time in minutes" or "Time unit: h".
_UNIT_LINE = re.compile(
    r"(elapsed )?times?( are| is| units?)?[ :=]*(in )?[(\[]?[a-z:]+[)\]]?", re.I
)
# Lines above a table that say when it starts. One that names the drug wins over one that does not.
_START_LINES = tuple(
    re.compile(rf"(?:{key})(?: (?:at|on|date|time|date.?time))?[ :=]+(?P<when>.+)", re.IGNORECASE)
    for key in (
        r"(?:drugs?|compounds?|treatment) (?:added|addition|start(?:ed)?)"
        r"|dosed|treated|t0|time zero",
        r"(?:(?:experiment|assay|run) )?start(?:ed)?(?: of (?:the )?experiment)?",
    )
)
_SAMPLE = 20  # cells that show what kind of times a column holds
# A first scan is seldom this many hours after the start, whereas a working day is.
_EARLIEST_TIME_OF_DAY = 6


def time_column(sheet: Sheet, header: int, options: ReadOptions) -> int:
    """The place of the time column, in a table that has its names in row `header` of the head."""
    names = unclaimed(sheet.head[header], options)
    if options.chosen.get("time"):
        return chosen_place(names, "time", options.chosen["time"])
    taken = {fold(str(name)) for name in options.chosen.values()}
    roles = ["" if fold(name) in taken else role_of(name) for name in names]
    timed = [place for place, role in enumerate(roles) if role == "time"]
    dated = [place for place, role in enumerate(roles) if role == "clock"]
    with_clock = [place for place in dated if "time" in fold(names[place])]
    if "time" in options.chosen or not (timed or dated):
        raise InputError(f"no time column. Name it with {column_flag('time')}")
    if not timed or (with_clock and options.start):
        return (with_clock or dated)[0]
    if len(timed) > 1:
        timed = [place for place in timed if not _numbers_the_scans(sheet, header, place, timed)]
    best = min(rank_of(names[place]) for place in timed)
    timed = [place for place in timed if rank_of(names[place]) == best]
    if len(timed) > 1:
        raise tie_error("time", [names[place] for place in timed])
    return timed[0]


def read_clock(
    table: CellTable, place: int, preamble: Sequence[str], options: ReadOptions, notes: list[str]
) -> str:
    """Give a column the role "time" and its times as numbers, and return their unit.

    An empty cell is NaN, and other text BAD. `preamble` holds the lines above the header.
    """
    column = table.columns[place]
    if (filled := filled_down(column)) is not column and len(filled.texts) > 1:
        table.put(column, column := filled)
    column.role = "time"
    dated = [other for other in table.columns if role_of(other.name) == "clock"]
    start = str(options.start or _stated_start(preamble))
    if _holds_time_of_day(column, bool(dated), options):
        if not dated or not start:
            raise InputError(
                f"column {column.name!r} seems to hold the time of day. Name the column of elapsed "
                f"times with {column_flag('time')}, or give a column of dates and say when the "
                f"drug was added with {flag('drug_added')}"
            )
        dated[0].role = dated[0].role or "date"
        days = dated[0].reworded(day.removesuffix(" 00:00:00") for day in dated[0].labels(str)[1])
        hours = _hours_since(start, joined([days, column]), column.name, notes)
        column.parsed = np.where(column.holds(bool), hours, np.nan)
        return "h"
    if _holds_dates(column, column in dated):
        column.parsed = _hours_since(start, column, column.name, notes)
        for other in dated:
            other.role = other.role or "date"
        return "h"
    if options.start:
        raise InputError(
            f"{flag('drug_added')} is a date, but column {column.name!r} holds no dates. "
            "Give a number on the file's clock"
        )
    lines = (line.replace("mm:ss", "min") for line in preamble if _UNIT_LINE.fullmatch(line))
    unit = time_unit_in(column.name) or time_unit_in(" ".join(lines))
    has_one_colon = len(table.rows) > 0 and column.text(-1).count(":") == 1
    if has_one_colon and not (unit or options.time_unit or ":ss" in column.name):
        notes.append(f"Times such as {column.text(-1)!r} were taken as hours and minutes.")
    times, unit = elapsed_times(table, column, unit, units.time_unit(options.time_unit or ""))
    for other in table.columns:
        if role_of(other.name) in ("unit", "time_unit") and _holds_units_of_time(other):
            other.role = "time_unit"
            times, unit = (times, unit) if unit else _in_one_unit(times, other)
    if "elapsed" in fold(column.name) and not (unit or options.time_unit):
        notes.append("Elapsed time was taken to be in hours (see --time-unit).")
        unit = "h"
    column.parsed = times
    return unit


def _numbers_the_scans(sheet: Sheet, header: int, place: int, timed: list[int]) -> bool:
    """Whether a column has no unit and runs 1, 2, 3, beside one that has as many real times."""
    names, *rows = sheet.head[header:]

    def numbering(own: int) -> set[int]:
        cells = [whole_number(row[own].lstrip("Tt")) for row in rows]
        numbers = {number for number in cells[:-1] if number is not None}  # the last may be a sum
        counts_up = numbers in ({*range(len(numbers))}, {*range(1, len(numbers) + 1)})
        has_unit = time_unit_in(names[own]) or "elapsed" in fold(names[own])
        return numbers if counts_up and not has_unit else set()

    scans = len(numbering(place))
    others = (own for own in timed if not numbering(own))
    return scans > 0 and any(len({row[own] for row in rows}) >= scans for own in others)


def _holds_units_of_time(column: Column) -> bool:
    texts = {fold(text) for text in column.texts} - {"", fold(column.name)}
    return role_of(column.name) == "time_unit" or (bool(texts) and texts <= units.TIME_UNITS.keys())


def _in_one_unit(times: Floats, column: Column) -> tuple[Floats, str]:
    """Times whose units stand in a column of their own, and the unit that they then share."""
    spelled = [units.TIME_UNITS.get(fold(text), "") for text in column.texts]
    known = set(spelled) - {""}
    if len(known) < 2:
        return times, known.pop() if known else ""
    hours = np.array([units.HOURS.get(unit, np.nan) for unit in spelled])[column.codes]
    return np.where(times == 0, 0, times * hours), "h"


def _hours_since(stated: str, dates: Column, name: str, notes: list[str]) -> Floats:
    """Each row's date, as hours since the moment at which the drug was added."""
    codes, texts = dates.labels(str)
    if not stated or (":" not in stated and any(":" in text for text in texts)):
        raise InputError(
            f"column {name!r} holds dates, and the file does not say when the drug was "
            f"added. Give that with {flag('drug_added')}, as in '2025-03-03 09:00', or name a "
            f"column of elapsed times with {column_flag('time')}"
        )
    day_first = puts_day_first([*texts, stated])
    start = parse_date(stated, day_first)
    if start is None:
        raise InputError(
            f"the start {stated!r} is not written like the dates in column {name!r}. "
            f"Give it with {flag('drug_added')}, as in '2025-03-03 09:00'"
        )
    notes.append(f"Dates were turned into hours since {start.isoformat(' ', 'minutes')}.")
    hours = np.array([BAD if text else math.nan for text in texts])
    for code, text in enumerate(texts):
        if moment := parse_date(text, day_first):
            hours[code] = (moment - start).total_seconds() / 3600
    return hours[codes]


def _holds_dates(column: Column, named_as_dates: bool) -> bool:
    """Whether the first cells of a column are dates."""
    if column.is_numeric and not named_as_dates:
        return False
    cells = list(filter(None, map(cell_text, column.cells[:_SAMPLE])))
    if named_as_dates:
        return any(map(is_date, cells))
    # 20250303 is a date only under a name that says so.
    return 2 * sum(not cell.isdecimal() and is_date(cell) for cell in cells) > len(cells)


def _holds_time_of_day(column: Column, beside_dates: bool, options: ReadOptions) -> bool:
    """Whether cells such as 09:30:00, which may be durations, are times on a clock."""
    if column.is_numeric or ("time" in options.chosen and not options.start):
        return False
    _, values = column.distinct
    cells = [text for text in map(_text, values) if ":" in text[1:3]]
    if 2 * len(cells) < len(values) - 1 or not cells:
        return False
    if not all(map(is_clock_time, cells)):
        return False
    if options.start or any(cell[-1] in "mM" for cell in cells):  # AM or PM
        return True
    has_time_zero = not all(cell.strip("0:") for cell in cells)
    if "elapsed" in fold(column.name) or has_time_zero:
        return False
    return beside_dates or min(int(cell.split(":")[0]) for cell in cells) >= _EARLIEST_TIME_OF_DAY


def _text(cell: object) -> str:
    """The text of a cell that may be a clock time. A number or a duration is none."""
    return str(cell).strip() if isinstance(cell, str | datetime.time) else ""


def _stated_start(preamble: Sequence[str]) -> str:
    """The date and time at which the lines say that the drug was added, or "" if they do not."""
    for form in _START_LINES:
        stated = [match["when"] for match in map(form.fullmatch, preamble) if match]
        dates = {text for text in stated if is_date(text)}
        clocks = {text for text in stated if is_clock_time(text)}
        if len(dates) == 1:
            date = dates.pop()
            joined = f"{date.removesuffix(' 00:00:00')} {clocks.pop()}" if len(clocks) == 1 else ""
            return joined if is_date(joined) else date
    return ""
