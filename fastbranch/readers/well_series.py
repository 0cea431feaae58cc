"""The rows of a long table, sorted into wells: each row's treatment, well and time."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.counts import Treatment
from fastbranch.readers.roles import role_of
from fastbranch.readers.slips import is_slip, often_repeat
from fastbranch.readers.table import (
    Cells,
    Codes,
    Column,
    Floats,
    combined_codes,
    count_distinct,
    first_rows,
)
from fastbranch.readers.wells import well_key

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # with few enough digits to fit in 64 bits
_LONGEST_LABEL = 200  # every label takes as much memory as the longest
# A condition is there from the start. This share of the wells that it sets apart must have a
# count in the first part of the run, whereas a measurement's later values come later.
_SHARE_FROM_THE_START = 0.75
_FIRST_PART = 0.25
# Treated wells that are first counted later than this share of the run missed its start.
_LATE_START = 0.05


@dataclass
class WellSeries:
    """For each row, its index into `treatments`, its index into `labels`, and its time."""

    treatments: list[Treatment]
    treatment: Codes
    labels: Cells
    well: Codes
    time: Floats

    def split_into_plates(self, column: Column) -> None:
        """Put each row on the plate that a column names, within any plate that it has already."""
        plate, names = column.labels()
        split = combined_codes(len(plate), self.treatment, plate)
        rows = first_rows(split)
        treatments = [self.treatments[code] for code in self.treatment[rows].tolist()]
        self.treatments = [
            treatment._replace(
                plate=f"{names[code]}:{treatment.plate}" if treatment.plate else names[code]
            )
            for treatment, code in zip(treatments, plate[rows].tolist(), strict=True)
        ]
        self.treatment = split

    def set_apart(self, harvested: Cells) -> None:
        """Give a well of its own to each harvested row that names none, or one that is taken."""
        if not harvested.any():
            return
        scan = combined_codes(len(self.time), self.treatment, self.well, self.time)
        unnamed = (self.labels.astype(str) == "")[self.well]
        rows = np.flatnonzero(harvested & (unnamed | (np.bincount(scan)[scan] > 1)))
        if len(rows):
            self.well = self.well.copy()
            self.well[rows] = len(self.labels) + np.arange(len(rows))
            names = [f"harvested {number}" for number in range(1, len(rows) + 1)]
            self.labels = np.array([*self.labels.astype(str), *names])

    def drop_unused_treatments(self) -> None:
        """Forget the treatments that have no rows left, which must not become screens."""
        kept, self.treatment = np.unique(self.treatment, return_inverse=True)
        self.treatments = [self.treatments[code] for code in kept]

    def repeats(self) -> int:
        """How many rows have the treatment, well and time of an earlier row."""
        return len(self.time) - count_distinct(self.treatment, self.well, self.time)

    def often_repeats(self) -> bool:
        """Whether more rows share a treatment, well and time than a slip explains."""
        return often_repeat(self.treatment, self.well, self.time)

    def tells_repeats_apart(self, column: Column) -> bool:
        """Whether a column sorts rows of one well and time into series that each start early.

        A plate, a site or a condition does so. A second measurement only splits up the rows.
        """
        keys = self.treatment, self.well
        level = column.labels()[0]
        resolved = count_distinct(*keys, self.time, level) - count_distinct(*keys, self.time)
        if not resolved:
            return False
        wells = combined_codes(len(level), *keys)
        series = combined_codes(len(level), *keys, level)
        added_series = series.max() - wells.max()
        if resolved < added_series:
            return False
        time = np.where(np.isfinite(self.time), self.time, np.nan)
        first = _extreme(np.fmin, wells, time)
        last = _extreme(np.fmax, wells, time)
        end_of_first_part = first + _FIRST_PART * (last - first)
        well_of_series = wells[first_rows(series)]
        starts_early = _extreme(np.fmin, series, time) <= end_of_first_part[well_of_series]
        return bool(np.mean(starts_early) >= _SHARE_FROM_THE_START)

    def is_constant_in_wells(self, column: Column) -> bool:
        """Whether a column has one value in all the rows of each well."""
        keys = self.treatment, self.well
        return count_distinct(*keys, column.labels()[0]) == count_distinct(*keys)

    def describes_wells(self, column: Column) -> bool:
        """Whether a column describes wells, unlike a measurement, which changes with time."""
        if self.is_constant_in_wells(column):
            return not self.often_repeats()
        return self.tells_repeats_apart(column)

    def are_followed(self) -> bool:
        """Whether wells are counted at several times."""
        wells = count_distinct(self.treatment, self.well)
        return not is_slip(len(self.time) - wells, wells)

    def start_apart(self) -> bool:
        """Whether only untreated wells are counted at the start, as in an end-point assay."""
        known = np.isfinite(self.time)
        has_doses = np.array([bool(treatment.doses) for treatment in self.treatments])
        treated = has_doses[self.treatment] & known
        if not treated.any():
            return False
        first = self.time.min(where=known, initial=np.inf)
        last = self.time.max(where=known, initial=-np.inf)
        first_treated = self.time.min(where=treated, initial=np.inf)
        return bool(first_treated - first >= _LATE_START * (last - first))


def label_wells(naming: list[Column], size: int) -> tuple[Codes, Cells]:
    """Each row's code, and the label of each code: integers, if they all are."""
    if not naming:
        return np.zeros(size, np.intp), np.array([1])
    parts = [
        column.labels(well_key if role_of(column.name) == "well" else str) for column in naming
    ]
    codes, texts = parts[0]
    if len(parts) > 1:
        codes = combined_codes(size, *(part for part, _ in parts))
        joined = (":".join(names[part[row]] for part, names in parts) for row in first_rows(codes))
        # A row and a column of a plate make one name: "B:2" becomes "B2".
        texts = [re.sub(r"\b([A-Za-z]):(\d+)$", r"\1\2", text) for text in joined]
    if all(map(_INTEGER.fullmatch, texts)):
        return codes, np.array(list(map(int, texts)))
    if max(map(len, texts)) > _LONGEST_LABEL:
        raise InputError(
            f"column {naming[0].name!r} names a well with over {_LONGEST_LABEL} characters"
        )
    return codes, np.array(texts)


def _extreme(choose: np.ufunc, codes: Codes, values: Floats) -> Floats:
    """The least or greatest value for each code."""
    extremes = np.full(codes.max() + 1, np.nan)
    choose.at(extremes, codes, values)
    return extremes
