"""What each well holds, from the labels for its drugs, doses, cell line and schedule."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Codes, combined_codes, first_rows
from fastbranch.readers.cells.numbers import BAD, MISSING, point_groups_digits
from fastbranch.readers.cells.table import COLUMN, HEADER, TITLE, CellTable, Column
from fastbranch.readers.cells.text import fold, line_of, listing
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import column_flag, flag
from fastbranch.readers.words import units
from fastbranch.readers.words.labels import (
    OTHER_CONTROLS,
    amounts_in,
    ends_in_control,
    is_blank,
    is_control,
    is_positive_control,
    read_labels,
    split_unit,
    without_dose,
)
from fastbranch.readers.words.roles import dose_unit_in, drug_named_in
from fastbranch.readers.words.treatment import Dose, StatedSchedule, Treatment, stated_schedule

NEEDS_MAP = (
    "the file names wells but no doses. Give a plate map, such as a table with the columns well, "
    f"drug and dose, with {flag('plate_map')}"
)
_STEP = re.compile(r"[\d.]+:[\d.]+")
# A row may list several drugs, whose roles end in these: dose, dose2, dose3 and so on.
SLOTS = ("", *"23456789")
_CONTENTS = ("treatment", *(role + slot for slot in SLOTS for role in ("drug", "dose", "unit")))
# An unknown column with more distinct values than this is taken for neither drugs nor a condition.
MOST_LEVELS = 100
_NEGATIVE = re.compile(r"(?:^|(?<!M)[\s=(])[-−]\d[\d.,]*( ?M)?\)?$")


def read_treatments(table: CellTable, empty_is_control: bool = False) -> WellSeries:
    """Each row's treatment and time, with all the rows of a treatment still in one well.

    `empty_is_control` says that a row with neither drug nor dose is a control, and not a fault.
    """
    roles = table.roles
    labels = {
        role: roles[role].labels(fold if role.startswith("dose") else _spelling)
        for role in _CONTENTS
        if role in roles
    }
    codes = combined_codes(len(table.rows), *(own for own, _ in labels.values()))
    # Each distinct treatment is read once, from the cells of its first row.
    rows = first_rows(codes)
    cells = [{role: texts[own[row]] for role, (own, texts) in labels.items()} for row in rows]
    if "dose" in roles:
        named = not all(is_no_drug(own.get("drug", "")) for own in cells)
        pairs = zip(rows, cells, strict=True)
        treatments = [_from_cells(table, roles, *pair, named, empty_is_control) for pair in pairs]
    elif "treatment" in roles:
        treatments = _from_text(table, rows, cells, empty_is_control)
    else:
        treatments = [Treatment()] * len(rows)
    time = table.numbers(roles["time"]) if "time" in roles else np.zeros(len(codes))
    series = WellSeries(treatments, codes, time)

    lines = table.having("cell_line")
    if len(lines) > 1 or any(treatment.line for treatment in treatments):
        lines = [own for own in lines if own.side != TITLE or len(own.texts) > 1]  # the more exact
    for label in reversed(lines):
        series.split_by(label, _with_line, _spelling)
    for label in table.having("schedule"):
        source = f"column {label.name!r}" if label.side == COLUMN else f"the {label.side}"
        _refuse_split_schedules(table, label)
        # "0:1, 24:0" and "0:1,24:0" are one schedule.
        stated = {text: stated_schedule(text, source, label.name) for text in label.labels(str)[1]}
        keys = {text: repr(schedule) for text, schedule in stated.items()}
        series.split_by(label, partial(_with_schedule, stated), keys.__getitem__)
    return series


def _refuse_split_schedules(table: CellTable, schedules: Column) -> None:
    """Without quotes, a schedule's commas spill its later steps past the end of the header."""
    later = [
        own for own in table.columns if own.side == COLUMN and own.place > schedules.place >= 0
    ]
    if any(not own.name and any(own.texts) for own in later):
        spilled = next(filter(_STEP.fullmatch, min(later, key=lambda own: own.place).texts), "")
        if spilled:
            raise InputError(
                f"the step {spilled} stands beside column {schedules.name!r}, and not in it. In a "
                'CSV file, a schedule needs quotes: "0:1,24:0"'
            )


