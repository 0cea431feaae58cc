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
    found = _ONLY_WELL.fullmatch(text)
    return found[1].upper() + found[2] if found else fold(text)


def is_well(text: str) -> bool:
    return bool(_ONLY_WELL.fullmatch(text))


def position(label: str) -> str:
    """The well that a label stands for. Rows may be numbered from 1: "2:3" and "r02c03" are B3."""
    found = _NUMBERED_WELL.fullmatch(label)
    if found is None:
        return label
    row, column = int(found[1]), int(found[2])
    if not row or not column:
        raise InputError(
            f"the well in row {row}, column {column} shows that the plate is numbered from 0. "
            "Number it from 1, or name the wells as in B2"
        )
    return f"{ROW_NAMES[row - 1]}{column}" if row <= len(ROW_NAMES) else label


def split_well(label: str) -> tuple[str, str]:
    """A label without the well that it ends in, and that well."""
    found = _ENDS_IN_WELL.search(label)
    return (label[: found.start()].strip(), found[1].upper()) if found else (label, "")


def wells_last(labels: list[str]) -> list[str]:
    """Turn "B2 DMSO" into "DMSO (B2)", if every label begins with a well of its own."""
    found = list(filter(None, map(_BEGINS_IN_WELL.fullmatch, labels)))
    if not 1 < len(labels) == len({well_key(own[1]) for own in found}):
        return labels
    return [own["rest"] if split_well(own[0])[1] else f"{own['rest']} ({own[1]})" for own in found]
