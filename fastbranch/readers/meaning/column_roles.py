"""The role of each column of labels: by its name, or else by what its cells show."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.table import COLUMN, TITLE, CellTable, Column
from fastbranch.readers.cells.text import fold, mostly
from fastbranch.readers.meaning.treatments import MOST_LEVELS, SLOTS, is_no_drug
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.words.labels import (
    ends_in_control,
    has_dose,
    has_dose_with_unit,
    is_control,
)
from fastbranch.readers.words.marks import (
    MEAN,
    is_mark,
    is_replicate_name,
    is_statistic,
    statistic_in,
    unmarked,
)
from fastbranch.readers.words.roles import drug_named_in, find_roles, role_of, unclaimed
from fastbranch.readers.words.transforms import is_about_doses, refuse_transformed_doses
from fastbranch.readers.words.value_names import MARKER_ROLES
from fastbranch.readers.words.wells import is_well

# Columns of the GR (growth rate) calculator, whose files are end-point assays.
GR_ROLES = ("initial_count", "control_count")
# The layout has given out these roles, or they are only a name's.
_NOT_FOR_LABELS = ("time", "count", "time_unit", "clock", "remark", *MARKER_ROLES)


def name_columns(
    table: CellTable,
    options: ReadOptions,
    chosen: Mapping[str, str],
    is_mapped: bool,
    numbers_wells: bool,
) -> None:
    """Give the columns the roles that their names suggest, or that the user has `chosen`.

    A column such as "Run 1", "Run 2" `numbers_wells` unless the layout does that by itself.
    """
    labels = table.having("", side=COLUMN)
    unwanted = [*_NOT_FOR_LABELS, *table.roles, *(GR_ROLES if options.endpoint is False else ())]
    names = unclaimed([column.name for column in labels], options)
    wanted = {"site": "", **chosen, **dict.fromkeys(unwanted, "")}  # only its cells show a site
    roles = {role: labels[place] for role, place in find_roles(names, wanted).items()}
    unknown = [own for own in labels if not role_of(own.name) and own not in roles.values()]
    stated = roles.keys() | chosen.keys() | table.roles.keys()
    if "dose" not in stated and not is_mapped:
        roles |= _doses_named_after_drugs(unknown, roles.get("drug"))
    elif "dose" in roles and "drug" not in stated:
        for column in (own for own in unknown if _names_drugs(table, own, roles["dose"])):
            roles.setdefault("drug", column)
    for role, column in roles.items():
        if role.startswith(("dose", "unit")):
            refuse_transformed_doses(column.name, is_name=True)
        if role not in chosen and _is_misnamed(role, roles, len(table.rows)):
            continue
        if column.role:  # the user has chosen it for two roles
            table.columns.append(column := replace(column))
        column.role = role
    for column, name in zip(labels, names, strict=True):
        if not column.role and name and role_of(name) in ("", "replicate"):
            column.role = _role_by_cells(column)
        if column.role == "numbering" and numbers_wells:  # of the wells, or else of their plates
            if not table.having("well", "row", "replicate"):
                column.role = "replicate"
            elif "tech" not in fold(name):
                column.role = "plate"


def find_wells_by_cells(table: CellTable) -> None:
    """Give the role "well" to a column of wells whose name does not say so."""
    for column in _unknown_text(table):
        if not table.having("well") and mostly(is_well, column.texts):
            column.role = "well"


def find_treatments(table: CellTable, header_first: bool, bare_doses: bool) -> None:
    """Give the role "treatment" to the label that spells the doses, if no label is for doses alone.

    A column with an unknown name must have units, unless `bare_doses` are allowed.
    """
    if table.having("dose"):
        return

    def spells_one(text: str) -> bool:
        return has_dose(unmarked(text))

    def is_sure(text: str) -> bool:
        return has_dose_with_unit(text) or ends_in_control(unmarked(text))

    drugs = table.having("drug", side=COLUMN)
    likely = table.having("text") + drugs if header_first else drugs + table.having("text")
    found = [label for label in likely if any(map(spells_one, label.texts))]
    others = [*_unknown_text(table), *table.having(TITLE)]
    found += [own for own in others if mostly(spells_one if bare_doses else is_sure, own.texts)]
    texts = (text for label in found for text in label.texts if not ends_in_control(text))
    if not any(map(spells_one, texts)):  # then a column such as "log10 dose" is the cause
        for name in filter(is_about_doses, (column.name for column in table.having(""))):
            refuse_transformed_doses(name, is_name=True)
    for label in (found or likely)[:1]:
        label.role = "treatment"


def _unknown_text(table: CellTable) -> list[Column]:
    """The columns of text that have no role, and whose name suggests no other than the counts'."""
    unknown = (own for own in table.having("", side=COLUMN) if not own.is_numeric)
    return [column for column in unknown if role_of(column.name) in ("", "count")]


