"""Replicate plates on several sheets or in several files, as the counts of one."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Floats
from fastbranch.readers.cells.table import TITLE
from fastbranch.readers.cells.text import fold, line_of, listing
from fastbranch.readers.meaning.counts import Counts
from fastbranch.readers.options import flag
from fastbranch.readers.words.marks import is_statistic, split_mark, titles_a_spread
from fastbranch.readers.words.roles import measure_in
from fastbranch.readers.words.transforms import SCALED, split_transform
from fastbranch.readers.words.units import HOURS

_SHORT_NUMBERING = re.compile(r"(?<![a-z])[rnp] ?=? ?\d\d?$", re.IGNORECASE)  # as in "PC9 n2"


def replicate_sheets(names: list[str]) -> list[str]:
    """Of the sheets that hold tables: the one with counts, or those named as replicates."""

    def is_derived(name: str) -> bool:
        is_transformed = split_transform(name, is_name=True)[2] not in ("", SCALED)
        return is_transformed or is_statistic(name) or titles_a_spread(name)

    plain = [name for name in names if not is_derived(name)] or names
    stems = [split_mark(_SHORT_NUMBERING.sub("rep 1", name), "run") for name in plain]
    are_replicates = all(mark for _, mark in stems) and len({fold(stem) for stem, _ in stems}) == 1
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
    units = {part.time_unit for part in parts}
    times = [part.time * (HOURS.get(part.time_unit, 1) if len(units) > 1 else 1) for part in parts]
    _refuse_unlike_plates(plates, times)
    starts = np.cumsum([0, *(len(part.value) for part in parts)])

    def located(where: Callable[[Counts], Callable[[int], str]]) -> Callable[[int], str]:
        def place(row: int) -> str:
            index = int(np.searchsorted(starts, row, side="right")) - 1
            return f"{list(plates)[index]!r} {where(parts[index])(row - starts[index])}"

        return place

    first_treatments = np.cumsum([0, *(len(part.treatments) for part in parts)])
    first_wells = np.cumsum([0, *(len(part.labels) for part in parts)])
    fractions = [part.value * np.nan if part.fraction is None else part.fraction for part in parts]
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    own = [f"{name}: {n}" for name, part in plates.items() for n in part.notes if n not in shared]
    titled = len({fold(part.title) for part in parts} - {""}) > 1  # as for the blocks of one sheet
    return replace(
        max(parts, key=lambda part: bool(measure_in(part.metric))),
        treatments=[
            treatment._replace(
                plate=line_of(dict.fromkeys([name, treatment.plate]), ":"),
                conditions=treatment.conditions + (((TITLE, part.title),) if titled else ()),
            )
            for name, part in plates.items()
            for treatment in part.treatments
        ],
        treatment=np.concatenate([p.treatment + first_treatments[i] for i, p in enumerate(parts)]),
        labels=np.concatenate([part.labels.astype(str) for part in parts]),
        well=np.concatenate([part.well + first_wells[i] for i, part in enumerate(parts)]),
        time=np.concatenate(times),
        value=np.concatenate([part.value for part in parts]),
        fraction=None if all(p.fraction is None for p in parts) else np.concatenate(fractions),
        where_time=located(lambda part: part.where_time),
        where_value=located(lambda part: part.where_value),
        time_unit="h" if len(units) > 1 else parts[0].time_unit,
        notes=[f"Joined as replicate plates: {listing(plates)}.", *shared, *own],
        warnings=[f"{name}: {text}" for name, part in plates.items() for text in part.warnings],
        is_joined=True,
    )


def _refuse_unlike_plates(plates: dict[str, Counts], times: list[Floats]) -> None:
    """Refuse sheets or files that cannot be replicates of one another."""
    spans = {
        name: (time.min(where=np.isfinite(time), initial=np.inf), np.nanmax(time, initial=-np.inf))
        for name, time in zip(plates, times, strict=True)
    }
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
