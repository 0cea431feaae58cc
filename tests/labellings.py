"""One screen in every layout, crossed with every way of labelling it.

A layout writes series. A series is a well, or something that only stands like one: a summary of
wells, or a normalised copy of one.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from statistics import mean, pstdev

from layouts import as_grid, random_wells

# Each way of labelling has several wordings. The first is the plain one.
WAYS = {
    "solvent": [
        ("{}", "DMSO"),
        ("{} + 0.1% DMSO", "0.1% DMSO"),
        ("{} in DMSO", "DMSO 1:1000"),
        ("{} (0.5% ethanol)", "Vehicle (1/500)"),
    ],
    "replicate": ["", "rep {}", "well {}", "Replicate {}", "#{}", "Exp {}"],
    "unit": [("nM", 1), ("uM", 1000), ("nmol/L", 1)],
    "once": [False, True],
    "summary": [(), ("Mean",), ("Average", "SD"), ("Mean", "SEM")],
    "copy": [None, "", "normalised", "fold change", "log10"],
    "stray": ["", "Growth assay, incubator 2", "Log phase cells, 5 x 10^3 seeded", "Raw data"],
}


@dataclass(frozen=True)
class Series:
    well: object
    counts: tuple
    mark: str = ""  # its replicate's number or its statistic
    copy: str | None = None  # the word for its transform, which may be left unsaid


class Labelling:
    """A screen, and a wording for each way. The ways that are `wanted` are not the plain one."""

    def __init__(self, random, wanted):
        self.ways = {
            way: random.choice(wordings[1:]) if way in wanted else wordings[0]
            for way, wordings in WAYS.items()
        }
        self.in_one_cell = random.random() < 0.5  # the drug with its dose, or a time with a mark
        wells, self.times = random_wells(random, lines=[""])
        self.wells = [replace(own, counts=tuple(n or 950 for n in own.counts)) for own in wells]
        self.unit, self.per_unit = self.ways["unit"]
        self.title = [[self.ways["stray"]]] if self.ways["stray"] else []

    def dose(self, well):
        return f"{well.dose / self.per_unit:g}"

    def drug(self, well):
        form, control = self.ways["solvent"]
        return form.format(well.drug) if well.dose else control

    def treatment(self, well):
        form, control = self.ways["solvent"]
        return form.format(f"{well.drug} {self.dose(well)} {self.unit}") if well.dose else control

    def series(self, numbering=""):
        """The wells of each treatment, followed by their summaries."""
        numbering = self.ways["replicate"] or numbering
        series = []
        for _, group in groupby(self.wells, lambda well: well.label):
            group = list(group)
            series += [Series(own, own.counts, numbering.format(own.replicate)) for own in group]
            for name, summarise in zip(self.ways["summary"], (mean, pstdev), strict=False):
                scans = zip(*(own.counts for own in group), strict=True)
                series.append(Series(group[0], tuple(round(summarise(n), 1) for n in scans), name))
        return series

    def copies(self, series):
        """The series, each divided by its first count; or none."""
        if self.ways["copy"] is None:
            return []
        return [
            replace(
                own,
                counts=tuple(round(n / (own.counts[0] or 1), 3) for n in own.counts),
                copy=self.ways["copy"],
            )
            for own in series
        ]

    def once(self, cells):
        """Each run of equal cells written only at its start, if that is the way."""
        pairs = zip(cells, [None, *cells], strict=False)
        return ["" if self.ways["once"] and cell == before else cell for cell, before in pairs]

    def labelled_rows(self, series):
        """The header and the cells of columns that say what each series is."""
        wells = [own.well for own in series]
        if self.in_one_cell:
            columns = {"Treatment": self.once(list(map(self.treatment, wells)))}
        else:
            columns = {"Drug": self.once(list(map(self.drug, wells)))}
            columns[f"Dose ({self.unit})"] = self.once(list(map(self.dose, wells)))
        columns["Replicate"] = [own.mark for own in series]
        return list(columns), list(map(list, zip(*columns.values(), strict=True)))

    def plate_map(self):
        if self.in_one_cell:
            return as_grid(
                self.wells,
                lambda well: self.words(
                    self.treatment(well), self.ways["replicate"].format(well.replicate)
                ),
            )
        return [
            ["Well", "Compound", "Conc", "Unit"],
            *([w.name, self.drug(w), self.dose(w), self.unit] for w in self.wells),
        ]

    def words(self, *parts):
        return " ".join(filter(None, parts))

    def below(self, series):
        return [[time, *(own.counts[at] for own in series)] for at, time in enumerate(self.times)]

    def blocks(self, write, series):
        """A table of the series, and below it a table of their copies."""
        rows = write(series)
        if copies := self.copies(series):
            rows += [[], [copies[0].copy], *write(copies)]
        return rows


def tidy(way):
    series = way.series("{}")
    scans = [(own, at) for own in series for at in range(len(way.times))]
    names, cells = way.labelled_rows([own for own, _ in scans])
    copy = [] if way.ways["copy"] is None else [way.words(way.ways["copy"] or "other", "value")]
    body = [
        [*labels, way.times[at], own.counts[at], *[round(own.counts[at] / 900, 3)] * len(copy)]
        for labels, (own, at) in zip(cells, scans, strict=True)
    ]
    return [[*names, "Time (h)", "Cell count", *copy], *body], None


def tidy_with_replicates_across(way):
    groups = [list(own) for _, own in groupby(way.series("Rep {}"), lambda own: own.well.label)]
    rows = [(group, at) for group in groups for at in range(len(way.times))]
    names, cells = way.labelled_rows([group[0] for group, _ in rows])
    body = [
        [*labels[:-1], way.times[at], *(own.counts[at] for own in group)]
        for labels, (group, at) in zip(cells, rows, strict=True)
    ]
    return [[*names[:-1], "Time (h)", *(own.mark for own in groups[0])], *body], None


def wide_in_one_row(way):
    series = way.series()
    series += way.copies(series)
    names = [way.words(way.treatment(own.well), own.mark, own.copy) for own in series]
    return [["Time (h)", *way.once(names)], *way.below(series)], None


def wide_in_several_rows(way):
    def write(series):
        wells = [own.well for own in series]
        header = [
            ["Drug", *way.once(list(map(way.drug, wells)))],
            [f"Dose ({way.unit})", *way.once(list(map(way.dose, wells)))],
            ["Time (h)", *(own.mark for own in series)],
        ]
        return header + way.below(series)

    return way.blocks(write, way.series("{}")), None


def wide_with_a_map(way):
    def write(series):
        names = [
            own.well.name
            if own.mark not in way.ways["summary"]
            else f"{own.well.name} ({own.mark})"
            for own in series
        ]
        return [["Elapsed", *names], *way.below(series)]

    return way.blocks(write, way.series()), way.plate_map()


def times_across(way):
    def write(series):
        names, cells = way.labelled_rows(series)
        body = [[*labels, *own.counts] for labels, own in zip(cells, series, strict=True)]
        return [[*names, *(f"{time} h" for time in way.times)], *body]

    return way.blocks(write, way.series("{}")), None


def times_and_replicates_across(way):
    in_two_rows = not way.in_one_cell

    def write(series):
        groups = [list(own) for _, own in groupby(series, lambda own: own.well.label)]
        columns = [(f"{time} h", own.mark) for time in way.times for own in groups[0]]
        header = [["Treatment", *(way.words(*column) for column in columns)]]
        if in_two_rows:
            times, marks = zip(*columns, strict=True)
            header = [["Treatment", *way.once(list(times))], ["", *marks]]
        return header + [
            [
                way.treatment(group[0].well),
                *(own.counts[at] for at in range(len(way.times)) for own in group),
            ]
            for group in groups
        ]

    return way.blocks(write, way.series("{}" * in_two_rows)), None


def plate_grids(way):
    rows = []
    for at, time in enumerate(way.times):
        rows += [[f"{time} h"], *as_grid(way.wells, lambda well, at=at: well.counts[at]), []]
        for name in way.ways["summary"][1:]:
            rows += [[f"{name}, {time} h"], *as_grid(way.wells, lambda well: 20 + well.row), []]
        if way.ways["copy"] is not None:
            grid = as_grid(
                way.wells, lambda well, at=at: round(well.counts[at] / well.counts[0], 3)
            )
            rows += [[way.words(f"{time} h", way.ways["copy"])], *grid, []]
    return rows, way.plate_map()


LAYOUTS = [
    *(tidy, tidy_with_replicates_across, wide_in_one_row, wide_in_several_rows, wide_with_a_map),
    *(times_across, times_and_replicates_across, plate_grids),
]
