"""The wells as a plate: those that were read, and those that the user gives doses to."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from fastbranch.data.schedule import CONSTANT, Schedule, exact_text, peak_level
from fastbranch.data.screen import Screen, arm_of_rows, arms_of, well_edges
from fastbranch.errors import InputError
from fastbranch.planning.plate_map import FORMATS, row_name, well_name
from fastbranch.readers.words.wells import ROW_NAMES, is_well, plate_and_well, well_key
from fastbranch.report import axes
from fastbranch.report.spreadsheet import csv_text
from fastbranch.text import dose_text

# For each way in which a series can run: along rows (0) or columns (1), and whether backwards.
DIRECTIONS = {
    "left to right": (1, False),
    "right to left": (1, True),
    "top to bottom": (0, False),
    "bottom to top": (0, True),
}
_DIGITS = 6  # of a diluted dose: more than any pipette has, so the series stays even
_MOST_PLATES = 12  # that are shown; the tables list the wells of all
_MOST_BY_ARM = 48  # columns or rows, where wells have no places; as on the largest plate


class Well(NamedTuple):
    """What a well holds."""

    drug: str
    dose: float
    unit: str = ""
    schedule: str = ""


Marks = dict[str, Well]  # by the well's name


class Spot(NamedTuple):
    """A well as the page draws it."""

    name: str
    text: str = ""
    description: str = "not marked"
    colour: str = "#ffffff"
    ink: str = axes.INK
    changes: bool = False  # whether its dose does, over time


class Grid(NamedTuple):
    """A plate as the page draws it. A place with no counts is None."""

    title: str
    columns: list[str]
    rows: dict[str, list[Spot | None]]


def grid_to_mark(wells: Collection[str], marks: Marks) -> Grid:
    """The wells that a file has counts for, with what the user has put in them."""
    return _plate("", {name: Spot(name) for name in wells} | _spots(marks, wells))


def grids_of(screens: list[Screen]) -> list[Grid]:
    """The plates that screens lie on. If wells have no places, each arm gets a column."""
    plates: dict[str, Marks] = defaultdict(dict)
    for screen in screens:
        for label, well in _wells_of(screen):
            plate, name = plate_and_well(label)
            if not name or plates[plate].setdefault(name, well) != well:
                return [_by_arm(screen) for screen in screens[:_MOST_PLATES]]
    titles = sorted(plates)[:_MOST_PLATES]
    return [_plate(title, _spots(plates[title], plates[title])) for title in titles]


def chosen_wells(ticked: Iterable[str], typed: str, known: Collection[str]) -> list[str]:
    """The wells that were ticked, or that a text such as "B2:D11, F3" names."""
    chosen = set(ticked)
    for part in re.sub(r"\s*[:-]\s*", ":", typed).replace(",", " ").split():
        corners = part.split(":")
        if len(corners) > 2 or not all(map(is_well, corners)):
            raise InputError(f"wells: write them as B2, or as B2:D11 for a block, not {part!r}")
        rows, columns = (sorted(along) for along in zip(*map(_place, corners), strict=True))
        chosen |= {
            well_name(row, column)
            for row in range(rows[0], rows[-1] + 1)
            for column in range(columns[0], columns[-1] + 1)
        }
    if not (found := sorted(chosen & set(known))):
        raise InputError("wells: choose at least one that has counts, on the plate or by its name")
    return found


def series(wells: list[str], first: Well, dilution: float, direction: str) -> Marks:
    """The `first` dose in the first line of these wells, and a dilution in each further one."""
    if not first.dose > 0:
        raise InputError("first_dose must be above 0")
    if not dilution >= 1:
        raise InputError("dilution must be 1 or more")
    if first.schedule and peak_level(Schedule.parse(first.schedule)) > 1:
        raise InputError("a schedule gives parts of the dose, so 1 is the most: 0:1,24:0")
    axis, backwards = DIRECTIONS[direction]
    lines = sorted({_place(name)[axis] for name in wells}, reverse=backwards)
    doses = [float(f"{first.dose * dilution**-step:.{_DIGITS}g}") for step in range(len(lines))]
    return {name: first._replace(dose=doses[lines.index(_place(name)[axis])]) for name in wells}


def as_plate_map(marks: Marks) -> str:
    """The marks as a file that the readers take."""
    has_schedules = any(well.schedule for well in marks.values())
    rows = [
        (name, *marks[name]._replace(schedule=marks[name].schedule or "0:1"))
        for name in sorted(marks, key=_place)
    ]
    header = ["well", *Well._fields][: None if has_schedules else -1]
    return csv_text(header, [row[: len(header)] for row in rows])


def _place(name: str) -> tuple[int, int]:
    """A well's row and column, from 0."""
    key = well_key(name)
    letters = key.rstrip("0123456789")
    return ROW_NAMES.index(letters), int(key[len(letters) :]) - 1


def _wells_of(screen: Screen) -> list[tuple[str, Well]]:
    first_rows, arms = well_edges(screen)[:-1], arms_of(screen)
    contents = [
        Well(
            screen.name,
            arm.dose,
            screen.dose_unit,
            "" if screen.schedule else exact_text(arm.schedule),
        )
        if arm.dose
        else Well("", 0.0)  # screens may share their controls
        for arm in arms
    ]
    pairs = zip(screen.replicate[first_rows], arm_of_rows(screen)[first_rows], strict=True)
    return [(str(label), contents[arm]) for label, arm in pairs]


def _spots(marks: Mapping[str, Well], shown: Collection[str]) -> dict[str, Spot]:
    """Each well has its dose in writing, and the colour that the plots give that dose."""
    doses = defaultdict(set)
    for well in marks.values():
        doses[well.drug].add(well.dose)
    colours = {drug: axes.dose_colours(np.array(sorted(own))) for drug, own in doses.items()}
    spots = {}
    for name in marks.keys() & set(shown):
        well = marks[name]
        colour = colours[well.drug][well.dose]
        words = [well.drug, dose_text(well.dose, well.unit), well.schedule]
        description = ", ".join(filter(None, words)) if well.dose else "control"
        changes = well.schedule not in ("", exact_text(CONSTANT))
        spots[name] = Spot(
            name, f"{well.dose:.3g}", description, to_hex(colour), axes.ink_on(colour), changes
        )
    return spots


def _plate(title: str, spots: Mapping[str, Spot]) -> Grid:
    """The smallest usual plate that has these wells."""
    last_row, last_column = map(max, zip(*map(_place, spots), strict=True))
    rows, columns = next(one for one in FORMATS if last_row < one[0] and last_column < one[1])
    return Grid(
        title,
        [str(column + 1) for column in range(columns)],
        {
            row_name(row): [spots.get(well_name(row, column)) for column in range(columns)]
            for row in range(rows)
        },
    )


def _by_arm(screen: Screen) -> Grid:
    wells = {str(number): well for number, (_, well) in enumerate(_wells_of(screen))}
    spots, by_arm = _spots(wells, wells), defaultdict(list)
    for key, well in wells.items():
        by_arm[well].append(spots[key]._replace(name=""))
    columns = list(by_arm.values())[:_MOST_BY_ARM]
    return Grid(
        f"{screen.name or 'The screen'}, with a column for each dose and schedule",
        [],
        {
            str(row + 1): [own[row] if row < len(own) else None for own in columns]
            for row in range(min(max(map(len, columns)), _MOST_BY_ARM))
        },
    )
