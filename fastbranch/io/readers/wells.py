"""The names of wells, alone or as part of a label."""

from __future__ import annotations

import re

from fastbranch.io.readers.table import fold

_WELL = r"([A-Z]|A[A-F])0{0,2}([1-9]|[1-3]\d|4[0-8])"
_ONLY_WELL = re.compile(_WELL, re.IGNORECASE)
_ENDS_IN_WELL = re.compile(rf"(?:^|\()({_WELL})\)?$", re.IGNORECASE)
_BEGINS_IN_WELL = re.compile(rf"({_WELL})[ _:-]+(?P<rest>.+)", re.IGNORECASE)


def well_key(text: str) -> str:
    """The same for every spelling of a well: B02, b2 and B2 are all B2."""
    found = _ONLY_WELL.fullmatch(text)
    return found[1].upper() + found[2] if found else fold(text)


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
