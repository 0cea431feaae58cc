"""From the long table of any layout to counts, each with its well and its treatment."""

from __future__ import annotations

from fastbranch.errors import InputError
from fastbranch.readers.cells.table import COLUMN, TITLE, CellTable, Column, joined
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.meaning import wells
from fastbranch.readers.meaning.accounting import account_for_words
from fastbranch.readers.meaning.column_roles import (
    GR_ROLES,
    find_treatments,
    find_wells_by_cells,
    name_columns,
)
from fastbranch.readers.meaning.conditions import split_by_conditions, warn_of_handling
from fastbranch.readers.meaning.copies import set_aside_copies
from fastbranch.readers.meaning.counts import Counts
from fastbranch.readers.meaning.dose_changes import join_changing_wells
from fastbranch.readers.meaning.header_roles import header_labels
from fastbranch.readers.meaning.marked import split_off_kinds_of_values, split_off_marks
from fastbranch.readers.meaning.markers import harvested_rows, settle_marker_roles
from fastbranch.readers.meaning.mislabelled import mend_mislabelled_rows
from fastbranch.readers.meaning.parse import parse_counts
from fastbranch.readers.meaning.platemap import PlateMap
from fastbranch.readers.meaning.runs import number_runs
from fastbranch.readers.meaning.title_roles import title_labels
from fastbranch.readers.meaning.treatments import NEEDS_MAP, read_treatments
from fastbranch.readers.meaning.values import choose_count, keep_counts, note_means
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import ReadOptions, column_flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.wells import is_well


def interpret(
    layout: Layout, options: ReadOptions, plate_map: PlateMap | None, plate: str
) -> Counts:
    """Give each label its role, and read the counts. `plate` is what a map may call the sheet."""
    _give_roles(layout, options, plate_map, plate)
    table = layout.table
    series = read_treatments(table)
    if layout.kind == "wide":
        _sort_columns_into_wells(layout, series, options, plate_map)
    else:
        _sort_rows_into_wells(layout, series, options, plate_map)
    if layout.kind in ("wide", "times-across"):
        set_aside_copies(layout, series, options)
    note_means(layout, series)
    layout.warnings += warn_of_handling(table, series)
    account_for_words(layout)
    layout.notes += plate_map.notes if plate_map else []
    return parse_counts(layout, series, options)


def _give_roles(
    layout: Layout, options: ReadOptions, plate_map: PlateMap | None, plate: str
) -> None:
    """Give every label a role if it has one, and leave only the values that are counts."""
    table = layout.table
    chosen = {} if layout.kind in ("matrix", "plate-grids") else options.chosen
    name_columns(table, options, chosen, bool(plate_map), numbers_wells=layout.kind != "wide")
    choose_count(layout, options)
    settle_marker_roles(table, options.chosen)
    rows_are_wells = layout.kind == "times-across"
    has_doses = table.having("dose", "drug") if rows_are_wells else table.having("dose")
    table.columns += header_labels(layout, doses_given=bool(plate_map or has_doses))
    titles = table.roles[TITLE]
    table.columns.extend(title_labels(layout))
    titles.role = "block"  # from here on it only tells where blocks begin
    if rows_are_wells or plate_map:
        find_wells_by_cells(table)
    if plate_map:
        _find_plates_for(plate_map, table, plate)
    else:
        find_treatments(table, header_first=not rows_are_wells, bare_doses=rows_are_wells)
    split_off_kinds_of_values(table, options)
    if layout.kind == "wide" and not options.endpoint:
        number_runs(layout)
    keep_counts(layout, options)
    table = layout.table
    split_off_marks(table)
    if layout.kind == "plate-grids":  # a grid is a plate, whatever its title numbers
        for label in table.having("numbering"):
            label.role = "plate"
    if plate_map or table.having("treatment", "dose"):
        return
    if table.having("well", "row"):
        raise InputError(f"{NEEDS_MAP}, or name the column with {column_flag('dose')}")
    names = listing(own.name for own in table.columns if own.name and own.place >= 0)
    raise InputError(f"no dose column among {names}. Name it with {column_flag('dose')}")


