"""The well and treatment of each row, in a table with a row for each count.

Tidy files are such tables. Times across the header and plate grids are stacked into one.
"""

from __future__ import annotations

import re
from dataclasses import fields, replace

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.captions import METRIC, TITLE
from fastbranch.readers.dose_changes import join_changing_wells
from fastbranch.readers.labels import has_dose_with_unit
from fastbranch.readers.layout import Layout, LongLayout, TimeAxis
from fastbranch.readers.marker_columns import harvested_rows
from fastbranch.readers.mislabelled import mend_mislabelled_rows
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.platemap import NEEDS_MAP, PlateMap
from fastbranch.readers.roles import measure_in, role_of, unclaimed
from fastbranch.readers.schedules import holds_schedules
from fastbranch.readers.slips import is_slip, often_repeat
from fastbranch.readers.summaries import is_metric, is_statistic
from fastbranch.readers.table import (
    CellTable,
    Column,
    combined_codes,
    count_distinct,
    first_rows,
    fold,
    listing,
)
from fastbranch.readers.times import in_one_unit, read_times
from fastbranch.readers.treatments import (
    add_conditions,
    doses_named_after_drugs,
    is_condition,
    names_drugs,
    read_treatments,
)
from fastbranch.readers.units import TIME_UNITS
from fastbranch.readers.well_series import WellSeries, label_wells
from fastbranch.readers.wells import is_well

# The sets of roles that can name a well, from the most exact to the least.
_NAMING_ROLES = (("well",), ("row", "column"), ("replicate",))
# Columns of the GR (growth rate) calculator, whose files are end-point assays.
_GR_ROLES = ("initial_count", "control_count")
# A column with the name of one of these roles is no condition, even if another column has the role.
_NO_CONDITIONS = ("time", "count", "clock", "well", "row", "column", *_GR_ROLES)
_SITE_NUMBER = re.compile(r"(s|f|site|field|fov|tile|image|img)?[ _]?\d+", re.IGNORECASE)
_METRIC_NAMES = (METRIC, "measure", "measurement", "readout", "variable", "parameter", "feature")


def describe_long_table(
    outline: Layout,
    axis: TimeAxis,
    roles: dict[str, Column],
    from_captions: list[Column],
    options: ReadOptions,
    plate_map: PlateMap | None,
) -> LongLayout:
    """Complete the `outline` of a layout, given the `roles` that its columns' names suggest.

    `from_captions` are further columns, which hold what the lines above each block say.
    """
    table, notes = outline.table, outline.notes
    roles = _corrected_roles(table, roles, from_captions, options, plate_map)
    _check_roles(table, roles, plate_map)
    undosed = _pop_drugs_without_doses(roles)

    # Sort the rows into wells. `located` wells have names of their own, unlike "replicate 1".
    naming_roles = next((needed for needed in _NAMING_ROLES if roles.keys() >= set(needed)), ())
    naming = [roles[role] for role in naming_roles]
    located = naming_roles not in ((), ("replicate",))
    series = _series_of_rows(table, axis, roles, naming)
    if "plate" in roles and naming and not options.endpoint and _is_scan(roles["plate"], series):
        scans = roles.pop("plate")
        notes.append(
            f"Column {scans.name!r} changes at every scan, so it was not taken as the "
            "plate. If each count is from a different well, use --endpoint."
        )
    if "plate" in roles:
        series.split_into_plates(roles["plate"])
    if plate_map:
        if not options.endpoint:  # the map's doses replace the file's, so look at those first
            join_changing_wells(series, site=None)
        _apply_plate_map(series, plate_map)
    harvested = harvested_rows(table, roles)
    series.set_apart(harvested)

    # Explain rows that share a well and a time: as sites, runs, experiments or conditions.
    if "site" not in options.chosen:
        roles.pop("site", None)
        if naming and (sites := _find_sites(table, roles, series, options)):
            roles["site"] = sites
    if located and "replicate" in roles and series.tells_repeats_apart(roles["replicate"]):
        naming.insert(0, roles["replicate"])  # the same wells, in several runs
        series.well, series.labels = label_wells(naming, len(table.rows))
        series.set_apart(harvested)
    if "site" in roles:
        notes.append(f"The sites of each well, in column {roles['site'].name!r}, were averaged.")
    others = [
        column
        for column in [*table.columns, *from_captions]
        if column.name and column not in roles.values()
    ]
    if axis.start is None and naming:
        _take_dates_as_experiments(others, roles, series, notes)
    conditions = _conditions(others, undosed, roles, series, options)
    series.treatment, series.treatments = add_conditions(
        series.treatment, series.treatments, conditions
    )

    # Wells that are followed over time must each be named, and keep one treatment.
    endpoint = options.endpoint
    if endpoint is None:
        endpoint = _is_endpoint(roles, series, named=bool(naming), located=located)
    if not endpoint:
        _check_wells(table, naming, series)
        site = roles["site"].labels()[0] if "site" in roles else None
        if located and (switched := join_changing_wells(series, site)):
            outline.warnings.append(
                f"Left out wells that hold one drug and then another: {listing(switched, most=6)}."
            )
        if naming:
            mend_mislabelled_rows(table, series, located, harvested, outline)
        else:
            notes.append("No column names the wells, so each dose was taken as one well.")
    outline.endpoint = endpoint
    _record_metric(outline, conditions, others)
    return LongLayout(
        **{field.name: getattr(outline, field.name) for field in fields(Layout)},
        time=axis,
        roles=roles,
        conditions=conditions,
        treatments=series.treatments,
        treatment=series.treatment,
        labels=series.labels,
        well=series.well,
        well_naming=_kind_of_naming(naming_roles, series),
    )


