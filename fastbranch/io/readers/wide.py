"""The wide layout: a time column, then a column for each well. Incucyte text is of this kind."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.io.readers.blocks import find_blocks, only_data
from fastbranch.io.readers.counts import Counts, Treatment, check_counts
from fastbranch.io.readers.headers import column_names
from fastbranch.io.readers.labels import is_blank, read_labels
from fastbranch.io.readers.numbers import BAD
from fastbranch.io.readers.options import ReadOptions, column_flag, flag
from fastbranch.io.readers.platemap import NEEDS_MAP, PlateMap
from fastbranch.io.readers.roles import ROW_ROLES, find_roles, role_of
from fastbranch.io.readers.table import (
    Column,
    Floats,
    Sheet,
    Table,
    fold,
    listing,
)
from fastbranch.io.readers.times import read_times
from fastbranch.io.readers.wells import split_well, well_key, wells_last

_SPREAD = re.compile(r"\b(std\.? ?(err|dev)|stdev|(sem?|sd|std)\)?$)", re.IGNORECASE)
_MEAN = re.compile(r"[ _(]*\b(mean|average|avg)\b\)?", re.IGNORECASE)
_IMAGE = re.compile(r"[,;]? ?\bimage \d+$", re.IGNORECASE)


def read_wide(
    sheet: Sheet, header: int, options: ReadOptions, plate_map: PlateMap | None
) -> Counts:
    # Only the time and what describes whole rows are roles here; any other name is a well's.
    places = find_roles(
        [name if _is_role(name, options) else "" for name in sheet.head[header]], options.columns
    )
    if "time" not in places:
        raise InputError(f"no time column. Name it with {column_flag('time')}")
    names, top, start = column_names(sheet, header, places["time"])
    table = sheet.table(start, names, options.decimal)
    table, titles = only_data(table, places["time"], sheet.head[:start], top)
    check_counts(len(table.rows) * (len(names) - len(places)))
    roles = {role: table.columns[place] for role, place in places.items()}
    notes = [
        f"Read as a wide table, with time = {roles['time'].name!r} and a column for each well."
    ]
    wells = _well_columns(table, set(places.values()), notes)
    preamble = _preamble(sheet.head[:top])
    about = Treatment(line=preamble.get("cell type", ""))
    labels, treatments = _describe(table, wells, about, plate_map)

    time, time_unit = read_times(table, roles["time"])
    values = np.array([_average([table.numbers(column) for column in own]) for own in wells])
    counted = {column for own in wells for column in own}
    texts = [c for c in table.columns if c not in counted and _is_text(table, c)]
    block, blocks = find_blocks(table, time, roles, texts, titles, bool(options.endpoint))
    labels = [":".join(filter(None, [own.label, label])) for label in labels for own in blocks]
    if len(blocks) > 1:
        notes.append(f"The rows are {len(blocks)} stacked blocks, each with wells of its own.")
    well = (np.arange(len(wells))[:, None] * len(blocks) + block).ravel()

    def where_value(index: int) -> str:
        own, row = wells[index // len(time)], index % len(time)
        return table.where(min(own, key=lambda c: np.nan_to_num(table.number(c.cells[row]))), row)

    return Counts(
        [own.treat(treatment) for treatment in treatments for own in blocks],
        well,
        np.array(labels),
        well,
        np.tile(time, len(wells)),
        values.ravel(),
        lambda index: table.where(roles["time"], index % len(time)),
        where_value,
        time_unit,
        preamble.get("metric", ""),
        bool(options.endpoint),
        notes,
    )


def _is_role(name: str, options: ReadOptions) -> bool:
    chosen = fold(name) in (fold(str(own)) for own in options.columns.values())
    return chosen or (role_of(name) in ("time", *ROW_ROLES) and not re.search(r"\d", name))


def _is_text(table: Table, column: Column) -> bool:
    """Whether a column has a name of no known role, and no numbers."""
    unknown = bool(column.name) and not role_of(column.name)
    return unknown and column.cells.dtype == object and not np.isfinite(table.numbers(column)).any()


def _preamble(rows: list[list[str]]) -> dict[str, str]:
    lines = (" ".join(filter(None, row)).partition(":") for row in rows)
    return {fold(key): value.strip() for key, _, value in lines}


def _well_columns(table: Table, taken: set[int], notes: list[str]) -> list[list[Column]]:
    """The columns of each well: one, or one for each image."""
    wells: dict[object, list[Column]] = {}
    unused = []
    for place, column in enumerate(table.columns):
        if place in taken or role_of(column.name) in ("clock", "time"):
            continue
        numeric = np.isfinite(table.numbers(column))
        if _SPREAD.search(column.name) or not numeric.any():
            unused += [column.name] * bool(column.name)
        elif column.name:
            image = _IMAGE.search(column.name)
            wells.setdefault(fold(_label(column)) if image else place, []).append(column)
        elif place > min(taken):
            raise InputError(
                f"row {table.rows[numeric.argmax()]}, column {place + 1}: a number with no header. "
                "If the column is a replicate, repeat the header above it"
            )
    means = [key for key, own in wells.items() if _MEAN.search(own[0].name)]
    if any(key not in means and not is_blank(own[0].name) for key, own in wells.items()):
        unused += [wells.pop(key)[0].name for key in means]
    elif means:
        notes.append("Each column is a mean of wells, and was taken as one well.")
    if unused:
        notes.append(f"Left out columns of statistics, or with no numbers: {listing(unused, 4)}.")
    if not wells:
        raise InputError(
            f"no column of counts found. For a row for each count, use {column_flag('count')}"
        )
    if any(len(own) > 1 for own in wells.values()):
        notes.append("The images of each well were averaged.")
    return list(wells.values())


def _label(column: Column) -> str:
    return _MEAN.sub("", _IMAGE.sub("", " ".join(column.name.split()))).lstrip(": ")


def _average(images: list[Floats]) -> Floats:
    """The mean of the images that are not missing."""
    if len(images) == 1:
        return images[0]
    stack = np.array(images)
    stack[stack < 0] = BAD
    with np.errstate(all="ignore"):
        mean: Floats = np.nansum(stack, axis=0) / np.sum(~np.isnan(stack), axis=0)
    return mean


def _describe(
    table: Table, wells: list[list[Column]], about: Treatment, plate_map: PlateMap | None
) -> tuple[list[str], list[Treatment]]:
    """The label and the treatment of each well."""
    names = wells_last([_label(own[0]) for own in wells])
    texts, places = zip(*map(split_well, names), strict=True)
    seen: dict[str, int] = {}
    labels = []
    for name, place in zip(names, places, strict=True):
        key = well_key(place or name)
        seen[key] = seen.get(key, 0) + 1
        if place and seen[key] > 1:
            raise InputError(f"well {place} has two columns. Export one metric at a time")
        labels.append(place or (name if seen[key] == 1 else f"{name} #{seen[key]}"))
    if plate_map:
        return labels, [plate_map.look_up(label, about) for label in labels]
    # A label that is only "(B2)" has left out its drug, whereas a bare "B2" says nothing.
    spelled = [text or "Control" * ("(" in name) for text, name in zip(texts, names, strict=True)]
    found = read_labels(spelled, table.number)
    if not any(treatment and treatment.doses for treatment in found) and any(places):
        raise InputError(NEEDS_MAP)
    if unread := [name for name, treatment in zip(names, found, strict=True) if not treatment]:
        raise InputError(
            f"no dose in the header {listing(unread, 4)}. Write it as 'Drug 10 nM' or 'Control', "
            f"or give a plate map with {flag('plate_map')}. If the file has a row for each "
            f"count, use {column_flag('count')}"
        )
    treatments = [own for own in found if own]
    if any(own.line for own in treatments):
        return labels, treatments
    return labels, [own._replace(line=about.line) for own in treatments]
