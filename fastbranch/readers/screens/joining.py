"""Replicate plates on several sheets or in several files, as the counts of one."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Floats
from fastbranch.readers.cells.table import TITLE
from fastbranch.readers.cells.text import fold, line_of, listing
from fastbranch.readers.meaning.counts import Counts, one_after_another
from fastbranch.readers.meaning.well_series import time_span
from fastbranch.readers.options import flag
from fastbranch.readers.words.marks import is_statistic, split_mark, titles_a_spread
from fastbranch.readers.words.roles import measure_in
from fastbranch.readers.words.transforms import SCALED, split_transform
from fastbranch.readers.words.units import HOURS

_SHORT_NUMBERING = re.compile(r"(?<![a-z])([bt]?r|n|p) ?=? ?\d\d?$", re.I)  # as in "PC9 n2"
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d[-.]\d\d[-.]\d{4}|20\d{6}")  # replicates may differ in it


def replicate_sheets(names: list[str]) -> list[str]:
    """Of the sheets that hold tables: the one with counts, or those named as replicates."""

    def is_derived(name: str) -> bool:
        is_transformed = split_transform(name, is_name=True)[2] not in ("", SCALED)
        return is_transformed or is_statistic(name) or titles_a_spread(name)

    plain = [name for name in names if not is_derived(name)] or names
    undated = (_DATE.sub("", name).strip(" _-()") for name in plain)
    stems = [split_mark(_SHORT_NUMBERING.sub("rep 1", name), "run") for name in undated]
    are_replicates = all(mark for _, mark in stems) and len({fold(stem) for stem, _ in stems}) == 1
    if any(map(_DATE.search, plain)):  # one plate on two dates may be the same wells, read again
        are_replicates &= len({_DATE.sub("", name) for name in plain}) == len(plain)
    if len(plain) > 1 and not are_replicates:
        raise InputError(
            f"the sheets {listing(plain)} each hold data. Pick one with {flag('sheet')}, or give "
            "that option for each of them if they are replicate plates"
        )
    return plain


def join_plates(plates: dict[str, Counts]) -> Counts:
    """The counts of all the plates, by their names. Each well keeps its plate."""
    parts = list(plates.values())
    if len(parts) == 1:
        return parts[0]
    _refuse_unlike_plates(plates)
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    own = [f"{name}: {n}" for name, part in plates.items() for n in part.notes if n not in shared]
    titled = len({fold(part.title) for part in parts} - {""}) > 1  # as for the blocks of one sheet
    units_differ = len({part.time_unit for part in parts}) > 1
    for name, part in plates.items():
        if units_differ:
            part.time, part.time_unit = _in_hours(part), "h"
        part.treatments = [
            treatment._replace(
                plate=line_of(dict.fromkeys([name, treatment.plate]), ":"),
                conditions=treatment.conditions + (((TITLE, part.title),) if titled else ()),
            )
            for treatment in part.treatments
        ]
    return replace(
        one_after_another(parts, [f"{name!r} " for name in plates]),
        notes=[f"Joined as replicate plates: {listing(plates)}.", *shared, *own],
        warnings=[f"{name}: {text}" for name, part in plates.items() for text in part.warnings],
        is_joined=True,
    )


def _in_hours(counts: Counts) -> Floats:
    return counts.time * HOURS.get(counts.time_unit, 1)


def _refuse_unlike_plates(plates: dict[str, Counts]) -> None:
    """Refuse sheets or files that cannot be replicates of one another."""
    spans = {name: time_span(_in_hours(counts)) for name, counts in plates.items()}
    for (name, one), (other_name, other) in combinations(plates.items(), 2):
        measures = {measure_in(own.metric) or "count" for own in (one, other)}
        earlier, later = sorted([spans[name], spans[other_name]])
        faults = {
            "hold the same values": np.array_equal(one.value, other.value, equal_nan=True),
            f"hold different metrics, {listing([one.metric, other.metric])}": len(measures) > 1,
            "follow one another in time": earlier[1] < later[0] and not one.endpoint,
            "do not both give their unit of time": bool(one.time_unit) != bool(other.time_unit),
            "are not both end-point assays": one.endpoint != other.endpoint,
        }
        for fault in (fault for fault, holds in faults.items() if holds):
            raise InputError(
                f"{name!r} and {other_name!r} {fault}, so they cannot be joined as replicate "
                f"plates. Read one of them, for a workbook with {flag('sheet')}"
            )