def roles_of_columns(layout: LongLayout, columns: list[Column]) -> list[str]:
    """The role that each of these columns plays, in words."""
    known = dict.fromkeys(layout.conditions, "condition")
    known |= {column: role.replace("_", " ") for role, column in layout.roles.items()}
    if layout.time.date_column is not None:
        known[layout.table.columns[layout.time.date_column]] = "date"
    return [known.get(column, "not used") for column in columns]


def _pop_drugs_without_doses(roles: dict[str, Column]) -> list[Column]:
    """Take out of `roles` each further drug with no column of doses, which is only a condition."""
    further_drugs = [role for role in roles if re.fullmatch(r"drug\d", role)]
    return [roles.pop(role) for role in further_drugs if f"dose{role[-1]}" not in roles]


def _series_of_rows(
    table: CellTable, axis: TimeAxis, roles: dict[str, Column], naming: list[Column]
) -> WellSeries:
    """Each row's well, treatment and time, before plates and conditions are told apart."""
    well, labels = label_wells(naming, len(table.rows))
    without_plate = {role: roles[role] for role in roles.keys() - {"plate"}}
    treatment, treatments = read_treatments(table, without_plate)
    time, unit = read_times(table, axis)
    if "time_unit" in roles and not unit:
        time = in_one_unit(time, roles["time_unit"])[0]
    return WellSeries(
        treatments=treatments, treatment=treatment, labels=labels, well=well, time=time
    )


def _record_metric(outline: Layout, conditions: list[Column], others: list[Column]) -> None:
    """Record the condition that tells metrics apart, or the one metric that a column names."""
    outline.metric_condition = next(
        (column.name for column in conditions if _names_metrics(column)), ""
    )
    for column in others:
        names_one_metric = fold(column.name) in _METRIC_NAMES and _is_constant(column)
        if names_one_metric and measure_in(column.text(0)):
            outline.metric = column.text(0)


def _is_constant(column: Column) -> bool:
    _, values = column.distinct
    return len(values) == 1


