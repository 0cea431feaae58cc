"""Parsing a table with a row for each count, by the record of its layout."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastbranch.readers.counts import Counts, Treatment
from fastbranch.readers.layout import LongLayout
from fastbranch.readers.marker_columns import read_fractions
from fastbranch.readers.numbers import BAD
from fastbranch.readers.table import Codes, Column, combine, firsts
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
        return _with_sites_averaged(counts, roles["site"].labels()[0])
    if "initial_count" in roles or "control_count" in roles:
        return _with_controls_from_columns(counts, layout)
    return counts


def _with_sites_averaged(counts: Counts, site: Codes) -> Counts:
    """One count for each well and time: the mean of the sites that are not missing.

    A site that is listed again goes into another count, which then shows as a repeated scan. If
    it has the same value, it is just not counted twice.
    """
    size = len(site)
    image = combine(size, counts.treatment, counts.well, counts.time, site)
    first = firsts(image)[image]
    is_repeat = first != np.arange(size)
    is_copy = is_repeat & (counts.value == counts.value[first])
    again = (is_repeat & ~is_copy).astype(np.intp)
    if is_copy.any():
        counts.notes.append(f"Left out {is_copy.sum()} row(s) that repeat a site's row exactly.")
    scan = combine(size, counts.treatment, counts.well, counts.time, again)
    counted = ~np.isnan(counts.value) & ~is_copy
    with np.errstate(all="ignore"):
        values = np.where(counts.value < 0, BAD, counts.value)
        means = np.bincount(scan, np.where(counted, values, 0)) / np.bincount(scan, counted)
        if (fraction := counts.fraction) is not None:  # a site weighs as much as it has cells
            weight = np.where(counts.value > 0, counts.value, 1) * (
                np.isfinite(fraction) & ~is_copy
            )
            fraction = np.bincount(scan, np.nan_to_num(fraction) * weight) / np.bincount(
                scan, weight
            )
    rows = firsts(scan)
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
    own_controls = [
        own if own.omit else own._replace(doses=(), fault="", name=_drug(own), private=True)
        for own in counts.treatments
    ]
    controls = {own: code for code, own in enumerate(dict.fromkeys(own_controls))}
    control = np.array([controls[own] for own in own_controls])[counts.treatment]
    is_treated = np.array([bool(own.doses) for own in counts.treatments])[counts.treatment]
    rows = [np.arange(len(control))]
    columns: list[Column] = [layout.roles["count"]] * len(control)
    treatment, time, value = [counts.treatment], [counts.time], [counts.value]
    for role, when in (("initial_count", np.zeros(len(control))), ("control_count", counts.time)):
        if role not in layout.roles:
            continue
        numbers = table.numbers(layout.roles[role])
        distinct = firsts(combine(len(control), control, is_treated.astype(np.intp), when, numbers))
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


def _drug(treatment: Treatment) -> str:
    return treatment.doses[0].drug if treatment.doses else treatment.name
