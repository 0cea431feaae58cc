"""The names of a wide table's columns, from a header of one row or several."""

from __future__ import annotations

import re
from itertools import groupby

from fastbranch.io.readers.labels import has_dose, is_blank, with_unit
from fastbranch.io.readers.numbers import readings
from fastbranch.io.readers.roles import ROW_ROLES, dose_unit_in, role_of
from fastbranch.io.readers.table import Sheet, carried_on
from fastbranch.io.readers.units import TIME_UNITS
from fastbranch.io.readers.wells import split_well

_REMARK = re.compile(r"\w:(\s|$)")  # as in "Operator: AB"


def column_names(sheet: Sheet, header: int, time: int) -> tuple[list[str], int, int]:
    """The names, and the rows where the header begins and ends. `time` is the time's column."""

    def heading(row: list[str]) -> str:
        return " ".join(filter(None, row[: time + 1]))

    def continues(row: list[str]) -> bool:
        corner = heading(row).strip("()[]")
        fits = not corner or role_of(corner) in ("time", "dose", "well", *ROW_ROLES)
        unit = corner.casefold() in TIME_UNITS or (dose_unit_in(corner) and not has_dose(corner))
        return bool(fits or unit) and any(row[time + 1 :])

    def groups(row: list[str]) -> bool:
        """Whether a row above the header names columns, unlike a title."""
        cells = list(filter(None, row[time + 1 :]))
        if not continues(row) or any(map(_REMARK.search, cells)):
            return False
        return len(cells) > 1 or (top == header and any(map(readings, rows[header])))

    rows, top = sheet.head, header
    while top > 0 and groups(rows[top - 1]):
        top -= 1
    end = header + 1 + continues(rows[header + 1])
    left = [*rows[header][:time], " ".join(filter(None, (row[time] for row in rows[top:end])))]
    *above, names = (
        [with_unit(cell, heading(row)) for cell in as_written(row, framed=False)[time + 1 :]]
        for row in rows[top:end]
    )
    for upper in reversed(above):
        names = _joined(upper, names)
    return left + names, top, end


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    merged = carried_on(upper)
    if _numbers_replicates(merged, lower):
        return [
            above if below else own for own, above, below in zip(upper, merged, lower, strict=True)
        ]
    wells_above, names = not any(split_well(cell)[0] for cell in upper), []
    for own, above, below in zip(upper, merged, lower, strict=True):
        if not below:
            names.append(own)
        elif split_well(below)[0] == "":
            names.append(f"{above} ({below})")
        elif own and wells_above:
            names.append(f"{below} ({own})")
        elif is_blank(below):
            names.append(below)
        else:
            names.append(f"{above} {below}".strip())
    return names


def _numbers_replicates(upper: list[str], lower: list[str]) -> bool:
    """Whether the lower row only counts 1, 2, ... or Y1, Y2, ... under each dose."""
    pairs = [pair for pair in zip(upper, lower, strict=True) if pair[1]]
    under = [[below for _, below in own] for _, own in groupby(pairs, lambda pair: pair[0])]
    if len(under) < 2 or not all(has_dose(above) for above, _ in pairs):
        return False
    prefix = under[0][0].removesuffix("1")
    return all(cell == f"{prefix}{n}" for own in under for n, cell in enumerate(own, 1))


def as_written(names: list[str], framed: bool) -> list[str]:
    """Undo what pandas does to empty and repeated headers: "Unnamed: 2", and "Erl 5 nM.1".

    Names that are not `framed`, from a DataFrame, may never have passed through pandas.
    """
    known = set(names)
    # "0.1" after "0" is a dose, unless every header that ends in a whole number has such a twin.
    whole = {name for name in names if re.search(r"(^|\s)\d+$", name) and "Unnamed" not in name}
    twinned = len(whole) > 1 and all(f"{name}.1" in known for name in whole)
    if whole and any(re.search(r"\d\.\d+\.1$", name) for name in names):
        twinned = all(f"{name}.1" in known for name in whole)
    if not framed and (whole <= {"0", "1"} or any(f"{name}.9" in known for name in whole)):
        twinned = False  # doses in steps of 0.1
    originals = {}
    for stem in known if twinned else known - whole:
        repeat = 1
        while f"{stem}.{repeat}" in known:
            originals[f"{stem}.{repeat}"], repeat = stem, repeat + 1
    for name in known & originals.keys():
        if f"{name}.1" in known:  # it is repeated itself, so it is no repeat
            del originals[name]
    return ["" if name.startswith("Unnamed: ") else originals.get(name, name) for name in names]
