"""Plate maps: Incucyte XML, a grid, or a table of wells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

from fastbranch.errors import InputError
from fastbranch.io.readers import units
from fastbranch.io.readers.counts import Dose, Treatment
from fastbranch.io.readers.grids import ROW_NAMES, grid_labels
from fastbranch.io.readers.labels import is_control, read_labels
from fastbranch.io.readers.numbers import parse_number
from fastbranch.io.readers.options import ReadOptions, flag
from fastbranch.io.readers.roles import find_header, find_roles, unclaimed
from fastbranch.io.readers.sources import open_source
from fastbranch.io.readers.table import Sheet, fold, listing
from fastbranch.io.readers.treatments import add_conditions, is_condition, read_treatments
from fastbranch.io.readers.wells import well_key

NEEDS_MAP = f"the file names wells but no doses. Give a plate map with {flag('plate_map')}"


@dataclass
class PlateMap:
    """Treatments by plate and well. The plate is "" in a map that serves for every plate."""

    wells: dict[tuple[str, str], Treatment] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, well: str, treatment: Treatment) -> None:
        key = fold(treatment.plate), well_key(well)
        if self.wells.setdefault(key, treatment) != treatment:
            raise InputError(f"well {well} is listed twice, with different contents")

    def restrict_to(self, plates: set[str]) -> None:
        """A map of one plate serves for all, unless the counts name that plate among others."""
        own = {plate for plate, _ in self.wells} - {""}
        if len(own) == 1 and own < set(map(fold, plates)):
            self.wells = {key: treatment for key, treatment in self.wells.items() if key[0]}

    def look_up(self, well: str, known: Treatment) -> Treatment:
        """The well's treatment, with whatever the file of counts adds to it."""
        key = well_key(well)
        found = self.wells.get((fold(known.plate), key)) or self.wells.get(("", key))
        if found is None:
            return Treatment(omit="not in the plate map")
        return found._replace(
            line=found.line or known.line,
            plate=known.plate,
            conditions=found.conditions + known.conditions,
        )


def read_plate_map(options: ReadOptions) -> PlateMap | None:
    if options.plate_map is None:
        return None
    try:
        opened = open_source(options.plate_map, options.encoding, None)
        maps: dict[str, PlateMap | None]
        if isinstance(opened, str):
            maps = {"": _from_xml(opened)}
        else:
            maps = {
                sheet.name: _from_grids(sheet, options) or _from_table(sheet, options)
                for sheet in opened
            }
        found = {name: own for name, own in maps.items() if own and own.wells}
        if len(found) > 1:
            raise InputError(f"the sheets {listing(found)} each hold one. Keep one in the file")
        if not found:
            raise InputError(
                "no wells found. Expected Incucyte XML, a grid with columns 1, 2, ... and rows "
                "A, B, ..., or a table with the columns well, drug and dose"
            )
    except InputError as error:
        raise InputError(f"plate map: {error}") from None
    plate_map = found.popitem()[1]
    if len({plate for plate, _ in plate_map.wells}) == 1:
        plate_map.wells |= {("", well): own for (_, well), own in plate_map.wells.items()}
    plate_map.notes.append("Drugs and doses are from the plate map.")
    return plate_map


def _from_xml(text: str) -> PlateMap:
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
    doses, lines, growth, densities = [], [], [], []
    for item in items:
        reference = item.find("{*}referenceItem")
        about = {} if reference is None else reference.attrib
        name = (about.get("description") or about.get("displayName", "")).strip()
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
    if find_header(sheet, "well") is not None or not (labels := grid_labels(sheet.head)):
        return None
    number = sheet.table(0, [""] * len(sheet.head[0]), options.decimal).number
    plate_map = PlateMap()
    for well, treatment in zip(labels, read_labels(list(labels.values()), number), strict=True):
        if treatment is None:
            raise InputError(f"well {well}: no dose in {labels[well]!r}; write it as 'Drug 10 nM'")
        plate_map.add(well, treatment)
    return plate_map


def _from_table(sheet: Sheet, options: ReadOptions) -> PlateMap | None:
    header = find_header(sheet, "well")
    if header is None and (header := find_header(sheet, "column")) is None:
        return None
    names = sheet.head[header]
    places = find_roles(unclaimed(names, options), {})
    naming = ["well"] if "well" in places else ["row", "column"]
    if not (places.keys() & {"dose", "drug"} and places.keys() >= set(naming)):
        return None
    table = sheet.table(header + 1, names, options.decimal)
    roles = {role: table.columns[place] for role, place in places.items()}
    codes, treatments = read_treatments(table, roles)
    others = [column for column in table.columns if column not in roles.values() and column.name]
    conditions = [column for column in others if is_condition(column, codes, treatments, options)]
    codes, treatments = add_conditions(codes, treatments, conditions)
    plate_map = PlateMap()
    contents = [column for role, column in roles.items() if role.startswith(("drug", "dose"))]
    for row, code in enumerate(codes):
        if any(column.text(row) for column in contents):
            plate_map.add("".join(roles[role].text(row) for role in naming), treatments[code])
    if unused := [column.name for column in others if column not in conditions]:
        plate_map.notes.append(f"Columns of the plate map that were not used: {listing(unused)}.")
    return plate_map
