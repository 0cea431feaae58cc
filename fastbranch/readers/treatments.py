"""Treatments from the columns of a table: drugs, doses, cell line, plate and other conditions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from fastbranch.readers import units
from fastbranch.readers.counts import Dose, Treatment
from fastbranch.readers.labels import (
    OTHER_CONTROLS,
    is_blank,
    is_control,
    is_positive_control,
    read_labels,
    split_unit,
    without_dose,
)
from fastbranch.readers.numbers import BAD, MISSING
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.roles import dose_unit_in, drug_named_in, role_of, unclaimed
from fastbranch.readers.table import CellTable, Codes, Column, combine, firsts, fold

_SLOTS = ("", *"23456789")
_ROLES = ("cell_line", "plate", *(r + slot for slot in _SLOTS for r in ("drug", "dose", "unit")))
_MOST_LEVELS = 100


def read_treatments(
    table: CellTable, roles: Mapping[str, Column], empty_is_control: bool = False
) -> tuple[Codes, list[Treatment]]:
    """Each row's code, and the treatment of each code.

    `empty_is_control` says that a row with neither drug nor dose is a control, and not a fault.
    """
    labels = {
        role: roles[role].labels(fold if role.startswith("dose") else _spelling)
        for role in _ROLES
        if role in roles
    }
    codes = combine(len(table.rows), *(own for own, _ in labels.values()))
    rows = firsts(codes)
    by_role = [[texts[code] for code in own[rows].tolist()] for own, texts in labels.values()]
    cells = [dict(zip(labels, own, strict=True)) for own in zip(*by_role, strict=True)] or [{}]
    if "dose" in roles:
        named = not all(map(_is_no_drug, labels["drug"][1] if "drug" in labels else ()))
        # Many plates and cell lines share one dose, which is then interpreted only once.
        contents = [role for role in labels if role not in ("cell_line", "plate")]
        known: dict[tuple[str, ...], Treatment] = {}
        found = []
        for row, own in zip(rows, cells, strict=True):
            key = tuple(own[role] for role in contents)
            if key not in known or known[key].fault:  # a fault names its own row
                known[key] = _from_cells(table, roles, row, own, named, empty_is_control)
            found.append(known[key])
    elif "drug" in roles:  # the dose may be written with the drug
        names = [own["drug"] or ("-" if empty_is_control else "") for own in cells]
        spelled = read_labels(names, table.number)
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


def doses_named_after_drugs(columns: Iterable[Column]) -> dict[str, Column]:
    """The roles of columns such as "Erlotinib (nM)", each of which holds one drug's doses."""
    named = [column for column in columns if drug_named_in(column.name)]
    return {"dose" + slot: column for slot, column in zip(_SLOTS, named, strict=False)}


def _spelling(name: str) -> str:
    """A name as it is compared. A stray full stop does not make another drug."""
    return fold(name).rstrip(".,;") or name


def _is_no_drug(name: str) -> bool:
    return is_control(name) or is_blank(name) or name.casefold() in MISSING


def _faulty(drug: str, fault: str) -> Treatment:
    return Treatment((Dose(drug, BAD),), fault=fault)


def _from_cells(
    table: CellTable,
    roles: Mapping[str, Column],
    row: int,
    cells: Mapping[str, str],
    named: bool,
    empty_is_control: bool,
) -> Treatment:
    """`named` says that some row of the table names a drug."""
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
        # Thunor, whose drugs are numbered, leaves both cells empty in a control.
        numbered = slot or "dose2" in roles or fold(column.name).startswith("drug1")
        left_empty = empty_is_control and not text
        unused = math.isnan(value) and unnamed and (drug or numbered or left_empty)
        if is_positive_control(drug) and not value > 0:
            return Treatment(omit=OTHER_CONTROLS)
        if value == 0 or is_control(drug) or is_control(text) or unused:
            continue
        if not value > 0:
            return _faulty(drug, f"{table.where(column, row)} is not a dose of 0 or more")
        if not (drug or slot) and named:
            return _faulty(
                "", f"{table.where(roles['drug'], row)} names no drug, unlike other rows"
            )
        drug, beside = without_dose(drug, value)
        unit = unit or units.dose_unit(cells.get("unit" + slot, "")) or dose_unit_in(column.name)
        unit = unit or beside
        drug = drug or drug_named_in(column.name) or (column.name if slot else "")
        doses.append(Dose(drug, value, unit))
    return Treatment(tuple(doses), "" if doses else cells.get("drug", ""))


def names_drugs(table: CellTable, column: Column, dose: Column) -> bool:
    """Whether an unknown column holds a control's name, and others whose doses interleave.

    Where the names share a dose, the column splits the file anyway, as a condition.
    """
    if column.cells.dtype != object or not 2 < len(column.distinct[1]) <= _MOST_LEVELS:
        return False
    (codes, names), doses = column.labels(), table.numbers(dose)
    spans, controls, given = [], [], list[float]()
    for code, name in enumerate(names):
        own = np.unique(doses[(codes == code) & (doses > 0)])
        if _is_no_drug(name):
            controls.append(is_control(name) and len(own) < 2)
        elif len(own) > 1:
            spans.append((own[0], own[-1]))
        given += np.unique(doses[codes == code]).tolist()
    overlap = any(b[0] < a[1] for a, b in pairwise(sorted(spans)))
    return bool(controls) and all(controls) and overlap and len(set(given)) == len(given)


def is_condition(
    column: Column, codes: Codes, treatments: list[Treatment], options: ReadOptions
) -> bool:
    """Whether an unknown column splits the rows into experiments with several doses each."""
    if role_of(unclaimed([column.name], options)[0]) == "remark":
        return False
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
