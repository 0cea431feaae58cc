"""The names of wells, alone or as part of a label."""

from __future__ import annotations

import re

from fastbranch.errors import InputError
from fastbranch.readers.table import fold

ROW_NAMES = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *("A" + letter for letter in "ABCDEF")]
_NUMBERED_WELL = re.compile(r"(?:r(?=\d+c))?(\d\d?)(?:\.0)?[:c](\d\d?)(?:\.0)?", re.IGNORECASE)
_WELL = r"([A-Z]|A[A-F])0{0,2}([1-9]|[1-3]\d|4[0-8])"
_ONLY_WELL = re.compile(_WELL, re.IGNORECASE)
_ENDS_IN_WELL = re.compile(rf"(?:^|\()({_WELL})\)?$", re.IGNORECASE)
_BEGINS_IN_WELL = re.compile(rf"({_WELL})[ _:-]+(?P<rest>.+)", re.IGNORECASE)


def well_key(text: str) -> str:
    """The same for every spelling of a well: B02, b2 and B2 are all B2."""
    match = _ONLY_WELL.fullmatch(text)
    return match[1].upper() + match[2] if match else fold(text)


def is_well(text: str) -> bool:
    """Whether the text names a well, from A1 to AF48 on a plate of 1536."""
    return bool(_ONLY_WELL.fullmatch(text))


def position(label: str) -> str:
    """The well that a label stands for. Rows may be numbered from 1: "2:3" and "r02c03" are B3."""
    match = _NUMBERED_WELL.fullmatch(label)
    if match is None:
        return label
    row, column = int(match[1]), int(match[2])
    if not row or not column:
        raise InputError(
            f"the well in row {row}, column {column} shows that the plate is numbered from 0. "
            "Number it from 1, or name the wells as in B2"
        )
    return f"{ROW_NAMES[row - 1]}{column}" if row <= len(ROW_NAMES) else label


def split_well(label: str) -> tuple[str, str]:
    """A label without the well that it ends in, and that well."""
    match = _ENDS_IN_WELL.search(label)
    return (label[: match.start()].strip(), match[1].upper()) if match else (label, "")


def wells_last(labels: list[str]) -> list[str]:
    """Turn "B2 DMSO" into "DMSO (B2)", if every label begins with a well of its own."""
    matches = list(filter(None, map(_BEGINS_IN_WELL.fullmatch, labels)))
    wells = {well_key(match[1]) for match in matches}
    if len(labels) < 2 or len(wells) != len(labels):
        return labels
    moved = []
    for match in matches:
        _, well_at_end = split_well(match[0])
        moved.append(match["rest"] if well_at_end else f"{match['rest']} ({match[1]})")
    return moved