def _is_misnamed(role: str, roles: dict[str, Column], rows: int) -> bool:
    """Whether the other columns, or its own cells, show that a column is not what it is called."""
    column = roles[role]
    if re.fullmatch(r"drug\d", role):  # with no column of doses, it is only a condition
        return f"dose{role[-1]}" not in roles
    if role == "schedule":  # so is a column of words, such as "pulsed"
        return not any(re.search(r"\d ?: ?\d", text) for text in column.texts)
    is_id = role == "well" and "replicate" in roles and fold(column.name) in ("id", "uid")
    return is_id and len(column.distinct[1]) == rows  # it numbers the rows


def _role_by_cells(column: Column) -> str:
    """The role of a column of cells such as "Mean" and "SD", or "Run 1" and "Run 2"; or ""."""
    if is_mark(f"{column.name} 1", "replicate"):  # as "Biological replicate"
        return "numbering"
    if column.is_numeric or len(column.distinct[1]) > MOST_LEVELS:
        return ""
    others = (text for text in column.texts if text and not readings(text))
    if all(is_statistic(text) or is_replicate_name(text) for text in others) and MEAN in map(
        statistic_in, column.texts
    ):
        return "statistic"
    return "numbering" if all(is_mark(text, "run") for text in column.texts) else ""


def _doses_named_after_drugs(unknown: list[Column], drug: Column | None) -> dict[str, Column]:
    """The roles of columns such as "Erlotinib (nM)", each of which holds one drug's doses."""
    named = [column for column in unknown if drug_named_in(column.name)]
    if drug and (len(named) != 1 or any(map(has_dose_with_unit, drug.texts))):
        return {}
    return {"dose" + slot: column for slot, column in zip(SLOTS, named, strict=False)}


def _names_drugs(table: CellTable, column: Column, dose: Column) -> bool:
    """Whether an unknown column holds a control's name, and others whose doses interleave.

    Where the names share a dose, the column splits the file anyway, as a condition.
    """
    if column.is_numeric or not 2 < len(column.distinct[1]) <= MOST_LEVELS:
        return False
    codes, names = column.labels()
    doses = table.numbers(dose)
    dose_ranges = []
    is_plain_control = []  # for each name that is no drug's: is it a control, at one dose at most?
    given: list[float] = []
    for code, name in enumerate(names):
        positive = np.unique(doses[(codes == code) & (doses > 0)])
        if is_no_drug(name):
            is_plain_control.append(is_control(name) and len(positive) < 2)
        elif len(positive) > 1:
            dose_ranges.append((positive[0], positive[-1]))
        given += np.unique(doses[codes == code]).tolist()
    has_controls = bool(is_plain_control) and all(is_plain_control)
    interleave = any(start < end for (_, end), (start, _) in pairwise(sorted(dose_ranges)))
    share_no_dose = len(set(given)) == len(given)
    return has_controls and interleave and share_no_dose
