"""Plate maps that are drawn as grids, with columns 1, 2, ... and rows A, B, ..."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from fastbranch.errors import InputError
from fastbranch.io.readers.labels import with_unit
from fastbranch.io.readers.numbers import readings
from fastbranch.io.readers.table import fold, listing

ROW_NAMES = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *("A" + letter for letter in "ABCDEF")]
_SEEDING = re.compile(r"cells|densit|seed", re.IGNORECASE)
_PLATE = re.compile(r"\bplate[ _#]*\w{1,2}\b", re.IGNORECASE)


class _Grid(NamedTuple):
    title: str
    cells: dict[str, str]  # by well

    def holds_numbers(self) -> bool:
        return 2 * sum(bool(readings(cell)) for cell in self.cells.values()) > len(self.cells)


def grid_labels(rows: list[list[str]]) -> dict[str, str]:
    """The label of each well. Grids below one another, as of drugs and of doses, are joined."""
    grids = [grid for grid in _grids(rows) if grid.cells]
    plates = {fold(found[0]) for grid in grids if (found := _PLATE.search(grid.title))}
    if len(plates) > 1:
        raise InputError(
            f"the grids are for {listing(sorted(plates))}. For several plates, use a table with "
            "the columns plate, well, drug and dose"
        )
    if len(grids) > 1:
        grids = [g for g in grids if not (g.holds_numbers() and _SEEDING.search(g.title))] or grids
    for first, second in pairwise(grids):
        if first.holds_numbers() and second.holds_numbers() and first.cells.keys() & second.cells:
            raise InputError("two grids of numbers follow one another. Keep only that of the doses")
    if len(grids) == 2:
        grids.sort(key=_Grid.holds_numbers)  # the drug before its dose
    labels: dict[str, list[str]] = {}
    for grid in grids:
        for well, cell in grid.cells.items():
            labels.setdefault(well, []).append(with_unit(cell, grid.title))
    return {well: " ".join(parts) for well, parts in labels.items()}


def _grids(rows: list[list[str]]) -> list[_Grid]:
    grids: list[_Grid] = []
    columns: dict[int, int] = {}
    above = ""
    for row in rows:
        names = [i for i, cell in enumerate(row) if cell.upper() in ROW_NAMES]
        if columns and names and names[0] < min(columns):
            wells = {f"{row[names[0]].upper()}{n}": row[place] for place, n in columns.items()}
            if grids[-1].cells.keys() & wells:  # another grid, under the same numbers
                grids.append(_Grid(above, {}))
            grids[-1].cells.update({well: cell for well, cell in wells.items() if cell})
            above = ""
            continue
        numbers = {i: int(cell) for i, cell in enumerate(row) if re.fullmatch(r"\d\d?", cell)}
        steps = {number - place for place, number in numbers.items()}
        text = " ".join(cell for i, cell in enumerate(row) if cell and i not in numbers)
        if len(numbers) > 1 and len(steps) == 1 and sum(map(bool, row)) <= len(numbers) + 1:
            columns = numbers
            grids.append(_Grid(text or above, {}))
        above = text
    return grids
