"""Random screens, written in every layout as labs and instruments would write them.

Each writer returns the rows of a sheet, any plate map's rows, and the screens that they hold.
"""

import csv
import datetime
from dataclasses import dataclass, field
from itertools import groupby

import openpyxl

START = datetime.datetime(2025, 3, 3, 9)


@dataclass(frozen=True)
class Well:
    line: str
    drug: str
    dose: float
    replicate: int
    row: int
    column: int
    counts: tuple

    @property
    def name(self):
        return f"{'ABCDEFGHIJKLMNOP'[self.row - 1]}{self.column}"

    @property
    def label(self):
        return f"{self.drug} {self.dose:g} nM" if self.dose else "DMSO"


@dataclass
class Written:
    rows: list
    wells: list
    times: list
    plate_map: list | None = None
    options: dict = field(default_factory=dict)
    merged: list = field(default_factory=list)  # row, first and last column, from 1

    def screens(self):
        """The dose and the counts by time of each well, by the screen's name."""
        screens = {}
        for line, drug in {(well.line, well.drug) for well in self.wells if well.dose}:
            own = [w for w in self.wells if w.line == line and (w.drug == drug or not w.dose)]
            screens[" / ".join(filter(None, [line, drug]))] = sorted(
                (w.dose, [(t, n) for t, n in zip(self.times, w.counts, strict=True) if n != ""])
                for w in own
            )
        return screens


def random_wells(random, lines=("", "LN7"), drugs=("Velitinib", "MK-2206", "Drug 7b")):
    """Wells by cell line, then dose, then replicate; and their times in hours."""
    step = random.choice([6, 12, 24])
    times = [step * index for index in range(random.randint(3, 7))]
    line = random.choice(lines)
    doses = sorted(random.sample([0.5, 1, 2, 3, 10, 30, 100, 1000], random.randint(2, 3)))
    chosen = random.sample(drugs, random.randint(1, min(2, len(drugs))))
    treatments = [("", 0), *((drug, dose) for drug in chosen for dose in doses)]
    replicates = random.randint(2, 3)
    wells = []
    for block, own in enumerate([line, "KT2"] if line and random.random() < 0.5 else [line]):
        for column, (drug, dose) in enumerate(treatments, 2):
            for replicate in range(1, replicates + 1):
                growth = random.uniform(1.1, 1.2)
                counts = [round(random.uniform(880, 920) * growth**i) for i in range(len(times))]
                if random.random() < 0.1:
                    counts[random.randrange(1, len(times))] = ""
                row = 1 + block * replicates + replicate
                wells.append(Well(own, drug, dose, replicate, row, column, tuple(counts)))
    return wells, times


