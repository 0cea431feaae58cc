"""Plate maps: Incucyte XML, a grid, or a table of wells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers import units
from fastbranch.readers.counts import Dose, Treatment
from fastbranch.readers.grids import find_grids
from fastbranch.readers.labels import is_control
from fastbranch.readers.map_grids import grids_as_table
from fastbranch.readers.numbers import ERROR_CELL, parse_number, whole_number
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.roles import (
    SEEDING,
    drug_named_in,
    find_header,
    find_roles,
    role_of,
    unclaimed,
)
from fastbranch.readers.schedules import holds_schedules
from fastbranch.readers.sources import open_source
from fastbranch.readers.table import Cells, CellTable, Column, Sheet, fold, listing
from fastbranch.readers.treatments import (
    add_conditions,
    doses_named_after_drugs,
    is_condition,
    read_treatments,
)
from fastbranch.readers.wells import ROW_NAMES, position, well_key

NEEDS_MAP = f"the file names wells but no doses. Give a plate map with {flag('plate_map')}"
# A header with these words is a dispenser's, which has a row for each fluid that a well was given.
_DISPENSER = re.compile(r"dispens|fluid|transfer|destination", re.IGNORECASE)


@dataclass
class PlateMap:
    """Treatments by plate and well. The plate is "" in a map that serves for every plate.

    `doubtful` are wells that are listed with nothing in them, in a map that has no controls.
    """

    wells: dict[tuple[str, str], Treatment] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubtful: set[str] = field(default_factory=set)

    def add(self, well: str, treatment: Treatment) -> None:
        """Enter a well. It may be listed again, but only with the same contents."""
        key = fold(treatment.plate), well_key(position(well))
        if self.wells.setdefault(key, treatment) != treatment:
            raise InputError(f"well {well} is listed twice, with different contents")

    def restrict_to(self, plates: set[str]) -> None:
        """A map of one plate serves for all, unless the counts name that plate among others."""
        mapped_plates = {plate for plate, _ in self.wells} - {""}
        if len(mapped_plates) == 1 and mapped_plates < set(map(fold, plates)):
            self.wells = {
                (plate, well): treatment for (plate, well), treatment in self.wells.items() if plate
            }

    def look_up(self, well: str, known: Treatment) -> Treatment:
        """The well's treatment, with whatever the file of counts adds to it."""
        key = well_key(position(well))
        mapped = self.wells.get((fold(known.plate), key)) or self.wells.get(("", key))
        if mapped is None and key in self.doubtful:
            raise InputError(
                f"plate map: well {well} has no drug and no dose, so it may be a control or empty. "
                "Write 'control' or 'blank' as its drug"
            )
        if mapped is None:
            return Treatment(omit="not in the plate map")
        return mapped._replace(
            line=mapped.line or known.line,
            plate=known.plate,
            conditions=mapped.conditions + known.conditions,
            schedules=known.schedules
            + tuple(own._replace(source="the plate map") for own in mapped.schedules),
            levels=known.levels,
        )


def read_plate_map(options: ReadOptions) -> PlateMap | None:
    """The map that the options give, or None if they give none."""
    if options.plate_map is None:
        return None
    try:
        plate_map = _only_map(open_source(options.plate_map, options.encoding, sheet=None), options)
    except InputError as error:
        raise InputError(f"plate map: {error}") from None
    if len({plate for plate, _ in plate_map.wells}) == 1:  # then it serves for every plate
        plate_map.wells |= {
            ("", well): treatment for (_, well), treatment in plate_map.wells.items()
        }
    plate_map.notes.append("Drugs and doses are from the plate map.")
    return plate_map


def _only_map(opened: list[Sheet] | str, options: ReadOptions) -> PlateMap:
    """The one map in some sheets or in XML. A dispenser's report repeats it on several sheets."""
    candidates: dict[str, PlateMap | None]
    if isinstance(opened, str):
        candidates = {"": _from_xml(opened)}
    else:
        candidates = {
            sheet.name: _from_grids(sheet, options) or _from_table(sheet, options)
            for sheet in opened
        }
    by_sheet = {
        name: plate_map for name, plate_map in candidates.items() if plate_map and plate_map.wells
    }
    if not by_sheet:
        raise InputError(
            "no wells found. Expected Incucyte XML, a grid with columns 1, 2, ... and rows "
            "A, B, ..., or a table with the columns well, drug and dose"
        )
    maps = list(by_sheet.values())
    if any(plate_map.wells != maps[0].wells for plate_map in maps):
        raise InputError(f"the sheets {listing(by_sheet)} each hold one. Keep one in the file")
    return maps[-1]


