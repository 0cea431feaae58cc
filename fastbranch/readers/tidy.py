"""Parsing a table with a row for each count, by the record of its layout."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastbranch.readers.counts import Counts, Treatment
from fastbranch.readers.layout import LongLayout
from fastbranch.readers.marker_columns import read_fractions
from fastbranch.readers.numbers import BAD
from fastbranch.readers.table import Codes, Column, combined_codes, first_rows
from fastbranch.readers.times import in_one_unit, read_times


def parse_long(layout: LongLayout) -> Counts:
    """The counts in the order of the table's rows."""
    table, roles = layout.table, layout.roles
    time, time_unit = read_times(table, layout.time)
    if "time_unit" in roles and not time_unit:
        time, time_unit = in_one_unit(time, roles["time_unit"])
    notes: list[str] = []
    counts = Counts(
        treatments=layout.treatments,
        treatment=layout.treatment,
        labels=layout.labels,
        well=layout.well,
        time=time,
        value=table.numbers(roles["count"]),
        where_time=lambda row: table.where(table.columns[layout.time.column], row),
        where_value=lambda row: table.where(roles["count"], row),
        time_unit=time_unit,
        fraction=read_fractions(table, roles, notes),
        notes=notes,
    )
    if "site" in roles:
        return _with_sites_averaged(counts, site=roles["site"].labels()[0])
    if "initial_count" in roles or "control_count" in roles:
        return _with_controls_from_columns(counts, layout)
    return counts


def _with_sites_averaged(counts: Counts, site: Codes) -> Counts:
    """One count for each well and time: the mean of the sites that are not missing.

    A site that is listed again goes into another count, which then shows as a repeated scan. If
    it has the same value, it is just not counted twice.
    """
    size = len(site)
    image = combined_codes(size, counts.treatment, counts.well, counts.time, site)
    first_row = first_rows(image)[image]
    is_repeat = first_row != np.arange(size)
    is_copy = is_repeat & (counts.value == counts.value[first_row])
    is_rescan = (is_repeat & ~is_copy).astype(np.intp)
    if is_copy.any():
        counts.notes.append(f"Left out {is_copy.sum()} row(s) that repeat a site's row exactly.")
    scan = combined_codes(size, counts.treatment, counts.well, counts.time, is_rescan)
    counted = ~np.isnan(counts.value) & ~is_copy
    with np.errstate(all="ignore"):
        values = np.where(counts.value < 0, BAD, counts.value)
        means = np.bincount(scan, np.where(counted, values, 0)) / np.bincount(scan, counted)
        fraction = counts.fraction
        if fraction is not None:  # a site weighs as much as it has cells
            measured = np.isfinite(fraction) & ~is_copy
            weight = np.where(counts.value > 0, counts.value, 1) * measured
            weighted_sums = np.bincount(scan, np.nan_to_num(fraction) * weight)
            fraction = weighted_sums / np.bincount(scan, weight)
    rows = first_rows(scan)
    faulty = np.flatnonzero(counts.value < 0)
    rows[scan[faulty]] = faulty  # so that a message points to the cell at fault
    return replace(
        counts,
        treatment=counts.treatment[rows],
        well=counts.well[rows],
        time=counts.time[rows],
        value=means,
        fraction=fraction,
        where_time=lambda index: counts.where_time(rows[index]),
        where_value=lambda index: counts.where_value(rows[index]),
    )


def _with_controls_from_columns(counts: Counts, layout: LongLayout) -> Counts:
    """Add the controls that the GR calculator's files repeat beside each treated count.

    Each distinct value is one well, among the rows of one drug, cell line, plate and condition.
    """
    table = layout.table
    control_of_treatment = list(map(_control_for, counts.treatments))
    controls = {key: code for code, key in enumerate(dict.fromkeys(control_of_treatment))}
    control = np.array([controls[key] for key in control_of_treatment])[counts.treatment]
    is_treated = np.array([bool(treatment.doses) for treatment in counts.treatments])[
        counts.treatment
    ]

    # Each list begins with the file's own counts, and grows by those in each column of controls.
    rows = [np.arange(len(control))]
    columns: list[Column] = [layout.roles["count"]] * len(control)
    treatment = [counts.treatment]
    time = [counts.time]
    value = [counts.value]
    for role, when in (("initial_count", np.zeros(len(control))), ("control_count", counts.time)):
        if role not in layout.roles:
            continue
        numbers = table.numbers(layout.roles[role])
        distinct = first_rows(
            combined_codes(len(control), control, is_treated.astype(np.intp), when, numbers)
        )
        distinct = distinct[is_treated[distinct] & ~np.isnan(numbers[distinct])]
        rows.append(distinct)
        columns += [layout.roles[role]] * len(distinct)
        treatment.append(len(counts.treatments) + control[distinct])
        time.append(when[distinct])
        value.append(numbers[distinct])
    source = np.concatenate(rows)
    unmeasured = np.full(len(source) - len(control), np.nan)
    return replace(
        counts,
        treatments=[*counts.treatments, *controls],
        treatment=np.concatenate(treatment),
        well=counts.well[source],
        time=np.concatenate(time),
        value=np.concatenate(value),
        fraction=None if counts.fraction is None else np.r_[counts.fraction, unmeasured],
        where_time=lambda index: counts.where_time(source[index]),
        where_value=lambda index: table.where(columns[index], source[index]),
    )


def _control_for(treatment: Treatment) -> Treatment:
    """The same cells, plate and conditions with no dose, listed under the treatment's drug."""
    if treatment.omit:
        return treatment
    drug = treatment.doses[0].drug if treatment.doses else treatment.name
    return treatment._replace(doses=(), fault="", name=drug, private=True)
