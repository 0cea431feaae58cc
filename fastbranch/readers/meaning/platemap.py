"""Plate maps: Incucyte XML, a grid, or a table of wells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import Cells
from fastbranch.readers.cells.numbers import parse_number
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.sources import open_source
from fastbranch.readers.cells.table import CellTable, Column
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.meaning.column_roles import find_treatments, name_columns
from fastbranch.readers.meaning.conditions import split_by_conditions
from fastbranch.readers.meaning.map_grids import grids_as_table
from fastbranch.readers.meaning.marked import split_off_marks
from fastbranch.readers.meaning.treatments import read_treatments
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.meaning.wells import naming_labels
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.shape.grids import find_grids
from fastbranch.readers.shape.header import find_header
from fastbranch.readers.shape.sections import preamble_of
from fastbranch.readers.words import units
from fastbranch.readers.words.labels import is_control
from fastbranch.readers.words.roles import SEEDING, role_of
from fastbranch.readers.words.transforms import refuse_transformed_doses
from fastbranch.readers.words.treatment import Dose, Treatment
from fastbranch.readers.words.wells import ROW_NAMES, position, well_key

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

    @property
    def plates(self) -> set[str]:
        """The plates that the map names."""
        return {plate for plate, _ in self.wells} - {""}

    def add(self, well: str, treatment: Treatment, adds_up: bool = False) -> None:
        """Enter a well. It may be listed again with the same contents, or if its rows add up."""
        key = _plate_key(treatment.plate), well_key(position(well))
        if adds_up and key in self.wells:
            self.wells[key] = _together(well, self.wells[key], treatment)
        elif self.wells.setdefault(key, treatment) != treatment:
            raise InputError(f"well {well} is listed twice, with different contents")

    def apply(self, series: WellSeries) -> None:
        """Give each well its treatment.

        A map of one plate serves for all, unless the counts name that plate among others.
        """
        plates = {_plate_key(treatment.plate) for treatment in series.treatments}
        serves_all = len(self.plates) < 2 and not (self.plates and self.plates < plates)
        only = min(self.plates, default="") if serves_all else ""
        wells = Column(series.labels, index=series.well)
        series.split_by(wells, lambda known, well: self._look_up(well, known, only), key=str)

    def _look_up(self, well: str, known: Treatment, any_plate: str) -> Treatment:
        """The well's treatment, with whatever the file of counts adds to it."""
        key = well_key(position(well))
        mapped = self.wells.get((_plate_key(known.plate), key)) or self.wells.get((any_plate, key))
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
        plate_map = _only_map(open_source(options.plate_map, options.encoding), options)
    except InputError as error:
        raise InputError(f"plate map: {error}") from None
    plate_map.notes.append("Drugs and doses are from the plate map.")
    return plate_map


def _only_map(opened: list[Sheet] | str, options: ReadOptions) -> PlateMap:
    """The one map in some sheets or in XML. A dispenser's report repeats it on several sheets."""
    if isinstance(opened, str):
        found = {"": _from_xml(opened)}
    else:
        found = {own.name: _from_grids(own, options) or _from_table(own, options) for own in opened}
    by_sheet = {name: plate_map for name, plate_map in found.items() if plate_map.wells}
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
    table, described = grids_as_table(grids, options.decimal, sheet.point_is_usual)
    if not table.having("drug", "dose"):
        return None
    for line in (line for grid in grids for line in grid.lines):
        refuse_transformed_doses(line)
    plate_map = _from_columns(sheet, table, options, adds_up=False)
    for (_, well), treatment in plate_map.wells.items():
        if treatment.fault:
            raise InputError(f"well {well}: {treatment.fault}; write it as 'Drug 10 nM'")
    plate_map.doubtful.clear()  # a grid has a cell for each well, in use or not
    plate_map.notes.append(f"The plate map's grids were read as {', '.join(described)}.")
    return plate_map


