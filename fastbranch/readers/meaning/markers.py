"""The columns of a tidy table that give a marker's reading, as a count or as a fraction."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Codes, Floats, count_distinct
from fastbranch.readers.cells.numbers import BAD
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.options import column_flag
from fastbranch.readers.words.value_names import MARKER_ROLES

COUNT, FRACTION = MARKER_ROLES
_PERCENT = re.compile(r"%|percent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_SENSITIVE = re.compile(r"sensitive|parental|naive", re.IGNORECASE)
_AT_MOST_TIMES = 0.8  # a value that recurs at this part of the times is no measurement
_ROUNDING = 1e-5  # a count and its total may each have been rounded to six digits


def settle_marker_roles(table: CellTable, chosen: Mapping[str, str]) -> None:
    """Take their role from the columns that are only named like a marker's."""
    count = table.roles["count"]
    for column in (own for own in table.having(COUNT, FRACTION) if own.role not in chosen):
        if _describes_wells(table, column, table.numbers(table.roles["time"])):
            column.role = ""
        elif column.role == COUNT and _SENSITIVE.search(count.name):
            if "count" not in chosen:
                raise InputError(
                    f"the columns {count.name!r} and {column.name!r} each count one "
                    "kind of cell. Add a column named count with their sum, or read one of them "
                    f"alone with {column_flag('count')}"
                )
            column.role = ""


def _describes_wells(table: CellTable, column: Column, time: Floats) -> bool:
    """Whether a column has words, or the same values at all times, as a seeded mixture does."""
    codes, texts = column.labels()
    if all(text and not re.search(r"\d", text) for text in texts):
        return True
    if np.isnan(table.numbers(column)).any():
        return False
    times = count_distinct(time)
    if times < 2:
        return False
    return count_distinct(codes, time) >= _AT_MOST_TIMES * times * len(texts)


def harvested_rows(table: CellTable) -> Codes:
    """The rows that have a fraction and no count."""
    if not table.having(FRACTION):
        return np.zeros(0, np.intp)
    fractions, counts = (table.numbers(table.roles[role]) for role in (FRACTION, "count"))
    return np.flatnonzero(~np.isnan(fractions) & np.isnan(counts))


def read_fractions(table: CellTable, notes: list[str]) -> Floats | None:
    """The marked fraction of each row, or NaN. A stated fraction stands before a count's."""
    roles = table.roles
    fractions = None
    if COUNT in roles:
        fractions = _from_counts(table, roles[COUNT], roles["count"], notes)
    if FRACTION in roles:
        stated = _from_fractions(table, roles[FRACTION], notes)
        fractions = stated if fractions is None else np.where(np.isnan(stated), fractions, stated)
    return fractions


def _from_counts(table: CellTable, column: Column, of_totals: Column, notes: list[str]) -> Floats:
    """Each row's count of marked cells as a fraction of its total, or NaN."""
    marked, totals = table.numbers(column), table.numbers(of_totals)
    negative = marked < 0
    if negative.any():
        row = negative.argmax()
        raise InputError(f"{table.where(column, row)} is not a count of 0 or more")
    above_total = (totals >= 0) & (marked > totals * (1 + _ROUNDING))
    if above_total.any():
        row = above_total.argmax()
        raise InputError(
            f"{table.where(column, row)} is above the total, {totals[row]:g}. Column "
            f"{of_totals.name!r} must count all cells, the resistant ones included"
        )
    if without_total := np.count_nonzero(~np.isnan(marked) & ~(totals >= 0)):
        notes.append(
            f"Left out {without_total} resistant count(s) that have no total; give such wells a "
            "resistant_fraction."
        )
    return np.minimum(marked / np.where(totals > 0, totals, np.nan), 1)


def _from_fractions(table: CellTable, column: Column, notes: list[str]) -> Floats:
    """A column of fractions or of percentages, as fractions."""
    in_percent = bool(_PERCENT.search(column.name))
    fractions = table.numbers(column) / (100 if in_percent else 1)
    for row in np.flatnonzero(fractions == BAD):  # a cell may have its own sign, as in "12%"
        text = column.text(row)
        if text.endswith("%"):
            fractions[row] = table.number(text[:-1].strip() or "?") / 100
    out_of_range = (fractions < 0) | (fractions > 1)
    if out_of_range.any():
        where = table.where(column, out_of_range.argmax())
        if in_percent:
            raise InputError(f"{where} is not a percentage from 0 to 100")
        raise InputError(
            f"{where} is not a fraction from 0 to 1. If these are percentages, put % in the header"
        )
    if in_percent:
        note = f"The values in column {column.name!r} were taken as percentages"
        if np.nanmax(fractions, initial=0) <= 0.01:
            note += ", though none is above 1"
        notes.append(f"{note}.")
    return fractions
