"""From the long form to one screen: its wells, doses, clock and measure."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np

from fastbranch.data.arms import schedules_of_rows
from fastbranch.data.plates import label_on_plate
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.readers.cells.codes import (
    Cells,
    Codes,
    Floats,
    codes_of,
    combined_codes,
    first_rows,
)
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.meaning.counts import SLIP, Counts
from fastbranch.readers.meaning.slips import is_slip, repeated_scans
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.screens import checks
from fastbranch.readers.screens.grouping import Group
from fastbranch.readers.screens.schedules import (
    TIME_DECIMALS,
    note_on_changes,
    schedule_of,
    warnings_on_levels,
)
from fastbranch.readers.words import units
from fastbranch.readers.words.labels import is_control
from fastbranch.readers.words.roles import measure_in
from fastbranch.readers.words.treatment import Treatment

# A fraction below this suggests a signal such as absorbance. A larger one may be a mean of counts.
_SMALL_VALUE = 100


class Assembler:
    """Builds the screens of one file. `warnings` gathers what the user must be told of them."""

    def __init__(self, counts: Counts, options: ReadOptions) -> None:
        self.counts = counts
        self.options = options
        self.notes = [*counts.notes, *counts.warnings]
        self.warnings = list(counts.warnings)
        order = np.argsort(counts.treatment, kind="stable")
        sizes = np.bincount(counts.treatment, minlength=len(counts.treatments))
        edges = pairwise([0, *sizes.cumsum().tolist()])
        self.rows = [order[start:end] for start, end in edges]  # the rows of each treatment
        self.dosed_plates = {treatment.plate for treatment in counts.treatments if treatment.doses}
        self._well = counts.well
        if counts.endpoint:  # the same label at another time is another well
            self._well = combined_codes(len(counts.well), counts.well, counts.time)
        self._listed_under = {  # each control's drug, or "" for one such as DMSO
            code: "" if is_control(treatment.name) else fold(treatment.name)
            for code, treatment in enumerate(counts.treatments)
            if not treatment.doses
        }
        self._control_wells = {
            code: set(self._well[self.rows[code]].tolist()) for code in self._listed_under
        }

    def build(self, group: Group) -> Screen:
        """The screen of one group of treatments."""
        counts = self.counts
        options = self.options
        notes = [*self.notes, *self._omitted]
        warnings: list[str] = []
        for code in group.treated:
            if fault := counts.treatments[code].fault:
                raise InputError(fault)

        rows_by_treatment = self._controls(group, notes)
        rows_by_treatment |= {code: self.rows[code] for code in group.treated}
        treatments = [counts.treatments[code] for code in rows_by_treatment]
        rows = np.concatenate(list(rows_by_treatment.values()))
        sizes = list(map(len, rows_by_treatment.values()))
        treatment_of_row = np.repeat(np.arange(len(treatments)), sizes)
        keep = self._in_time(rows, notes, warnings)
        if not keep.all():
            rows = rows[keep]
            treatment_of_row = treatment_of_row[keep]

        value, measure = self._values(rows, group, notes, warnings)
        doses, dose_unit = _doses(treatments, options, notes)
        own = [schedule_of(treatment, options, counts.time_unit) for treatment in treatments]
        notes += note_on_changes(treatments, own)
        warnings += warnings_on_levels(treatments, own)
        schedules = schedules_of_rows(own, len(own))
        schedule = schedules.of_row[treatment_of_row]
        time = counts.time[rows]
        dose = doses[treatment_of_row]
        fraction = None if counts.fraction is None else counts.fraction[rows]
        if options.time_zero:
            with np.errstate(over="ignore"):  # Screen refuses what overflows
                time = np.round(time - options.time_zero, TIME_DECIMALS)
        order: Codes | slice = slice(None)
        if counts.endpoint:
            notes.append("End-point data: each count was taken to be from a different well.")
            if time.any():  # wells counted at the start have not yet felt the drug
                dose[time == 0] = 0
            order = np.lexsort((value, time, dose))
            replicate = np.argsort(order) + 1
            if counts.is_joined:
                plates = np.array([label_on_plate(own.plate, "") for own in treatments])
                replicate = np.char.add(plates[treatment_of_row], replicate.astype(str))
        else:
            arms = codes_of(zip(doses.tolist(), schedules.of_row.tolist(), strict=True))
            replicate = self._replicates(rows, treatment_of_row, treatments, arms)
        if options.pool:
            notes.append(f"Wells were pooled across {listing(options.pool)}.")
        if group.conditions:
            split = listing(key for key, _ in group.conditions)
            notes.append(
                f"The file was split into screens by {split}; --pool joins them, if they are "
                "only replicates."
            )

        def screen_of(chosen: Cells | slice) -> Screen:
            return Screen(
                dose=dose[chosen],
                replicate=replicate[chosen],
                time=time[chosen],
                count=value[chosen],
                name=group.name,
                dose_unit=dose_unit,
                time_unit=counts.time_unit,
                measure=measure,
                schedule=schedules._replace(of_row=schedule[chosen]),
                resistant_fraction=None if fraction is None else fraction[chosen],
                starting_share=options.starting_share,
                false_positive=options.false_positive,
                false_negative=options.false_negative,
            )

        try:
            screen = screen_of(order)
        except InputError:  # repeated scans are rare, so they are only looked for now
            once = self._scanned_once(rows, dose, schedule, replicate, time, value, warnings)
            screen = screen_of(once)
        self._check_and_annotate(screen, time, notes, warnings)
        return screen

    def _check_and_annotate(
        self, screen: Screen, time: Floats, notes: list[str], warnings: list[str]
    ) -> None:
        """Refuse a screen that looks misread, and otherwise give it its notes and warnings."""
        options = self.options
        checks.check_controls_keep_pace(screen, options)
        warnings += checks.check_not_normalised(screen, self.counts, options)
        notes += checks.check_counts_change(screen, self.counts, options)
        warnings += checks.check_wells_are_followed(screen, self.counts, options)
        stated_errors = options.false_positive is not None or options.false_negative is not None
        if stated_errors and screen.resistant_fraction is None:
            warnings.append("A marker's error rate was given, but there is no marker to use it on.")
        screen.notes = (*notes, *warnings)
        sparse = not self.counts.endpoint and screen.observations <= screen.wells
        if sparse and screen.endpoint and np.ptp(time) > 0:
            screen.notes += (
                "No well has two counts, so this was taken as an end-point assay. If wells were "
                "followed over time, say which columns name them, with --column well=NAME, or "
                "which do not, with --column well= or --column plate=.",
            )
        self.warnings += [warning for warning in warnings if warning not in self.warnings]

    def _scanned_once(
        self,
        rows: Codes,
        dose: Floats,
        schedule: Codes,
        replicate: Cells,
        time: Floats,
        value: Floats,
        warnings: list[str],
    ) -> Cells:
        """Which rows are left once the few repeated scans are gone. Many are refused."""
        label = np.unique(replicate, return_inverse=True)[1]
        well = combined_codes(len(rows), dose, schedule, label)
        repeats, unusable, few = repeated_scans(well, time, value)
        keep = np.ones(len(rows), bool)
        if not len(repeats):
            return keep
        first = repeats[0]
        fault = (
            f"replicate {replicate[first]} at dose {dose[first]:g} has two counts at time "
            f"{time[first]:g}, as at {self.counts.where_time(rows[first])}"
        )
        if self.counts.kind == "wide":  # a whole row is repeated, which its block has allowed
            few = len(repeats) <= well.max() + 1 or is_slip(len(repeats), len(rows))
        if not few:
            raise InputError(
                f"{fault}. Name the column that tells wells apart with {column_flag('well')}, "
                f"or a well's images with --column site=NAME, or use {flag('endpoint')}. "
                "If a block is a normalised copy, give it a title that says so"
            )
        warnings.append(f"Left out {len(unusable)} count(s) of wells scanned twice: {fault}.")
        keep[unusable] = False
        return keep

    @cached_property
    def _omitted(self) -> list[str]:
        """Notes on the wells that belong to no screen, one for each reason."""
        wells: dict[str, list[str]] = defaultdict(list)
        for treatment, rows in zip(self.counts.treatments, self.rows, strict=True):
            reason = treatment.omit
            if not reason and len(treatment.doses) > 1:
                reason = "with several drugs"
            if reason not in ("", SLIP):
                wells[reason] += self.counts.labels[np.unique(self.counts.well[rows])].tolist()
        return [
            f"Left out {len(labels)} well(s) {reason.replace('blank', 'marked blank')}: "
            f"{listing(labels, most=6)}."
            for reason, labels in wells.items()
        ]

    def _controls(self, group: Group, notes: list[str]) -> dict[int, Codes]:
        """The rows of each control treatment that serves the group.

        Another drug's dose 0 is shared, unless it has the same label as a control already here.
        """
        treatments = self.counts.treatments
        drug = fold(group.drug)
        codes = self._candidate_controls(group, notes)
        rows_by_control: dict[int, Codes] = {}
        taken_on_plate: dict[str, set[int]] = defaultdict(set)
        label_repeats = False

        def is_borrowed(code: int) -> bool:
            return self._listed_under[code] not in ("", drug)

        for code in sorted(codes, key=lambda code: (is_borrowed(code), self._listed_under[code])):
            rows = self.rows[code]
            wells = self._control_wells[code]
            taken = taken_on_plate[treatments[code].plate]
            if not taken.isdisjoint(wells) and is_borrowed(code):
                label_repeats = True
                if wells <= taken:
                    continue
                rows = rows[~np.isin(self._well[rows], list(taken))]
            rows_by_control[code] = rows
            taken |= wells
        if label_repeats:
            notes.append("Left out other drugs' controls that repeat the label of a control here.")
        if names := sorted({treatments[code].name for code in rows_by_control} - {""}):
            notes.append(
                f"The controls are the wells at dose 0 that are labelled {listing(names)}."
            )
        if not rows_by_control:
            notes.append("There are no controls at dose 0 for this cell line and plate.")
        return rows_by_control

    def _candidate_controls(self, group: Group, notes: list[str]) -> list[int]:
        """The controls on the drug's plates, or else those on plates of nothing but controls."""
        treatments = self.counts.treatments
        plates = {treatments[code].plate for code in group.treated}
        beside = [code for code in group.controls if treatments[code].plate in plates]
        apart = [code for code in group.controls if treatments[code].plate not in self.dosed_plates]
        if beside:  # plates counted at the start of an end-point assay serve in any case
            start = self.options.time_zero
            apart = [code for code in apart if (self.counts.time[self.rows[code]] == start).all()]
        if apart and group.treated:
            notes.append("Controls were taken from plates that hold nothing but controls.")

        # A drug that has controls listed under it does not borrow private ones from other drugs.
        drug = fold(group.drug)
        if drug and any(self._listed_under[code] == drug for code in beside):
            beside = [
                code
                for code in beside
                if self._listed_under[code] in ("", drug) or not treatments[code].private
            ]
        return beside + apart

    def _in_time(self, rows: Codes, notes: list[str], warnings: list[str]) -> Cells:
        """Which rows have a time, in the time window, and not before the drug was added."""
        time = self.counts.time[rows]
        added = self.options.time_zero
        timed = np.isfinite(time)
        if not timed.all():
            row, _, cell = self.counts.where_time(rows[timed.argmin()]).partition(", ")
            fault = f"{row} has counts but no time ({cell} is not a time)"
            untimed = int(np.count_nonzero(~timed))
            if not is_slip(untimed, len(rows)):
                raise InputError(
                    f"{fault}. Times are numbers, such as hours since the start; name their "
                    f"column with {column_flag('time')}"
                )
            warnings.append(f"Left out {untimed} count(s): {fault}.")
        start, end = self.options.time_window or (None, None)
        inside = timed.copy()
        if start is not None:
            inside &= time >= start
        if end is not None:
            inside &= time <= end
        keep = inside & (time >= added)
        if added:
            notes.append(f"Times were shifted so that {added:g}, when the drug was added, is 0.")
        if outside := np.count_nonzero(timed & ~inside):
            notes.append(f"Left out {outside} count(s) outside the time window.")
        if early := np.count_nonzero(inside & ~keep):
            notes.append(f"Left out {early} count(s) from before the drug was added.")
            fraction = self.counts.fraction
            if fraction is not None and np.isfinite(fraction[rows[inside & ~keep]]).any():
                warnings.append(
                    "Left out resistant fractions from before the drug was added. If they hold "
                    "for that moment too, give them its time."
                )
        if not keep.any():
            raise InputError(
                f"no counts are left by {flag('time_window')} and {flag('drug_added')}: the "
                f"file's times run from {time[timed].min():g} to {time[timed].max():g}"
            )
        return keep

    def _values(
        self, rows: Codes, group: Group, notes: list[str], warnings: list[str]
    ) -> tuple[Floats, str]:
        """The values of the rows, and what they measure."""
        value = self.counts.value[rows]
        scale = self.options.scale
        missing = int(np.count_nonzero(np.isnan(value)))
        harvested = 0
        if self.counts.fraction is not None:
            harvested = int(np.sum(np.isnan(value) & ~np.isnan(self.counts.fraction[rows])))
        if harvested:
            notes.append(f"{harvested} row(s) have a resistant fraction and no count.")
        if missing > harvested:
            notes.append(f"{missing - harvested} count(s) are missing.")
        faulty = value < 0
        if unread := int(np.count_nonzero(faulty)):
            fault = f"{self.counts.where_value(rows[faulty.argmax()])} is not a count of 0 or more"
            if not is_slip(unread, len(rows) - missing):
                raise InputError(f"{fault}. Leave the cell empty if the count is missing")
            warnings.append(f"Left out {unread} value(s) that cannot be counts: {fault}.")
            value[faulty] = np.nan
        if scale:
            notes.append(f"Values were multiplied by {scale:g} to give cell counts.")
            with np.errstate(over="ignore"):
                return value * scale, "count"
        metric = dict(group.conditions).get(self.counts.metric_condition, self.counts.metric)
        measure = fold(self.options.measure or self._measure(metric))
        if measure != "count":
            notes.append(
                f"The values are taken as {measure} values, not whole-well cell counts, so "
                "birth-death noise does not apply to them as they are. If you know the cells per "
                "unit, give --scale; if they are counts, give --measure count."
            )
        elif not self.options.measure and not measure_in(metric):
            notes.append("The values were taken as whole-well cell counts (see --measure).")
        return value, measure

    def _measure(self, metric: str) -> str:
        """What the values measure, by the name of their metric or else by their sizes."""
        measure = measure_in(metric) or self._measure_by_values
        if measure == "count" and self.counts.of_sites and "well" not in fold(metric):
            return "per-image"
        return measure

    @cached_property
    def _measure_by_values(self) -> str:
        """Values that are mostly small fractions are no counts."""
        values = self.counts.value[self.counts.value > 0]
        is_small_fraction = (values % 1 > 0) & (values < _SMALL_VALUE)
        mostly = len(values) > 0 and np.mean(is_small_fraction) > 0.5
        return "signal" if mostly else "count"

    def _replicates(
        self, rows: Codes, treatment_of_row: Codes, treatments: list[Treatment], arms: Codes
    ) -> Cells:
        """The wells' labels, with as much before them as it takes to tell wells apart."""
        labels = self.counts.labels
        label_of_row = self.counts.well[rows]
        several_plates = len({treatment.plate for treatment in treatments}) > 1
        if not several_plates and arms.max() + 1 == len(treatments):
            return labels[label_of_row]

        well_of_row = combined_codes(len(rows), treatment_of_row, label_of_row)
        row_of_well = first_rows(well_of_row)
        treatment_of_well = treatment_of_row[row_of_well]
        qualifiers = [_qualifiers(treatment, several_plates) for treatment in treatments]
        wells = list(
            zip(treatment_of_well.tolist(), labels[label_of_row[row_of_well]].tolist(), strict=True)
        )
        well_arms = arms[treatment_of_well].tolist()
        for depth in (1, 2, 3):  # the plate, then the conditions too, then the control's name too
            prefixes = ["".join(f"{part}:" for part in own[:depth] if part) for own in qualifiers]
            names = [f"{prefixes[code]}{label}" for code, label in wells]
            if len(set(zip(well_arms, names, strict=True))) == len(names):
                break
        if depth == 1 and not several_plates:  # nothing was put before the labels
            return labels[label_of_row]
        return np.array(names)[well_of_row]


