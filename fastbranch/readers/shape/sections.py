"""The role of each row below a header: counts, the header again, a title, or the footer."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import fold, line_of
from fastbranch.readers.shape.layout import Layout, titles_column
from fastbranch.readers.words.labels import has_dose
from fastbranch.readers.words.marks import is_read_name, is_statistic
from fastbranch.readers.words.roles import role_of
from fastbranch.readers.words.times import is_elapsed_time
from fastbranch.readers.words.transforms import split_transform

# The first cell of a line such as "Cell line, PC9".
_KEY = re.compile(r"cell[ _.-]?(type|line)|metric|readout|drug|compound|schedule", re.IGNORECASE)
# A line after which an instrument prints its own analysis.
_OPENS_FOOTER = re.compile(r"\W*(results|summary|statistics|end of (data|file|report))\W*", re.I)
# How a row begins that sums up the counts above it.
_SUMMARY_ROW = re.compile(
    r"\W*(total|sum|auc|slope|max v|r.squared|lag ?time|doubling|growth rate|t at max)\b", re.I
)
_QUOTED_FOOTER = 60  # characters of a footer that a note shows


def title_line(cells: Sequence[str]) -> str:
    """A row of text as one line, in which "Cell line" beside "PC9" reads "Cell line: PC9"."""
    first, *rest = list(filter(None, cells)) or [""]
    return line_of([f"{first}:" if rest and _KEY.fullmatch(first) else first, *rest])


def preamble_of(sheet: Sheet, top: int) -> list[str]:
    """The lines above the header, which begins at row `top` of the sheet's head."""
    return [title_line(row) for row in sheet.head[:top]]


def find_sections(
    layout: Layout, header: range, sound: Cells, key: int, values: Collection[int]
) -> Column:
    """Give each row its role, leave the rows of counts, and return the lines above their blocks.

    Parameters
    ----------
    layout, header
        A table of the rows below a header, and which rows of the sheet's head the header takes.
    sound
        The rows that are plainly counts. Only the others are looked at.
    key, values
        The column that says what a row is, such as the time, and the columns of counts.
    """
    sheet, table, row_roles = layout.sheet, layout.table, layout.row_roles
    header_rows = [list(map(fold, sheet.head[row])) for row in header]
    row_roles |= dict.fromkeys(sheet.row_numbers[: header.start], "title")
    row_roles |= {sheet.row_numbers[row]: "header" for row in header}
    among_header = [sheet.head[row] for row in header if not any(sheet.head[row][1:])]
    lines: dict[int, list[str]] = defaultdict(list, {0: preamble_of(sheet, header.start)})
    lines[0] += [cells[0] for cells in among_header if not role_of(cells[0])]
    doubtful = {row: table.texts(row) for row in np.flatnonzero(~sound).tolist()}
    repeated = {
        row
        for row, cells in doubtful.items()
        if any(_repeats(cells, header_row, key) for header_row in header_rows)
    }
    trailing = _trailing_rows(list(doubtful), repeated, len(sound))
    last_header = max(repeated, default=-1)
    keep = np.ones(len(sound), bool)
    footer_start = len(sound)
    dropped = 0  # rows so far, so that `row - dropped` is a place among the rows that are kept
    for row, cells in doubtful.items():
        counts = [cells[place] for place in values]
        in_header = row - 1 in repeated and not _repeats(doubtful[row - 1], header_rows[-1], key)
        breaks_off_header = in_header and any(counts)
        is_read = row + 1 in repeated and is_read_name(line_of(cells))
        has_number = is_elapsed_time(cells[key]) or readings(cells[0])
        if row in repeated:
            role = "header"
            lines.setdefault(row - dropped, [])
        elif breaks_off_header or _starts_another_table(table, row, key, counts, len(header_rows)):
            raise InputError(
                f"row {table.rows[row]} starts a table with another header. "
                "Put each table in a file or sheet of its own"
            )
        elif _holds_counts(cells, key, counts, row in trailing):
            continue
        elif row > last_header and (row in trailing or _OPENS_FOOTER.fullmatch(line_of(cells))):
            footer_start = row
            break
        elif has_number and not (any(map(readings, counts)) or is_read):
            role = "no counts"
        elif _is_summary(cells, key) and any(map(readings, counts)):
            role = "statistic"
        else:
            role = "title"
            lines[row - dropped].append(title_line(cells))
        row_roles[int(table.rows[row])] = role
        keep[row] = False
        dropped += 1
    keep[footer_start:] = False
    if not keep.any():
        raise InputError("there are no counts below the header")
    if footer := table.rows[footer_start:].tolist():
        row_roles |= dict.fromkeys(footer, "footer")
        first = f"row {footer[0]}: {line_of(table.texts(footer_start))[:_QUOTED_FOOTER]!r}"
        layout.notes.append(f"Left out a footer of {len(footer)} row(s), from {first}.")
        last = [cells for row, cells in doubtful.items() if row >= footer_start]
        if not any(readings(cell) for cells in last for cell in cells):  # so it is about the counts
            lines[0][:0] = [line for line in map(line_of, last) if split_transform(line)[2]]
    layout.table = table.take(keep)
    return titles_column(lines, len(layout.table.rows))


