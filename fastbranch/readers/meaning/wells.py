"""Which well each value is from."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import codes_of, combined_codes, count_distinct, first_rows
from fastbranch.readers.cells.table import COLUMN, HEADER, CellTable, Column
from fastbranch.readers.cells.text import fold
from fastbranch.readers.meaning.slips import is_slip, often_repeat
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.roles import role_of, unclaimed
from fastbranch.readers.words.wells import is_well, well_key

# The sets of roles that can name a well, from the most exact to the least.
_NAMING_ROLES = (("well",), ("row", "column"), ("replicate",))
_COUNTING = ("numbering", "statistic")  # once means are left out, such a row only has numbers
_SITE_NUMBER = re.compile(r"(s|f|site|field|fov|tile|image|img)?[ _]?\d+", re.IGNORECASE)


def naming_labels(table: CellTable) -> list[Column]:
    """The labels that name the wells, or none."""
    roles = table.roles
    needed = next((own for own in _NAMING_ROLES if roles.keys() >= set(own)), ())
    return [roles[role] for role in needed]


def names_of_columns(table: CellTable) -> Column:
    """For wells that have a column each: its well, or else its header, numbered if repeated."""
    wells = table.having("well", side=HEADER)
    names = table.having("name", side=HEADER) + table.having("numbering", side=HEADER)
    apart = table.having("metric", "plate", "site", side=HEADER)
    place = table.roles["place"].codes
    seen: Counter[tuple[str, ...]] = Counter()
    labels = []
    for row in first_rows(place):
        well = next(filter(None, (label.text(row) for label in wells)), "")
        name = well.upper() if is_well(well) else well
        name = name or next(filter(None, (label.text(row) for label in names)), "well")
        key = well_key(name), *(label.text(row) for label in apart)
        seen[key] += 1
        if well and seen[key] > 1:
            raise InputError(f"well {well} has two columns. Export one metric at a time")
        labels.append(name if seen[key] == 1 else f"{name} #{seen[key]}")
    return Column.of(labels, HEADER, place, side=HEADER, role="well" if wells else "name")


def replicates_across(layout: Layout) -> Column | None:
    """For a header that has each time several times: which replicate each column is."""
    table = layout.table
    top = table.take(table.rows == table.rows[0])
    header = [label for label in top.columns if label.side == HEADER and label.role != "name"]
    apart = top.codes(label for label in header if label.role not in _COUNTING)
    scan = combined_codes(len(apart), apart, top.numbers(top.roles["time"]))
    sizes = np.bincount(scan)
    numbering = top.codes(top.having(*_COUNTING, side=HEADER))
    if sizes.max() == 1 or (sizes.min() < sizes.max() and not numbering.any()):
        return None  # a time that alone comes twice is a scan that was repeated
    if not numbering.any() and table.having("well", "row"):
        return None  # so is any time of a well that has a name
    seen: Counter[tuple[int, int]] = Counter()
    turns = []
    for key in zip(scan.tolist(), numbering.tolist(), strict=True):
        seen[key] += 1
        turns.append((key[1], seen[key]))
    layout.notes.append("The columns under each time were taken as replicates, in the same order.")
    return Column(codes_of(turns) + 1, "replicate", table.roles["place"].codes)


def is_scan(plate: Column, series: WellSeries) -> bool:
    """Whether each "plate" sees a well once, and the wells are told apart without it."""
    if plate.side != COLUMN or len(plate.texts) == 1 or re.search("upid|barcode", fold(plate.name)):
        return False
    if often_repeat(series.treatment, series.well, plate.codes):
        return False
    return series.are_followed() and not series.often_repeats() and not series.start_apart()


def explain_repeats(
    layout: Layout, series: WellSeries, naming: list[Column], options: ReadOptions
) -> list[Column]:
    """Tell apart rows that share a well and a time: as sites, runs, plates or experiments.

    Returns the labels that then name the wells.
    """
    table, roles = layout.table, layout.table.roles
    in_labels = table.having("name") or table.having("numbering", side=COLUMN)
    has_twins = len(set(series.treatments)) < len(series.treatments)
    if not naming and in_labels and (has_twins or series.repeats()):
        naming = in_labels[:1]
        series.name_wells(naming)
    if naming and "site" not in options.chosen and "site" not in roles:
        _find_sites(table, series, options)
    replicate = roles.get("replicate")
    if replicate and replicate not in naming and series.tells_repeats_apart(replicate):
        naming = [replicate, *naming]  # the same wells, in several runs
        series.name_wells(naming)
    for label in table.having("numbering"):
        if label not in naming and series.tells_repeats_apart(label):
            label.role = "plate"
            series.split_into_plates(label)
    if naming and "date" not in roles:
        _take_dates_as_experiments(layout, series)
    return naming


def check_wells(table: CellTable, naming: list[Column], series: WellSeries) -> None:
    """Refuse rows that cannot be put in a well, if there are more than a slip explains."""
    advice = f"If each count is from a different well, use {flag('endpoint')}"
    if not naming and series.repeats():
        raise InputError(
            "several rows have the same dose and time, and no column says which well each is "
            f"from. Name one with {column_flag('well')}. {advice}"
        )
    unnamed = series.unnamed()
    if not is_slip(len(unnamed), len(table.rows)):
        raise InputError(f"{table.where(naming[0], unnamed[0])} names no well. {advice}")


def _find_sites(table: CellTable, series: WellSeries, options: ReadOptions) -> None:
    """Find the column that numbers the images of each well, unlike one that numbers all rows."""
    for column in table.having(""):
        name = unclaimed([column.name], options)[0]
        may_be_the_well = fold(name) == "position" and not table.having("well", "row")
        if role_of(name) != "site" or may_be_the_well:
            continue
        numbered = all(map(_SITE_NUMBER.fullmatch, column.texts))
        if numbered and series.often_repeats() and series.tells_repeats_apart(column):
            column.role = "site"
            return


def _take_dates_as_experiments(layout: Layout, series: WellSeries) -> None:
    """A date that stays the same while a well is followed is its experiment's, like a plate."""
    for column in layout.table.having(""):
        if role_of(column.name) != "clock" or len(column.distinct[1]) == 1:
            continue
        if dates := _date_of_each_well(column, series):
            series.split_into_plates(dates)
            column.role = "experiment"
            layout.notes.append(
                f"Column {column.name!r} tells experiments apart, so each drug has only the "
                "controls of its own dates."
            )
            return


def _date_of_each_well(column: Column, series: WellSeries) -> Column | None:
    """The dates with any slips mended, or None if they are those of scans."""
    date = column.codes
    run = series.wells(date)
    if count_distinct(run, series.time) < 2 * (run.max() + 1):
        return None  # on most of its dates, a well was counted only once
    if series.tells_repeats_apart(column):
        return column
    well = series.wells()
    # Of several assignments the last one holds, so each well gets a row with its usual date.
    by_frequency = np.argsort(np.bincount(run)[run], kind="stable")
    usual_row = np.zeros(well.max() + 1, np.intp)
    usual_row[well[by_frequency]] = by_frequency
    unusual = int(np.count_nonzero(date != date[usual_row[well]]))
    return column.take(usual_row[well]) if is_slip(unusual, len(date)) else None
