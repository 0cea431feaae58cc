"""The record of a file's layout: what each row, column, block and grid is.

Detection makes every choice and writes it here. Parsing follows the record and chooses nothing.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field

from fastbranch.readers.counts import Treatment
from fastbranch.readers.table import Cells, CellTable, Codes, Column, Sheet


@dataclass(frozen=True)
class TimeAxis:
    """Where a table's times are, and how they are to be read.

    With a `start`, the column holds dates and clock times, which become hours since then. The
    dates may have a `date_column` of their own, and `day_first` says that 04/03 is 4 March.
    """

    column: int
    date_column: int | None = None
    start: datetime.datetime | None = None
    day_first: bool = False


@dataclass(kw_only=True)
class Layout:
    """What the records of all layouts hold.

    Attributes
    ----------
    kind
        The layout's name, as `--layout` takes it.
    sheet, table
        The cells as they are in the file, and those of them that are rows of counts.
    row_roles
        The role of each row that holds no counts, by its number in the file.
    column_roles
        The role of each of the sheet's columns.
    chosen_columns
        The name of the column that plays each role, as `--column` takes it.
    metric
        What the file calls the values.
    metric_condition
        The name of the condition that tells metrics apart, if the file has several.
    usual_time_unit
        The unit of times, if neither the file nor the user gives one.
    endpoint
        Whether each count is from a different well.
    notes, warnings
        What was assumed or left out. A warning tells of counts that a slip in the file has cost.
    """

    kind: str
    sheet: Sheet
    table: CellTable
    row_roles: dict[int, str] = field(default_factory=dict)
    column_roles: list[str] = field(default_factory=list)
    chosen_columns: dict[str, str] = field(default_factory=dict)
    metric: str = ""
    metric_condition: str = ""
    usual_time_unit: str = ""
    endpoint: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class LongLayout(Layout):
    """A table with a row for each count: a tidy file, or times across or plate grids, stacked.

    Attributes
    ----------
    roles
        The column that plays each role. Rows that differ only in "site" are averaged.
    conditions
        The other columns that split the file into screens.
    treatment, well
        For each row, its index into `treatments` and into `labels`.
    well_naming
        What the labels are: "position" on a plate, "replicate", some other "identifier", or "".
    """

    time: TimeAxis
    roles: dict[str, Column]
    conditions: list[Column]
    treatments: list[Treatment]
    treatment: Codes
    labels: Cells
    well: Codes
    well_naming: str


@dataclass(frozen=True)
class WideWell:
    """One well of a wide table, whose `columns` are one, or one for each image."""

    label: str
    columns: tuple[int, ...]


@dataclass(kw_only=True)
class WideLayout(Layout):
    """A table with a column for each well, whose rows are one block or several.

    Attributes
    ----------
    block, block_labels
        For each row, its block; and what goes before the labels of each block's wells.
    treatments
        The treatment of each well in each block, with the block changing fastest.
    """

    time: TimeAxis
    wells: list[WideWell]
    block: Codes
    block_labels: list[str]
    treatments: list[Treatment]


@dataclass(kw_only=True)
class MatrixLayout(Layout):
    """Counts with no header: a dose for each of `columns`, and rows by time, then replicate."""

    columns: list[Column]
    doses: tuple[float, ...]
    times: tuple[float, ...]
