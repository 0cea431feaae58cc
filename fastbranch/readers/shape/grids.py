"""Plates that are drawn as grids, with columns 1, 2, ... and rows A, B, ..."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.text import mostly
from fastbranch.readers.shape.sections import title_line
from fastbranch.readers.words.wells import ROW_NAMES

_ROW_NAMES = frozenset(ROW_NAMES) | {name.lower() for name in ROW_NAMES}
_ROW_NUMBERS = {f"{n:0{width}}": name for n, name in enumerate(ROW_NAMES, 1) for width in (1, 2)}
MOST_COLUMNS = 48  # of a plate with 1536 wells


@dataclass
class Grid:
    """One plate's cells.

    `lines` stand above the grid, the last of them in its corner if it has text there. `columns`
    has the plate's column at each place in the sheet. `cells` and `rows` have each well's text
    and the number of its row in the file.
    """

    lines: list[str]
    header_row: int
    columns: dict[int, int]
    cells: dict[str, str] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The line nearest to the grid, or ""."""
        return self.lines[-1] if self.lines else ""

    def add_row(self, letter: str, row: list[str], number: int) -> None:
        """Take this grid's cells from a row of the sheet, if that has a letter beside them."""
        for place, column in self.columns.items() if letter else ():
            self.cells[f"{letter}{column}"] = row[place]
            self.rows[f"{letter}{column}"] = number

    def is_unlabelled_row(self, row: list[str]) -> bool:
        """Whether a row of the sheet has numbers in the grid's columns, and nothing before."""
        has_numbers = any(readings(row[place]) for place in self.columns)
        return has_numbers and not any(row[: min(self.columns)])

    def holds_numbers(self) -> bool:
        """Whether most of the cells that are not empty are numbers."""
        return mostly(readings, list(filter(None, self.cells.values())))


def may_hold_grids(rows: list[list[str]]) -> bool:
    """A quick test, which most tables fail: a row that may be a plate's, below numbers."""
    named = [row[0] in _ROW_NUMBERS or next(filter(None, row), "") in _ROW_NAMES for row in rows]
    pairs = zip(rows, pairwise(named), strict=False)
    return any(below and not own and _runs_of_columns(row) for row, (own, below) in pairs)


def find_grids(rows: list[list[str]], numbers: list[int], numbered: bool = False) -> list[Grid]:
    """The grids among rows with these numbers, whether below one another or side by side.

    The plate's rows are called A, B, ...; or if no grid has those, they are `numbered` from 1.
    """
    grids: list[Grid] = []
    current: list[Grid] = []
    above: list[list[str]] = []
    for row, number in zip(rows, numbers, strict=True):
        letters = [_row_name(row, grid, numbered) for grid in current]
        named = [(grid, letter) for grid, letter in zip(current, letters, strict=True) if letter]
        if named and not (numbered and above):  # numbered rows follow their header at once
            if any(f"{letter}{min(grid.columns.values())}" in grid.cells for grid, letter in named):
                # The row has come before, so it begins another grid under the same numbers.
                lines = list(map(title_line, above))
                current = [Grid(lines, number, grid.columns) for grid in current]
                grids += current
            elif current[0].cells and any(map(current[0].is_unlabelled_row, above)):
                raise InputError(
                    f"above row {number}, a row within a grid has values but no letter, as another "
                    "read of the same wells would. Export one read at a time"
                )
            for grid, letter in zip(current, letters, strict=True):
                grid.add_row(letter, row, number)
            beyond = max(current[-1].columns) + 1
            if beyond < len(row) and readings(row[beyond]) and not numbered:
                raise InputError(
                    f"row {number}, column {beyond + 1}: a number beside a grid, with no column of "
                    "the plate above it. Number the column, or delete it"
                )
            above = []
        elif runs := _runs_of_columns(row):
            current = _start_grids(runs, row, number, above)
            grids += current
            above = []
        else:
            above.append(row)
    filled = [grid for grid in grids if any(grid.cells.values())]
    return filled if filled or numbered else find_grids(rows, numbers, numbered=True)


def _start_grids(
    runs: list[dict[int, int]], row: list[str], number: int, above: list[list[str]]
) -> list[Grid]:
    """An empty grid for each run of columns. Its title is above those columns, or in its corner."""
    edges = [0, *(max(run) + 1 for run in runs[:-1]), len(row)]
    grids = []
    for run, (left, right) in zip(runs, pairwise(edges), strict=True):
        corner = row[left : min(run)]
        texts = [*(cells[left:right] for cells in above), corner]
        lines = list(filter(None, map(title_line, texts)))
        grids.append(Grid(lines=lines, header_row=number, columns=run))
    return grids


def _row_name(row: list[str], grid: Grid, numbered: bool) -> str:
    """The letter of the plate's row that a row names to the left of a grid, or ""."""
    first = min(grid.columns)
    for cell in reversed(row[max(0, first - 2) : first]):
        name = cell.upper().removeprefix("ROW").strip()
        if name in _ROW_NAMES:
            return name
        if numbered and name in _ROW_NUMBERS:
            return _ROW_NUMBERS[name]
    return ""


def _runs_of_columns(row: list[str]) -> list[dict[int, int]]:
    """The runs of consecutive numbers in a row that heads grids: each number, by its place."""
    runs: list[dict[int, int]] = []
    for place, text in enumerate(row):
        cell = text.upper().removeprefix("COL").removeprefix("UMN").strip()
        if len(cell) < 3 and cell.isdecimal() and 0 < int(cell) <= MOST_COLUMNS:
            if not runs or runs[-1].get(place - 1) != int(cell) - 1:
                runs.append({})
            runs[-1][place] = int(cell)
    numbered = sum(map(len, runs))
    only_corners = sum(map(bool, row)) <= numbered + len(runs)
    set_apart = all(min(after) > max(before) + 1 for before, after in pairwise(runs))
    if only_corners and set_apart and all(len(run) > 1 and min(run) > 0 for run in runs):
        return runs
    return []
