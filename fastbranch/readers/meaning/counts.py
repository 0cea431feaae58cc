"""The counts of a file, before they are split into screens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fastbranch.readers.cells.codes import Codes, Floats
from fastbranch.readers.cells.text import listing
from fastbranch.readers.meaning.well_series import WellSeries
from fastbranch.readers.words.roles import measure_in
from fastbranch.readers.words.treatment import Treatment

# Why rows are left out that belong to no well. A warning has told of them already.
SLIP = "that are slips"


@dataclass(kw_only=True)
class Counts(WellSeries):
    """Rows that are sorted into wells, each with its value.

    A time or value that could not be read is BAD; `where_time` and `where_value` say where a
    row's cell is in the file.
    """

    value: Floats
    where_time: Callable[[int], str]
    where_value: Callable[[int], str]
    time_unit: str = ""
    fraction: Floats | None = None  # of the cells that a marker shows; NaN where not measured
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    kind: str = ""  # the layout's
    of_sites: bool = False  # whether each value is a mean of images
    metric: str = ""  # what the file calls the values
    metric_condition: str = ""  # the condition that tells metrics apart, if there are several
    title: str = ""  # the lines above all the counts that have no role
    is_joined: bool = False  # whether the counts are from several sheets or files

    def take(self, rows: Codes) -> Counts:
        """The counts in these rows."""
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in ("treatment", "well", "time", "value")},
            fraction=None if self.fraction is None else self.fraction[rows],
            where_time=lambda row: self.where_time(rows[row]),
            where_value=lambda row: self.where_value(rows[row]),
        )

    def drop_background(self) -> None:
        """Take what every well holds at the same dose, such as a dye, as part of the medium."""
        contents = [set(treatment.doses) for treatment in self.treatments if treatment.doses]
        shared = set.intersection(*contents) if contents else set()
        if not shared or all(doses == shared for doses in contents):
            return
        has_undosed = any(not (treatment.doses or treatment.omit) for treatment in self.treatments)
        if has_undosed and shared not in contents:  # leaving them out would leave no control
            return
        names = listing(sorted(dose.drug for dose in shared))

        def without_background(treatment: Treatment) -> Treatment:
            if not treatment.doses:
                return treatment._replace(omit=treatment.omit or f"without {names}")
            doses = tuple(dose for dose in treatment.doses if dose not in shared)
            return treatment._replace(doses=doses)

        self.treatments = list(map(without_background, self.treatments))
        wells = "Every well that was kept" if has_undosed else "Every well"
        self.notes.append(f"{wells} holds {names} at one dose, which was taken as medium.")


def one_after_another(parts: list[Counts], places: list[str]) -> Counts:
    """The rows of all the parts, whose wells stay apart. `places` begin messages about them."""
    starts = np.cumsum([0, *(len(part.value) for part in parts)])

    def where(attribute: str, row: int) -> str:
        index = int(np.searchsorted(starts, row, side="right")) - 1
        return f"{places[index]}{getattr(parts[index], attribute)(row - starts[index])}"

    first_treatments = np.cumsum([0, *(len(part.treatments) for part in parts)])
    first_wells = np.cumsum([0, *(len(part.labels) for part in parts)])
    fractions = [part.value * np.nan if part.fraction is None else part.fraction for part in parts]
    return replace(
        max(parts, key=lambda part: bool(measure_in(part.metric))),
        treatments=[treatment for part in parts for treatment in part.treatments],
        treatment=np.concatenate([p.treatment + first_treatments[i] for i, p in enumerate(parts)]),
        labels=np.concatenate([part.labels.astype(str) for part in parts]),
        well=np.concatenate([part.well + first_wells[i] for i, part in enumerate(parts)]),
        time=np.concatenate([part.time for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        fraction=None if all(p.fraction is None for p in parts) else np.concatenate(fractions),
        where_time=partial(where, "where_time"),
        where_value=partial(where, "where_value"),
    )
