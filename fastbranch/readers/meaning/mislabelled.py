"""Rows of a long table whose well or treatment was mistyped."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fastbranch.readers.cells.codes import codes_with_gaps
from fastbranch.readers.cells.table import CellTable
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.meaning.counts import SLIP
from fastbranch.readers.meaning.slips import is_slip
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.treatment import Treatment

_MOST_ROWS_LISTED = 6  # in a note or a warning


def mend_mislabelled_rows(layout: Layout, series: WellSeries, located: bool) -> None:
    """Return a control's row to its well if only its name differs, and leave out any other."""
    table = layout.table
    owners = _true_treatments(series, located)
    for row in series.harvested.tolist():  # these wells rightly have only one row
        owners.pop(row, None)
    nameless = series.unnamed()
    if not owners and not nameless:
        return
    mended, doubtful = [], []
    for row, code in owners.items():
        written = series.treatments[series.treatment[row]]
        owner = series.treatments[code]
        if not owner.doses and written._replace(name=owner.name, private=owner.private) == owner:
            series.treatment[row] = code
            mended.append(row)
        else:
            doubtful.append(row)
    if mended:
        layout.notes.append(
            f"A control is named differently in {_rows(table, mended)} than in the rest of its "
            "well, and was kept in that well."
        )
    for rows, reason in (
        (doubtful, "the treatment is not that of the well's other rows"),
        (nameless, "no well is named"),
    ):
        if rows:
            series.give(rows, Treatment(omit=SLIP))
            layout.warnings.append(f"Left out {_rows(table, rows)}, where {reason}.")
    series.drop_unused_treatments()


def _rows(table: CellTable, rows: list[int]) -> str:
    """Rows as a message names them: "row 7" or "rows 7, 12"."""
    numbers = listing(table.rows[rows], _MOST_ROWS_LISTED).replace("'", "")
    return f"row {numbers}" if len(rows) == 1 else f"rows {numbers}"


def _true_treatments(series: WellSeries, located: bool) -> dict[int, int]:
    """Rows that alone have their treatment and well, and fill a gap in another treatment's well.

    Returns the code of that other treatment, by row. If the wells are not `located` on a plate,
    every dose may have a well of the same name, so the treatments must also be nearly the same.
    """
    treatments, treatment = series.treatments, series.treatment
    well, time = series.well, series.time
    pair = codes_with_gaps(len(well), treatment, well)
    sizes = np.bincount(pair)
    if not (sizes == 1).any() or np.median(sizes[sizes > 0]) < 2:
        return {}
    is_lone = sizes[pair] == 1
    lone_rows = np.flatnonzero(is_lone)
    if not located and not is_slip(len(lone_rows) - 1, len(pair)):
        return {}
    times_by_well: dict[int, dict[int, set[float]]] = defaultdict(lambda: defaultdict(set))
    for row in np.flatnonzero(np.isin(well, well[lone_rows]) & ~is_lone).tolist():
        times_by_well[int(well[row])][int(treatment[row])].add(float(time[row]))
    owners = {}
    for row in lone_rows.tolist():
        written = treatments[treatment[row]]
        with_gap = [
            code
            for code, times in times_by_well[int(well[row])].items()
            if time[row] not in times and treatments[code].plate == written.plate
            if located or _differ_in_one_cell(written, treatments[code])
        ]
        if len(with_gap) == 1:
            owners[row] = with_gap[0]
    return owners


def _differ_in_one_cell(first: Treatment, second: Treatment) -> bool:
    """Whether two treatments differ in just one of drug, dose, line, conditions and schedule."""

    def cells(treatment: Treatment) -> tuple[object, ...]:
        drugs = [fold(dose.drug) for dose in treatment.doses] or [fold(treatment.name)]
        doses = [dose.value for dose in treatment.doses]
        return drugs, doses, fold(treatment.line), treatment.conditions, treatment.schedules

    return sum(a != b for a, b in zip(cells(first), cells(second), strict=True)) == 1
