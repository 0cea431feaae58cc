"""From the long form to one screen: its wells, doses, clock and measure."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.readers import units
from fastbranch.readers.checks import check_counts_change, check_wells_are_followed
from fastbranch.readers.counts import SLIP, Counts, Treatment
from fastbranch.readers.grouping import Group
from fastbranch.readers.labels import is_control
from fastbranch.readers.layout import Layout, LongLayout
from fastbranch.readers.options import ReadOptions, column_flag, flag
from fastbranch.readers.roles import measure_in
from fastbranch.readers.slips import is_slip, repeated_scans
from fastbranch.readers.table import Cells, Codes, Floats, combine, firsts, fold, listing


class Assembler:
    """Builds the screens of one file. `warnings` gathers what the user must be told of them."""

    def __init__(self, counts: Counts, layout: Layout, options: ReadOptions) -> None:
        self.counts, self.layout, self.options = counts, layout, options
        self.notes = [*layout.notes, *counts.notes, *layout.warnings]
        self.warnings = list(layout.warnings)
        order = np.argsort(counts.treatment, kind="stable")
        sizes = np.bincount(counts.treatment, minlength=len(counts.treatments))
        self.rows = np.split(order, np.cumsum(sizes)[:-1])
        self.dosed_plates = {own.plate for own in counts.treatments if own.doses}
        controls = {c: own for c, own in enumerate(counts.treatments) if not own.doses}
        self._well = counts.well
        if layout.endpoint:  # the same label at another time is another well
            self._well = combine(len(counts.well), counts.well, counts.time)
        # Each control's wells, and the drug that it is listed under, if any.
        self._wells = {c: set(np.unique(self._well[self.rows[c]]).tolist()) for c in controls}
        self._owners = {c: "" if is_control(t.name) else fold(t.name) for c, t in controls.items()}
        self.time_unit = _time_unit(counts, options)
        if not self.time_unit and layout.usual_time_unit:
            self.time_unit = layout.usual_time_unit
            self.notes.append("Elapsed time was taken to be in hours (see --time-unit).")

    def build(self, group: Group) -> Screen:
        """The screen of one group of treatments."""
        counts, options = self.counts, self.options
        notes = [*self.notes, *self._omitted]
        warnings: list[str] = []
        for code in group.treated:
            if fault := counts.treatments[code].fault:
                raise InputError(fault)
        parts = self._controls(group, notes) | {code: self.rows[code] for code in group.treated}
        treatments = [counts.treatments[code] for code in parts]
        rows = np.concatenate(list(parts.values()))
        part = np.repeat(np.arange(len(parts)), [len(own) for own in parts.values()])
        keep = self._in_time(rows, notes, warnings)
        if not keep.all():
            rows, part = rows[keep], part[keep]
        value, measure = self._values(rows, group, notes, warnings)
        doses, dose_unit = _doses(treatments, options, notes)
        time, dose = counts.time[rows], doses[part]
        fraction = None if counts.fraction is None else counts.fraction[rows]
        if options.time_zero:
            with np.errstate(over="ignore"):  # Screen refuses what overflows
                time = np.round(time - options.time_zero, 10)
        if self.layout.endpoint:
            notes.append("End-point data: each count was taken to be from a different well.")
            dose[(time == 0) & time.any()] = 0
            replicate = np.argsort(np.lexsort((value, time, dose))) + 1
        else:
            replicate = self._replicates(rows, part, treatments, doses)
        if options.pool:
            notes.append(f"Wells were pooled across {listing(options.pool)}.")
        if group.conditions:
            split = listing(key for key, _ in group.conditions)
            notes.append(f"The file was split into screens by {split}; --pool joins them.")

        def screen_of(chosen: Cells | slice) -> Screen:
            return Screen(
                dose[chosen],
                replicate[chosen],
                time[chosen],
                value[chosen],
                name=group.name,
                dose_unit=dose_unit,
                time_unit=self.time_unit,
                measure=measure,
                schedule=options.schedule,  # type: ignore[arg-type]  # ReadOptions has parsed it
                resistant_fraction=None if fraction is None else fraction[chosen],
                starting_share=options.starting_share,
                false_positive=options.false_positive,
                false_negative=options.false_negative,
            )

        try:
            screen = screen_of(slice(None))
        except InputError:  # repeated scans are rare, so they are only looked for now
            screen = screen_of(self._scanned_once(rows, dose, replicate, time, value, warnings))
        notes += check_counts_change(screen, self.layout, options)
        warnings += check_wells_are_followed(screen, self.layout, options)
        stated_errors = options.false_positive is not None or options.false_negative is not None
        if stated_errors and screen.resistant_fraction is None:
            warnings.append("A marker's error rate was given, but there is no marker to use it on.")
        screen.notes = (*notes, *warnings)
        sparse = not self.layout.endpoint and screen.observations <= screen.wells
        if sparse and screen.endpoint and np.ptp(time) > 0:
            screen.notes += (
                "No well has two counts, so this was taken as an end-point assay. If wells were "
                "followed over time, say which columns name them, with --column well=NAME, or "
                "which do not, with --column well= or --column plate=.",
            )
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return screen

    def _scanned_once(
        self,
        rows: Codes,
        dose: Floats,
        replicate: Cells,
        time: Floats,
        value: Floats,
        warnings: list[str],
    ) -> Cells:
        """Which rows are left once the few repeated scans are gone. Many are refused."""
        well = combine(len(rows), dose, np.unique(replicate, return_inverse=True)[1])
        repeats, unusable, few = repeated_scans(well, time, value)
        keep = np.ones(len(rows), bool)
        if not len(repeats):
            return keep
        first = repeats[0]
        fault = (
            f"replicate {replicate[first]} at dose {dose[first]:g} has two counts at time "
            f"{time[first]:g}, as at {self.counts.where_time(rows[first])}"
        )
        if self.layout.kind == "wide":  # a whole row is repeated, which its block has allowed
            few = len(repeats) <= well.max() + 1 or is_slip(len(repeats), len(rows))
        if not few:
            raise InputError(
                f"{fault}. Name the column that tells wells apart with {column_flag('well')}, "
                f"or a well's images with --column site=NAME, or use {flag('endpoint')}"
            )
        warnings.append(f"Left out {len(unusable)} count(s) of wells scanned twice: {fault}.")
        keep[unusable] = False
        return keep

    @cached_property
    def _omitted(self) -> list[str]:
        wells: dict[str, list[str]] = defaultdict(list)
        for treatment, rows in zip(self.counts.treatments, self.rows, strict=True):
            reason = treatment.omit or ("with several drugs" if len(treatment.doses) > 1 else "")
            if reason not in ("", SLIP):
                wells[reason] += self.counts.labels[np.unique(self.counts.well[rows])].tolist()
        return [
            f"Left out {len(labels)} well(s) {reason.replace('blank', 'marked blank')}: "
            f"{listing(labels, 6)}."
            for reason, labels in wells.items()
        ]

    def _controls(self, group: Group, notes: list[str]) -> dict[int, Codes]:
        """The rows of the controls: those on the drug's plates, or else on plates of controls."""
        counts, treatments = self.counts, self.counts.treatments
        plates = {treatments[code].plate for code in group.treated}
        codes = [code for code in group.controls if treatments[code].plate in plates]
        apart = [c for c in group.controls if treatments[c].plate not in self.dosed_plates]
        if codes:  # plates counted at the start of an end-point assay serve in any case
            start = self.options.time_zero
            apart = [code for code in apart if (counts.time[self.rows[code]] == start).all()]
        if apart and group.treated:
            notes.append("Controls were taken from plates that hold nothing but controls.")

        # Another drug's dose 0 is shared, unless it has the same label as a control already here.
        own = ("", fold(group.drug))
        if own[1] and any(self._owners[code] == own[1] for code in codes):
            codes = [c for c in codes if self._owners[c] in own or not treatments[c].private]
        parts: dict[int, Codes] = {}
        taken: dict[str, set[int]] = defaultdict(set)
        repeated = False
        for code in sorted(
            codes + apart, key=lambda c: (self._owners[c] not in own, self._owners[c])
        ):
            rows, wells, here = self.rows[code], self._wells[code], taken[treatments[code].plate]
            if self._owners[code] not in own and not here.isdisjoint(wells):
                repeated = True
                if wells <= here:
                    continue
                rows = rows[~np.isin(self._well[rows], list(here))]
            parts[code] = rows
            here |= wells
        if repeated:
            notes.append("Left out other drugs' controls that repeat the label of a control here.")
        if names := sorted({treatments[code].name for code in parts} - {""}):
            notes.append(f"Taken as controls, at dose 0: {listing(names)}.")
        if not parts:
            notes.append("There are no controls at dose 0 for this cell line and plate.")
        return parts

    def _in_time(self, rows: Codes, notes: list[str], warnings: list[str]) -> Cells:
        """Which rows have a time, in the time window, and not before the drug was added."""
        time, added = self.counts.time[rows], self.options.time_zero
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
        inside = (time >= (-np.inf if start is None else start)) & (
            time <= (np.inf if end is None else end)
        )
        inside &= timed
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
                f"no counts are left by --time-window and --drug-added: the file's times run from "
                f"{time[timed].min():g} to {time[timed].max():g}"
            )
        return keep

    def _values(
        self, rows: Codes, group: Group, notes: list[str], warnings: list[str]
    ) -> tuple[Floats, str]:
        """The values of the rows, and what they measure."""
        value, scale = self.counts.value[rows], self.options.scale
        missing, harvested = int(np.count_nonzero(np.isnan(value))), 0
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
        metric = dict(group.conditions).get(self.layout.metric_condition, self.layout.metric)
        measure = fold(self.options.measure or self._measure(metric))
        if measure != "count":
            notes.append(
                f"The values are taken as {measure} values, not whole-well cell counts, so "
                "birth-death noise does not apply to them as they are. Give the cells per unit "
                "with --scale, or use --measure count if they are counts."
            )
        elif not self.options.measure and not measure_in(metric):
            notes.append("The values were taken as whole-well cell counts (see --measure).")
        return value, measure

    def _measure(self, metric: str) -> str:
        measure = measure_in(metric) or self._measure_by_values
        of_sites = isinstance(self.layout, LongLayout) and "site" in self.layout.roles
        if measure == "count" and of_sites and "well" not in fold(metric):
            return "per-image"
        return measure

    @cached_property
    def _measure_by_values(self) -> str:
        """Values that are mostly small fractions are no counts."""
        values = self.counts.value[self.counts.value > 0]
        small_fractions = len(values) and np.mean((values % 1 > 0) & (values < 100)) > 0.5
        return "signal" if small_fractions else "count"

    def _replicates(
        self, rows: Codes, part: Codes, treatments: list[Treatment], doses: Floats
    ) -> Cells:
        """The wells' labels, with as much before them as it takes to tell wells apart."""
        labels, well = self.counts.labels, self.counts.well[rows]
        dose = np.unique(doses, return_inverse=True)[1]
        plates = len({treatment.plate for treatment in treatments}) > 1
        if not plates and dose.max() + 1 == len(doses):
            return labels[well]
        own = combine(len(rows), part, well)
        first = firsts(own)
        wells = [
            (treatments[p], dose[p], labels[w])
            for p, w in zip(part[first], well[first], strict=True)
        ]
        for depth in range(3):
            names = [
                ":".join([*filter(None, _qualifiers(treatment, plates)[: depth + 1]), str(label)])
                for treatment, _, label in wells
            ]
            if len({(d, name) for (_, d, _), name in zip(wells, names, strict=True)}) == len(wells):
                break
        return labels[well] if depth == 0 and not plates else np.array(names)[own]


