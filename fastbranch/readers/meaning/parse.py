"""The numbers in a long table whose labels have their roles."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Codes, codes_of, combined_codes, first_rows, means_by
from fastbranch.readers.cells.numbers import BAD
from fastbranch.readers.cells.table import COLUMN, TITLE, CellTable, Column
from fastbranch.readers.cells.text import fold, line_of
from fastbranch.readers.meaning.conditions import METRIC
from fastbranch.readers.meaning.counts import Counts, one_after_another
from fastbranch.readers.meaning.markers import read_fractions
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.marks import is_mark, is_statistic, split_mark
from fastbranch.readers.words.roles import measure_in
from fastbranch.readers.words.treatment import Treatment
from fastbranch.readers.words.units import time_unit

_METRIC_NAMES = (METRIC, "measure", "measurement", "readout", "variable", "parameter", "feature")
# Words by which a title says that the values are no counts, unlike "seeded at 20% confluence".
_MEASURE_IN_TITLE = re.compile(
    r"(?<!% )(?<!sub)(?<!sub-)confluenc|luminesc|absorbance", re.IGNORECASE
)


def parse_counts(layout: Layout, series: WellSeries, options: ReadOptions) -> Counts:
    """The counts in the order of the table's rows."""
    table, roles = layout.table, layout.table.roles
    layout.origin = _metric(layout)
    counts = Counts(
        **vars(series),
        value=table.numbers(roles["count"]),
        where_time=lambda row: table.where(roles["time"], row),
        where_value=lambda row: table.where(roles["count"], row),
        time_unit=_time_unit(layout, options),
        fraction=read_fractions(table, layout.notes),
        notes=layout.notes,
        warnings=layout.warnings,
        kind=layout.kind,
        of_sites="site" in roles,
        metric=layout.origin,
        # A line such as "Vessel name: ..." differs from plate to plate.
        title=line_of(
            (split_mark(line, "run")[0] for line in _strays(layout) if ":" not in line), "; "
        ),
        metric_condition=next(
            (own.name for own in table.having("condition") if _names_metrics(own)), ""
        ),
    )
    if "site" in roles:
        counts.notes.append(
            f"The images or sites of each well ({roles['site'].name!r}) were averaged."
        )
        return _with_sites_averaged(counts, site=roles["site"].codes)
    if "initial_count" in roles or "control_count" in roles:
        return _with_controls_from_columns(counts, table)
    return counts


def _time_unit(layout: Layout, options: ReadOptions) -> str:
    """The unit that the user or the file gives. If both give one, they must agree."""
    given = time_unit(options.time_unit or "")
    if given and layout.time_unit not in ("", given):
        raise InputError(f"times are in {layout.time_unit}, but {flag('time_unit')} is {given}")
    return given or layout.time_unit


def _strays(layout: Layout) -> list[str]:
    """The lines about the whole sheet that have no role."""
    return [
        text for own in layout.words if own.side == TITLE and not own.role for text in own.texts
    ]


def _metric(layout: Layout) -> str:
    """What the file calls the values: the most exact of its names that says what they measure."""
    table = layout.table
    count = table.roles["count"].name if layout.kind == "tidy" else ""
    above = line_of(label.text(0) for label in reversed(table.having(METRIC)))
    in_columns = [
        own.text(0)
        for own in table.having("")
        if fold(own.name) in _METRIC_NAMES and len(own.texts) == 1
    ]
    names = [
        *in_columns,
        count,
        above,
        layout.sheet.name,
        *filter(_MEASURE_IN_TITLE.search, _strays(layout)),
    ]
    return next(filter(measure_in, names), count or above)


def _names_metrics(label: Column) -> bool:
    """Whether a condition's values are kinds of measurement, such as count and confluence."""
    if label.side != COLUMN and label.name == METRIC:
        return True
    if all(is_mark(text, METRIC) or is_statistic(text) for text in label.texts):
        return True
    return fold(label.name) in _METRIC_NAMES and any(map(measure_in, label.texts))


def _with_sites_averaged(counts: Counts, site: Codes) -> Counts:
    """One count for each well and time: the mean of the sites that are not missing.

    A site that is listed again goes into another count, which then shows as a repeated scan. If
    it has the same value, it is just not counted twice.
    """
    image = counts.wells(counts.time, site)
    first_row = first_rows(image)[image]
    is_repeat = first_row != np.arange(len(site))
    is_copy = is_repeat & (counts.value == counts.value[first_row])
    is_rescan = (is_repeat & ~is_copy).astype(np.intp)
    if is_copy.any():
        counts.notes.append(f"Left out {is_copy.sum()} row(s) that repeat a site's row exactly.")
    scan = counts.wells(counts.time, is_rescan)
    rows = first_rows(scan)
    faulty = np.flatnonzero(counts.value < 0)
    rows[scan[faulty]] = faulty  # so that a message points to the cell at fault
    averaged = counts.take(rows)
    values = np.where(counts.value < 0, BAD, counts.value)
    averaged.value = means_by(scan, values, ~np.isnan(values) & ~is_copy)
    if counts.fraction is not None:  # a site weighs as much as it has cells
        measured = np.isfinite(counts.fraction) & ~is_copy
        weights = np.where(values > 0, values, 1) * measured
        averaged.fraction = means_by(scan, counts.fraction, weights)
    return averaged


def _with_controls_from_columns(counts: Counts, table: CellTable) -> Counts:
    """Add the controls that the GR calculator's files repeat beside each treated count.

    Each distinct value is one well, among the rows of one drug, cell line, plate and condition.
    """
    controls = list(map(_control_for, counts.treatments))
    control = codes_of(controls)[counts.treatment]
    parts = [counts]
    for column in table.having("initial_count") + table.having("control_count"):
        beside = replace(
            counts,
            treatments=list(dict.fromkeys(controls)),
            treatment=control,
            time=counts.time if column.role == "control_count" else np.zeros(len(control)),
            value=table.numbers(column),
            fraction=None,
            where_value=partial(table.where, column),
        )
        rows = np.flatnonzero(counts.treated() & ~np.isnan(beside.value))
        wells = combined_codes(len(rows), control[rows], beside.time[rows], beside.value[rows])
        parts.append(beside.take(rows[first_rows(wells)]))
    return one_after_another(parts, [""] * len(parts))


def _control_for(treatment: Treatment) -> Treatment:
    """The same cells, plate and conditions with no dose, listed under the treatment's drug."""
    if treatment.omit:
        return treatment
    drug = treatment.doses[0].drug if treatment.doses else treatment.name
    return treatment._replace(doses=(), fault="", name=drug, private=True)
