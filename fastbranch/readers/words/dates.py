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
    match = next(filter(None, (form.match(text) for form in _DATE_FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "first" in parts:
        parts["day"] = parts["first" if day_first else "second"]
        parts["month"] = parts["second" if day_first else "first"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000
    month = parts["month"].casefold()
    try:
        month_number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        midnight = datetime.datetime(year, month_number, int(parts["day"]))
        moment = midnight + _clock(text[match.end() :])
    except (ValueError, OverflowError):
        return None
    return moment if year >= _FIRST_YEAR else None


def is_date(text: str) -> bool:
    """Whether the text is a date, with either the day or the month first."""
    return bool(parse_date(text, day_first=True) or parse_date(text, day_first=False))


def is_clock_time(text: str) -> bool:
    """Whether the text could be a time of day, such as 09:30 or 9:30:00 PM."""
    match = _CLOCK.fullmatch(text)
    return match is not None and int(match["hour"]) < 24


def puts_day_first(texts: Iterable[str]) -> bool:
    """Whether these dates have the day before the month, judged by all of them together."""
    distinct = set(texts)
    day_first = _readable_dates(distinct, day_first=True)
    month_first = _readable_dates(distinct, day_first=False)
    if len(day_first) != len(month_first):
        return len(day_first) > len(month_first)
    if day_first == month_first:
        return True
    day_first_gap = _longest_gap(day_first.values())
    month_first_gap = _longest_gap(month_first.values())
    shorter, longer = sorted([day_first_gap, month_first_gap])
    if shorter == longer or shorter < _SHORTEST_MONTH <= longer:
        return day_first_gap <= month_first_gap
    example = min(text for text in day_first if day_first[text] != month_first.get(text))
    raise InputError(
        f"{example!r} can be read with the day or with the month first. "
        "Write the dates as YYYY-MM-DD, or add a column of elapsed times"
    )


def _readable_dates(texts: Iterable[str], day_first: bool) -> dict[str, datetime.datetime]:
    return {text: moment for text in texts if (moment := parse_date(text, day_first))}


def _longest_gap(moments: Iterable[datetime.datetime]) -> datetime.timedelta:
    gaps = (later - earlier for earlier, later in pairwise(sorted(moments)))
    return max(gaps, default=datetime.timedelta())


def _clock(text: str) -> datetime.timedelta:
    """The time since midnight, in UTC if the text gives an offset. Other text is a ValueError."""
    if not text:
        return datetime.timedelta()
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hour, minute = int(match["hour"]), int(match["minute"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].casefold() == "pm" else 0)
    if match["offset"]:
        hour -= int(match["offset"])
        minute -= int(match["offset"][0] + match["offset_minutes"])
    return datetime.timedelta(hours=hour, minutes=minute, seconds=int(match["second"] or 0))
