"""Where the time starts again in a wide table, whose rows are then stacked replicates."""

from __future__ import annotations

import datetime

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells, Codes, Floats, combined_codes, first_rows
from fastbranch.readers.cells.table import COLUMN, HEADER, CellTable, Column
from fastbranch.readers.meaning.slips import is_slip
from fastbranch.readers.options import column_flag, flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.dates import parse_date
from fastbranch.readers.words.roles import DESCRIBING, role_of

# A run that goes on after the instrument was restarted does so within this time. A repeat of the
# experiment may as well, and then the file cannot show which it is.
_LONGEST_PAUSE = datetime.timedelta(days=7)
# Runs that share no time are replicates only if they start within half a step of one another.
# Runs of this few scans must agree at every scan, within a quarter of a step, and shorter ones are
# taken as rows out of order.
_SHORTEST_RUN = 3


def number_runs(layout: Layout) -> None:
    """Add the label "run", if rows that are described alike go through the times more than once."""
    table = layout.table
    place = table.roles["place"].codes
    rows = table.take(place == 0)  # every column has the same rows
    labels = [own for own in rows.having(*DESCRIBING, "metric") if own.side != HEADER]
    labels += rows.having("statistic", "transform", side=COLUMN)
    runs = _runs(table, rows, rows.codes(labels))
    if runs.any():
        table.columns.append(
            Column(runs + 1, index=np.tile(np.arange(len(runs)), place[-1] + 1), role="run")
        )
        layout.notes.append(
            f"The rows are {runs.max() + 1} stacked blocks, each with wells of its own."
        )


def _runs(table: CellTable, first_column: CellTable, block: Codes) -> Codes:
    """Number the stacked replicates within each block, by where the time starts again."""
    time = first_column.numbers(first_column.roles["time"])
    titled = np.diff(np.asarray(first_column.roles["block"].index), prepend=0) > 0
    set_apart = titled | (np.diff(first_column.rows, prepend=0) > 1)
    runs = np.zeros(len(time), np.intp)
    known = np.flatnonzero(np.isfinite(time))
    known = known[np.argsort(block[known], kind="stable")]
    block_starts = np.flatnonzero(np.diff(block[known])) + 1
    for rows in np.split(known, block_starts):
        if len(rows) < 2:
            continue
        steps = np.diff(time[rows])
        direction = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
        ordered = time[rows] * direction  # rises within a run, even if the last scan is on top
        if np.all(steps * direction > 0):
            continue
        # A time that comes twice in a row is a scan that was repeated, and starts nothing.
        run = np.r_[0, np.cumsum(steps * direction < 0)]
        if len(np.unique(ordered)) == len(ordered):
            stacked = _start_afresh(ordered, run)
        else:
            stacked = run[-1] > 0 and _each_run_through_the_times(set_apart[rows], ordered, run)
        if stacked:
            restarts = rows[first_rows(run)[1:]]
            _refuse_restarted_clock(first_column, restarts[~titled[restarts]])
            runs[rows] = run
        else:
            run = np.zeros_like(run)
        _refuse_repeated_times(table, rows, combined_codes(len(rows), run, ordered))
    return runs


def _start_afresh(ordered: Floats, run: Codes) -> bool:
    """Whether runs that share no time all start together. If not, rows are just out of order."""
    starts = first_rows(run)
    shortest = np.bincount(run).min()
    smallest_step = np.abs(np.diff(ordered)).min()
    if shortest == _SHORTEST_RUN and len(ordered) == _SHORTEST_RUN * len(starts):
        spread_of_each_scan = np.ptp(ordered.reshape(-1, _SHORTEST_RUN), axis=0)
        return bool(spread_of_each_scan.max() < smallest_step / 4)
    return bool(shortest > _SHORTEST_RUN and np.ptp(ordered[starts]) < smallest_step / 2)


def _each_run_through_the_times(set_apart: Cells, ordered: Floats, run: Codes) -> bool:
    """Whether the runs are replicates of one another, and not one run with a few rows repeated."""
    lengths = np.bincount(run)
    if lengths.min() < 2:
        return False
    starts = first_rows(run)
    first_times, last_times = ordered[starts], ordered[starts + lengths - 1]
    half_step = np.median(np.abs(np.diff(ordered))) / 2
    from_the_start = first_times - first_times.min() < half_step
    to_the_end = (np.ptp(last_times) < half_step) & (2 * lengths > lengths.max())
    overlap = first_times.max() < last_times.min()
    return bool(np.all(from_the_start | to_the_end) or (set_apart[starts[1:]].all() and overlap))


def _refuse_repeated_times(table: CellTable, rows: Codes, scan: Codes) -> None:
    """Refuse more repeated rows than a slip explains. A few are dealt with as the counts are."""
    again = np.setdiff1d(np.arange(len(rows)), first_rows(scan))
    earlier = first_rows(scan)[scan[again]]
    if is_slip(len(again), len(rows) - len(again)):
        return
    original, repeat = table.rows[rows[[earlier[0], again[0]]]]
    values = table.numbers(table.roles["count"])
    is_copy = np.array_equal(values[table.rows == original], values[table.rows == repeat], True)
    if len(again) > 1 or not is_copy:
        raise InputError(
            f"rows {original} and {repeat} have the same time, and "
            "the rows are not in blocks that each run through the times. Delete one of them, add a "
            f"'replicate' column, or if each count is from a different well, use {flag('endpoint')}"
        )


def _refuse_restarted_clock(table: CellTable, restarts: Codes) -> None:
    """Refuse a block that may be the same wells again, after the instrument was restarted."""
    clocks = [column for column in table.columns if role_of(column.name) == "clock"]
    if not clocks:
        return
    for row in restarts.tolist():
        for day_first in (True, False):
            before = parse_date(clocks[0].text(row - 1), day_first)
            after = parse_date(clocks[0].text(row), day_first)
            if before and after and before <= after <= before + _LONGEST_PAUSE:
                raise InputError(
                    f"at row {table.rows[row]} the elapsed time starts again while "
                    f"{clocks[0].name!r} runs on, with no new header. If these are the same wells, "
                    f"take the times from the dates, with {column_flag('time')} and a date for "
                    f"{flag('drug_added')}. If they are other wells, repeat the header above them"
                )
