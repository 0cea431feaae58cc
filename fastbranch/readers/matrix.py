"""The PhenoPop layout: no header, doses across, and rows by time, then replicate."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.counts import Counts, Dose, Treatment, check_counts
from fastbranch.readers.layout import MatrixLayout
from fastbranch.readers.numbers import MISSING, readings
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.table import Sheet


def find_matrix(sheet: Sheet) -> int | None:
    """The first row that is mostly numbers and missing values, which a title is not."""
    for index, row in enumerate(sheet.head):
        fits = [bool(readings(cell)) or cell.casefold() in MISSING for cell in row if cell]
        if 2 * sum(fits) > len(fits):
            return index
    return None


def detect_matrix(sheet: Sheet, start: int, options: ReadOptions) -> MatrixLayout:
    """The layout of a matrix that begins in row `start` of the sheet's head."""
    doses = options.doses
    times = options.times
    if doses is None or times is None:
        raise InputError(
            f"a matrix with no header needs {flag('doses')} for its columns and {flag('times')} "
            "for its rows"
        )
    names = [str(number + 1) for number in range(len(sheet.head[start]))]
    table = sheet.table(start, names, options.decimal)
    if not len(table.rows):
        raise InputError("the matrix has no rows")
    filled = [any(column.labels()[1]) for column in table.columns]
    columns = table.columns
    if len(columns) != len(doses):  # drop the empty columns on either side
        first = filled.index(True)
        end = len(filled) - filled[::-1].index(True)
        columns = columns[first:end]
    height = len(table.rows)
    check_counts(height * len(columns))
    if len(columns) != len(doses):
        raise InputError(f"the matrix has {len(columns)} columns, but --doses has {len(doses)}")
    if height % len(times):
        raise InputError(
            f"the matrix has {height} rows, which is not a multiple of the {len(times)} --times. "
            "Empty rows are skipped: write NaN for missing counts"
        )
    if min(doses) < 0 or len(set(times)) < len(times):
        raise InputError("--doses must be 0 or more, and --times must all differ")
    dose_of = dict(zip(columns, doses, strict=True))
    replicates = height // len(times)
    return MatrixLayout(
        kind="matrix",
        sheet=sheet,
        table=table,
        row_roles=dict.fromkeys(sheet.row_numbers[:start], "title"),
        column_roles=[
            f"dose {dose_of[column]:g}" if column in dose_of else "not used"
            for column in table.columns
        ],
        endpoint=bool(options.endpoint),
        notes=[f"Read as a matrix: doses across, and rows by time, then {replicates} replicates."],
        columns=columns,
        doses=tuple(doses),
        times=tuple(times),
    )


def parse_matrix(layout: MatrixLayout) -> Counts:
    """The counts of each column in turn."""
    table = layout.table
    columns = layout.columns
    doses = layout.doses
    times = layout.times
    height = len(table.rows)
    replicates = height // len(times)
    # Columns that repeat a dose are further replicates.
    offsets = [replicates * doses[:place].count(dose) for place, dose in enumerate(doses)]
    well = (np.array(offsets)[:, None] + np.arange(height) % replicates).ravel()
    distinct, treatment = np.unique(doses, return_inverse=True)
    return Counts(
        treatments=[Treatment((Dose("", dose),) if dose else ()) for dose in distinct.tolist()],
        treatment=np.repeat(treatment, height),
        labels=np.arange(well.max() + 1) + 1,
        well=well,
        time=np.tile(np.repeat(times, replicates), len(doses)),
        value=np.concatenate([table.numbers(column) for column in columns]),
        where_time=lambda index: "--times",
        where_value=lambda index: table.where(columns[index // height], index % height),
    )
