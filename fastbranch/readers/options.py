"""The options of the readers. Imports nothing heavy, so that the command line starts quickly."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fastbranch.data.schedule import Schedule
from fastbranch.data.shares import checked_error_rate, checked_share_range
from fastbranch.errors import InputError
from fastbranch.readers.dates import is_date

if TYPE_CHECKING:
    import pandas as pd

LAYOUTS = ("tidy", "wide", "matrix", "times-across", "plate-grids")
ROLES = (
    *("time", "count", "dose", "unit", "drug", "cell_line", "well", "replicate", "plate", "site"),
    *("resistant_count", "resistant_fraction", "schedule"),
)
_TEXT_OPTIONS = ("sheet", "drug", "cell_line", "condition", "time_unit", "dose_unit", "measure")


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say for itself. docs/input-files.md describes each option."""

    layout: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    plate_map: str | os.PathLike[str] | pd.DataFrame | None = None
    endpoint: bool | None = None
    doses: Sequence[float] | None = None
    times: Sequence[float] | None = None
    drug: str | None = None
    cell_line: str | None = None
    condition: str | None = None
    pool: Sequence[str] = ()
    time_window: tuple[float | None, float | None] | None = None
    drug_added: float | str | datetime.datetime = 0.0
    schedule: Schedule | str | None = None
    feeding_times: Sequence[float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_unit: str | None = None
    dose_unit: str | None = None
    measure: str | None = None
    scale: float | None = None
    starting_share: float | Sequence[float] | str | None = None
    false_positive: float | None = None
    false_negative: float | None = None

    def __post_init__(self) -> None:
        """Check each option, and store it in one standard form."""

        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)  # the class is frozen

        for name in _TEXT_OPTIONS:
            if getattr(self, name) is not None:
                store(name, str(getattr(self, name)).strip())
        _check_choice("layout", self.layout, LAYOUTS)
        _check_choice("decimal", self.decimal, (".", ","))
        if not isinstance(self.columns, Mapping):
            raise InputError("columns must map roles to column names, as in {'count': 'Nuclei'}")
        for role in self.columns:
            _check_choice("the role of a column", role, ROLES)
        for name in ("doses", "times", "feeding_times"):
            if getattr(self, name) is not None:
                store(name, _numbers(name, getattr(self, name)))
        if min(self.feeding_times or [0]) < 0:
            raise InputError(f"{flag('feeding_times')} count from when the drug is added, at 0")
        if self.time_window is not None:
            store("time_window", _window(self.time_window))
        store("drug_added", _number_or_date(self.drug_added))
        if self.scale is not None:
            store("scale", _number("scale", self.scale))
            if self.scale <= 0:
                raise InputError(f"{flag('scale')} must be above 0")
        store("starting_share", checked_share_range(flag("starting_share"), self.starting_share))
        for name in ("false_positive", "false_negative"):
            store(name, checked_error_rate(flag(name), getattr(self, name)))
        store("pool", (self.pool,) if isinstance(self.pool, str) else tuple(map(str, self.pool)))
        if isinstance(self.schedule, str):
            store("schedule", Schedule.parse(self.schedule))

    @property
    def start(self) -> str:
        """When the drug was added, if that was given as a date, and otherwise ""."""
        return self.drug_added if isinstance(self.drug_added, str) else ""

    @property
    def time_zero(self) -> float:
        """When the drug was added, among times that have been read as numbers."""
        return self.drug_added if isinstance(self.drug_added, float) else 0.0


def flag(name: str) -> str:
    """An option as messages name it, for both the command line and Python."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def column_flag(role: str) -> str:
    """The option that names a role's column, as messages give it."""
    return f"--column {role}=NAME (columns= in Python)"


def _check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _number(name: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{flag(name)}: {value!r} is not a number")


def _number_or_date(value: Any) -> float | str:
    """The value of `drug_added`: a date as text, or else a number."""
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, str) and not value.strip().isdecimal() and is_date(value.strip()):
        return value.strip()
    try:
        return _number("drug_added", value)
    except InputError as error:
        raise InputError(f"{error}, nor a date such as '2025-03-03 09:00'") from None


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"{flag(name)} must be a list of numbers")
    return tuple(_number(name, value) for value in values)


def _window(ends: Any) -> tuple[float | None, float | None]:
    """The start and end of `time_window`, with None for one that is left open."""
    if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise InputError(f"{flag('time_window')} must be a start and an end, as in 0:72")
    start, end = (None if time in (None, "") else _number("time_window", time) for time in ends)
    if start is not None and end is not None and start > end:
        raise InputError(f"{flag('time_window')} starts after it ends")
    return start, end
