"""The names of wells, alone or as part of a label."""

from __future__ import annotations

import re

from fastbranch.errors import InputError
from fastbranch.readers.cells.text import fold

ROW_NAMES = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *("A" + letter for letter in "ABCDEF")]
_NUMBERED_WELL = re.compile(r"(?:r(?=\d+c))?(\d\d?)(?:\.0)?[:c](\d\d?)(?:\.0)?", re.IGNORECASE)
_WELL = r"([A-Z]|A[A-F])0{0,2}([1-9]|[1-3]\d|4[0-8])"
_ONLY_WELL = re.compile(_WELL, re.IGNORECASE)
_ENDS_IN_WELL = re.compile(rf"(?:^|\()(?:well ?)?({_WELL})\)?$", re.IGNORECASE)
_AFTER_PLATE = re.compile(
    rf"(?P<plate>|.*?[\d:_ /-])(?P<well>{_WELL}|[A-Z]:[\d.]+|r\d\d?c\d\d?)", re.IGNORECASE
)
# A well that is not in brackets, before or after the rest of a label. R1 after it is a replicate.
_BESIDE_WELL = (
    re.compile(rf"(?:well ?)?(?P<well>{_WELL})[ _:-]+(?P<rest>.+)", re.IGNORECASE),
    re.compile(rf"(?P<rest>.+?)[ _:,-]+(?:well ?)?(?=[A-P])(?P<well>{_WELL})", re.IGNORECASE),
)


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
        return re.sub(r"^([A-Za-z]):(\d+)\.0$", r"\1\2", label)
    row, column = int(match[1]), int(match[2])
    if not row or not column:
        raise InputError(
            f"the well in row {row}, column {column} shows that the plate is numbered from 0. "
            "Number it from 1, or name the wells as in B2"
        )
    return f"{ROW_NAMES[row - 1]}{column}" if row <= len(ROW_NAMES) else label


def plate_and_well(label: str) -> tuple[str, str]:
    """What stands before the place in a label such as "day 2:B02", and that place, or else ""."""
    match = _AFTER_PLATE.fullmatch(label)
    if match is None:
        return label, ""
    well = position(match["well"])
    return (match["plate"].rstrip(":_- /"), well_key(well)) if is_well(well) else (label, "")


def split_well(label: str) -> tuple[str, str]:
    """A label without the well that it ends in, and that well."""
    match = _ENDS_IN_WELL.search(label)
    return (label[: match.start()].strip(), match[1].upper()) if match else (label, "")


def split_wells(labels: list[str]) -> list[tuple[str, str]]:
    """Each label without its well, and that well.

    In "B2 DMSO" and "DMSO B2", B2 is a well only if every label has a well of its own there.
    Nor are "(n1)" and "(n2)" wells, if they come again after other words.
    """
    for form in _BESIDE_WELL:
        matches = list(filter(None, map(form.fullmatch, labels)))
        if len({well_key(match["well"]) for match in matches}) == len(labels) > 1:
            inner = [split_well(match["rest"]) for match in matches]
            pairs = zip(inner, matches, strict=True)
            return [(rest, well or match["well"].upper()) for (rest, well), match in pairs]
    split = list(map(split_well, labels))
    wells = [well for _, well in split if well]
    are_replicates = {well[0] for well in wells} in ({"N"}, {"R"}) and len(set(wells)) < len(wells)
    return [(label, "") for label in labels] if are_replicates else split
