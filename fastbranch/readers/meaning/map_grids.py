"""The role of each grid in a plate map, by which the grids become the columns of one table."""

from __future__ import annotations

import re

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.shape.grids import Grid
from fastbranch.readers.words.labels import is_blank, is_control, split_unit
from fastbranch.readers.words.roles import SEEDING, dose_unit_in, drug_named_in, role_of
from fastbranch.readers.words.transforms import refuse_transformed_doses

_PLATE = re.compile(r"\bplate[ _#]*\w{1,2}\b", re.IGNORECASE)
# Words that say nothing of what a grid holds.
_FILLER = re.compile(r"\b(plate|map|layout|grid|table|of|the)\b|:", re.IGNORECASE)
_ROLES_OF_GRIDS = re.compile(r"(drug|dose|unit)\d?|cell_line|replicate|schedule|remark")
# Titles of grids that may hold numbers, but not doses.
_NO_DOSES = re.compile(r"\b(vol(ume)?|[µμu]l|passage|serum|fbs|batch|order|id)\b", re.IGNORECASE)
_CONDITION, _SEEDED = "condition", "cells seeded"


def grids_as_table(
    grids: list[Grid], decimal: str | None, point_is_usual: bool
) -> tuple[CellTable, list[str]]:
    """A table with a row for each well and a column for each grid, and what each grid was."""
    plates = {fold(match[0]) for grid in grids if (match := _PLATE.search(grid.title))}
    if len(plates) > 1:
        raise InputError(
            f"the grids are for {listing(sorted(plates))}. For several plates, use a table with "
            "the columns plate, well, drug and dose"
        )
    grids = _with_parts_joined(grids)
    row_of_well = {well: row for grid in reversed(grids) for well, row in grid.rows.items()}
    table = CellTable(
        [Column.of(row_of_well, "well", None, role="well")],
        np.array(list(row_of_well.values())),
        decimal,
        point_is_usual,
    )
    described = []
    for grid, role in zip(grids, _roles(grids), strict=True):
        name = grid.title if role == _CONDITION else _plain(grid.title) or role
        if twins := table.having(role):
            raise InputError(
                f"the grids {listing([twins[0].name, name])} could each hold the "
                f"{role.replace('_', ' ')}. Give each a title that says what it holds, such as "
                "'Drug', 'Dose' or 'Cell line'"
            )
        if role.startswith("dose"):
            refuse_transformed_doses(name, is_name=True)
        cells = (grid.cells.get(well, "") for well in row_of_well)
        own_role = "" if role == _CONDITION else role
        table.columns.append(Column.of(cells, name, None, role=own_role))
        described.append(f"{role.replace('_', ' ')} = {grid.title or 'untitled'!r}")
    return table, described


def _plain(title: str) -> str:
    """A title without words such as "Plate 1" and "layout"."""
    return " ".join(_FILLER.sub(" ", _PLATE.sub(" ", title)).split())


def _with_parts_joined(grids: list[Grid]) -> list[Grid]:
    """Join grids that follow one another under one title, and fill different wells."""
    joined = [grids[0]]
    for grid in grids[1:]:
        last = joined[-1]
        filled = {well: cell for well, cell in grid.cells.items() if cell}
        alike = grid.holds_numbers() == last.holds_numbers() and grid.title in ("", last.title)
        if alike and not any(last.cells.get(well) for well in filled):
            last.cells |= filled
            last.rows |= grid.rows
        else:
            joined.append(grid)
    return joined


def _roles(grids: list[Grid]) -> list[str]:
    """Each grid's role: what its title says, or else the one of drug and dose that is missing."""
    roles = [_role_by_title(grid) for grid in grids]
    named_after_drugs = [
        index for index, grid in enumerate(grids) if drug_named_in(_plain(grid.title))
    ]
    if not {"drug", "dose2"} & set(roles):
        for number, index in enumerate(named_after_drugs[1:], start=2):
            roles[index] = f"dose{number}"
    if len(grids) == 1 and roles[0] not in ("drug", "dose"):
        roles = [""]
    taken = set(roles)
    for index, grid in enumerate(grids):
        if not roles[index]:
            missing = "dose" if grid.holds_numbers() or _holds_amounts(grid) else "drug"
            roles[index] = _CONDITION if missing in taken and grid.title else missing
    if "drug" not in roles and "dose" in roles:
        doses = grids[roles.index("dose")]
        if not doses.holds_numbers() and not _holds_amounts(doses):
            roles[roles.index("dose")] = "drug"  # its cells name the drugs too
    return roles


def _role_by_title(grid: Grid) -> str:
    """The role that a grid's title gives it, or "" if the title does not decide."""
    title = _plain(grid.title)
    role = role_of(title) or role_of(title.removesuffix("s"))
    if role == "drug" and grid.holds_numbers():
        return ""
    if _ROLES_OF_GRIDS.fullmatch(role):
        return role
    if _NO_DOSES.search(title) and not dose_unit_in(title.replace("%", "")):
        return _CONDITION
    if SEEDING.search(title) and not dose_unit_in(title):
        if grid.holds_numbers():
            return _SEEDED
        return "cell_line" if role else ""
    if grid.holds_numbers() and (dose_unit_in(title) not in ("", "%") or drug_named_in(title)):
        return "dose"
    return ""


def _holds_amounts(grid: Grid) -> bool:
    """Whether the cells are doses with a unit and no drug, such as "10 nM", and controls."""
    cells = [cell for cell in grid.cells.values() if cell and not is_control(cell)]
    return all(readings(split_unit(cell)[0]) or is_blank(cell) for cell in cells)