def _corrected_roles(
    table: CellTable,
    named: dict[str, Column],
    from_captions: list[Column],
    options: ReadOptions,
    plate_map: PlateMap | None,
) -> dict[str, Column]:
    """The column for each role, corrected where its cells show what its name does not."""
    unwanted = ["clock", "remark"]
    if options.endpoint is False:
        unwanted += _GR_ROLES
    roles = {role: column for role, column in named.items() if role not in unwanted}
    named_so = "schedule" in roles and "schedule" not in options.chosen
    if named_so and not holds_schedules(roles["schedule"]):
        del roles["schedule"]
    unknown = [
        column
        for column in table.columns
        if not role_of(column.name) and column not in roles.values()
    ]
    stated = roles.keys() | options.chosen.keys()
    if "unit" in roles and set(map(fold, roles["unit"].labels()[1])) <= TIME_UNITS.keys():
        roles.setdefault("time_unit", roles.pop("unit"))
    if "dose" not in stated and plate_map is None:
        named_doses = doses_named_after_drugs(unknown)
        drugs = roles["drug"].labels()[1] if "drug" in roles else []
        if not drugs or (len(named_doses) == 1 and not any(map(has_dose_with_unit, drugs))):
            roles |= named_doses
    elif "dose" in roles and "drug" not in stated:
        for column in unknown:
            if names_drugs(table, column, roles["dose"]):
                roles.setdefault("drug", column)
    if {"well", "replicate"} <= roles.keys() and "well" not in options.chosen:
        ids = roles["well"]
        if fold(ids.name) in ("id", "uid") and len(ids.distinct[1]) == len(table.rows):
            del roles["well"]  # it numbers the rows, and does not name wells
    for column in from_captions:
        if role_of(column.name) == "cell_line":
            roles.setdefault("cell_line", column)
    return roles


def _check_roles(table: CellTable, roles: dict[str, Column], plate_map: PlateMap | None) -> None:
    """Refuse a table that gives no doses, or has no wells to look up in the plate map."""
    located = "well" in roles or {"row", "column"} <= roles.keys()
    if plate_map and not located:
        raise InputError(f"a plate map needs a column of wells. Name it with {column_flag('well')}")
    if plate_map or roles.keys() & {"drug", "dose"}:
        return
    if located:
        raise InputError(f"{NEEDS_MAP}, or name the column with {column_flag('dose')}")
    names = listing(column.name for column in table.columns if column.name)
    raise InputError(f"no dose column among {names}. Name it with {column_flag('dose')}")


def _is_scan(plate: Column, series: WellSeries) -> bool:
    """Whether each "plate" sees a well once, and the wells are told apart without it."""
    if _is_constant(plate) or re.search("upid|barcode", fold(plate.name)):
        return False
    if often_repeat(series.treatment, series.well, plate.labels()[0]):
        return False
    return series.are_followed() and not series.often_repeats() and not series.start_apart()


def _apply_plate_map(series: WellSeries, plate_map: PlateMap) -> None:
    """Give each well the treatment that the plate map has for it."""
    plate_map.restrict_to({treatment.plate for treatment in series.treatments})
    wells = combined_codes(len(series.well), series.treatment, series.well)
    mapped = []
    for row in first_rows(wells):
        label = str(series.labels[series.well[row]])
        mapped.append(plate_map.look_up(label, series.treatments[series.treatment[row]]))
    series.treatments = mapped
    series.treatment = wells


def _find_sites(
    table: CellTable, roles: dict[str, Column], series: WellSeries, options: ReadOptions
) -> Column | None:
    """The column that numbers the images of each well, unlike one that numbers all the rows."""
    names = unclaimed([column.name for column in table.columns], options)
    for column, name in zip(table.columns, names, strict=True):
        if role_of(name) != "site" or column in roles.values():
            continue
        if fold(name) == "position" and not roles.keys() & {"well", "row"}:
            continue  # it may be the well itself
        numbered = all(map(_SITE_NUMBER.fullmatch, column.labels()[1]))
        if numbered and series.often_repeats() and series.tells_repeats_apart(column):
            return column
    return None