def _qualifiers(treatment: Treatment, plates: bool) -> list[str]:
    conditions = ":".join(value for _, value in treatment.conditions)
    return [treatment.plate if plates else "", conditions, treatment.name]


def _time_unit(counts: Counts, options: ReadOptions) -> str:
    given = options.time_unit or ""
    given = units.TIME_UNITS.get(given.casefold(), given)
    if given and counts.time_unit not in ("", given):
        raise InputError(f"the file's times are in {counts.time_unit}, but --time-unit is {given}")
    return given or counts.time_unit


def _doses(
    treatments: list[Treatment], options: ReadOptions, notes: list[str]
) -> tuple[Floats, str]:
    """The dose of each treatment, all in one unit, and that unit."""
    given = units.dose_unit(options.dose_unit or "")
    found = {dose.unit or given for own in treatments for dose in own.doses}
    if len(found) > 1 and "" in found:
        raise InputError(
            f"some doses are in {listing(sorted(found - {''}))} and some have no unit. "
            f"Give theirs with {flag('dose_unit')}"
        )
    if given and len(found) == 1 and given not in found:
        raise InputError(f"the file's doses are in {found.pop()}, but --dose-unit is {given}")
    target = given or units.finest(found or {""})
    if len(found) > 1:
        notes.append(f"Doses in {listing(sorted(found))} were all converted to {target}.")
    doses = [
        sum(units.convert_dose(dose.value, dose.unit or given, target) for dose in own.doses)
        for own in treatments
    ]
    return np.array(doses, np.float64), target
