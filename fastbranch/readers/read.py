"""Reading screens from files and DataFrames."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar, get_args

import numpy as np
import pandas as pd

from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.sources import open_source
from fastbranch.readers.cells.text import line_of, listing
from fastbranch.readers.meaning.counts import Counts
from fastbranch.readers.meaning.interpret import interpret
from fastbranch.readers.meaning.platemap import read_plate_map
from fastbranch.readers.options import ReadOptions, Source, flag
from fastbranch.readers.screens.assembly import Assembler
from fastbranch.readers.screens.checks import check_doses_are_planned, check_groups
from fastbranch.readers.screens.grouping import Group, find_groups
from fastbranch.readers.screens.joining import join_plates, replicate_sheets
from fastbranch.readers.shape.grids import MOST_COLUMNS
from fastbranch.readers.shape.layout import Layout, check_counts
from fastbranch.readers.shape.locate import locate
from fastbranch.readers.words.treatment import Treatment
from fastbranch.readers.words.wells import ROW_NAMES, plate_and_well, position
from fastbranch.text import printable

Sources = Source | Sequence[Source]
_Options = ParamSpec("_Options")
_Result = TypeVar("_Result", covariant=True)


@dataclass(frozen=True)
class Reading:
    """What was read from a file.

    `problems` has the name and message of each screen that could not be read, and `warnings` tell
    of counts that were left out of the others, or that look wrong.
    """

    screens: list[Screen]
    problems: list[tuple[str, str]]
    warnings: list[str]
    layouts: list[Layout]  # one for each sheet or file
    treatments: list[Treatment]

    @property
    def layout(self) -> Layout:
        """The layout of the first sheet or file."""
        return self.layouts[0]


class _Reader(Protocol[_Options, _Result]):
    """The type of a function that takes a source, and the fields of `ReadOptions` as keywords."""

    def __call__(
        self, source: Sources, *none: _Options.args, **options: _Options.kwargs
    ) -> _Result: ...


def _with_keywords(
    options: Callable[_Options, ReadOptions],
) -> Callable[[Callable[..., _Result]], _Reader[_Options, _Result]]:
    """Show each option in a function's signature, to `help`, to editors and to type checkers."""
    keywords = [
        keyword.replace(annotation=get_args(keyword.annotation)[0])
        for keyword in inspect.signature(options).parameters.values()
    ]

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        source = signature.parameters["source"]
        function.__signature__ = signature.replace(parameters=[source, *keywords])
        return function

    return decorate