def _trailing_rows(doubtful: list[int], repeated_headers: set[int], end: int) -> set[int]:
    """The rows that follow the last counts of a block, up to the next header or the `end`."""
    trailing = {end, *repeated_headers}
    for row in reversed(doubtful):
        if row + 1 in trailing:
            trailing.add(row)
    return trailing


def _repeats(cells: list[str], header: list[str], key: int) -> bool:
    """Whether a row is one of the header's again. It may leave columns out."""
    pairs = list(zip(map(fold, cells), header, strict=True))
    pairs = pairs[key + 1 :] or pairs
    return any(cell for cell, _ in pairs) and all(cell in ("", name) for cell, name in pairs)


def _starts_another_table(
    table: CellTable, row: int, key: int, counts: Sequence[str], header_height: int
) -> bool:
    """Whether a row is a header that differs from the table's own."""
    filled = list(filter(None, counts))
    if not filled:
        return False
    if len(counts) > 1 and sum(is_elapsed_time(cell) and not readings(cell) for cell in counts) > 1:
        return True  # other times across
    if len(counts) == 1 and sum(bool(role_of(cell)) for cell in table.texts(row)) > 2:
        return True  # a tidy header whose columns come in another order
    column = table.columns[key]
    heading = column.text(row)
    key_role = role_of(column.name)
    if key_role and role_of(heading) == key_role:  # unlike a line such as "Time, 9:00 AM"
        return 2 * len(filled) > len(counts) or any(map(has_dose, filled))
    # The upper row of a header, above a lower one that is the same as before.
    following = column.text(min(row + 1, len(table.rows) - 1))
    return header_height > 1 and not heading.endswith(":") and role_of(following) == "time"


def _is_summary(cells: list[str], key: int) -> bool:
    """Whether a row is marked as a statistic of the rows above, such as their mean."""
    return any(is_statistic(cell) or _SUMMARY_ROW.match(cell) for cell in cells[: key + 1])


def _holds_counts(cells: list[str], key: int, counts: Sequence[str], trailing: bool) -> bool:
    """Whether a row is meant as counts, though its time or a count cannot be read."""
    if cells[0].endswith(":") or (trailing and _is_summary(cells, key)):
        return False
    numbers = sum(bool(readings(cell)) for cell in counts)
    if len(counts) == 1:  # in a tidy table, a row of counts has most of its cells
        filled = sum(map(bool, cells))
        has_number = numbers or (is_elapsed_time(cells[key]) and filled > 1)
        return bool(has_number) and (not trailing or 2 * filled > len(cells))
    has_heading = any(cells[: key + 1])  # as in "Passage, 3"
    if trailing and has_heading:
        return 2 * numbers > len(counts)
    return numbers > 0
