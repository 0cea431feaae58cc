"""Which labels with no role split a file into screens."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fastbranch.readers.cells.codes import (
    Codes,
    codes_of,
    combined_codes,
    count_distinct,
    first_rows,
)
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.table import COLUMN, TITLE, CellTable, Column, joined
from fastbranch.readers.cells.text import listing, mostly
from fastbranch.readers.meaning.column_roles import GR_ROLES
from fastbranch.readers.meaning.treatments import MOST_LEVELS
from fastbranch.readers.meaning.well_series import WellSeries, time_span
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.words.marks import is_mark
from fastbranch.readers.words.roles import SEEDING, role_of, time_unit_in, unclaimed

METRIC = "metric"  # the name of the condition that titles and headers give by naming metrics
# A column with the name of one of these roles is no condition, even if another column has the role.
_NO_CONDITIONS = ("time", "count", "clock", "remark", "well", "row", "column", *GR_ROLES)
_DOSES_OF_A_SERIES = 3  # the fewest that each level of a planned condition usually has
_DRIFT = 2  # in °C or % of a gas, within which an incubator holds its setting
# The names of what is measured in a well or worked out from its counts, or repeats its first.
_DERIVED = re.compile(
    r"baseline|doubling|growth.?rate|diameter|viability|(?<![a-z])(auc|slope|mean|average)\b"
    r"|(?<![a-z])(n|t|d|day|time)[ _.]?0(?!\d)",
    re.IGNORECASE,
)
# The names of what would change the meaning of a well's counts, if it changed between them.
_HANDLING = re.compile(r"dilut|split|wash|drug|dosing|treat", re.IGNORECASE)
_WASHOUT = re.compile(r"wash(ed)?.?out", re.IGNORECASE)


def split_by_conditions(table: CellTable, series: WellSeries, options: ReadOptions) -> None:
    """Give the role "condition" to each label that sorts the wells into experiments."""
    if table.having(METRIC) and len((metric := joined(table.having(METRIC))).texts) > 1:
        texts = (text or "(none)" for text in metric.labels(str)[1])
        table.columns.append(metric.reworded(texts, name=METRIC, role="condition"))
    for label in table.having("condition"):
        series.add_condition(label)
    # Each site is a series of its own until they are averaged.
    site = [label.codes for label in table.having("site")]
    sites = (
        replace(series, well=combined_codes(len(site[0]), series.well, *site)) if site else series
    )
    conditions = [own for own in table.having("") if _is_condition(table, own, sites, options)]
    for label in table.having(TITLE, "drug", side=TITLE):
        if title := _title_that_splits(table, label, sites):
            table.put(label, title)
            conditions.append(title)
    for label in conditions:
        label.role = "condition"
        series.add_condition(label)


def warn_of_handling(table: CellTable, series: WellSeries) -> list[str]:
    """A warning for each unused label, such as "Drug present", that changes within wells."""

    def is_handling(label: Column) -> bool:
        if _HANDLING.search(label.name) and not (role_of(label.name) or time_unit_in(label.name)):
            return True
        return not label.is_numeric and any(map(_WASHOUT.search, label.texts))

    return [
        f"The label {label.name!r} changes within wells ({listing(label.texts, 4)}), and was not "
        "used. Give undiluted counts, and any change of dose in the dose column or with "
        f"{flag('schedule')}."
        for label in table.having("", TITLE)
        if not series.endpoint and is_handling(label) and series.changes_within_wells(label)
    ]


def _kinds(series: WellSeries) -> tuple[Codes, Codes]:
    """A code for the rows that would be pooled, and which rows have a drug."""
    keys = (
        (own.doses, own.doses and own.schedules, own.line, own.conditions)
        for own in series.treatments
    )
    return codes_of(keys)[series.treatment], np.flatnonzero(series.treated())


def _is_condition(
    table: CellTable, label: Column, series: WellSeries, options: ReadOptions
) -> bool:
    """Whether a label with no role describes wells that would otherwise be pooled."""
    asked = not unclaimed([label.name], options)[0]  # by --pool or --condition
    if not label.name or (role_of(label.name) in _NO_CONDITIONS and not asked):
        return False
    if re.fullmatch(r"drug\d", role_of(label.name)):
        return series.describes_wells(label)
    levels = len(label.distinct[1])
    if not 1 < levels <= min(MOST_LEVELS, len(table.rows) / 2):
        return False
    kind, treated = _kinds(series)
    level = label.codes
    pairs = first_rows(combined_codes(len(kind), level, kind))
    if len(pairs) == kind.max() + 1:
        return False
    doses = np.bincount(level[pairs])
    splits = np.count_nonzero(doses > 1) > 1
    if mostly(readings, label.texts):  # wells may share a measured number by chance
        is_crossed = np.mean(doses >= min(_DOSES_OF_A_SERIES, kind.max() + 1)) >= 0.5
        splits &= asked or ((is_crossed or series.repeats() > 0) and not _is_measured(table, label))
    elif label.side == COLUMN and _varies(level[treated], kind[treated]):
        # A word that only some doses have still sets them apart, unless it is a well's own name.
        splits |= 2 * levels <= count_distinct(series.treatment, series.well)
    return bool(splits) and series.describes_wells(label)


def _is_measured(table: CellTable, label: Column) -> bool:
    """Whether a column logs a steady temperature, or follows from each well's counts."""
    is_steady = is_mark(label.name, "instrument") and np.ptp(table.numbers(label)) < _DRIFT
    if is_steady or _DERIVED.search(label.name):
        return True
    if SEEDING.search(label.name) or not table.having("count"):
        return False
    time = table.numbers(table.roles["time"])
    first = time == time_span(time)[0]
    return np.array_equal(table.numbers(label)[first], table.numbers(table.roles["count"])[first])


def _title_that_splits(table: CellTable, label: Column, series: WellSeries) -> Column | None:
    """The title of each row's well, if titles differ between wells that would be pooled."""
    if len(label.texts) < 2:
        return None
    if series.often_repeats():
        return label if series.describes_wells(label) else None
    well = series.wells()
    label = label.take(first_rows(well)[well])  # a remark between two scans starts nothing
    kind, treated = _kinds(series)
    named = all(dose.drug for treatment in series.treatments for dose in treatment.doses)
    rows = treated if named else slice(None)  # blocks that each name a drug may share controls
    return label if _varies(label.codes[rows], kind[rows]) else None


def _varies(level: Codes, kind: Codes) -> bool:
    """Whether some rows of one kind differ in their level."""
    return count_distinct(kind, level) > count_distinct(kind)
