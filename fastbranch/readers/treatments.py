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
from fastbranch.readers.schedules import stated_schedule
from fastbranch.readers.table import CellTable, Codes, Column, combined_codes, first_rows, fold

# A row may list several drugs, whose roles end in these: dose, dose2, dose3 and so on.
_SLOTS = ("", *"23456789")
_CONTENTS = tuple(role + slot for slot in _SLOTS for role in ("drug", "dose", "unit"))
_ROLES = ("cell_line", "plate", "schedule", *_CONTENTS)
# An unknown column with more distinct values than this is taken for neither drugs nor a condition.
_MOST_LEVELS = 100
# "0:1, 24:0" and "0:1,24.0:0" are one schedule.
_KEYS = {"schedule": lambda text: repr(stated_schedule(text, ""))}


def read_treatments(
    table: CellTable, roles: Mapping[str, Column], empty_is_control: bool = False
) -> tuple[Codes, list[Treatment]]:
    """Each row's code, and the treatment of each code.

    `empty_is_control` says that a row with neither drug nor dose is a control, and not a fault.
    """
    labels = {
        role: roles[role].labels(_KEYS.get(role, fold if role.startswith("dose") else _spelling))
        for role in _ROLES
        if role in roles
    }
    codes = combined_codes(len(table.rows), *(role_codes for role_codes, _ in labels.values()))
    # Each distinct treatment is read once, from the cells of its first row.
    rows = first_rows(codes)
    by_role = [
        [texts[code] for code in role_codes[rows].tolist()] for role_codes, texts in labels.values()
    ]
    cells_by_row = [dict(zip(labels, texts, strict=True)) for texts in zip(*by_role, strict=True)]
    if not cells_by_row:
        cells_by_row = [{}]
    if "dose" in roles:
        treatments = _from_dose_columns(table, roles, rows, cells_by_row, empty_is_control)
    elif "drug" in roles:
        treatments = _from_drug_column(table, roles["drug"], rows, cells_by_row, empty_is_control)
    else:
        treatments = [Treatment()] * len(rows)
    texts = labels["schedule"][1] if "schedule" in roles else []
    schedules = {text: (stated_schedule(text, roles["schedule"].name),) for text in texts}
    return codes, [
        treatment._replace(
            line=cells.get("cell_line", treatment.line),
            plate=cells.get("plate", ""),
            schedules=schedules[cells["schedule"]] if schedules else (),
        )
        for treatment, cells in zip(treatments, cells_by_row, strict=True)
    ]


def _from_dose_columns(
    table: CellTable,
    roles: Mapping[str, Column],
    rows: Codes,
    cells_by_row: list[dict[str, str]],
    empty_is_control: bool,
) -> list[Treatment]:
    """The treatment in each of the rows, where doses have a column of their own."""
    drugs = {cells.get("drug", "") for cells in cells_by_row}
    named = not all(map(_is_no_drug, drugs))
    # Many plates and cell lines share one dose, which is then interpreted only once.
    contents = [role for role in _CONTENTS if role in roles]
    known: dict[tuple[str, ...], Treatment] = {}
    treatments = []
    for row, cells in zip(rows, cells_by_row, strict=True):
        key = tuple(cells[role] for role in contents)
        if key not in known or known[key].fault:  # a fault names its own row
            known[key] = _from_cells(table, roles, row, cells, named, empty_is_control)
        treatments.append(known[key])
    return treatments


def _from_drug_column(
    table: CellTable,
    column: Column,
    rows: Codes,
    cells_by_row: list[dict[str, str]],
    empty_is_control: bool,
) -> list[Treatment]:
    """The treatment in each of the rows, where the dose is written with the drug."""
    if_empty = "-" if empty_is_control else ""  # a dash reads as a control
    spelled = read_labels([cells["drug"] or if_empty for cells in cells_by_row], table.number)
    return [
        treatment or _faulty(cells["drug"], f"{table.where(column, row)} has no dose")
        for row, cells, treatment in zip(rows, cells_by_row, spelled, strict=True)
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
    """A treatment whose dose cannot be read. It fails only that drug's screen."""
    return Treatment((Dose(drug, BAD),), fault=fault)


def _from_cells(
    table: CellTable,
    roles: Mapping[str, Column],
    row: int,
    cells: Mapping[str, str],
    named: bool,
    empty_is_control: bool,
) -> Treatment:
    """The treatment in one row. `named` says that some row of the table names a drug."""
    doses = []
    for slot in _SLOTS:
        column = roles.get("dose" + slot)
        if column is None:
            continue
        drug = cells.get("drug" + slot, "")
        text = cells["dose" + slot]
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
        drug, unit_in_name = without_dose(drug, value)
        unit = unit or units.dose_unit(cells.get("unit" + slot, "")) or dose_unit_in(column.name)
        unit = unit or unit_in_name
        drug = drug or drug_named_in(column.name) or (column.name if slot else "")
        doses.append(Dose(drug, value, unit))
    if doses:
        return Treatment(doses=tuple(doses))
    return Treatment(name=cells.get("drug", ""))


def names_drugs(table: CellTable, column: Column, dose: Column) -> bool:
    """Whether an unknown column holds a control's name, and others whose doses interleave.

    Where the names share a dose, the column splits the file anyway, as a condition.
    """
    if column.cells.dtype != object or not 2 < len(column.distinct[1]) <= _MOST_LEVELS:
        return False
    codes, names = column.labels()
    doses = table.numbers(dose)
    dose_ranges = []
    is_plain_control = []  # for each name that is no drug's: is it a control, at one dose at most?
    given: list[float] = []
    for code, name in enumerate(names):
        positive = np.unique(doses[(codes == code) & (doses > 0)])
        if _is_no_drug(name):
            is_plain_control.append(is_control(name) and len(positive) < 2)
        elif len(positive) > 1:
            dose_ranges.append((positive[0], positive[-1]))
        given += np.unique(doses[codes == code]).tolist()
    has_controls = bool(is_plain_control) and all(is_plain_control)
    interleave = any(start < end for (_, end), (start, _) in pairwise(sorted(dose_ranges)))
    share_no_dose = len(set(given)) == len(given)
    return has_controls and interleave and share_no_dose


def is_condition(
    column: Column, codes: Codes, treatments: list[Treatment], options: ReadOptions
) -> bool:
    """Whether an unknown column splits the rows into experiments with several doses each."""
    if role_of(unclaimed([column.name], options)[0]) == "remark":
        return False
    if len(column.distinct[1]) > min(_MOST_LEVELS, len(codes) / 2):
        return False
    levels, _ = column.labels()
    # Treatments are of one kind if they have the same doses, schedule and cell line.
    kinds: dict[object, int] = {}
    keys = ((own.doses, own.doses and own.schedules, own.line) for own in treatments)
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])[codes]
    pairs = first_rows(combined_codes(len(codes), levels, kind))
    with_several_doses = int(np.count_nonzero(np.bincount(levels[pairs]) > 1))
    return len(pairs) > len(kinds) and with_several_doses > 1


def add_conditions(
    codes: Codes, treatments: list[Treatment], columns: list[Column]
) -> tuple[Codes, list[Treatment]]:
    """Each row's code and the treatments, once they are split by the values in these columns."""
    if not columns:
        return codes, treatments
    labels = [(column.name, *column.labels()) for column in columns]
    split = combined_codes(len(codes), codes, *(levels for _, levels, _ in labels))
    return split, [
        treatments[codes[row]]._replace(
            conditions=tuple((name, texts[levels[row]]) for name, levels, texts in labels)
        )
        for row in first_rows(split)
    ]