def _from_xml(text: str) -> PlateMap:
    """The map in Incucyte's XML, which numbers rows and columns from 0."""
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"the XML is not well formed: {error}") from None
    plate_map = PlateMap()
    for well in root.iterfind(".//{*}wells/{*}well"):
        row, column = well.get("row", ""), well.get("col", "")
        if not re.fullmatch(r"\d\d?,\d\d?", f"{row},{column}") or int(row) >= len(ROW_NAMES):
            raise InputError(f"row={row!r} col={column!r} is not a place on a plate")
        name = f"{ROW_NAMES[int(row)]}{int(column) + 1}"
        if items := well.findall("./{*}items/{*}wellItem"):
            plate_map.add(name, _from_items(name, items))
    return plate_map


def _from_items(well: str, items: list[ElementTree.Element]) -> Treatment:
    """A well's treatment from its items: compounds, cell types and growth conditions."""
    doses = []
    lines = []
    growth = []
    densities = []
    for item in items:
        reference = item.find("{*}referenceItem")
        attributes = {} if reference is None else reference.attrib
        name = (attributes.get("description") or attributes.get("displayName", "")).strip()
        kind = fold(item.get("type", ""))
        if kind == "celltype":
            lines.append(name)
            densities.append(item.get("seedingDensity", ""))
        elif kind != "compound":
            growth.append(name)
        elif not is_control(name):
            text = item.get("concentration", "").strip()
            value = parse_number(text, lambda _: ".")
            if not value >= 0:
                raise InputError(f"well {well}: {text!r} is not a dose of {name!r}")
            if value:
                doses.append(Dose(name, value, units.dose_unit(item.get("concentrationUnits", ""))))
    conditions = (("growth condition", growth), ("seeding density", densities))
    return Treatment(
        tuple(doses),
        line=" + ".join(sorted(lines)),
        conditions=tuple((key, " + ".join(sorted(values))) for key, values in conditions),
    )


def _from_grids(sheet: Sheet, options: ReadOptions) -> PlateMap | None:
    """The map in a sheet that is laid out like the plate, or None if it is not."""
    if find_header(sheet, "well") is not None:
        return None
    grids = find_grids(*sheet.all_rows())
    if not grids:
        return None
    table, roles, described = grids_as_table(grids, options.decimal, sheet.point_is_usual)
    if not roles.keys() & {"drug", "dose"}:
        return None
    _refuse_error_cells(sheet, list(range(len(sheet.head[0]))))
    plate_map = _from_columns(table, roles, options, adds_up=False)
    for (_, well), treatment in plate_map.wells.items():
        if treatment.fault:
            raise InputError(f"well {well}: {treatment.fault}; write it as 'Drug 10 nM'")
    plate_map.doubtful.clear()  # a grid has a cell for each well, in use or not
    plate_map.notes.append(f"The plate map's grids were read as {', '.join(described)}.")
    return plate_map


def _from_table(sheet: Sheet, options: ReadOptions) -> PlateMap | None:
    """The map in a sheet that lists wells in rows, or None if it does not."""
    header = find_header(sheet, "well")
    if header is None:
        header = find_header(sheet, "column")
    if header is None:
        return None
    names = sheet.head[header]
    places = find_roles(unclaimed(names, options), {"count": "", "time": ""})
    if "well" not in places and not places.keys() >= {"row", "column"}:
        return None
    if not (places.keys() & {"dose", "drug"} or any(map(drug_named_in, names))):
        return None
    table = sheet.table(header + 1, names, options.decimal)
    roles = {role: table.columns[place] for role, place in places.items()}
    if not roles.keys() & {"dose", "drug"}:
        roles |= doses_named_after_drugs(table.columns)
    _refuse_error_cells(sheet, [table.columns.index(column) for column in _contents(roles)])
    return _from_columns(table, roles, options, adds_up=any(map(_DISPENSER.search, names)))


def _contents(roles: dict[str, Column]) -> list[Column]:
    """The columns that say what a well was given: its drugs and doses."""
    return [column for role, column in roles.items() if role.startswith(("drug", "dose"))]