def _with_schedule(stated: Mapping[str, StatedSchedule], own: Treatment, text: str) -> Treatment:
    return own._replace(schedules=(*own.schedules, stated[text]))


def _with_line(treatment: Treatment, line: str) -> Treatment:
    repeats = fold(line) == fold(treatment.line)
    return treatment._replace(line=line if repeats else line_of([line, treatment.line]))


def _from_text(
    table: CellTable, rows: Codes, cells: list[dict[str, str]], empty_is_control: bool
) -> list[Treatment]:
    """The treatment in each of the rows, where the dose is written with the drug."""
    label = table.roles["treatment"]
    if_empty = "-" if empty_is_control else ""  # a dash reads as a control
    if point_groups_digits([[own] for own in amounts_in(label.texts) if own.endswith("0")]):
        # "1.000 nM" beside "100 nM" is no sure decimal.
        table = replace(table, point_is_usual=False, source=None)
    spelled = read_labels([own["treatment"] or if_empty for own in cells], table.number)
    unread = [row for row, treatment in zip(rows, spelled, strict=True) if not treatment]
    negative = [text for text in label.texts if _NEGATIVE.search(text)]
    if negative := [
        text for text in negative if not ends_in_control(text.rpartition("-")[0].strip())
    ]:
        raise InputError(
            f"the doses in the {label.side} are logarithms (negative numbers), which are not "
            f"read: {listing(negative, 4)}. Give the doses themselves"
        )
    if label.side == HEADER:
        _refuse_unread_headers(table, unread, any(own and own.doses for own in spelled))
    treatments = []
    for row, own, treatment in zip(rows, cells, spelled, strict=True):
        drug, unit = own.get("drug", ""), units.dose_unit(own.get("unit", ""))
        treatment = treatment or _faulty(own["treatment"], f"{table.where(label, row)} has no dose")
        doses = (Dose(dose.drug or drug, dose.value, dose.unit or unit) for dose in treatment.doses)
        treatments.append(treatment._replace(doses=tuple(doses), name=treatment.name or drug))
    return treatments


def _refuse_unread_headers(table: CellTable, unread: list[int], has_doses: bool) -> None:
    """Refuse columns whose header gives no dose, since they may be any screen's."""
    if not has_doses and table.having("well"):
        raise InputError(NEEDS_MAP)
    names = [table.roles["name"].text(row) for row in unread]
    if "" in names:
        raise InputError(
            f"column {table.roles['place'].cell(unread[names.index('')]) + 1} has numbers, but no "
            "header that gives its dose. If it is a replicate, repeat the header above it"
        )
    if names:
        raise InputError(
            f"no dose in the header {listing(names, 4)}. Write it as 'Drug 10 nM' or 'Control', "
            f"or give a plate map with {flag('plate_map')}. If the file has a row for each "
            f"count, use {column_flag('count')}"
        )


def _spelling(name: str) -> str:
    """A name as it is compared. A stray full stop does not make another drug."""
    return fold(name).rstrip(".,;") or name


def is_no_drug(name: str) -> bool:
    """Whether a name is that of a control or a blank, or is missing."""
    return is_control(name) or is_blank(name) or name.casefold() in MISSING


def _faulty(drug: str, fault: str, text: str = "") -> Treatment:
    """A treatment whose dose, written as `text`, cannot be read. It fails only its own screen."""
    return Treatment((Dose(drug, BAD),), name=text, fault=fault)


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
    for slot in SLOTS:
        column = roles.get("dose" + slot)
        if column is None:
            continue
        drug = cells.get("drug" + slot, "")
        text = cells["dose" + slot]
        if is_blank(drug) or is_blank(text):
            return Treatment(omit="blank")
        text, unit = split_unit(text)
        value = table.number(text if unit else column.cell(row))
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
            hint = ". Logarithms of doses are not read" if BAD < value < 0 else ""
            fault = f"{table.where(column, row)} is not a dose of 0 or more{hint}"
            return _faulty(drug or drug_named_in(column.name), fault, text)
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
