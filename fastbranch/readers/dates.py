"""Dates and clock times, as text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from itertools import pairwise

from fastbranch.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_FORMS = tuple(
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)(?![\d:])",
        r"(?P<day>\d\d?)[- .]+(?P<month>[a-z]{3,9})[- .,]+(?P<year>\d{4}|\d\d)(?![\d:])",
        r"(?P<month>[a-z]{3,9})[ .]+(?P<day>\d\d?)[ ,]+(?P<year>\d{4})",
    )
)
_CLOCK = re.compile(
    r"[ ,T_]*(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|(?P<offset>[-+]\d\d):?(?P<offset_minutes>\d\d))?",
    re.IGNORECASE,
)
# With day and month exchanged, daily scans come at least this far apart. No screen is so sparse.
_SHORTEST_MONTH = datetime.timedelta(days=27)
# Excel shows an elapsed time as a date in 1900 or 1904, and that is no date.
_FIRST_YEAR = 1905


def parse_date(text: str, day_first: bool) -> datetime.datetime | None:
    """The date and any clock time that the text spells, or None."""
    found = next(filter(None, (form.match(text) for form in _DATE_FORMS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    if "first" in parts:
        order = ("first", "second") if day_first else ("second", "first")
        parts["day"], parts["month"] = parts[order[0]], parts[order[1]]
    year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
    month = parts["month"].casefold()
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        moment = datetime.datetime(year, number, int(parts["day"])) + _clock(text[found.end() :])
    except (ValueError, OverflowError):
        return None
    return moment if year >= _FIRST_YEAR else None


def is_date(text: str) -> bool:
    return bool(parse_date(text, day_first=True) or parse_date(text, day_first=False))


def is_clock_time(text: str) -> bool:
    """Whether the text could be a time of day, such as 09:30 or 9:30:00 PM."""
    found = _CLOCK.fullmatch(text)
    return found is not None and int(found["hour"]) < 24


def puts_day_first(texts: Iterable[str]) -> bool:
    """Whether these dates have the day before the month, judged by all of them together."""
    distinct = set(texts)
    day_first, month_first = (
        {text: moment for text in distinct if (moment := parse_date(text, order))}
        for order in (True, False)
    )
    if len(day_first) != len(month_first):
        return len(day_first) > len(month_first)
    if day_first == month_first:
        return True
    gaps = [_longest_gap(moments.values()) for moments in (day_first, month_first)]
    if gaps[0] == gaps[1] or min(gaps) < _SHORTEST_MONTH <= max(gaps):
        return gaps[0] <= gaps[1]
    example = min(text for text in day_first if day_first[text] != month_first.get(text))
    raise InputError(
        f"{example!r} can be read with the day or with the month first. "
        "Write the dates as YYYY-MM-DD, or add a column of elapsed times"
    )


def _longest_gap(moments: Iterable[datetime.datetime]) -> datetime.timedelta:
    gaps = (later - earlier for earlier, later in pairwise(sorted(moments)))
    return max(gaps, default=datetime.timedelta())


def _clock(text: str) -> datetime.timedelta:
    """The time since midnight, in UTC if the text gives an offset. Other text is a ValueError."""
    if not text:
        return datetime.timedelta()
    found = _CLOCK.fullmatch(text)
    if found is None:
        raise ValueError(text)
    hour, minute = int(found["hour"]), int(found["minute"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].casefold() == "pm" else 0)
    if found["offset"]:
        hour -= int(found["offset"])
        minute -= int(found["offset"][0] + found["offset_minutes"])
    return datetime.timedelta(hours=hour, minutes=minute, seconds=int(found["second"] or 0))
