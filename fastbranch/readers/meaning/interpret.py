"""From the long table of any layout to counts, each with its well and its treatment."""

from __future__ import annotations

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.table import (
    COLUMN,
    TITLE,
    CellTable,
    Column,
    count_distinct,
    fold,
    joined,
    listing,
)
from fastbranch.readers.meaning import wells
from fastbranch.readers.meaning.column_roles import (
    GR_ROLES,
    find_treatments,
    find_wells_by_cells,
    name_columns,
)
from fastbranch.readers.meaning.conditions import split_by_conditions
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
from fastbranch.readers.meaning.values import MEANS_NOTE, choose_count, keep_counts
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.options import ROLES, ReadOptions, column_flag
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.marks import MEAN, statistic_in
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
    _note_means(layout, series)
    _account_for_words(layout, options)
    layout.notes += plate_map.notes if plate_map else []
    return parse_counts(layout, series)


def _give_roles(
    layout: Layout, options: ReadOptions, plate_map: PlateMap | None, plate: str
) -> None:
    """Give every label a role if it has one, and leave only the values that are counts."""
    table = layout.table
    has_names = layout.kind not in ("matrix", "plate-grids")
    name_columns(table, options, options.chosen if has_names else {}, is_mapped=bool(plate_map))
    choose_count(layout, options)
    settle_marker_roles(table, options.chosen)
    table.columns += header_labels(
        layout,
        doses_given=bool(
            plate_map
            or (table.having("dose", "drug") and layout.kind != "wide")
            or table.having("dose")
        ),
    )
    titles = table.roles[TITLE]
    table.columns += title_labels(layout)
    titles.role = "block"
    rows_are_wells = layout.kind == "times-across"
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
    for label in table.having("numbering") if layout.kind == "plate-grids" else ():
        label.role = "plate"
    if plate_map or table.having("treatment", "dose"):
        return
    if table.having("well", "row"):
        raise InputError(f"{NEEDS_MAP}, or name the column with {column_flag('dose')}")
    names = listing(own.name for own in table.columns if own.name and own.place >= 0)
    raise InputError(f"no dose column among {names}. Name it with {column_flag('dose')}")


def _find_plates_for(plate_map: PlateMap, table: CellTable, plate: str) -> None:
    """For a map of several plates, let a title or the sheet's name say which plate it is."""
    if len(plate_map.plates) > 1 and not table.having("plate"):
        every_row = np.zeros(len(table.rows), np.intp)
        titles = [label for label in table.having("numbering") if label.side == TITLE]
        table.columns += [] if titles else [Column.of([plate], "sheet", every_row, side=TITLE)]
        (titles or table.columns)[-1].role = "plate"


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
    beside = [own for own in table.having("well", "replicate") if own.side == COLUMN]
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
    if located and naming[0].role == "well":
        series.naming = "position" if is_well(str(series.labels[0])) else "identifier"
    elif located:
        series.naming = "position"
    if layout.kind == "times-across" and (replicates := wells.replicates_across(layout)):
        series.name_wells(naming := [joined([joined(naming, ":"), replicates], " #")])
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
    drugs = [label for label in table.having("drug", "treatment") if label.side == COLUMN]
    has_gr_names = not named and any(fold(label.name) == "agent" for label in drugs)
    if table.having(*GR_ROLES) or has_gr_names:
        return True
    return not located and series.start_apart() and bool(drugs or series.repeats())


def _note_means(layout: Layout, series: WellSeries) -> None:
    """Say so if the values are means by their name, or by having a spread and no replicates."""
    table = layout.table
    if table.having("well", "row") or MEANS_NOTE in layout.notes:
        return
    is_alone = table.having("statistic") and count_distinct(series.treatment, series.well) == len(
        series.treatments
    )
    if is_alone or statistic_in(table.roles["count"].name) == MEAN:
        layout.notes.append(MEANS_NOTE)


def _account_for_words(layout: Layout, options: ReadOptions) -> None:
    """Record the role of each label, and note those that have none."""
    table = layout.table
    layout.words += [
        own for own in table.columns if own.role not in ("place", "block", "run", "name")
    ]
    columns = {
        own.place: own for own in reversed(table.columns) if own.side == COLUMN and own.place >= 0
    }
    for place, column in columns.items():
        layout.column_roles[place] = column.role.replace("_", " ") or "not used"
    if layout.names:
        used = {
            own.role.replace("treatment", "drug"): layout.names[place]
            for place, own in sorted(columns.items())
            if own.role not in ("", "condition")
        }
        # --column cannot name the doses of several drugs, nor a total less its dead cells.
        unnamed = ["dose"] * ("dose2" in used) + ["count"] * ("dead" in used)
        layout.chosen_columns = {
            role: used[role] for role in used if role in ROLES and role not in unnamed
        }
        if layout.kind == "tidy":
            roles = ", ".join(f"{role.replace('_', ' ')} = {name!r}" for role, name in used.items())
            layout.notes.insert(0, f"Read as a tidy table, with {roles}.")
    if unused := [own.name for _, own in sorted(columns.items()) if own.name and not own.role]:
        layout.notes.append(f"Columns that were not used: {listing(unused)}.")
    others = [own for own in layout.words if own.side != COLUMN]
    others = [
        own
        for own in others
        if own.role in ("", TITLE) or (own.role == "condition" and len(own.texts) == 1)
    ]
    if strays := [text for label in others for text in label.texts if text not in ("", "(none)")]:
        layout.notes.append(f"Words above the counts that were not used: {listing(strays)}.")
