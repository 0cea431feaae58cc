"""The rows of a wide table: which are data, and how they stack into blocks of their own wells."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from fastbranch.errors import InputError
from fastbranch.io.readers.counts import Treatment
from fastbranch.io.readers.numbers import readings
from fastbranch.io.readers.options import flag
from fastbranch.io.readers.roles import ROW_ROLES, role_of
from fastbranch.io.readers.table import (
    Codes,
    Column,
    Floats,
    Table,
    carried_on,
    combine,
    firsts,
    fold,
)
from fastbranch.io.readers.times import read_times

_NUMBERING = re.compile(
    r"\b((bio|tech)\w*[ _.]*)?(rep(licate|eat)?|run|plate|exp(t|eriment)?|set|block|trial)"
    r"[ _.#:]*(\d+|[a-h]|[ivx]+)\b|^\W*([rn] ?=? ?\d+|[a-h])\W*$",
    re.IGNORECASE,
)


class Block(NamedTuple):
    """What the rows of one block have in common. `label` goes before its wells' labels."""

    label: str
    roles: dict[str, str]
    conditions: tuple[tuple[str, str], ...]

    def treat(self, treatment: Treatment) -> Treatment:
        drug = self.roles.get("drug", "")
        return treatment._replace(
            doses=tuple(dose._replace(drug=dose.drug or drug) for dose in treatment.doses),
            name=treatment.name or drug,
            line=self.roles.get("cell_line", treatment.line),
            plate=self.roles.get("plate", ""),
            conditions=treatment.conditions + self.conditions,
        )


def only_data(
    table: Table, time: int, above: list[list[str]], top: int
) -> tuple[Table, dict[int, str]]:
    """The rows of counts, and the title that stands before any of them, by its place among them.

    `above` holds the rows before the table, of which the header is those from `top` on.
    """
    header = [list(map(fold, row)) for row in above[top:]]
    seen = {" ".join(filter(None, row)) for row in above[: max(top - 1, 0)]}
    keep, dropped = np.ones(len(table.rows), bool), 0
    titles = {0: " ".join(filter(None, above[top - 1]))} if top else {}
    for row in np.flatnonzero(~np.isfinite(read_times(table, table.columns[time])[0])).tolist():
        cells = [column.text(row) for column in table.columns]
        named = role_of(cells[time]) == "time"
        if not any(_repeats(cells, own, time) for own in header):
            ahead = table.columns[time].text(min(row + 1, len(keep) - 1))
            if any(cells[time + 1 :]) and (named or (header[1:] and role_of(ahead) == "time")):
                raise InputError(
                    f"row {table.rows[row]} starts a table with another header. "
                    "Put each table in a file or sheet of its own"
                )
            if any(map(readings, cells[time + 1 :])):
                continue
            if (text := " ".join(filter(None, cells))) not in seen:
                titles[row - dropped] = text
        keep[row], dropped = False, dropped + 1
    if not keep.any():
        raise InputError("there are no counts below the header")
    return table.take(keep), titles


def _repeats(cells: list[str], header: list[str], time: int) -> bool:
    """Whether a row is one of the header's again. It may leave columns out."""
    pairs = list(zip(map(fold, cells), header, strict=True))[time + 1 :]
    return any(cell for cell, _ in pairs) and all(cell in ("", name) for cell, name in pairs)


def find_blocks(
    table: Table,
    time: Floats,
    roles: dict[str, Column],
    texts: list[Column],
    titles: dict[int, str],
    endpoint: bool,
) -> tuple[Codes, list[Block]]:
    """Each row's code, and its block. Titles and `texts` that differ by block are conditions."""
    size = len(time)
    describing = {role: _filled_down(roles[role]).labels() for role in ROW_ROLES if role in roles}
    block = combine(size, *(codes for codes, _ in describing.values()))
    run = np.zeros_like(block) if endpoint else _runs(table, time, block)
    block = combine(size, block, run)
    tops = firsts(block)
    conditions = {"title": carried_on([titles.get(row, "") for row in tops])}
    for column in map(_filled_down, texts if len(tops) > 1 else ()):
        if combine(size, block, column.labels()[0]).max() == block.max():
            conditions[column.name] = [column.text(row) for row in tops]
    varied = {}
    for name, values in conditions.items():
        plain = [_NUMBERING.sub("", value).strip(" ,;:-_()") for value in values]
        if any(fold(value) not in ("", fold(plain[0])) for value in plain):
            varied[name] = [value or "(none)" for value in plain]
    blocks = []
    for i, row in enumerate(tops):
        own = {role: names[codes[row]] for role, (codes, names) in describing.items()}
        label = ":".join(filter(None, [own.get("replicate"), str(run[row] + 1) * bool(run.any())]))
        blocks.append(Block(label, own, tuple((name, varied[name][i]) for name in varied)))
    return block, blocks


def _filled_down(column: Column) -> Column:
    """Labels that are written only once for each block, as in merged cells, on every row."""
    codes, texts = column.labels()
    filled = np.array(list(map(bool, texts)))[codes]
    if not filled[0] or (filled[1:] & filled[:-1]).any():
        return column
    return Column(column.cells[np.flatnonzero(filled)[np.cumsum(filled) - 1]], column.name)


def _runs(table: Table, time: Floats, block: Codes) -> Codes:
    """Number the stacked replicates within each block, by where the time starts again."""
    runs = np.zeros(len(time), np.intp)
    known = np.flatnonzero(np.isfinite(time))
    known = known[np.argsort(block[known], kind="stable")]
    for rows in np.split(known, np.flatnonzero(np.diff(block[known])) + 1):
        if len(rows) < 2:
            continue
        steps = np.diff(time[rows])
        direction = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
        run = np.r_[0, np.cumsum(steps * direction <= 0)]
        values, repeats = np.unique(time[rows], return_counts=True)
        shortest = np.bincount(run).min()
        if repeats.max() > 1 and (run[-1] + 1 != repeats.max() or shortest < 2):
            twice = table.rows[rows[time[rows] == values[repeats.argmax()]]]
            raise InputError(
                f"rows {twice[0]} and {twice[1]} have the same time, and the rows are not in "
                "blocks that each run through the times. Add a 'replicate' column, or if each "
                f"count is from a different well, use {flag('endpoint')}"
            )
        # With no time repeated, the rows are merely out of order, unless every run starts afresh.
        ordered, starts = time[rows] * direction, firsts(run)
        afresh = shortest > 3 and np.ptp(ordered[starts]) < np.abs(steps).min() / 2
        if (
            shortest == 3 and run.any() and len(rows) == 3 * len(starts)
        ):  # so short that every time must agree
            afresh = np.ptp(ordered.reshape(-1, 3), axis=0).max() < np.abs(steps).min() / 4
        if repeats.max() > 1 or afresh:
            runs[rows] = run
    return runs