def _from_table(sheet: Sheet, options: ReadOptions) -> PlateMap:
    """The map in a sheet that lists wells in rows, or an empty one if it does not."""
    headers = (find_header(sheet, role) for role in ("well", "column"))
    header = next((row for row in headers if row is not None), None)
    if header is None:
        return PlateMap()
    names = sheet.head[header]
    table = sheet.table(header + 1, names, options.decimal)
    name_columns(table, options, chosen={}, is_mapped=False, numbers_wells=False)
    if not table.having("well") and len(table.having("row", "column")) < 2:
        return PlateMap()
    for line in preamble_of(sheet, header):
        refuse_transformed_doses(line)
    return _from_columns(sheet, table, options, adds_up=any(map(_DISPENSER.search, names)))


def _from_columns(sheet: Sheet, table: CellTable, options: ReadOptions, adds_up: bool) -> PlateMap:
    """The map in a table of wells. If it `adds_up`, a well holds what all its rows give it."""
    plate_map = PlateMap()
    find_treatments(table, header_first=False, bare_doses=False)
    contents = [own for own in table.columns if own.role.startswith(("drug", "dose", "treatment"))]
    has_compound = np.any([column.holds(bool) for column in contents], axis=0)
    if not has_compound.any():
        return plate_map
    # A workbook's error cell would otherwise be empty, and might then pass for a control.
    places = [column.place for column in contents if column.place >= 0] or range(len(sheet.head[0]))
    sheet.refuse_error_cells(range(len(sheet.head)), places, "labels")
    in_use = has_compound | _has_cells(table)
    split_off_marks(table)
    series = read_treatments(table, empty_is_control=True)
    series.name_wells(naming_labels(table), as_text=True)
    for label in table.having("plate"):
        series.split_into_plates(label)
    if not adds_up:  # otherwise the other columns describe each transfer, and not the well
        split_by_conditions(table, series, options)
    wells = [position(label) for label in series.labels[series.well].tolist()]
    for row in np.flatnonzero(in_use):
        if wells[row].strip(":"):  # unlike a row of units
            plate_map.add(wells[row], series.treatments[series.treatment[row]], adds_up)
    if all(treatment.doses or treatment.omit for treatment in plate_map.wells.values()):
        plate_map.doubtful = {well_key(wells[row]) for row in np.flatnonzero(~has_compound)}
    if untreated := [wells[row] for row in np.flatnonzero(in_use & ~has_compound)]:
        plate_map.notes.append(
            f"Wells in use with no compound were taken as controls: {listing(untreated, most=6)}."
        )
    if unused := [column.name for column in table.having("") if column.name]:
        plate_map.notes.append(f"Columns of the plate map that were not used: {listing(unused)}.")
    return plate_map


def _has_cells(table: CellTable) -> Cells:
    """Which rows give their well cells, or call it a control. Without a compound, it is one."""
    others = table.having("")
    cells = [own for own in others if role_of(own.name) == "count" or SEEDING.search(own.name)]
    types = [own for own in others if fold(own.name).endswith(("type", "role", "content"))]
    signs = [
        own.holds(lambda text: text.strip("0.-")) for own in cells or table.having("cell_line")
    ]
    signs += [own.holds(lambda text: is_control(text.strip("-"))) for own in types]
    return np.asarray(np.any([np.zeros(len(table.rows), bool), *signs], axis=0))


def _plate_key(plate: str) -> str:
    """The same for "Plate 1" and "1"."""
    return re.sub(r"^plate[ _#]*", "", fold(plate))


def _together(well: str, earlier: Treatment, later: Treatment) -> Treatment:
    """What a well holds after two rows of a dispenser's list. A vehicle adds nothing."""
    if not later.doses or earlier.fault:
        return earlier
    if not earlier.doses or later.fault:
        return later
    if {fold(dose.drug) for dose in earlier.doses} & {fold(dose.drug) for dose in later.doses}:
        raise InputError(f"well {well} is given one drug twice. List its final dose once")
    return earlier._replace(doses=tuple(sorted(earlier.doses + later.doses)))