def _find_plates_for(plate_map: PlateMap, table: CellTable, plate: str) -> None:
    """For a map of several plates, let a title or the sheet's name say which plate it is."""
    if len(plate_map.plates) < 2 or table.having("plate"):
        return
    if titles := table.having("numbering", side=TITLE):
        titles[0].role = "plate"
    else:
        table.label_all(plate, "sheet", side=TITLE, role="plate")


def _sort_columns_into_wells(
    layout: Layout, series: WellSeries, options: ReadOptions, plate_map: PlateMap | None
) -> None:
    """Each column is a well, or one for each run, so wells never have to be told apart."""
    table = layout.table
    names = wells.names_of_columns(table)
    series.name_wells([names], as_text=True)
    for label in table.having("plate"):
        series.split_into_plates(label)
    if plate_map:
        plate_map.apply(series)
    beside = table.having("well", "replicate", side=COLUMN)
    series.name_wells([joined([*beside, *table.having("run"), names], ":")], as_text=True)
    split_by_conditions(table, series, options)
    series.number_wells_apart()
    series.endpoint = bool(options.endpoint)


def _sort_rows_into_wells(
    layout: Layout, series: WellSeries, options: ReadOptions, plate_map: PlateMap | None
) -> None:
    """Rows say which well they are from, and any of them may be mistaken in that."""
    table, notes = layout.table, layout.notes
    naming = wells.naming_labels(table)
    located = bool(naming) and naming[0].role != "replicate"  # unlike "replicate 1"
    if plate_map and not located:
        raise InputError(f"a plate map needs a column of wells. Name it with {column_flag('well')}")
    if not naming and layout.kind == "times-across":
        naming = [Column(table.rows, "replicate", role="replicate")]
    series.name_wells(naming)
    for label in table.having("plate"):
        if naming and not options.endpoint and wells.is_scan(label, series):
            label.role = "scan"
            notes.append(
                f"Column {label.name!r} changes at every scan, so it was not taken as the "
                "plate. If each count is from a different well, use --endpoint."
            )
        else:
            series.split_into_plates(label)
    if plate_map:
        if not options.endpoint:  # the map's doses replace the file's, so look at those first
            join_changing_wells(table, series)
        plate_map.apply(series)
    if located:
        is_position = naming[0].role == "row" or is_well(str(series.labels[0]))
        series.naming = "position" if is_position else "identifier"
    if layout.kind == "times-across" and (replicates := wells.replicates_across(layout)):
        naming = [joined([joined(naming, ":"), replicates], " #")]
        series.name_wells(naming)
    series.harvested = harvested_rows(table)
    series.set_harvested_apart()
    naming = wells.explain_repeats(layout, series, naming, options)
    split_by_conditions(table, series, options)

    series.endpoint = bool(options.endpoint)
    if options.endpoint is None:
        series.endpoint = _is_endpoint(table, series, bool(naming), located)
    if series.endpoint:
        return
    wells.check_wells(table, naming, series)
    if located and (switched := join_changing_wells(table, series)):
        layout.warnings.append(
            f"Left out wells that hold one drug and then another: {listing(switched, most=6)}."
        )
    if naming:
        mend_mislabelled_rows(layout, series, located)
    else:
        notes.append("No column names the wells, so each dose was taken as one well.")


def _is_endpoint(table: CellTable, series: WellSeries, named: bool, located: bool) -> bool:
    """Whether the table looks like an end-point assay, with each count from a different well."""
    drugs = table.having("drug", "treatment", side=COLUMN)
    has_gr_names = not named and any(fold(label.name) == "agent" for label in drugs)
    if table.having(*GR_ROLES) or has_gr_names:
        return True
    return not located and series.start_apart() and bool(drugs or series.repeats())