@_with_keywords(ReadOptions)
def read_screen(source: Sources, **options: Any) -> Screen:
    """Read the one screen in a CSV, TSV, text or Excel file, or in a DataFrame.

    The layout is detected, so most files need no option. docs/input-files.md has examples.

    Parameters
    ----------
    source : path or DataFrame, or a list of them
        The counts. Several are joined as replicate plates.
    layout : {"tidy", "wide", "matrix", "times-across", "plate-grids"}, optional
        The layout, where it cannot be detected.
    sheet : str or int, or a list of them, optional
        A workbook's sheet, by its name or its number from 1. Several are joined as replicate
        plates.
    columns : mapping, optional
        The name of the column for a role, as in ``{"count": "Nuclei"}``; "" leaves a role empty.
        The roles are time, count, dose, unit, drug, cell_line, well, replicate, plate, site,
        resistant_count, resistant_fraction and schedule.
    plate_map : path or DataFrame, optional
        The drug and dose of each well.
    endpoint : bool, optional
        Whether each count is from a different well.
    doses, times : sequence of float, optional
        The dose of each column, and the times, of a matrix with no header. For a GR calculator's
        file with no times, `times` is when the assay ended.
    drug, cell_line : str, optional
        Read only this one, by its name or whole words of it.
    condition : str, optional
        Read only this condition, as in "serum=10". Join several with " / ".
    pool : str or sequence of str, optional
        Conditions across which wells are pooled.
    time_window : pair of float or None, optional
        The first and last time to keep, on the file's clock.
    drug_added : float, str or datetime, default 0
        The time that becomes 0; earlier counts are left out. For a file of dates, give a date.
    schedule : Schedule or str, optional
        Changes of dose, as in "0:1,24:0" for a washout at 24. It holds for all the wells, and
        must agree with any `schedule` column, and with any dose that changes within a well.
    feeding_times : sequence of float, optional
        When the medium was changed and the drug renewed, counted from when the drug was added.
        Each becomes a step of every well's schedule.
    encoding : str, optional
        The encoding of text that has no byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that can be read both ways.
    time_unit, dose_unit : str, optional
        The unit, where the file gives none.
    measure : {"count", "confluence", "per-image", "signal"}, optional
        What the values are.
    scale : float, optional
        Cells per unit. It multiplies the values, and makes them counts.
    starting_share : float or pair of float, optional
        The resistant share of the cells when the drug was added, or a range that holds it.
    false_positive, false_negative : float, optional
        The part of the sensitive cells that a marker shows as resistant, and the reverse.

    Returns
    -------
    Screen
        The screen, whose `notes` say what was assumed or left out.

    Raises
    ------
    InputError
        If the file cannot be read, can be read in two ways, or holds several screens.

    Warns
    -----
    UserWarning
        If a slip in the file, such as a well scanned twice, has cost some counts.

    Examples
    --------
    >>> import pandas as pd
    >>> import fastbranch as fb
    >>> counts = pd.DataFrame(
    ...     {
    ...         "dose (nM)": [0, 0, 0, 10, 10, 10],
    ...         "replicate": [1, 1, 1, 1, 1, 1],
    ...         "time (h)": [0, 24, 48, 0, 24, 48],
    ...         "count": [1000, 1900, 4100, 1000, 800, 700],
    ...     }
    ... )
    >>> screen = fb.read_screen(counts)
    >>> screen.doses.tolist(), screen.dose_unit
    ([0.0, 10.0], 'nM')
    >>> screen.times.tolist(), screen.time_unit
    ([0.0, 24.0, 48.0], 'h')
    """
    reading = read_one(source, ReadOptions(**options))
    _warn(reading.warnings)
    return reading.screens[0]


@_with_keywords(ReadOptions)
def read_screens(source: Sources, **options: Any) -> list[Screen]:
    """Read a screen for each cell line, drug and condition in a file or DataFrame.

    The parameters are those of `read_screen`.

    Returns
    -------
    list of Screen
        The screens, sorted by name.

    Raises
    ------
    InputError
        If no screen can be read, or the file can be read in two ways.

    Warns
    -----
    UserWarning
        For each screen that cannot be read and is left out, and for counts that a slip has cost.
    """
    reading = read_file(source, ReadOptions(**options))
    _warn(f"left out {name}: {message}" for name, message in reading.problems)
    _warn(reading.warnings)
    return reading.screens


def read_one(source: Sources, options: ReadOptions) -> Reading:
    """Read a file that must hold exactly one screen."""
    assembler, groups, layouts = _prepare(source, options)
    if len(groups) > 1:
        values_by_option: dict[str, set[object]] = {
            "cell_line": {group.line for group in groups},
            "drug": {group.drug for group in groups},
            "condition": {group.conditions for group in groups},
        }
        varied = [option for option, values in values_by_option.items() if len(values) > 1]
        raise InputError(
            f"the file holds {len(groups)} screens: {listing(group.name for group in groups)}. "
            f"Pick one with {' and '.join(map(flag, varied))}, or read all with read_screens()"
        )
    screen = assembler.build(groups[0])
    return Reading([screen], [], assembler.warnings, layouts, assembler.counts.treatments)


def read_file(source: Sources, options: ReadOptions) -> Reading:
    """Read every screen. A bad one does not stop the rest, but at least one must be good."""
    assembler, groups, layouts = _prepare(source, options)
    screens = []
    problems = []
    for group in groups:
        try:
            screens.append(assembler.build(group))
        except InputError as error:
            problems.append((group.name, str(error)))
    if not screens:
        name, message = problems[0]
        if len(groups) > 1:
            message = f"none of the {len(groups)} screens can be read. {name}: {message}"
        raise InputError(message)
    return Reading(screens, problems, assembler.warnings, layouts, assembler.counts.treatments)


