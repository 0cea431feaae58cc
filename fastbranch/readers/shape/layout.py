"""What every layout gives: one long table of values, each with the cells that label it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fastbranch.data.screen import MAX_COUNTS
from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Floats
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import TITLE, CellTable, Column
from fastbranch.readers.shape.header import HeaderRow
from fastbranch.readers.words.roles import role_of


@dataclass
class Layout:
    """The values in one sheet, and their labels.

    Attributes
    ----------
    kind
        The layout's name, as `--layout` takes it.
    sheet, table
        The cells as they are in the file, and the long table, which has a row for each value.
        Its columns have only the roles that their position shows: "count", "time", "title" for
        the lines above each block, and "place" for the sheet's column that a value is from.
    header
        The rows of labels above the values, with a cell for each that "place" has written.
    names
        What `--column` calls each of the sheet's columns, in a table with times down a column.
    row_roles, column_roles
        The role of each row that holds no counts, by its number; and that of each column.
    notes, warnings
        What was assumed or left out. A warning tells of counts that a slip in the file has cost.
    chosen_columns, origin, words
        What `meaning` adds for the user: the column for each role, as `--column` takes it; what
        the file calls the counts; and every label, with the role that it was given.
    """

    kind: str
    sheet: Sheet
    table: CellTable
    notes: list[str] = field(default_factory=list)
    time_unit: str = ""
    column_roles: list[str] = field(init=False)
    row_roles: dict[int, str] = field(default_factory=dict)
    header: list[HeaderRow] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    chosen_columns: dict[str, str] = field(default_factory=dict)
    origin: str = ""
    words: list[Column] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.column_roles = ["not used"] * len(self.sheet.head[0])

    def stack(self, labels: list[Column], places: list[int], headed: list[int], role: str) -> None:
        """Put the columns at `places` one below another, with their rows' `labels` beside them.

        `headed` are all the columns under the header, of which some may hold no values. `role` is
        what those that do are shown as.
        """
        table, height = self.table, len(self.table.rows)
        check_counts(height * len(places))
        row = np.tile(np.arange(height), len(places))
        position = np.repeat(np.searchsorted(headed, places), height)
        columns = [table.columns[place] for place in places]
        count = Column(
            np.concatenate([column.cells for column in columns]),
            "count",
            role="count",
            origins=Column.of((table.columns[place].name for place in headed), "", position),
            parsed=np.concatenate([table.numbers(column) for column in columns]),
        )
        source = Column(np.array(headed), index=position, role="place")
        beside = [label.take(row) for label in labels]
        self.table = table.derived([*beside, source, count], table.rows[row])
        for place in places:
            self.column_roles[place] = role


def check_counts(size: int) -> None:
    """Refuse more counts than a file may hold."""
    if size > MAX_COUNTS:
        raise InputError(f"{size:,} counts are over the limit of {MAX_COUNTS:,}")


def titles_column(lines: Mapping[int, Sequence[str]], height: int) -> Column:
    """For each row, the lines above its block. `lines` go by the row at which a block begins."""
    starts = sorted(start for start in lines if start < height)
    block = np.arange(len(starts)).repeat([end - top for top, end in pairwise([*starts, height])])
    texts = ("\n".join(lines[start]) for start in starts)
    return Column.of(texts, TITLE, block, side=TITLE, role=TITLE)


def filled_down(column: Column, time: Floats | None = None) -> Column:
    """Labels that are written only once for each group of rows, as in merged cells, on every row.

    If the rows have a `time`, a group must span several. Otherwise its empty cells may be controls.
    """
    if len(column.cells) < 2 + (time is not None) or column.text(1):
        return column
    if not column.text(0) and role_of(column.name) not in ("dose", "unit", "schedule"):
        return column  # only these may be left empty for controls that come first
    filled = column.holds(bool)
    if (filled[1:] & filled[:-1]).any():
        return column
    if time is not None and (time[1:] == time[:-1])[~filled[1:]].all():
        return column
    return column.take(np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0)))
