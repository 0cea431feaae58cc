"""Which of the values are the counts: not a total, a statistic or a transformed copy."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells, Codes, count_distinct
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.table import TITLE, CellTable, Column, joined
from fastbranch.readers.cells.text import listing
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.labels import is_blank
from fastbranch.readers.words.marks import MEAN, SPREAD, is_mark, is_replicate_name, statistic_in
from fastbranch.readers.words.roles import DESCRIBING, rank_of, tie_error
from fastbranch.readers.words.transforms import (
    LOGARITHM,
    NORMALISED,
    SCALED,
    factor_of,
    is_about_doses,
    split_transform,
)
from fastbranch.readers.words.value_names import counts_dead_cells, counts_live_cells

MEANS_NOTE = (
    "The values are means of wells, and each series was taken as one well. "
    "A verdict needs the counts of the single wells."
)
_DECIMALS = 6  # of a scaled value, so that 1.21 thousand is 1210 and not 1209.9999999999998
_TOTAL = re.compile(r"(?<![a-z])(total|all)", re.IGNORECASE)


def choose_count(layout: Layout, options: ReadOptions) -> None:
    """Leave the role "count" to one of the columns that are named as if they might have it."""
    table, notes = layout.table, layout.notes
    best = candidates = table.having("count")
    dead = [own for own in table.having("") if counts_dead_cells(own.name) and own.place >= 0]
    dead = [column for column in dead if np.isfinite(table.numbers(column)).any()]
    if len(candidates) > 1:
        wells = table.codes(table.having(*DESCRIBING, "site"))
        changing = [column for column in candidates if _changes(table, column, wells)] or candidates
        if constant := [column.name for column in candidates if column not in changing]:
            notes.append(
                f"Not taken as the counts, as it never changes within a well: {listing(constant)}."
            )
        best = [column for column in changing if _rank(column) == min(map(_rank, changing))]
        live = [column for column in changing if counts_live_cells(column.name)]
        if len(best) > 1 and len(live) == 1 and _rest_are_totals(table, live[0], dead, best):
            notes.append(f"The live cells in {live[0].name!r} were taken, and not the total.")
            best = live
    if len(best) > 1:
        raise tie_error("count", [column.name for column in best])
    for column in candidates:
        column.role = "count" if column in best else ""
    is_total = _TOTAL.search(best[0].name) and not counts_live_cells(best[0].name)
    if dead and is_total and "count" not in options.chosen:
        _take_off_dead_cells(layout, best[0], dead)


def keep_counts(layout: Layout, options: ReadOptions) -> None:
    """Leave out the values that are no counts, and multiply those in units such as thousands."""
    _scale(layout, options)
    while copies := list(filter(_holds_copies, layout.table.having("transform"))):
        _leave_out_transformed(layout, copies[0], options)
    for label in layout.table.having("instrument"):
        _leave_out(layout, label.holds(bool), label, "instrument", "what the instrument logs")
    if labels := layout.table.having("statistic"):
        _leave_out_statistics(layout, joined(labels))


def note_means(layout: Layout, series: WellSeries) -> None:
    """Say so if the values are means by their name, or by having a spread and no replicates."""
    table = layout.table
    if table.having("well", "row") or MEANS_NOTE in layout.notes:
        return
    wells = count_distinct(series.treatment, series.well) if table.having("statistic") else 0
    if wells == len(series.treatments) or statistic_in(table.roles["count"].name) == MEAN:
        layout.notes.append(MEANS_NOTE)


def _take_off_dead_cells(layout: Layout, total: Column, dead: list[Column]) -> None:
    """Make the counts those of the live cells, which are what a model describes."""
    table = layout.table
    totals, dead_cells = table.numbers(total), table.numbers(dead[0])
    unclear = (dead_cells < 0) | (dead_cells > totals) & (totals >= 0)
    if len(dead) > 1 or unclear.any():
        raise InputError(
            f"the dead cells in {listing(column.name for column in dead)} cannot simply be taken "
            f"off {total.name!r}. Add a column of live cells, or name the counts with "
            f"{column_flag('count')}"
        )
    dead[0].role = "dead"
    table.put(total, replace(total, parsed=totals - dead_cells))
    layout.notes.append(
        f"The counts are the live cells: {total.name!r} less {dead[0].name!r}. To keep the dead "
        "ones, name the total with --column count=NAME."
    )


def _rank(column: Column) -> float:
    """Live cells have as good a claim as any name for counts."""
    name = split_transform(column.name)[0]
    return 0 if counts_live_cells(name) else rank_of(name)


def _changes(table: CellTable, column: Column, wells: Codes) -> bool:
    """Whether the values differ within some well, or between wells that are each counted once."""
    values = table.numbers(column)
    counted = np.isfinite(values)
    values, wells = values[counted], wells[counted]
    if count_distinct(wells) == len(wells):
        return len(np.unique(values)) > 1
    return count_distinct(wells, values) > count_distinct(wells)


def _rest_are_totals(
    table: CellTable, live: Column, dead: list[Column], rest: list[Column]
) -> bool:
    """Whether each of the other columns is the sum of the live cells and of some dead ones."""
    with np.errstate(all="ignore"):
        sums = [table.numbers(live) + table.numbers(column) for column in dead]
        return all(
            any(np.allclose(table.numbers(column), total, equal_nan=True) for total in sums)
            for column in rest
            if column is not live
        )


def _kind(text: str) -> str:
    return split_transform(text, is_name=True)[2]


def _holds_copies(label: Column) -> bool:
    return any(_kind(text) in (LOGARITHM, NORMALISED) for text in label.texts)


def _scale(layout: Layout, options: ReadOptions) -> None:
    """Multiply the values that are in units such as thousands: once, however often that is said."""
    count = layout.table.roles["count"]
    values = layout.table.numbers(count)
    for label in layout.table.having("transform"):
        words = {
            text: split_transform(text)[1] for text in label.labels(str)[1] if _kind(text) == SCALED
        }
        for word, text in {word: text for text, word in words.items()}.items():
            if (subject := _subject(label, text)) != "values":
                raise InputError(f"{text!r} says that the {subject} are scaled. Give them in full")
            if options.scale:
                layout.notes.append(f"--scale was taken to stand for the scale {word!r}.")
                continue
            factor = factor_of(word)
            rows = label.holds({own for own in words if words[own] == word}.__contains__)
            count.parsed = np.where(
                rows, np.round(values * factor, _DECIMALS), layout.table.numbers(count)
            )
            layout.notes.append(f"Values were multiplied by {factor:g}, as {word!r} says.")


def _subject(label: Column, text: str) -> str:
    """Which numbers a transform is said of."""
    if label.name == "time":
        return "times"
    is_of_doses = label.side == TITLE and is_about_doses(text) and _kind(text) != NORMALISED
    return "doses" if is_of_doses else "values"


def _leave_out_transformed(layout: Layout, label: Column, options: ReadOptions) -> None:
    """Leave out transformed values if the same wells also have plain ones, and otherwise refuse."""
    table = layout.table
    text = next(text for text in label.texts if _kind(text) in (LOGARITHM, NORMALISED))
    kind = _kind(text)
    is_copy = label.holds(lambda own: _kind(own) == kind)
    wells = table.codes(table.having("cell_line", "treatment", "text", "drug", "dose", "well"))
    if np.isin(wells[is_copy], wells[~is_copy]).all():
        _leave_out(layout, is_copy, label, kind, f"the copies that are {kind}")
    elif kind == NORMALISED and options.measure == "signal" and is_copy.all():
        layout.warnings.append(f"{text!r} says the values are normalised, which distorts growth.")
        label.role = kind
    else:
        place, subject = "title" if label.side == TITLE else "label", _subject(label, text)
        advice = (
            f", or read them anyway with {flag('measure')} signal" if kind == NORMALISED else ""
        )
        raise InputError(
            f"the {place} says that the {subject} are {kind}, which are not read: {text!r}. "
            f"Give the {subject} as they were measured{advice}"
        )


def _leave_out_statistics(layout: Layout, label: Column) -> None:
    """Keep the single wells, or the means if there are no single wells."""
    codes, texts = label.labels()
    kinds = [statistic_in(text, beside_statistics=True) for text in texts]
    for code, text in enumerate(texts):  # beside a mean, a word such as "Count" is the sample size
        names_a_well = readings(text) or is_replicate_name(text) or is_mark(text, "raw")
        is_word = len(text) > 2 and not names_a_well
        kinds[code] = kinds[code] or (SPREAD if MEAN in kinds and is_word else "")
    kind = np.array(kinds)[codes]
    is_single = kind == ""
    for treatment in layout.table.having("treatment", "text"):
        is_single &= ~treatment.holds(is_blank)
    if not is_single.any():
        layout.notes.append(MEANS_NOTE)
    unwanted = (kind == SPREAD) | ((kind == MEAN) & is_single.any())
    _leave_out(layout, unwanted, label, "statistic", "statistics")


def _leave_out(layout: Layout, unwanted: Cells, label: Column, role: str, what: str) -> None:
    """Take values out of the table, with a note of the words that said what they are."""
    table = layout.table
    if not unwanted.any():
        return
    left_out = replace(label.take(np.flatnonzero(unwanted)), role=f"{role}, left out")
    words = listing(left_out.texts, most=4)
    if unwanted.all():
        raise InputError(f"the values are only {what}, and no counts: {words}")
    layout.notes.append(f"Left out {what}: {words}.")
    layout.words.append(left_out)
    layout.table = table.take(~unwanted)
    for row in np.setdiff1d(table.rows[unwanted], layout.table.rows).tolist():
        layout.row_roles[row] = role
    for place in table.having("place"):
        for column in np.setdiff1d(place.cells[unwanted], place.cells[~unwanted]).tolist():
            layout.column_roles[column] = role
