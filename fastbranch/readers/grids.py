"""Plates that are drawn as grids, with columns 1, 2, ... and rows A, B, ..."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

from fastbranch.errors import InputError
from fastbranch.readers.captions import caption_line
from fastbranch.readers.numbers import readings
from fastbranch.readers.wells import ROW_NAMES

_ROW_NAMES = frozenset(ROW_NAMES) | {name.lower() for name in ROW_NAMES}
_MOST_COLUMNS = 48  # of a plate with 1536 wells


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
        return self.lines[-1] if self.lines else ""

    def holds_numbers(self) -> bool:
        filled = list(filter(None, self.cells.values()))
        return 2 * sum(bool(readings(cell)) for cell in filled) > len(filled)


def may_hold_grids(rows: list[list[str]]) -> bool:
    """A quick test, which most tables fail: a row that begins with a letter, below numbers."""
    lettered = [(row[0] or next(filter(None, row), "")) in _ROW_NAMES for row in rows]
    return any(lettered) and any(
        below and not above and _runs_of_columns(row)
        for row, (above, below) in zip(rows, pairwise(lettered), strict=False)
    )


def find_grids(rows: list[list[str]], numbers: list[int]) -> list[Grid]:
    """The grids among rows with these numbers, whether below one another or side by side."""
    grids: list[Grid] = []
    current: list[Grid] = []
    above: list[list[str]] = []
    for row, number in zip(rows, numbers, strict=True):
        letters = [_row_name(row, grid) for grid in current]
        if any(letters):
            if any(
                f"{own}{min(g.columns.values())}" in g.cells
                for own, g in zip(letters, current, strict=True)
            ):
                # Another grid, under the same numbers.
                current = [Grid(list(map(caption_line, above)), number, g.columns) for g in current]
                grids += current
            _fill(current, letters, row, number)
            above = []
        elif runs := _runs_of_columns(row):
            # Each grid's title is above its own columns, or in its corner.
            edges = [0, *(max(run) + 1 for run in runs[:-1]), len(row)]
            current = []
            for run, (left, right) in zip(runs, pairwise(edges), strict=True):
                texts = [*(own[left:right] for own in above), row[left : min(run)]]
                current.append(Grid(list(filter(None, map(caption_line, texts))), number, run))
            grids += current
            above = []
        else:
            above.append(row)
    return [grid for grid in grids if any(grid.cells.values())]


def _row_name(row: list[str], grid: Grid) -> str:
    """The letter that a row has to the left of a grid, or ""."""
    first = min(grid.columns)
    return next(
        (c.upper() for c in reversed(row[max(0, first - 2) : first]) if c in _ROW_NAMES), ""
    )


def _fill(grids: list[Grid], letters: list[str], row: list[str], number: int) -> None:
    for grid, letter in zip(grids, letters, strict=True):
        for place, column in grid.columns.items():
            if letter:
                grid.cells[f"{letter}{column}"] = row[place]
                grid.rows[f"{letter}{column}"] = number
    beyond = max(grids[-1].columns) + 1
    if beyond < len(row) and readings(row[beyond]):
        raise InputError(
            f"row {number}, column {beyond + 1}: a number beside a grid, with no column of the "
            "plate above it. Number the column, or delete it"
        )


def _runs_of_columns(row: list[str]) -> list[dict[int, int]]:
    """The runs of consecutive numbers in a row that heads grids: each number, by its place."""
    runs: list[dict[int, int]] = []
    for place, cell in enumerate(row):
        if len(cell) < 3 and cell.isdecimal() and 0 < int(cell) <= _MOST_COLUMNS:
            if not runs or runs[-1].get(place - 1) != int(cell) - 1:
                runs.append({})
            runs[-1][place] = int(cell)
    numbered = sum(map(len, runs))
    only_corners = sum(map(bool, row)) <= numbered + len(runs)
    has_room = all(min(after) > max(before) + 1 for before, after in pairwise(runs))
    if only_corners and has_room and all(len(run) > 1 and min(run) > 0 for run in runs):
        return runs
    return []