def wells_named_in(source: Source, options: ReadOptions) -> set[str]:
    """The places on a plate, such as B2, that a file has counts for. It need name no doses."""
    places = [f"{row}{column + 1}" for row in ROW_NAMES for column in range(MOST_COLUMNS)]
    all_controls = replace(options, plate_map=pd.DataFrame({"well": places, "dose": 0}))
    plates = _read_source(source, "", all_controls, alone=True)
    labels = {position(str(label)) for _, _, counts in plates for label in counts.labels}
    return {place for _, place in map(plate_and_well, labels) if place}


def _warn(messages: Iterable[str]) -> None:
    """Issue warnings that point to the line that called `read_screen` or `read_screens`."""
    for message in messages:
        warnings.warn(printable(message), stacklevel=3)


def _prepare(source: Sources, options: ReadOptions) -> tuple[Assembler, list[Group], list[Layout]]:
    """Do all that the screens share: find the values, interpret them, and group the wells."""
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("expected a path or a DataFrame, not an empty list")
    plates: dict[str, Counts] = {}
    layouts: list[Layout] = []
    for own, name in zip(sources, _names(sources), strict=True):
        for plate, layout, counts in _read_source(own, name, options, alone=len(sources) == 1):
            plates[plate] = counts
            layouts.append(layout)
            check_counts(sum(len(part.value) for part in plates.values()))
    counts = join_plates(plates)
    counts.drop_background()
    check_doses_are_planned(counts, options)
    groups = find_groups(counts.treatments, options)
    if not groups:
        left_out = (own for own in counts.treatments if own.omit or own.doses)
        reasons = sorted({own.omit or "with several drugs" for own in left_out})
        raise InputError(f"no wells hold a single drug; the wells are {' or '.join(reasons)}")
    check_groups(groups, counts, options)
    return Assembler(counts, options), groups, layouts


def _names(sources: list[Any]) -> list[str]:
    """What to call each source as a plate: the name of its file, or else its number."""
    # An upload has a `name` of the user's, which is not the one that it has on disk.
    stems = [
        Path(getattr(own, "name", own)).stem if isinstance(own, str | os.PathLike) else ""
        for own in sources
    ]
    numbers = [str(number + 1) for number in range(len(sources))]
    return stems if len(set(stems) - {""}) == len(stems) else numbers


def _read_source(
    source: Source, name: str, options: ReadOptions, alone: bool
) -> Iterator[tuple[str, Layout, Counts]]:
    """The name, layout and counts of each plate in a source. An error says where, among several."""
    where = "" if alone else name
    try:
        sheets = open_source(source, options.encoding, options.sheets)
        if isinstance(sheets, str):
            raise InputError(
                f"the file is XML, not counts. A plate map goes in {flag('plate_map')}"
            )
        tables = locate(sheets, options)
        chosen = list(tables) if options.sheets else replicate_sheets(list(tables))
        plate_map = read_plate_map(options)
        for sheet in chosen:
            where = line_of(["" if alone else name, sheet if len(chosen) > 1 else ""])
            # Steps between times such as 1e308 and -1e308 overflow, and still have the right sign.
            with np.errstate(over="ignore"):
                layout = tables[sheet]()
                layout.notes += _notes_on_sheets(layout.sheet, sheets, tables.keys() - chosen)
                counts = interpret(layout, options, plate_map, plate=where or sheet or name)
            yield where, layout, counts
    except InputError as error:
        raise InputError(f"{where}: {error}") if where else error from None


def _notes_on_sheets(sheet: Sheet, sheets: list[Sheet], left_out: set[str]) -> list[str]:
    """A sheet's name and its notes, and which other sheets were passed over."""
    notes = [*sheet.notes, *([f"Read from the sheet {sheet.name!r}."] if sheet.name else [])]
    if left_out:
        notes.append(f"Left out sheets of statistics or copies: {listing(sorted(left_out))}.")
    for other in (other for other in sheets if other.not_loaded):
        notes.append(f"The sheet {other.name!r} was not looked at: {other.not_loaded}.")
    return notes