def _take_dates_as_experiments(
    others: list[Column], roles: dict[str, Column], series: WellSeries, notes: list[str]
) -> None:
    """A date that stays the same while a well is followed is its experiment's, like a plate."""
    for column in others:
        if role_of(column.name) != "clock" or _is_constant(column):
            continue
        if dates := _date_of_each_well(column, series):
            series.split_into_plates(dates)
            roles["experiment"] = column
            notes.append(
                f"Column {column.name!r} tells experiments apart, so each drug has only the "
                "controls of its own dates."
            )
            return


def _date_of_each_well(column: Column, series: WellSeries) -> Column | None:
    """The dates with any slips mended, or None if they are those of scans."""
    date = column.labels()[0]
    run = combined_codes(len(date), series.treatment, series.well, date)
    if count_distinct(run, series.time) < 2 * (run.max() + 1):
        return None  # on most of its dates, a well was counted only once
    if series.tells_repeats_apart(column):
        return column
    well = combined_codes(len(date), series.treatment, series.well)
    # Of several assignments the last one holds, so each well gets a row with its usual date.
    by_frequency = np.argsort(np.bincount(run)[run], kind="stable")
    usual_row = np.zeros(well.max() + 1, np.intp)
    usual_row[well[by_frequency]] = by_frequency
    unusual = int(np.count_nonzero(date != date[usual_row[well]]))
    return column.take(usual_row[well]) if is_slip(unusual, len(date)) else None


def _conditions(
    others: list[Column],
    undosed: list[Column],
    roles: dict[str, Column],
    series: WellSeries,
    options: ReadOptions,
) -> list[Column]:
    """The columns of no known role that split the file into screens."""
    if "site" in roles:  # each site is a series of its own until they are averaged
        well = combined_codes(len(series.well), series.well, roles["site"].labels()[0])
        series = replace(series, well=well)
    conditions = []
    for column in others:
        asked = not unclaimed([column.name], options)[0]  # by --pool or --condition
        if column in roles.values() or (role_of(column.name) in _NO_CONDITIONS and not asked):
            continue
        if column.name == TITLE and "drug" in roles and not series.repeats():
            continue  # the blocks' titles only repeat what their rows say
        splits = column in undosed or is_condition(
            column, series.treatment, series.treatments, options
        )
        if splits and series.describes_wells(column):
            conditions.append(column)
    return conditions


def _names_metrics(column: Column) -> bool:
    """Whether a condition's values are kinds of measurement, such as count and confluence."""
    values = column.labels()[1]
    if all(is_metric(value) or is_statistic(value) for value in values):
        return True
    return fold(column.name) in _METRIC_NAMES and any(map(measure_in, values))


def _is_endpoint(roles: dict[str, Column], series: WellSeries, named: bool, located: bool) -> bool:
    """Whether the table looks like an end-point assay, with each count from a different well."""
    if roles.keys() & set(_GR_ROLES):
        return True
    if not named and "drug" in roles and fold(roles["drug"].name) == "agent":
        return True  # the GR calculator's name for it
    return not located and series.start_apart() and ("drug" in roles or series.repeats() > 0)


def _check_wells(table: CellTable, naming: list[Column], series: WellSeries) -> None:
    """Refuse rows that cannot be put in a well, if there are more than a slip explains."""
    advice = f"If each count is from a different well, use {flag('endpoint')}"
    if not naming and series.repeats():
        raise InputError(
            "several rows have the same dose and time, and no column says which well each is "
            f"from. Name one with {column_flag('well')}. {advice}"
        )
    if series.labels.dtype.kind == "U" and len(series.labels) > 1:
        unnamed = (series.labels == "")[series.well]
        if unnamed.any() and not is_slip(int(unnamed.sum()), len(unnamed)):
            raise InputError(f"{table.where(naming[0], unnamed.argmax())} names no well. {advice}")


def _kind_of_naming(naming_roles: tuple[str, ...], series: WellSeries) -> str:
    """What the wells' labels are, as `LongLayout.well_naming` has it."""
    if naming_roles == ("well",):
        return "position" if is_well(str(series.labels[0])) else "identifier"
    if naming_roles == ("replicate",):
        return "replicate"
    return "position" if naming_roles else ""
