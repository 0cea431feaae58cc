"""Treatments from the columns of a table: drugs, doses, cell line, plate and other conditions."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fastbranch.io.readers import units
from fastbranch.io.readers.counts import Dose, Treatment
from fastbranch.io.readers.labels import is_blank, is_control, read_labels, split_unit
from fastbranch.io.readers.numbers import BAD, MISSING
from fastbranch.io.readers.roles import dose_unit_in
from fastbranch.io.readers.table import Codes, Column, Table, combine, firsts

_SLOTS = ("", *"23456789")
_ROLES = ("cell_line", "plate", *(r + slot for slot in _SLOTS for r in ("drug", "dose", "unit")))
_MOST_LEVELS = 100


def read_treatments(table: Table, roles: Mapping[str, Column]) -> tuple[Codes, list[Treatment]]:
    """Each row's code, and the treatment of each code."""
    labels = {role: roles[role].labels() for role in _ROLES if role in roles}
    codes = combine(len(table.rows), *(own for own, _ in labels.values()))
    rows = firsts(codes)
    cells = [{role: texts[own[row]] for role, (own, texts) in labels.items()} for row in rows]
    if "dose" in roles:
        found = [_from_cells(table, roles, row, own) for row, own in zip(rows, cells, strict=True)]
    elif "drug" in roles:  # the dose may be written with the drug
        spelled = read_labels([own["drug"] for own in cells], table.number)
        found = [
            treatment or _faulty(own["drug"], f"{table.where(roles['drug'], row)} has no dose")
            for row, own, treatment in zip(rows, cells, spelled, strict=True)
        ]
    else:
        found = [Treatment()] * len(rows)
    return codes, [
        treatment._replace(line=own.get("cell_line", treatment.line), plate=own.get("plate", ""))
        for treatment, own in zip(found, cells, strict=True)
    ]


def _faulty(drug: str, fault: str) -> Treatment:
    return Treatment((Dose(drug, BAD),), fault=fault)


def _from_cells(
    table: Table, roles: Mapping[str, Column], row: int, cells: Mapping[str, str]
) -> Treatment:
    doses = []
    for slot in _SLOTS:
        if (column := roles.get("dose" + slot)) is None:
            continue
        drug, text = cells.get("drug" + slot, ""), cells["dose" + slot]
        if is_blank(drug) or is_blank(text):
            return Treatment(omit="blank")
        text, unit = split_unit(text)
        value = table.number(text if unit else column.cells[row])
        unnamed = drug.casefold() in MISSING
        unused = math.isnan(value) and unnamed and (slot or drug or "dose2" in roles)
        if value == 0 or is_control(drug) or is_control(text) or unused:
            continue
        if not value > 0:
            return _faulty(drug, f"{table.where(column, row)} is not a dose of 0 or more")
        unit = unit or units.dose_unit(cells.get("unit" + slot, "")) or dose_unit_in(column.name)
        doses.append(Dose(drug or (column.name if slot else ""), value, unit))
    return Treatment(tuple(doses), "" if doses else cells.get("drug", ""))


def is_condition(column: Column, codes: Codes, treatments: list[Treatment]) -> bool:
    """Whether an unknown column splits the rows into experiments with several doses each."""
    if len(column.distinct[1]) > min(_MOST_LEVELS, len(codes) / 2):
        return False
    levels, _ = column.labels()
    kinds: dict[object, int] = {}
    kind = np.array([kinds.setdefault((t.doses, t.line), len(kinds)) for t in treatments])[codes]
    pairs = firsts(combine(len(codes), levels, kind))
    with_several_doses = int(np.count_nonzero(np.bincount(levels[pairs]) > 1))
    return len(pairs) > len(kinds) and with_several_doses > 1


def add_conditions(
    codes: Codes, treatments: list[Treatment], columns: list[Column]
) -> tuple[Codes, list[Treatment]]:
    if not columns:
        return codes, treatments
    labels = [(column.name, *column.labels()) for column in columns]
    split = combine(len(codes), codes, *(own for _, own, _ in labels))
    return split, [
        treatments[codes[row]]._replace(
            conditions=tuple((name, texts[own[row]]) for name, own, texts in labels)
        )
        for row in firsts(split)
    ]
