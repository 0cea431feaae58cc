"""The PhenoPop layout: no header, doses across, and rows by time, then replicate."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import MISSING, readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import Column
from fastbranch.readers.cells.text import mostly
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.shape.layout import Layout, titles_column
from fastbranch.readers.shape.sections import preamble_of


def find_matrix(sheet: Sheet) -> int | None:
    """The first row that is mostly numbers and missing values, which a title is not."""
    for index, row in enumerate(sheet.head):
        if mostly(lambda cell: readings(cell) or cell.casefold() in MISSING, [*filter(None, row)]):
            return index
    return None


def matrix_layout(sheet: Sheet, start: int, options: ReadOptions) -> Layout:
    """The layout of a matrix that begins in row `start` of the sheet's head."""
    doses, times = options.doses, options.times
    if options.plate_map is not None:
        raise InputError("a matrix names no wells, so a plate map cannot be used with it")
    if options.start:
        raise InputError(f"a matrix has no dates, so {flag('drug_added')} must be a number")
    if doses is None or times is None:
        raise InputError(
            f"a matrix with no header needs {flag('doses')} for its columns and {flag('times')} "
            "for its rows"
        )
    places = list(range(len(sheet.head[start])))
    table = sheet.table(start, [str(place + 1) for place in places], options.decimal)
    height = len(table.rows)
    if not height:
        raise InputError("the matrix has no rows")
    if len(places) != len(doses):  # drop the empty columns on either side
        filled = [place for place in places if any(table.columns[place].texts)]
        places = places[filled[0] : filled[-1] + 1]
    if len(places) != len(doses):
        raise InputError(f"the matrix has {len(places)} columns, but --doses has {len(doses)}")
    if height % len(times):
        raise InputError(
            f"the matrix has {height} rows, which is not a multiple of the {len(times)} --times. "
            "Empty rows are skipped: write NaN for missing counts"
        )
    if min(doses) < 0 or len(set(times)) < len(times):
        raise InputError("--doses must be 0 or more, and not logarithms; and --times must differ")
    replicates = height // len(times)
    time = Column(np.repeat(times, replicates), "--times", role="time")
    notes = [f"Read as a matrix: doses across, and rows by time, then {replicates} replicates."]
    layout = Layout("matrix", sheet, table, notes)
    layout.row_roles = dict.fromkeys(sheet.row_numbers[:start], "title")
    titles = titles_column({0: preamble_of(sheet, start)}, height)
    layout.stack([time, titles], places, places, role="count")
    # Columns that repeat a dose are further replicates.
    offsets = [replicates * doses[:place].count(dose) for place, dose in enumerate(doses)]
    replicate = np.array(offsets)[:, None] + np.arange(height) % replicates + 1
    layout.table.columns += [
        Column(np.array(doses), "--doses", layout.table.roles["place"].index, role="dose"),
        Column(replicate.ravel(), "replicate", role="replicate"),
    ]
    layout.column_roles[places[0] : places[-1] + 1] = [f"dose {dose:g}" for dose in doses]
    return layout
