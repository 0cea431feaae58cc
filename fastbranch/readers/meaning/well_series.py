"""The rows of a long table, sorted into wells: each row's treatment, well and time."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import (
    Cells,
    Codes,
    Floats,
    combined_codes,
    count_distinct,
    first_rows,
    ranges_by,
)
from fastbranch.readers.cells.table import Column
from fastbranch.readers.cells.text import MAX_NAME, fold, line_of
from fastbranch.readers.meaning.slips import is_slip, often_repeat
from fastbranch.readers.words.treatment import Treatment
from fastbranch.readers.words.wells import well_key

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # with few enough digits to fit in 64 bits
# A condition is there from the start. This share of the wells that it sets apart must have a
# count in the first part of the run, whereas a measurement's later values come later.
_SHARE_FROM_THE_START = 0.75
_FIRST_PART = 0.25
# Treated wells that are first counted later than this share of the run missed its start.
_LATE_START = 0.05


@dataclass
class WellSeries:
    """For each row, its index into `treatments`, its time, and its index into `labels`.

    `harvested` rows have a marker's fraction and no count. `naming` says what the labels are, if
    they are more than replicates' numbers: a "position" on a plate, or some other "identifier".
    """

    treatments: list[Treatment]
    treatment: Codes
    time: Floats
    labels: Cells = field(default_factory=lambda: np.array([1]))
    well: Codes = field(default_factory=lambda: np.zeros(0, np.intp))
    harvested: Codes = field(default_factory=lambda: np.zeros(0, np.intp))
    naming: str = ""
    endpoint: bool = False

    def name_wells(self, naming: list[Column], as_text: bool = False) -> None:
        """Label the wells by these columns: with integers if they all are, unless `as_text`."""
        parts = [own.labels(well_key if own.role == "well" else str) for own in naming]
        self.well, texts = parts[0] if parts else (np.zeros(len(self.time), np.intp), ["1"])
        if len(parts) > 1:
            self.well = combined_codes(len(self.time), *(codes for codes, _ in parts))
            rows = first_rows(self.well)
            texts = [":".join(names[codes[row]] for codes, names in parts) for row in rows]
            # A row and a column of a plate make one name: "B:2" becomes "B2".
            texts = [re.sub(r"\b([A-Za-z]):(\d+)$", r"\1\2", text) for text in texts]
        if max(map(len, texts)) > MAX_NAME:  # every label takes as much memory as the longest
            raise InputError(f"{naming[0].name!r} names a well with over {MAX_NAME} characters")
        are_integers = not as_text and all(map(_INTEGER.fullmatch, texts))
        self.labels = np.array(list(map(int, texts)) if are_integers else texts)
        self.set_harvested_apart()

    def wells(self, *keys: Codes | Floats) -> Codes:
        """A code for each row, shared by those of one treatment and label that agree in `keys`."""
        return combined_codes(len(self.time), self.treatment, self.well, *keys)

    def number_wells_apart(self) -> None:
        """Make two wells of those that share a label and differ in their treatment."""
        well = self.wells()
        self.labels, self.well = self.labels[self.well[first_rows(well)]], well

    def split_by(
        self,
        label: Column,
        change: Callable[[Treatment, str], Treatment],
        key: Callable[[str], str] = fold,
    ) -> None:
        """Give each row its treatment as it is changed by the row's text in a label."""
        level, texts = label.labels(key)
        split = combined_codes(len(level), self.treatment, level)
        rows = first_rows(split)
        pairs = zip(self.treatment[rows].tolist(), level[rows].tolist(), strict=True)
        self.treatments = [change(self.treatments[code], texts[own]) for code, own in pairs]
        self.treatment = split

    def split_into_plates(self, label: Column) -> None:
        """Put each row on the plate that a label names, within any plate that it has already."""
        self.split_by(label, lambda own, text: own._replace(plate=line_of([text, own.plate], ":")))

    def add_condition(self, label: Column) -> None:
        """Give each row's treatment the condition that a label names."""
        self.split_by(
            label, lambda own, text: own._replace(conditions=(*own.conditions, (label.name, text)))
        )

    def give(self, rows: Codes | list[int], treatment: Treatment) -> None:
        """Give some rows another treatment. Call `drop_unused_treatments` after the last."""
        self.treatment[rows] = len(self.treatments)
        self.treatments.append(treatment)

    def set_harvested_apart(self) -> None:
        """Give a well of its own to each harvested row that names none, or one that is taken."""
        if not len(self.harvested):
            return
        scan = self.wells(self.time)
        unnamed = (self.labels.astype(str) == "")[self.well]
        rows = self.harvested[(unnamed | (np.bincount(scan)[scan] > 1))[self.harvested]]
        if len(rows):
            self.well = self.well.copy()
            self.well[rows] = len(self.labels) + np.arange(len(rows))
            names = [f"harvested {number}" for number in range(1, len(rows) + 1)]
            self.labels = np.array([*self.labels.astype(str), *names])

    def unnamed(self) -> list[int]:
        """The rows that name no well, where others do."""
        if self.labels.dtype.kind != "U" or len(self.labels) == 1:
            return []
        return list(np.flatnonzero((self.labels == "")[self.well]).tolist())

    def treated(self) -> Cells:
        """Which rows have a drug."""
        return np.array([bool(treatment.doses) for treatment in self.treatments])[self.treatment]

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
        level = column.codes
        resolved = count_distinct(*keys, self.time, level) - count_distinct(*keys, self.time)
        if not resolved:
            return False
        wells, series = self.wells(), self.wells(level)
        added_series = series.max() - wells.max()
        if resolved < added_series:
            return False
        time = np.where(np.isfinite(self.time), self.time, np.nan)
        first, last = ranges_by(wells, time)
        end_of_first_part = first + _FIRST_PART * (last - first)
        well_of_series = wells[first_rows(series)]
        starts_early = ranges_by(series, time)[0] <= end_of_first_part[well_of_series]
        return bool(np.mean(starts_early) >= _SHARE_FROM_THE_START)

    def changes_within_wells(self, column: Column) -> bool:
        """Whether a column has several values in the rows of some well."""
        keys = self.treatment, self.well
        return count_distinct(*keys, column.codes) > count_distinct(*keys)

    def describes_wells(self, column: Column) -> bool:
        """Whether a column describes wells, unlike a measurement, which changes with time."""
        if not self.changes_within_wells(column):
            return not self.often_repeats()
        return self.tells_repeats_apart(column)

    def are_followed(self) -> bool:
        """Whether wells are counted at several times."""
        wells = count_distinct(self.treatment, self.well)
        return not is_slip(len(self.time) - wells, wells)

    def start_apart(self) -> bool:
        """Whether only untreated wells are counted at the start, as in an end-point assay."""
        first_treated, _ = time_span(self.time[self.treated()])
        first, last = time_span(self.time)
        return first_treated < np.inf and first_treated - first >= _LATE_START * (last - first)


def time_span(time: Floats) -> tuple[float, float]:
    """The first and the last of the times that could be read, or else infinities."""
    known = np.isfinite(time)
    first, last = time.min(where=known, initial=np.inf), time.max(where=known, initial=-np.inf)
    return float(first), float(last)
