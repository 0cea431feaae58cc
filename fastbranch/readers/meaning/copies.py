"""Columns, rows and blocks that stand like replicates, and whose values show that they are not."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import codes_of, first_rows, means_by, ranges_by
from fastbranch.readers.cells.text import listing
from fastbranch.readers.meaning.well_series import WellSeries, time_span
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.shape.header import SHARED_HEADERS
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.treatment import Treatment

BASELINES = (1, 100)  # what a series begins with if it was divided by its first value
# Replicates differ by less than this factor at some dose, whereas a spread, a normalised copy or
# another read differs from the counts by more at every dose.
_MOST_BETWEEN_REPLICATES = 5.0
_FEWEST_TREATMENTS = 3  # with fewer, a failed well at each could be chance
# The same two limits for columns that have no header, and so less claim to be replicates.
_LIMITS_WITH_NO_HEADER = 2.5, 2


def set_aside_copies(layout: Layout, series: WellSeries, options: ReadOptions) -> None:
    """Leave out a copy that is divided by its first values. Refuse any other unlike replicates."""
    values = layout.table.numbers(layout.table.roles["count"])
    well = series.wells()
    rows = first_rows(well)
    kinds = codes_of(own._replace(name="", private=False) for own in series.treatments)
    kind = kinds[series.treatment[rows]]
    is_kept = np.array([not own.omit for own in series.treatments])[series.treatment[rows]]
    replicated = np.flatnonzero(np.bincount(kind, is_kept) > 1)
    if len(replicated) < 2:
        return

    start = np.full(len(rows), np.nan)
    at_start = series.time == time_span(series.time)[0]
    start[well[at_start]] = values[at_start]
    is_copy = np.isin(start, BASELINES)
    has_both = [
        np.bincount(kind, own)[replicated].all() for own in (is_copy, (start > 0) & ~is_copy)
    ]
    if all(has_both):
        series.give(
            np.flatnonzero(is_copy[well]), Treatment(omit="that are normalised copies of others")
        )
        series.drop_unused_treatments()
        return

    lowest, highest = ranges_by(kind, means_by(well, values, values > 0))
    factor, fewest = _MOST_BETWEEN_REPLICATES, _FEWEST_TREATMENTS
    if SHARED_HEADERS in layout.notes:
        factor, fewest = _LIMITS_WITH_NO_HEADER
    if len(replicated) >= fewest and (highest > factor * lowest)[replicated].all():
        wells = listing(series.labels[series.well[rows[kind == replicated[0]]]], most=6)
        fault = (
            f"at every dose, wells such as {wells} differ over {factor:g}-fold, so some may be an "
            "SD or an N, a normalised copy or another read"
        )
        if options.layout is None:
            raise InputError(
                f"{fault}. Name those in the header, or delete them. If they are "
                f"replicates, confirm that with {flag('layout')} {layout.kind}"
            )
        layout.warnings.append(f"{fault[0].upper()}{fault[1:]}.")