def _refuse_error_cells(sheet: Sheet, places: list[int]) -> None:
    """A workbook's error cell would otherwise be empty, and might then pass for a control."""
    for row, number in zip(sheet.head, sheet.row_numbers, strict=True):
        for place in places:
            if ERROR_CELL.fullmatch(row[place]):
                raise InputError(
                    f"row {number}, column {place + 1} is the error cell {row[place]}. "
                    "Mend the formula, or type the value in"
                )


def _from_columns(
    table: CellTable, roles: dict[str, Column], options: ReadOptions, adds_up: bool
) -> PlateMap:
    """The map in a table of wells. If it `adds_up`, a well holds what all its rows give it."""
    if "schedule" in roles and not holds_schedules(roles["schedule"]):
        del roles["schedule"]
    others = [column for column in table.columns if column not in roles.values() and column.name]
    rows = range(len(table.rows))
    has_compound = np.array(
        [any(column.text(row) for column in _contents(roles)) for row in rows], bool
    )
    seeded = _in_use(table, roles, others)
    plate_map = PlateMap()
    if not has_compound.any():
        return plate_map
    codes, treatments = read_treatments(table, roles, empty_is_control=True)
    if adds_up:  # the other columns describe each transfer, and not the well
        conditions = []
    else:
        unknown = [column for column in others if role_of(column.name) not in ("count", "time")]
        conditions = [
            column for column in unknown if is_condition(column, codes, treatments, options)
        ]
    codes, treatments = add_conditions(codes, treatments, conditions)
    wells: dict[tuple[str, str], Treatment] = {}
    for row in np.flatnonzero(has_compound | seeded):
        well = _well_in(roles, row)
        treatment = treatments[codes[row]]
        if not well:  # such as a row of units
            continue
        if adds_up:
            key = treatment.plate, well_key(well)
            wells[key] = _together(well, wells[key], treatment) if key in wells else treatment
        else:
            plate_map.add(well, treatment)
    for (_, well), treatment in wells.items():
        plate_map.add(well, treatment)
    has_controls = any(
        not (treatment.doses or treatment.omit) for treatment in plate_map.wells.values()
    )
    if not has_controls:
        plate_map.doubtful = {
            well_key(_well_in(roles, row)) for row in np.flatnonzero(~has_compound)
        }
    if untreated := [_well_in(roles, row) for row in np.flatnonzero(seeded & ~has_compound)]:
        plate_map.notes.append(
            f"Wells in use with no compound were taken as controls: {listing(untreated, most=6)}."
        )
    if unused := [column.name for column in others if column not in conditions]:
        plate_map.notes.append(f"Columns of the plate map that were not used: {listing(unused)}.")
    return plate_map


def _in_use(table: CellTable, roles: dict[str, Column], others: list[Column]) -> Cells:
    """Which rows give their well cells, or call it a control. Without a compound, it is one."""
    cells = [
        column
        for column in others
        if role_of(column.name) == "count" or SEEDING.search(column.name)
    ]
    if not cells and "cell_line" in roles:
        cells = [roles["cell_line"]]
    types = [column for column in others if fold(column.name).endswith(("type", "role", "content"))]
    in_use = np.zeros(len(table.rows), bool)
    for row in range(len(table.rows)):
        has_cells = any(column.text(row).strip("0.-") for column in cells)
        in_use[row] = has_cells or any(is_control(column.text(row).strip("-")) for column in types)
    return in_use


def _well_in(roles: dict[str, Column], row: np.intp) -> str:
    """The name of a row's well, from one column or from the plate's row and column."""
    if "well" in roles:
        return roles["well"].text(row)
    plate_row, plate_column = roles["row"].text(row), roles["column"].text(row)
    row_number, column_number = whole_number(plate_row), whole_number(plate_column)
    if column_number is None:
        return plate_row + plate_column
    if row_number is None:
        return f"{plate_row}{column_number}"
    return position(f"{row_number}:{column_number}")


def _together(well: str, earlier: Treatment, later: Treatment) -> Treatment:
    """What a well holds after two rows of a dispenser's list. A vehicle adds nothing."""
    if not later.doses or earlier.fault:
        return earlier
    if not earlier.doses or later.fault:
        return later
    if {fold(dose.drug) for dose in earlier.doses} & {fold(dose.drug) for dose in later.doses}:
        raise InputError(f"well {well} is given one drug twice. List its final dose once")
    return earlier._replace(doses=tuple(sorted(earlier.doses + later.doses)))
