"""The counts of a file, before they are split into screens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from fastbranch.readers.cells.codes import Cells, Codes, Floats
from fastbranch.readers.cells.text import listing
from fastbranch.readers.words.treatment import Treatment

# Why rows are left out that belong to no well. A warning has told of them already.
SLIP = "that are slips"


@dataclass
class Counts:
    """A row for each count. `treatment` indexes `treatments`, and `well` indexes `labels`.

    A time or value that could not be read is BAD; `where_time` and `where_value` say where a
    row's cell is in the file.
    """

    treatments: list[Treatment]
    treatment: Codes
    labels: Cells
    well: Codes
    time: Floats
    value: Floats
    where_time: Callable[[int], str]
    where_value: Callable[[int], str]
    time_unit: str = ""
    fraction: Floats | None = None  # of the cells that a marker shows; NaN where not measured
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    kind: str = ""  # the layout's
    naming: str = ""  # as `WellSeries` has it
    endpoint: bool = False
    of_sites: bool = False  # whether each value is a mean of images
    metric: str = ""  # what the file calls the values
    metric_condition: str = ""  # the condition that tells metrics apart, if there are several
    title: str = ""  # the lines above all the counts that have no role
    is_joined: bool = False  # whether the counts are from several sheets or files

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