def _qualifiers(treatment: Treatment, several_plates: bool) -> list[str]:
    """What may go before a well's label, in the order in which it is tried."""
    conditions = ":".join(value for _, value in treatment.conditions)
    return [treatment.plate if several_plates else "", conditions, treatment.name]


def _doses(
    treatments: list[Treatment], options: ReadOptions, notes: list[str]
) -> tuple[Floats, str]:
    """The dose of each treatment, all in one unit, and that unit."""
    given = units.dose_unit(options.dose_unit or "")
    in_file = {dose.unit or given for treatment in treatments for dose in treatment.doses}
    if len(in_file) > 1 and "" in in_file:
        raise InputError(
            f"some doses are in {listing(sorted(in_file - {''}))} and some have no unit. "
            f"Give theirs with {flag('dose_unit')}"
        )
    if given and len(in_file) == 1 and given not in in_file:
        raise InputError(f"the doses are in {in_file.pop()}, but {flag('dose_unit')} is {given}")
    target = given or units.finest(in_file or {""})
    if len(in_file) > 1:
        notes.append(f"Doses in {listing(sorted(in_file))} were all converted to {target}.")
    doses = [
        sum(units.convert_dose(dose.value, dose.unit or given, target) for dose in treatment.doses)
        for treatment in treatments
    ]
    return np.array(doses, np.float64), target
