"""How the rows of a wide table stack into blocks, each with wells of its own."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import METRIC, TITLE, telling_apart
from fastbranch.readers.counts import Treatment
from fastbranch.readers.dates import parse_date
from fastbranch.readers.options import column_flag, flag
from fastbranch.readers.roles import ROW_ROLES, role_of
from fastbranch.readers.sections import Sections
from fastbranch.readers.slips import SHARE_OF_A_SLIP
from fastbranch.readers.summaries import SPREAD, is_statistic, statistic_in
from fastbranch.readers.table import Codes, Column, Floats, combined_codes, first_rows, fold

# A run that goes on after the instrument was restarted does so within this time. A repeat of the
# experiment may as well, and then the file cannot show which it is.
_LONGEST_PAUSE = datetime.timedelta(days=7)
# Runs that share no time are replicates only if they start within half a step of one another.
# Runs of this few scans must agree at every scan, within a quarter of a step, and shorter ones are
# taken as rows out of order.
_SHORTEST_RUN = 3


class Block(NamedTuple):
    """What the rows of one block have in common.

    `label` goes before its wells' labels. `roles` has its text in each column that describes whole
    rows, such as the drug, and `caption_line` is the cell line that is named above it.
    """

    label: str
    roles: dict[str, str]
    conditions: tuple[tuple[str, str], ...]
    caption_line: str

    def treat(self, treatment: Treatment) -> Treatment:
        """A column's treatment, as it is in this block."""
        title = dict(self.conditions).get(TITLE, "")
        if is_statistic(title) and statistic_in(title, beside_statistics=True) == SPREAD:
            return Treatment(omit="that hold statistics")
        drug = self.roles.get("drug", "")
        return treatment._replace(
            doses=tuple(dose._replace(drug=dose.drug or drug) for dose in treatment.doses),
            name=treatment.name or drug,
            line=self.roles.get("cell_line", treatment.line or self.caption_line),
            plate=self.roles.get("plate", treatment.plate),
            conditions=treatment.conditions + self.conditions,
        )


def find_blocks(
    sections: Sections,
    time: Floats,
    roles: dict[str, Column],
    texts: list[Column],
    endpoint: bool,
) -> tuple[Codes, list[Block]]:
    """Each row's code, and its block. Titles and `texts` that differ by block are conditions."""
    size = len(time)
    describing = {role: roles[role].filled_down().labels() for role in ROW_ROLES if role in roles}
    caption, captions = sections.caption_codes()
    # A row's subject is the cell line and the metric that its caption names.
    subjects = Column(np.array([f"{above.line}\n{above.metric}" for above in captions], object))
    subject = subjects.labels()[0][caption]
    block = combined_codes(size, subject, *(codes for codes, _ in describing.values()))
    run = np.zeros_like(block) if endpoint else _runs(sections, time, block)
    block = combined_codes(size, block, run)
    tops = first_rows(block)
    top_captions = [captions[caption[row]] for row in tops]

    conditions: dict[str, list[str]] = {}
    if len({fold(above.metric) for above in top_captions}) > 1:
        conditions[METRIC] = [above.metric or "(none)" for above in top_captions]
    titles = [sections.captions[row].title if row in sections.captions else "" for row in tops]
    one_block_for_each_subject = len(set(subject[tops])) == len(tops)
    if not one_block_for_each_subject and (different := telling_apart(titles)):
        conditions[TITLE] = different
    if len(tops) > 1:
        conditions |= _conditions_in_columns(texts, block, tops)

    blocks = []
    for index, row in enumerate(tops):
        described = {role: names[codes[row]] for role, (codes, names) in describing.items()}
        run_number = str(run[row] + 1) if run.any() else ""
        blocks.append(
            Block(
                label=":".join(filter(None, [described.get("replicate"), run_number])),
                roles=described,
                conditions=tuple((name, values[index]) for name, values in conditions.items()),
                caption_line=top_captions[index].line,
            )
        )
    return block, blocks


def _conditions_in_columns(texts: list[Column], block: Codes, tops: Codes) -> dict[str, list[str]]:
    """Each block's text, for the columns that are constant in a block and differ between blocks."""
    conditions = {}
    for column in texts:
        column = column.filled_down()
        constant = combined_codes(len(block), block, column.labels()[0]).max() == block.max()
        if constant and (different := telling_apart([column.text(row) for row in tops])):
            conditions[column.name] = different
    return conditions


def _runs(sections: Sections, time: Floats, block: Codes) -> Codes:
    """Number the stacked replicates within each block, by where the time starts again."""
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
            stacked = run[-1] > 0 and _each_run_through_the_times(sections, rows, ordered, run)
        if stacked:
            _refuse_restarted_clock(sections, rows[first_rows(run)[1:]])
            runs[rows] = run
        else:
            run = np.zeros_like(run)
        _refuse_repeated_times(sections, rows, combined_codes(len(rows), run, ordered))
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


def _each_run_through_the_times(
    sections: Sections, rows: Codes, ordered: Floats, run: Codes
) -> bool:
    """Whether the runs are replicates of one another, and not one run with a few rows repeated."""
    lengths = np.bincount(run)
    if lengths.min() < 2:
        return False
    starts = first_rows(run)
    first_times, last_times = ordered[starts], ordered[starts + lengths - 1]
    half_step = np.median(np.abs(np.diff(ordered))) / 2
    from_the_start = first_times - first_times.min() < half_step
    to_the_end = (np.ptp(last_times) < half_step) & (2 * lengths > lengths.max())
    breaks = sections.headers | sections.captions.keys()
    numbers = sections.table.rows
    set_apart = [row in breaks or numbers[row] > numbers[row - 1] + 1 for row in rows[starts[1:]]]
    overlap = first_times.max() < last_times.min()
    return bool(np.all(from_the_start | to_the_end) or (all(set_apart) and overlap))


def _refuse_repeated_times(sections: Sections, rows: Codes, scan: Codes) -> None:
    """Refuse more repeated rows than a slip explains. A few are dealt with as the counts are."""
    table = sections.table
    again = np.setdiff1d(np.arange(len(rows)), first_rows(scan))
    earlier = first_rows(scan)[scan[again]]
    if len(again) <= SHARE_OF_A_SLIP * (len(rows) - len(again)):
        return
    original, repeat = int(rows[earlier[0]]), int(rows[again[0]])
    is_copy = len(again) == 1 and table.texts(original) == table.texts(repeat)
    if not is_copy:
        raise InputError(
            f"rows {table.rows[original]} and {table.rows[repeat]} have the same time, and "
            "the rows are not in blocks that each run through the times. Delete one of them, add a "
            f"'replicate' column, or if each count is from a different well, use {flag('endpoint')}"
        )


def _refuse_restarted_clock(sections: Sections, restarts: Codes) -> None:
    """Refuse a block that may be the same wells again, after the instrument was restarted."""
    table = sections.table
    clocks = [column for column in table.columns if role_of(column.name) == "clock"]
    if not clocks:
        return
    for row in restarts.tolist():
        if row in sections.headers or row in sections.captions:
            continue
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