def time_cells(random, times, dates=True):
    """The header of a time column, its cells, and the lines that must stand above it."""
    spellings = [
        ("Time (h)", lambda t: t),
        ("Elapsed", lambda t: t),
        ("Time", lambda t: f"{t} h"),
        ("Time", lambda t: f"{t}:00"),
        ("Time", lambda t: f"{t}:00:00"),
        ("Time", lambda t: f"{t // 24}.{t % 24:02}:00:00" if t >= 24 else f"{t:02}:00:00"),
        ("Elapsed", lambda t: f"{t // 24}d{t % 24:02}h00m"),
    ]
    if dates and random.random() < 0.15:
        form = random.choice(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"])
        cells = [(START + datetime.timedelta(hours=t)).strftime(form) for t in times]
        return "Date Time", cells, [["Drug added:", START.strftime(form)]]
    name, spell = random.choice(spellings)
    return name, list(map(spell, times)), []


def title(random):
    return random.choice([[], [], [["Growth assay"]], [["Operator:", "AB"], ["Plate 1"], []]])


def footer(random):
    return random.choice(
        [[], [], [[], ["End Time:", "2025-03-09 10:00"]], [["Exported by AB"]], [[], ["Results"]]]
    )


def plate_map(random, wells):
    def drug(well):
        return well.drug or "DMSO"

    has_lines = bool(wells[0].line)
    kind = random.choice(["table", "numbered", "bare", "dispenser", "grids"])
    if kind == "grids":
        contents = {"Drug": drug, "Concentration (nM)": lambda well: well.dose}
        if has_lines:
            contents["Cell line"] = lambda well: well.line
        if random.random() < 0.5:
            contents["Replicate"] = lambda well: well.replicate
        rows = []
        for name in random.sample(sorted(contents), len(contents)):
            grid = as_grid(wells, contents[name])
            rows += random.choice([[[name], *grid, []], [[name, *grid[0][1:]], *grid[1:]]])
        return rows
    if kind == "numbered":
        header = ["Row", "Column", "Compound", "Dose (nM)"]
        body = [(w, [w.row, w.column, drug(w), w.dose]) for w in wells]
    elif kind == "bare":
        header = ["Well ID", "Cell-Number", "Compound Name", "Concentration", "Unit"]
        body = [(w, [w.name, 4000, w.drug, w.dose or "", "nM" if w.dose else ""]) for w in wells]
    elif kind == "dispenser":
        header = ["Dispensed well", "Fluid name", "Dispensed concentration", "Concentration unit"]
        body = [(w, [w.name, w.drug, w.dose, "nM"]) for w in wells if w.dose]
        body += [(w, [w.name, "DMSO normalization", "", ""]) for w in wells if w.dose < 1000]
    else:
        header = ["well", "treatment"]
        body = [(w, [w.name, w.label]) for w in wells]
    random.shuffle(body)
    if has_lines:
        return [[*header, "Cell line"], *([*cells, well.line] for well, cells in body)]
    return [header, *(cells for _, cells in body)]


def as_grid(wells, content):
    columns = sorted({well.column for well in wells})
    cells = {(well.name[0], well.column): content(well) for well in wells}
    letters = sorted({letter for letter, _ in cells})
    return [["", *columns], *([row, *(cells[row, c] for c in columns)] for row in letters)]


def describing_columns(random, wells):
    """Columns that say what each well is, as functions of the well; and any plate map."""
    columns = {"Well": lambda well: well.name}
    if random.random() < 0.25:
        if random.random() < 0.5:
            columns = {"Row": lambda well: well.row, "Column": lambda well: well.column}
        return columns, plate_map(random, wells)
    if random.random() < 0.3:
        columns = {"Replicate": lambda well: well.replicate}
    if wells[0].line:
        columns["Cell line"] = lambda well: well.line
    kind = random.choice(["apart", "apart", "together", "named"])
    if kind == "apart":
        columns["Drug"] = lambda well: well.drug or "DMSO"
        columns["Dose (nM)"] = lambda well: well.dose
    elif kind == "together":
        columns["Treatment"] = lambda well: well.label
    else:
        for drug in sorted({well.drug for well in wells} - {""}):
            columns[f"{drug} (nM)"] = lambda well, drug=drug: well.dose if well.drug == drug else 0
    return columns, None


def tidy(random):
    wells, times = random_wells(random)
    columns, mapped = describing_columns(random, wells)
    time_name, cells, preamble = time_cells(random, times)
    extra = random.choice(["", "", "seeded", "dead", "sites", "temperature", "date"])
    records = []
    for well in wells:
        for time, count in zip(cells, well.counts, strict=True):
            record = {name: value(well) for name, value in columns.items()} | {time_name: time}
            if count == "":
                continue
            if extra == "seeded":
                records.append(record | {"Cell Count": 2000, "Nuclei - Number of Objects": count})
            elif extra == "dead":
                dead = random.randrange(40)
                records.append(record | {"Live": count, "Dead": dead, "Total Count": count + dead})
            elif extra == "sites":
                records += [record | {"Field": s, "Count": count + 14 * s - 21} for s in (1, 2)]
            elif extra == "temperature":
                records.append(record | {"Count": count, "Temp": random.choice([36.9, 37, 37.1])})
            elif extra == "date" and not preamble:
                records.append(record | {"Count": count, "Date": 20250300 + well.replicate})
            else:
                records.append(record | {"Count": count})
    if random.random() < 0.3:
        random.shuffle(records)
    if random.random() < 0.2:  # a row that was pasted twice
        records.append(random.choice(records))
    names = random.sample(sorted(records[0]), len(records[0]))
    body = [[record[name] for name in names] for record in records]
    rows = [*title(random), *preamble, names, *body, *footer(random)]
    return Written(rows, wells, times, mapped)


def _once(cells):
    """Each run of equal cells written only at its start, as in merged cells."""
    return [cell if not i or cell != cells[i - 1] else "" for i, cell in enumerate(cells)]


def _wide_header(random, wells):
    """The rows of a header above these wells, each with the text of its first cell."""
    merge = random.choice([_once, list])
    numbering = random.choice(["{}", "Rep {}", "Y{}", "A:Y{}"])
    replicates = (random.choice(["", "Replicate"]), [numbering.format(w.replicate) for w in wells])
    labels = [well.label for well in wells]
    drugs = (random.choice(["", "Drug"]), merge([well.drug or "DMSO" for well in wells]))
    doses = (random.choice(["", "Dose", "Conc (nM)"]), [well.dose for well in wells])
    return random.choice(
        [
            [("", merge(labels))],
            [("", [f"{well.label} ({well.name})" for well in wells])],
            [("", merge(labels)), replicates],
            [("", labels), ("", [random.choice(["cells", "Count"])] * len(wells))],
            [("Well", [well.name for well in wells]), ("", labels)],
            [drugs, doses],
            [drugs, doses, ("Unit", ["nM"] * len(wells))],
            [drugs, (doses[0], merge(doses[1])), replicates],
            [drugs, replicates, doses],
            [drugs, (doses[0], merge(doses[1]))],
        ]
    )


def wide(random):
    wells, times = random_wells(random)
    time_name, cells, preamble = time_cells(random, times)
    lines = [list(own) for _, own in groupby(wells, lambda well: well.line)]
    mapped = plate_map(random, wells) if random.random() < 0.25 else None
    stacked = not mapped and random.random() < 0.5
    blocks = lines if stacked else [wells]
    if mapped:
        form = random.choice(["{}", ": {}", "{} : Red Object Count (Per Well)"])
        header = [("", [form.format(well.name) for well in wells])]
    else:
        header = _wide_header(random, blocks[0])
        if wells[0].line and not stacked:
            header.insert(0, ("Cell line", random.choice([_once, list])([w.line for w in wells])))
    named = random.choice([at for at, (corner, _) in enumerate(header) if not corner] or [-1])
    rows = [*title(random), *preamble]
    for block in blocks:
        if stacked and block[0].line:
            rows += [["Metric: Count"], [f"Cell Type: {block[0].line}"], ["Analysis Job: a"], []]
        for at, row in enumerate(header):
            rows.append([time_name if at == named % len(header) else row[0], *row[1]])
        rows += [[time, *(well.counts[at] for well in block)] for at, time in enumerate(cells)]
    if cells[0] == "0:00:00" and random.random() < 0.5:
        rows += [["0:00:00"]] * 2
    return Written(rows + footer(random), wells, times, mapped)


def prism(random):
    """Sub-columns under each dose: replicates, or their statistics, or both."""
    wells, times = random_wells(random, lines=[""])
    groups = [list(own) for _, own in groupby(wells, lambda well: well.label)]
    statistics = random.choice([["Mean", "SD", "N"], ["Mean", "SEM"], ["Mean", "%CV", "n"], []])
    singles = not statistics or random.random() < 0.5
    upper, lower, columns, merged = ["Time (h)"], [""], [times], []
    for group in groups:
        names = [f"Rep {well.replicate}" for well in group] if singles else []
        columns += [well.counts for well in group] if singles else []
        columns += [group[0].counts, [20 + t for t in times], [3] * len(times)][: len(statistics)]
        names += statistics
        merged.append((1, len(upper) + 1, len(upper) + len(names)))
        upper += [group[0].label] + [""] * (len(names) - 1)
        lower += names
    header = [upper] if not statistics and random.random() < 0.5 else [upper, lower]
    rows = [*header, *map(list, zip(*columns, strict=True))]
    return Written(rows, wells if singles else [own[0] for own in groups], times, merged=merged)


def from_r(random):
    wells, times = random_wells(random, lines=[""], drugs=[""])
    names = [f"X{w.dose:g}" + (f".{w.replicate - 1}" if w.replicate > 1 else "") for w in wells]
    body = [[time, *(well.counts[at] for well in wells)] for at, time in enumerate(times)]
    return Written([["Time..h.", *names], *body], wells, times)


def times_across(random):
    wells, times = random_wells(random)
    columns, mapped = describing_columns(random, wells)
    if "Replicate" in columns and random.random() < 0.5:
        del columns["Replicate"]
    form = random.choice(["{}", "{} h", "{}h", "T{}", "{}:00", "Count_{}h", "X{}"])
    rows = [*title(random), [*columns, *map(form.format, times)]]
    rows += [[*(value(well) for value in columns.values()), *well.counts] for well in wells]
    return Written(rows + footer(random), wells, times, mapped)


def plate_grids(random):
    wells, times = random_wells(random)
    heading = random.choice(
        [
            lambda t: ["Time Stamp:", "03/03/2025 09:00:00", "Elapsed:", t, "hours"],
            lambda t: [f"{t} h"],
            lambda t: ["Time (h)", t],
            lambda t: [f"Plate 1, t = {t} hours"],
        ]
    )
    errors = random.random() < 0.3
    rows = title(random)
    for at, time in enumerate(times):
        rows += [heading(time), *as_grid(wells, lambda well, at=at: well.counts[at]), []]
        if errors:
            rows += [["Std Err Well"], *as_grid(wells, lambda _: random.randint(5, 50)), []]
    return Written(rows + footer(random), wells, times, plate_map(random, wells))


def matrix(random):
    wells, times = random_wells(random, lines=[""], drugs=[""])
    replicates = sorted({well.replicate for well in wells})
    rows = [
        [well.counts[at] or "NaN" for well in wells if well.replicate == replicate]
        for at in range(len(times))
        for replicate in replicates
    ]
    doses = sorted({well.dose for well in wells})
    return Written(rows, wells, times, options={"doses": doses, "times": times})


WRITERS = [tidy, wide, prism, from_r, times_across, plate_grids, matrix]


def save(random, path, rows, merged=()):
    """Save rows as a workbook, or as text with some separator."""
    if random.random() < 0.1:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        for row, first, last in merged:
            book.active.merge_cells(None, row, first, row, last)
        book.save(path)
        return path
    width = max(map(len, rows)) if random.random() < 0.5 else 0
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=random.choice(",;\t"))
        writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
    return path
