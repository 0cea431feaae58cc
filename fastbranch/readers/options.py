"""The options of the readers. Imports nothing heavy, so that the command line starts quickly."""

import datetime
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias, get_args

from fastbranch.data.schedule import Schedule
from fastbranch.data.shares import checked_error_rate, checked_share_range
from fastbranch.errors import InputError
from fastbranch.readers.words.dates import is_date

if TYPE_CHECKING:
    from pandas import DataFrame
else:

    class DataFrame:
        """Stands in for pandas' class in signatures, since importing it slows every command."""


Source: TypeAlias = str | os.PathLike[str] | DataFrame

LAYOUTS = ("tidy", "wide", "matrix", "times-across", "plate-grids")
ROLES = (
    *("time", "count", "dose", "unit", "drug", "cell_line", "well", "replicate", "plate", "site"),
    *("resistant_count", "resistant_fraction", "schedule"),
)
_TEXT_OPTIONS = ("drug", "cell_line", "condition", "time_unit", "dose_unit", "measure")


class Flag(NamedTuple):
    """How an option is given on the command line.

    `separator` stands between several values in one word. A flag that is `repeated` may be given
    more than once. `spelling` is for a flag that is not the option's name with hyphens.
    """

    metavar: str | None
    help: str
    kind: type = str
    separator: str = ""
    repeated: bool = False
    spelling: str = ""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file does not say for itself.

    Each field is a keyword of `read_screen`, whose docstring describes it, and a flag of every
    command that reads a file.
    """

    layout: Annotated[
        str | None, Flag("NAME", f"One of {', '.join(LAYOUTS)}. Detected if not given.")
    ] = None
    sheet: Annotated[
        str | int | Sequence[str | int] | None,
        Flag("NAME", "A sheet, by name or number. Repeat for replicate plates.", repeated=True),
    ] = None
    columns: Annotated[
        Mapping[str, str] | None,
        Flag(
            "ROLE=NAME",
            f"The column for a role: {', '.join(ROLES)}.",
            repeated=True,
            spelling="--column",
        ),
    ] = None
    plate_map: Annotated[
        Source | None, Flag("FILE", "The drug and dose of each well.", kind=Path)
    ] = None
    endpoint: Annotated[
        bool | None,
        Flag(
            None,
            "Whether each count is from a different well.",
            kind=bool,
            spelling="--endpoint/--no-endpoint",
        ),
    ] = None
    doses: Annotated[
        Sequence[float] | None,
        Flag("A,B,...", "The dose of each column of a matrix.", separator=","),
    ] = None
    times: Annotated[
        Sequence[float] | None,
        Flag("A,B,...", "The times of a matrix, or the end of a GR assay.", separator=","),
    ] = None
    drug: Annotated[str | None, Flag("NAME", "Read only this drug.")] = None
    cell_line: Annotated[str | None, Flag("NAME", "Read only this cell line.")] = None
    condition: Annotated[
        str | None, Flag("NAME=VALUE", "Read only this condition.", repeated=True)
    ] = None
    pool: Annotated[
        str | Sequence[str], Flag("NAME", "Pool wells across this condition.", repeated=True)
    ] = ()
    time_window: Annotated[
        tuple[float | None, float | None] | None,
        Flag("START:END", "Keep these times, on the file's clock.", separator=":"),
    ] = None
    drug_added: Annotated[
        float | str | datetime.datetime,
        Flag("TIME", "When the drug was added: on the file's clock, or as a date."),
    ] = 0.0
    schedule: Annotated[
        Schedule | str | None,
        Flag("TIME:LEVEL,...", "Changes of dose: 0:1,24:0 is a washout at 24."),
    ] = None
    feeding_times: Annotated[
        Sequence[float] | None,
        Flag("A,B,...", "When the medium was changed and the drug renewed.", separator=","),
    ] = None
    encoding: Annotated[str | None, Flag("NAME", "The text encoding. Detected if not given.")] = (
        None
    )
    decimal: Annotated[
        str | None, Flag("MARK", "The decimal mark, '.' or ','. Detected if not given.")
    ] = None
    time_unit: Annotated[
        str | None, Flag("UNIT", "The unit of times, where the file has none.")
    ] = None
    dose_unit: Annotated[
        str | None, Flag("UNIT", "The unit of doses, where the file has none.")
    ] = None
    measure: Annotated[
        str | None, Flag("NAME", "What the values are: count, confluence, per-image or signal.")
    ] = None
    scale: Annotated[
        float | None,
        Flag("CELLS", "Cells per unit of the values, which turns them into counts.", kind=float),
    ] = None
    starting_share: Annotated[
        float | Sequence[float] | str | None,
        Flag("SHARE", "The known resistant share at time 0: 0.03, or 0.02:0.05.", separator=":"),
    ] = None
    false_positive: Annotated[
        float | None,
        Flag("SHARE", "The part of the sensitive cells that a marker shows.", kind=float),
    ] = None
    false_negative: Annotated[
        float | None,
        Flag("SHARE", "The part of the resistant cells that a marker misses.", kind=float),
    ] = None

    def __post_init__(self) -> None:
        """Check each option, and store it in one standard form."""

        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)  # the class is frozen

        for name in _TEXT_OPTIONS:
            if getattr(self, name) is not None:
                store(name, str(getattr(self, name)).strip())
        _check_choice("layout", self.layout, LAYOUTS)
        _check_choice("decimal", self.decimal, (".", ","))
        if not isinstance(self.columns, Mapping | None):
            raise InputError("columns must map roles to column names, as in {'count': 'Nuclei'}")
        for role in self.chosen:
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
    def chosen(self) -> Mapping[str, str]:
        """The name of the column for each role that the user has filled, or has left empty."""
        return self.columns or {}

    @property
    def sheets(self) -> list[str]:
        """The names or numbers of the sheets that the user has asked for."""
        listed = self.sheet if isinstance(self.sheet, list | tuple) else [self.sheet]
        return [str(sheet).strip() for sheet in listed if sheet is not None]

    @property
    def start(self) -> str:
        """When the drug was added, if that was given as a date, and otherwise ""."""
        return self.drug_added if isinstance(self.drug_added, str) else ""

    @property
    def time_zero(self) -> float:
        """When the drug was added, among times that have been read as numbers."""
        return self.drug_added if isinstance(self.drug_added, float) else 0.0


FLAGS: dict[str, Flag] = {option.name: get_args(option.type)[1] for option in fields(ReadOptions)}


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
        if "_" not in str(value) and math.isfinite(number := float(value)):  # float("0_1") is 1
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
