"""The tidy layout: a row for each count. Thunor and GR calculator files are of this kind."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.io.readers.counts import Counts, Treatment, check_counts
from fastbranch.io.readers.options import ReadOptions, column_flag, flag
from fastbranch.io.readers.platemap import NEEDS_MAP, PlateMap
from fastbranch.io.readers.roles import find_roles, role_of, unclaimed
from fastbranch.io.readers.table import (
    Cells,
    Codes,
    Column,
    Floats,
    Sheet,
    Table,
    combine,
    firsts,
    fold,
    listing,
)
from fastbranch.io.readers.times import in_one_unit, read_times
from fastbranch.io.readers.treatments import (
    add_conditions,
    is_condition,
    names_drugs,
    read_treatments,
)
from fastbranch.io.readers.units import TIME_UNITS
from fastbranch.io.readers.wells import well_key

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def read_tidy(
    sheet: Sheet, header: int, options: ReadOptions, plate_map: PlateMap | None
) -> Counts:
    names = sheet.head[header]
    places = find_roles(unclaimed(names, options), options.columns)
    _check_roles(names, places, plate_map)
    numeric = [places[role] for role in ("time", "count", "dose") if role in places]
    if (place := places.get("replicate")) is not None:
        numbered = (
            row[place].isdigit() and row[place][0] != "0" for row in sheet.head[header + 1 :]
        )
        numeric += [place] * all(numbered)
    table = sheet.table(header + 1, names, options.decimal, numeric)
    table = _only_data(table, places)
    size = len(table.rows)
    check_counts(size)
    roles = _roles(table, places, options)
    time, time_unit = read_times(table, roles["time"])
    if "time_unit" in roles and not time_unit:
        time, time_unit = in_one_unit(time, roles["time_unit"])
    # A second drug with no column of doses can only be a condition.
    further = [role for role in roles if re.fullmatch(r"drug\d", role)]
    undosed = [roles.pop(role) for role in further if f"dose{role[-1]}" not in roles]
    notes = []

    naming = _naming_columns(roles)
    well, labels = _wells(naming, size)
    if "plate" in roles and naming and not options.endpoint and _is_scan(table, roles, well, time):
        notes.append(
            f"Column {roles.pop('plate').name!r} changes at every scan, so it was not taken as the "
            "plate. If each count is from a different well, use --endpoint."
        )
    codes, treatments = read_treatments(table, roles)
    if plate_map:
        plate_map.restrict_to({treatment.plate for treatment in treatments})
        mapped = combine(size, codes, well)
        treatments = [
            plate_map.look_up(str(labels[well[row]]), treatments[codes[row]])
            for row in firsts(mapped)
        ]
        codes = mapped

    others = [column for column in table.columns if column.name and column not in roles.values()]
    located = bool(naming) and naming[0] is not roles.get("replicate")
    if located and "replicate" in roles and _repeats(codes, well, time):
        naming = [roles["replicate"], *naming]  # the same wells, in several runs
        well, labels = _wells(naming, size)
    conditions = [
        column
        for column in others
        if role_of(column.name) not in ("time", "count", "clock")
        and (column in undosed or is_condition(column, codes, treatments, options))
        and _belongs_to_wells(column, codes, well, time)
    ]
    codes, treatments = add_conditions(codes, treatments, conditions)

    endpoint = options.endpoint
    if endpoint is None:
        calculator = not naming and "drug" in roles and fold(roles["drug"].name) == "agent"
        endpoint = calculator or (
            not located
            and _starts_apart(codes, treatments, time)
            and ("drug" in roles or _repeats(codes, well, time))
        )
    if not endpoint:
        _check_wells(table, naming, codes, well, labels, time)
    if not naming and not endpoint:
        notes.append("No column names the wells, so each dose was taken as one well.")
    used = [*roles.values(), *conditions]
    described = (f"{role.replace('_', ' ')} = {column.name!r}" for role, column in roles.items())
    notes.insert(0, f"Read as a tidy table, with {', '.join(described)}.")
    if unused := [column.name for column in table.columns if column.name and column not in used]:
        notes.append(f"Columns that were not used: {listing(unused)}.")
    return Counts(
        treatments,
        codes,
        labels,
        well,
        time,
        table.numbers(roles["count"]),
        lambda row: table.where(roles["time"], row),
        lambda row: table.where(roles["count"], row),
        time_unit,
        roles["count"].name,
        endpoint,
        notes,
    )


def _roles(table: Table, places: dict[str, int], options: ReadOptions) -> dict[str, Column]:
    """The column for each role, corrected where its cells show what its name does not."""
    roles = {r: table.columns[at] for r, at in places.items() if r not in ("clock", "remark")}
    if "unit" in roles and set(map(fold, roles["unit"].labels()[1])) <= TIME_UNITS.keys():
        roles.setdefault("time_unit", roles.pop("unit"))
    if "dose" in roles and "drug" not in roles.keys() | options.columns:
        for column in table.columns:
            unknown = not role_of(column.name) and column not in roles.values()
            if unknown and names_drugs(table, column, roles["dose"]):
                roles.setdefault("drug", column)
    if {"well", "replicate"} <= roles.keys() and "well" not in options.columns:
        ids = roles["well"]
        if fold(ids.name) in ("id", "uid") and len(ids.distinct[1]) == len(table.rows):
            del roles["well"]  # it numbers the rows, and does not name wells
    return roles


def _check_roles(names: list[str], places: dict[str, int], plate_map: PlateMap | None) -> None:
    located = "well" in places or {"row", "column"} <= places.keys()
    if plate_map and not located:
        raise InputError(f"a plate map needs a column of wells. Name it with {column_flag('well')}")
    needed = ["time", "count"] if plate_map or "drug" in places else ["time", "count", "dose"]
    for role in needed:
        if role == "dose" and role not in places and located:
            raise InputError(f"{NEEDS_MAP}, or name the column with {column_flag(role)}")
        if role not in places:
            stacked = ". Replicates that have a column each must first be stacked into one"
            raise InputError(
                f"no {role} column among {listing(filter(None, names))}. "
                f"Name it with {column_flag(role)}{stacked * (role == 'count')}"
            )


def _only_data(table: Table, places: dict[str, int]) -> Table:
    """Drop repeated headers and lines of comment. Refuse cells that spill past the header."""
    time, count = table.columns[places["time"]], table.columns[places["count"]]
    keep = np.isfinite(read_times(table, time)[0])
    for row in np.flatnonzero(~keep):
        repeated = fold(count.text(row)) == fold(count.name)
        keep[row] = not repeated and bool(re.search(r"\d", time.text(row) + count.text(row)))
        keep[row] &= bool(count.text(row)) or sum(bool(c.text(row)) for c in table.columns) > 1
    table = table.take(keep)
    if not len(table.rows):
        raise InputError("there are no counts below the header")
    last = max(place for place, column in enumerate(table.columns) if column.name)
    for column in table.columns[last + 1 :]:
        for row in np.flatnonzero(~np.isnan(numbers := table.numbers(column)) & (numbers >= 0))[:1]:
            raise InputError(
                f"row {table.rows[row]} has more numbers than the header has names. "
                "Numbers that hold the separator, such as 1,5, must be in quotes"
            )
    return table


def _naming_columns(roles: dict[str, Column]) -> list[Column]:
    choices = (["well"], ["row", "column"], ["replicate"])
    chosen = next((choice for choice in choices if all(role in roles for role in choice)), [])
    return [roles[role] for role in chosen]


def _wells(naming: list[Column], size: int) -> tuple[Codes, Cells]:
    """Each row's code, and the label of each code: integers, if they all are."""
    if not naming:
        return np.zeros(size, np.intp), np.array([1])
    parts = [
        column.labels(str if role_of(column.name) != "well" else well_key) for column in naming
    ]
    codes, texts = parts[0]
    if len(parts) > 1:
        codes = combine(size, *(own for own, _ in parts))
        joined = (":".join(names[own[row]] for own, names in parts) for row in firsts(codes))
        texts = [re.sub(r"\b([A-Za-z]):(\d+)$", r"\1\2", text) for text in joined]
    if all(map(_INTEGER.fullmatch, texts)):
        return codes, np.array(list(map(int, texts)))
    if max(map(len, texts)) > 200:
        raise InputError(f"column {naming[0].name!r} names a well with over 200 characters")
    return codes, np.array(texts)


