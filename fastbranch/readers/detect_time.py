"""Whether a table's times are elapsed or on the calendar, and from when the latter count."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

from fastbranch.errors import InputError
from fastbranch.readers.dates import is_clock_time, is_date, parse_date, puts_day_first
from fastbranch.readers.layout import TimeAxis
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.roles import role_of
from fastbranch.readers.table import CellTable, Column, cell_text, fold
from fastbranch.readers.times import calendar_texts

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


def time_column(names: Sequence[str], found: int | None, options: ReadOptions) -> int:
    """The place of the time column, given the one that was `found` under a name for times."""
    dated = [place for place, name in enumerate(names) if role_of(name) == "clock"]
    with_clock = [place for place in dated if "time" in fold(names[place])]
    chosen_by_user = "time" in options.chosen
    if not chosen_by_user and with_clock and (found is None or options.start):
        return with_clock[0]
    if found is not None:
        return found
    if chosen_by_user or not dated:
        raise InputError(f"no time column. Name it with {column_flag('time')}")
    return dated[0]


def detect_time_axis(
    table: CellTable, place: int, preamble: Sequence[str], options: ReadOptions, notes: list[str]
) -> TimeAxis:
    """How to read the times in column `place`. `preamble` holds the lines above the header."""
    column = table.columns[place]
    dated = [index for index, other in enumerate(table.columns) if role_of(other.name) == "clock"]
    axis = TimeAxis(place)
    if _holds_time_of_day(column, bool(dated), options):
        if not dated or not (options.start or _stated_start(preamble)):
            raise InputError(
                f"column {column.name!r} seems to hold the time of day. Name the column of elapsed "
                f"times with {column_flag('time')}, or give a column of dates and say when the "
                f"drug was added with {flag('drug_added')}"
            )
        axis = TimeAxis(place, date_column=dated[0])
    elif not _holds_dates(column, place in dated):
        if options.start:
            raise InputError(
                f"{flag('drug_added')} is a date, but column {column.name!r} holds no dates. "
                "Give a number on the file's clock"
            )
        return axis
    return _with_start(table, axis, preamble, options, notes)


def _with_start(
    table: CellTable,
    axis: TimeAxis,
    preamble: Sequence[str],
    options: ReadOptions,
    notes: list[str],
) -> TimeAxis:
    """An axis of dates, completed with the moment at which the drug was added."""
    column = table.columns[axis.column]
    stated = str(options.start or _stated_start(preamble))
    texts = calendar_texts(table, axis)[1]
    lacks_time_of_day = ":" not in stated and any(":" in text for text in texts)
    if not stated or lacks_time_of_day:
        raise InputError(
            f"column {column.name!r} holds dates, and the file does not say when the drug was "
            f"added. Give that with {flag('drug_added')}, as in '2025-03-03 09:00', or name a "
            f"column of elapsed times with {column_flag('time')}"
        )
    day_first = puts_day_first([*texts, stated])
    start = parse_date(stated, day_first)
    if start is None:
        raise InputError(
            f"the start {stated!r} is not written like the dates in column {column.name!r}. "
            f"Give it with {flag('drug_added')}, as in '2025-03-03 09:00'"
        )
    notes.append(f"Dates were turned into hours since {start.isoformat(' ', 'minutes')}.")
    return replace(axis, start=start, day_first=day_first)


def _holds_dates(column: Column, named_as_dates: bool) -> bool:
    """Whether the first cells of a column are dates."""
    if column.cells.dtype != object and not named_as_dates:
        return False
    cells = list(filter(None, map(cell_text, column.cells[:_SAMPLE])))
    if named_as_dates:
        return any(map(is_date, cells))
    # 20250303 is a date only under a name that says so.
    return 2 * sum(not cell.isdecimal() and is_date(cell) for cell in cells) > len(cells)


def _holds_time_of_day(column: Column, beside_dates: bool, options: ReadOptions) -> bool:
    """Whether cells such as 09:30:00, which may be durations, are times on a clock."""
    if column.cells.dtype != object or ("time" in options.chosen and not options.start):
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