def _repeats(*keys: Codes | Floats) -> bool:
    """Whether two rows agree in all the keys."""
    return bool(combine(len(keys[0]), *keys).max() + 1 < len(keys[0]))


def _is_scan(table: Table, roles: dict[str, Column], well: Codes, time: Floats) -> bool:
    """Whether each "plate" sees a well once, and the wells are told apart without it."""
    plate, names = roles["plate"].labels()
    if len(names) == 1 or re.search("upid|barcode", fold(roles["plate"].name)):
        return False
    codes, treatments = read_treatments(table, {r: roles[r] for r in roles.keys() - {"plate"}})
    series = combine(len(well), codes, well)
    return (
        _repeats(series)
        and not _repeats(series, plate)
        and not _repeats(series, time)
        and not _starts_apart(codes, treatments, time)
    )


def _belongs_to_wells(column: Column, codes: Codes, well: Codes, time: Floats) -> bool:
    """Whether a column describes wells, unlike a second measurement, which changes with time."""
    size, levels = len(codes), column.labels()[0]
    keys = (codes, well, time) if _repeats(codes, well, time) else (codes, well)
    splits = combine(size, *keys, levels).max() > combine(size, *keys).max()
    return bool(splits) == (len(keys) == 3)


def _starts_apart(codes: Codes, treatments: list[Treatment], time: Floats) -> bool:
    """Whether only untreated wells are counted at the start, as in an end-point assay."""
    known = np.isfinite(time)
    treated = np.array([bool(treatment.doses) for treatment in treatments])[codes] & known
    if not treated.any():
        return False
    return bool(time[treated].min() - time[known].min() >= np.ptp(time[known]) / 20)


def _check_wells(
    table: Table, naming: list[Column], codes: Codes, well: Codes, labels: Cells, time: Floats
) -> None:
    advice = f"If each count is from a different well, use {flag('endpoint')}"
    if not naming and _repeats(codes, time):
        raise InputError(
            "several rows have the same dose and time, and no column says which well each is "
            f"from. Name one with {column_flag('well')}. {advice}"
        )
    if labels.dtype.kind == "U" and len(labels) > 1:
        for row in np.flatnonzero((labels == "")[well])[:1]:
            raise InputError(f"{table.where(naming[0], row)} names no well. {advice}")
