"""Each kind of fault in reading, in several layouts and wordings.

Rows are split by |, and sheets by ||| with their name first. Most files hold the same six wells.
"""

import json

import openpyxl
import pytest

import fastbranch as fb
from fastbranch.data.plates import plate_of_wells

pytestmark = pytest.mark.filterwarnings("error")

TIMES = (0, 24, 48)
WELLS = {
    "B2": (0, 1, (1200, 2400, 4900)),
    "C2": (0, 2, (1240, 2500, 5000)),
    "B3": (10, 1, (1210, 1860, 2870)),
    "C3": (10, 2, (1250, 1920, 2970)),
    "B4": (100, 1, (1220, 1430, 1690)),
    "C4": (100, 2, (1260, 1480, 1750)),
}
MAP = "well,drug,dose (nM)|" + "|".join(f"{w},Erl,{dose}" for w, (dose, _, _) in WELLS.items())
HEADER = "Time (h),DMSO,DMSO,Erl 10 nM,Erl 10 nM,Erl 100 nM,Erl 100 nM"
BY_WELL = "Time (h)," + ",".join(WELLS)


def fields(well, at):
    dose, rep, counts = WELLS[well]
    label = f"Erl {dose} nM" if dose else "DMSO"
    return {
        "w": well,
        "d": dose,
        "r": rep,
        "label": label,
        "i": at,
        "t": TIMES[at],
        "n": counts[at],
        "n0": counts[0],
    }


def tidy(header, row, wells=WELLS):
    """A row for each count. `row` is a format, or a function of the fields."""
    write = row if callable(row) else row.format
    return "|".join([header, *(write(**fields(well, at)) for well in wells for at in range(3))])


def wide(header=HEADER, change=str, times=TIMES, wells=WELLS):
    rows = ([time, *(change(WELLS[w][2][at]) for w in wells)] for at, time in enumerate(times))
    return "|".join([header, *(",".join(map(str, row)) for row in rows)])


def across(header, labels, change=str):
    """A row for each well."""
    rows = (",".join([labels.format(**fields(w, 0)), *map(change, WELLS[w][2])]) for w in WELLS)
    return "|".join([header, *rows])


def grid(at, change=str):
    return [",2,3,4", *(",".join([r, *(change(WELLS[r + c][2][at]) for c in "234")]) for r in "BC")]


def grids(title="{t} h", after=lambda at: [], times=TIMES):
    blocks = ([title.format(t=time), *grid(at), *after(at)] for at, time in enumerate(times))
    return "|".join(line for block in blocks for line in block)


def headed(*labels):
    """A wide table with two wells under each label, in which {} stands for their number."""
    return wide(",".join(["Time (h)", *(own.format(rep) for own in labels for rep in (1, 2))]))


def thousands(count):
    return str(count / 1000)


def small(count):
    return str(count // 40)


def cell(text):
    """A cell of a workbook. A leading quote keeps a number as text."""
    try:
        return float(text)
    except ValueError:
        return text.removeprefix("'") or None


@pytest.fixture
def save(tmp_path):
    def save(text, name="counts"):
        if "|||" not in text:
            (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
            return tmp_path / name
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, *rows in (sheet.split("|") for sheet in filter(None, text.split("|||"))):
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(list(map(cell, row.split(","))))
        book.save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    def read(text, plate_map=None, **options):
        source = save(text) if isinstance(text, str) else [save(t, n) for n, t in text.items()]
        return fb.read_screen(source, plate_map=plate_map and save(plate_map, "map"), **options)

    return read


def assert_six_wells(screen, doses=(0, 10, 100), times=TIMES):
    assert (screen.name, screen.wells) == ("Erl", 6)
    wanted = [
        (doses[index // 2], time, count)
        for index, (_, _, counts) in enumerate(WELLS.values())
        for time, count in zip(times, counts, strict=True)
    ]
    assert sorted(zip(screen.dose, screen.time.round(9), screen.count, strict=True)) == sorted(
        wanted
    )


ONE_PLATE, OTHER_PLATE = ["B2", "B3", "B4"], ["C2", "C3", "C4"]
THREE = "Time (h),DMSO,Erl 10 nM,Erl 100 nM"
PLATES = wide(THREE, wells=ONE_PLATE), wide(THREE, wells=OTHER_PLATE)
SAME_SIX = {
    # A word that changes the meaning.
    "scale in a title": (
        across("Viable cells (×10³)|Treatment,0 h,24 h,48 h", "{label}", thousands),
    ),
    "scale as a unit": ("Unit: 1000 cells|" + wide(change=thousands),),
    "scale in words": ("Thousand cells per well|" + wide(change=thousands),),
    "a comparison is no transform": ("Erl vs DMSO|Treatment start = 1|" + wide(),),
    # A word that changes nothing.
    "marks that hide a control": (
        across("Condition,0 h,24 h,48 h", "{label} (tech rep {r}) 37 °C"),
    ),
    "Prism's names for groups": (
        wide("X,Group A,,Group B,,Group C,|Hours,DMSO,,Erl 10 nM,,Erl 100 nM,"),
    ),
    "vehicle by volume": (
        across("Sample,0 h,24 h,48 h", "{label} / 0.1 % v/v DMSO").replace(
            "DMSO / 0.1 % v/v DMSO", "Vehicle 0.1 % v/v"
        ),
    ),
    "biological replicate": (tidy("Condition,Hours,Nuclei", "{label} biol. rep. {r},{t},{n}"),),
    "incubator's log": (
        wide("Elapsed,B2,C2,B3,C3,B4,C4")
        .replace("Elapsed,", "Elapsed,CO2 (%),Temp 1,")
        .replace("|0,", "|0,5,37,")
        .replace("|24,", "|24,5.1,37,")
        .replace("|48,", "|48,5,36.9,"),
        MAP,
    ),
    # The wrong column for a role.
    "frame beside hours": (tidy("well,drug,dose,t,time_h,cells", "{w},Erl,{d},{i},{t},{n}"),),
    "density at the start": (across("Drug,Dose,Start density,0 h,24 h,48 h", "Erl,{d},{n0}"),),
    "a number that wells share by chance": (
        tidy(
            "well,drug,dose,time,count,edge distance",
            lambda w, d, t, n, **_: f"{w},Erl,{d},{t},{n},{ord(w[0]) * int(w[1]) % 5}",
        ),
    ),
    "a well's row": (tidy("well,Plate row,drug,dose,time,count", "{w},{w[0]},Erl,{d},{t},{n}"),),
    "worked out from the counts": (
        across("Well,Drug,Dose,Doubling time (h),0 h,24 h,48 h", "{w},Erl,{d},2{r}"),
    ),
    "a concentration of cells": (
        tidy("well,Erl (nM),time,Concentration (cells/mL),count", "{w},{d},{t},{n}0,{n}"),
    ),
    # What one layout handles, all do.
    "doses written once, across": (
        "Drug,Dose,0 h,24 h,48 h|Erl,0,1200,2400,4900|,,1240,2500,5000|,10,1210,1860,2870"
        "|,,1250,1920,2970|,100,1220,1430,1690|,,1260,1480,1750",
    ),
    "replicates above times": (
        ",Replicate A,,,Replicate B,,|Erl (nM),0 h,24 h,48 h,0 h,24 h,48 h"
        "|0,1200,2400,4900,1240,2500,5000|10,1210,1860,2870,1250,1920,2970"
        "|100,1220,1430,1690,1260,1480,1750",
    ),
    "a mean among tidy rows": (
        tidy("drug,dose,rep,time,count", "Erl,{d},{r},{t},{n}")
        + tidy("", "Erl,{d},avg,{t},{n}", ONE_PLATE),
    ),
    "numbered replicates beside the doses": (
        "Drug,Dose,Time,1,2,Mean"
        + "".join(
            f"|Erl,{WELLS[one][0]},{time},{WELLS[one][2][at]},{WELLS[other][2][at]},{at}"
            for one, other in zip(ONE_PLATE, OTHER_PLATE, strict=True)
            for at, time in enumerate(TIMES)
        ),
    ),
    "written once, and no dose for controls": (
        tidy(
            "well,drug,dose,time,count",
            lambda w, d, t, n, i, **_: (
                f",,,{t},{n}" if i else f"{w},{'Erl' if d else 'DMSO'},{d or ''},{t},{n}"
            ),
        ),
    ),
    # Refused, though ordinary.
    "sheets in two layouts": (
        f"|||Plate 1|{PLATES[0]}|||Plate 2|Treatment,0 h,24 h,48 h|DMSO,1240,2500,5000"
        "|Erl 10 nM,1250,1920,2970|Erl 100 nM,1260,1480,1750",
    ),
    "a sheet for each replicate": (
        f"|||Biol rep 1|{PLATES[0]}|||Biol rep 2|{PLATES[1]}|||Notes|by AB",
    ),
    "a file for each replicate": (
        {
            "monday.csv": PLATES[0],
            "tuesday.csv": tidy("drug,dose (nM),time (h),count", "Erl,{d},{t},{n}", OTHER_PLATE),
        },
    ),
    "sheets with dates": (f"|||Exp1_2024-03-04|{PLATES[0]}|||Exp2_2024-03-11|{PLATES[1]}",),
    "sheets with short names": (f"|||BR1|{PLATES[0]}|||BR2|{PLATES[1]}",),
    "map grids with named columns": (
        wide(BY_WELL),
        ",Col 2,Col 3,Col 4|Row 2,DMSO,Erl 10 nM,Erl 100 nM|Row 3,DMSO,Erl 10 nM,Erl 100 nM",
    ),
    "map grids with numbered rows": (
        wide(BY_WELL),
        "Compound,2,3,4|2,DMSO,Erl,Erl|3,DMSO,Erl,Erl||nM,2,3,4|2,0,10,100|3,0,10,100",
    ),
    # A total beside the dead cells.
    "total and dead": (
        tidy(
            "well,drug,dose,time,Total Count,Dead Count",
            lambda w, d, t, n, **_: f"{w},Erl,{d},{t},{n + t},{t}",
        ),
    ),
    "total and dye": (
        tidy(
            "well,drug,dose,time,cell_count__total,cell_count__dead",
            lambda w, d, t, n, **_: f"{w},Erl,{d},{t},{n + 9},9",
        ),
    ),
    "total and non-viable": (
        tidy(
            "Well,Time,Non-viable cells,Total cells",
            lambda w, t, n, **_: f"{w},{t},{t + 5},{n + t + 5}",
        ),
        MAP,
    ),
    "total and stained": (
        tidy(
            "well,drug,dose,time,Total nuclei,Sytox+ count",
            lambda w, d, t, n, **_: f"{w},Erl,{d},{t},{n + t},{t}",
        ),
    ),
    "total and unstained": (
        tidy("well,drug,dose,time,Total nuclei,PI- cell count", "{w},Erl,{d},{t},1{n},{n}"),
    ),
    "total and a dye's dose": (
        tidy("well,drug,dose,time,Total nuclei,Sytox (nM)", "{w},Erl,{d},{t},{n},50"),
    ),
    # Standard deviations beside the counts.
    "deviations below": (
        grids(after=lambda at: ["Standard deviation of the images", *grid(at, small)]),
        MAP,
    ),
    "deviations to the right": (
        "|".join(
            f"Count {t} h,,,,,StDev {t} h|"
            + "|".join(map(",,".join, zip(grid(at), grid(at, small), strict=True)))
            for at, t in enumerate(TIMES)
        ),
        MAP,
    ),
    "deviations after all the counts": (
        grids()
        + "|S.D.|"
        + "|".join("|".join([f"{t} h", *grid(at, small)]) for at, t in enumerate(TIMES)),
        MAP,
    ),
}
REFUSED = {
    # A word that changes the meaning.
    "logarithms in a unit": (
        tidy("well,drug,dose,time,count|,,nM,h,ln(cells)", "{w},Erl,{d},{t},7.1{i}"),
        None,
        "logarithms",
    ),
    "share of the vehicle": (grids("{t} h (% vehicle)"), MAP, "normalised"),
    "a percentage of what": (wide("Time,0,0,10,10,100,100|,%,%,%,%,%,%"), None, "the % in row 2"),
    # The wrong column for a role.
    "doses that are measured": (
        tidy("well,treatment,time,concentration,count", "{w},{label},{t},{n}0,{n}"),
        None,
        "changes at every scan.*--column dose",
    ),
    "a dose that cannot be read, under its drug's name": (
        across("Erl (nM),0 h,24 h,48 h", "{d}").replace("|0,", "|?,"),
        None,
        "is not a dose",
    ),
    # A dose that changes.
    "a washout in wells with no name": (
        "Time,Dose,Rep 1,Rep 2|0,10,100,110|24,10,150,160|48,0,300,310|72,0,600,620",
        None,
        "as if the dose changed.*--schedule",
    ),
    "a washout as an arm": (headed("DMSO", "Erl 10 nM", "Washout"), None, "no dose in the header"),
    # Two things taken for one.
    "two reads in a grid": (
        grids().replace("|C,", "|,700,800,900|C,"),
        MAP,
        "no letter, as another read",
    ),
    "one plate on two dates": (
        f"|||Plate 1 2024-03-04|{PLATES[0]}|||Plate 1 2024-03-05|{PLATES[1]}",
        None,
        "--sheet",
    ),
    "sheets that Excel named": (f"|||Sheet1|{PLATES[0]}|||Sheet2|{PLATES[1]}", None, "--sheet"),
    "two reads of a plate": (
        f"GFP 469,525|{wide(BY_WELL)}||Texas Red 586,647|{wide(BY_WELL, lambda n: n + 70)}",
        MAP,
        "2 screens|different metrics",
    ),
    "two reads with no titles": (f"{wide(BY_WELL)}||{wide(BY_WELL, small)}", MAP, "another read"),
    "two reads in a column": (
        tidy("well,time,Read,value", "{w},{t},Read 1,{n}|{w},{t},Read 2,{i}"),
        MAP,
        "2 screens|different metrics",
    ),
    # A number cut at an unusual mark.
    "thousands as text": (
        "|||Counts|" + wide(change=lambda n: f"'{n / 1000:.3f}"),
        None,
        "--decimal",
    ),
    "thousands in a dose": (headed("DMSO", "Erl 100 nM", "Erl 1.000 nM"), None, "--decimal"),
    "decimals or replicates": (across("Treatment,T0,T0_5,T1", "{label}"), None, "'T0_5' may be"),
    # Minutes and seconds.
    "half hours that drift": (
        wide(HEADER.replace(" (h)", ""), times=["0:00", "29:58", "59:57"]),
        None,
        "--time-unit",
    ),
    "an interval is no unit": (
        "Kinetic interval: 30 min|" + grids("Time {t}", times=["0:00", "30:00", "60:00"]),
        MAP,
        "--time-unit",
    ),
    "half hours or days": (
        wide(HEADER.replace(" (h)", ""), times=["00:00", "45:00", "90:00"]),
        None,
        "minutes and seconds.*--time-unit",
    ),
}


@pytest.mark.parametrize("name", SAME_SIX)
def test_the_same_six_wells(read, name):
    assert_six_wells(read(*SAME_SIX[name]))


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_that_names_the_cause(read, name):
    text, plate_map, cause = REFUSED[name]
    with pytest.raises(fb.InputError, match=cause):
        read(text, plate_map)


@pytest.mark.parametrize(
    ("text", "plate_map"),
    [
        (
            tidy(
                "sample,time,count",
                lambda d, r, t, n, **_: (
                    f"{f'Erl_{d / 40:g}uM'.replace('.', 'p') if d else 'DMSO'}_r{r},{t},{n}"
                ),
            ),
            None,
        ),
        (headed("DMSO", "Erl 0·25 µM", "Erl 2·5 µM"), None),
        (wide(BY_WELL), ",2,3,4|B,DMSO,Erl 0_25 µM,Erl 2_5 µM|C,DMSO,Erl 0_25 µM,Erl 2_5 µM"),
    ],
)
def test_other_marks_for_the_decimal_point(read, text, plate_map):
    assert_six_wells(read(text, plate_map), doses=(0, 0.25, 2.5))


@pytest.mark.parametrize(
    ("text", "plate_map", "times"),
    [
        (across("Well,0:00,30:00,1:00:00", "{w}"), MAP, (0, 0.5, 1)),
        (across("Well,0h00,0h30,1h00", "{w}"), MAP, (0, 0.5, 1)),
        (
            "Times are mm:ss|" + grids("Time {t}", times=["0:00", "30:00", "60:00"]),
            MAP,
            (0, 30, 60),
        ),
    ],
)
def test_minutes_and_seconds(read, text, plate_map, times):
    assert_six_wells(read(text, plate_map), times=times)


@pytest.mark.parametrize(
    "text",
    [
        tidy(
            "Row,Col,Treatment,Elapsed,Count",
            lambda w, label, t, n, **_: f"{w[0]},{w[1]},{label if t < 24 else 'medium'},{t},{n}",
        ),
        tidy(
            "well,Erl (nM),time,count", lambda w, d, t, n, **_: f"{w},{d if t < 24 else 0},{t},{n}"
        ),
        tidy(
            "well,treatment,time,count",
            lambda w, d, label, t, n, **_: f"{w},{'Washout' if d and t else label},{t},{n}",
        ),
        tidy(
            "well,drug,dose,time,count",
            lambda w, d, t, n, **_: f"{w},Erl,{'washed out' if d and t else d},{t},{n}",
        ),
        "Well,Drug,Dose,0 h,24 h,48 h"
        + "".join(
            f"|{w},Erl,{d},{n[0]},,|{w},Erl,0,,{n[1]},{n[2]}" for w, (d, _, n) in WELLS.items()
        ),
    ],
)
def test_a_washout_within_a_well(read, text):
    screen = read(text)
    assert_six_wells(screen)
    assert str(screen.schedule) == "0:1,24:0"


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (f"|||Plate 1|{PLATES[0]}|||Plate 2|{PLATES[1]}|||Normalised|{PLATES[0]}", {}),
        (
            f"|||Monday|{PLATES[0]}|||Other|{PLATES[0]}|||Friday|{PLATES[1]}",
            {"sheet": ["monday", 3]},
        ),
        ({"a.csv": PLATES[0], "b.csv": PLATES[1].replace("DMSO", "DMSO (0.1%)")}, {}),
        (
            {
                "a.csv": PLATES[0],
                "b.csv": wide(THREE.replace("(h)", "(d)"), times=[0, 1, 2], wells=OTHER_PLATE),
            },
            {},
        ),
        (
            "|".join(
                f"Plate {row}|"
                + tidy(
                    "well,drug,dose,time,count",
                    lambda w, d, t, n, **_: f"B{w[1]},Erl,{d},{t},{n}",
                    [row + c for c in "234"],
                )
                for row in "BC"
            ),
            {},
        ),
    ],
)
def test_replicate_plates_are_joined_and_keep_their_plate(read, source, options):
    screen = read(source, **options)
    assert_six_wells(screen)
    assert plate_of_wells(screen).tolist() == [0, 1] * 3


def test_a_map_may_name_the_sheets_as_its_plates(read):
    header = "Time,B2,B3,B4"
    book = f"|||Plate 1|{wide(header, wells=ONE_PLATE)}"
    book += f"|||Plate 2|{wide(header, wells=OTHER_PLATE[::-1])}"
    doses = zip("111222", ONE_PLATE * 2, (0, 10, 100, 100, 10, 0), strict=True)
    assert_six_wells(
        read(book, "plate,well,drug,dose" + "".join(f"|{p},{w},Erl,{d}" for p, w, d in doses))
    )


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (f"|||PC9 rep 1|{PLATES[0]}|||H23 rep 2|{PLATES[1]}", "each hold data.*--sheet"),
        (f"|||Plate 1|PC9|{PLATES[0]}|||Plate 2|H23|{PLATES[1]}", "2 screens.*title=H23"),
        ({"a": PLATES[0], "b": f"|||SD|{PLATES[1]}"}, "only statistics"),
        ({"a": PLATES[0], "b": PLATES[0]}, "'a' and 'b' hold the same values"),
        ({"a": PLATES[0], "b": "Confluence|" + PLATES[1]}, "different metrics"),
        ({"a": PLATES[0], "b": wide(THREE, times=[72, 96, 120], wells=OTHER_PLATE)}, "follow one"),
        ({"a": PLATES[0], "b": PLATES[1].replace(" (h)", "")}, "unit of time"),
        ({"a": PLATES[0], "b": "log2 cells|" + PLATES[1]}, "b: the title says.*logarithms"),
    ],
)
def test_what_is_no_replicate_is_not_joined(read, source, cause):
    with pytest.raises(fb.InputError, match=cause):
        read(source)


def test_commands_take_several_files_and_sheets(cli, save):
    book = save(f"|||x|{PLATES[0]}|||y|{PLATES[1]}", "book")
    for given in (
        [save(PLATES[0], "a"), save(PLATES[1], "b")],
        [book, "--sheet", "x", "--sheet", "y"],
    ):
        shown = json.loads(cli("inspect", *given, "--json").out)
        assert shown["screens"][0]["wells"] == 6
    assert shown["options"][2:6] == given[1:]


def test_a_gr_file_with_no_times(read):
    text = "agent,concentration,cell_count,cell_count__ctrl,cell_count__time0|A,1,700,900,200"
    assert read(text).times.tolist() == [0, 1]
    assert any("--times" in note for note in read(text).notes)
    screen = read(text, times=[72])
    assert sorted(zip(screen.time, screen.count, strict=True)) == [(0, 200), (72, 700), (72, 900)]


def test_the_options_that_settle_a_transform(read):
    with pytest.warns(UserWarning, match="normalised, which distorts"):
        assert read("Fold change|" + wide(), measure="signal").measure == "signal"
    with pytest.raises(fb.InputError, match=r"two ways.*--scale"):
        read("Cells (x10^-3)|" + wide(change=thousands))
    assert read("Cells (x10^-3)|" + wide(change=thousands), scale=1000).count.max() == 5000


def test_every_word_is_shown_with_its_role(cli, save):
    header = "Time (h),DMSO rep 1,DMSO rep 2,Erl 10 nM in DMSO,Erl 10 nM SD,Erl 100 nM,Erl 100 nM"
    path = save("Hypoxia|Operator: AB|Cell line: PC9|Count (x1000)|" + wide(header, thousands))
    shown = json.loads(cli("inspect", path, "--json").out)
    roles = {word: entry["role"] for entry in shown["words"] for word in entry["words"]}
    wanted = {
        "Hypoxia": "not used",
        "Operator: AB": "harmless",
        "PC9": "cell line",
        "x1000": "transform",
    }
    wanted |= {"Count": "metric", "Time (h)": "time", "rep 2": "numbering", "in DMSO": "solvent"}
    wanted |= {
        "SD": "statistic, left out",
        "Erl": "drug",
        "100": "dose",
        "nM": "unit",
        "DMSO": "control",
    }
    assert {word: roles.get(word) for word in wanted} == wanted
    assert any("not used: 'Hypoxia'" in note for note in shown["screens"][0]["notes"])


def test_a_label_with_brackets_keeps_its_plate(read):
    first, second = (plate.replace("Erl 10 nM", "Erl (10 nM)") for plate in PLATES)
    assert plate_of_wells(read({"a": first, "b": second})).tolist() == [0, 1] * 3


@pytest.mark.parametrize(
    "labels",
    [
        ("NT", "Erl (10 nM) treated", "Erl 100 nM*"),
        ("w/o drug", "Erl low (10 nM)", "Erl conc. 100 nM"),
        ("Untreated (n{})", "10 nM Erl (n{})", "100 nM Erl (n{})"),
        ("DMSO ({}/2)", "Erl 10 nM ({}/2)", "Erl 100 nM ({}/2)"),
        ("Vehicle (0.1% DMSO final)", "Erl 10 nM (0.1% DMSO final)", "Erl 100 nM final"),
        ("DMSO", "Erl 10 nM (1:1000 from 10 uM)", "Erl 100 nM (stock 10 mM)"),
        ("1. DMSO", "2. Erl 10 nM", "3. Erl 100 nM"),
    ],
)
def test_words_around_a_dose_are_no_part_of_the_drug(read, labels):
    assert_six_wells(read(headed(*labels)))


@pytest.mark.parametrize(
    "labels",
    [("A: DMSO", "A: Erl 10 nM", "B: Erl 10 nM"), ("DMSO", "Erl 10 nM", "Erl 10 nM pre-treated")],
)
def test_words_like_those_still_set_wells_apart(read, labels):
    with pytest.raises(fb.InputError, match="2 screens"):
        read(headed(*labels))


@pytest.mark.parametrize(
    "title",
    [
        *("FC vs DMSO", "Scaled to DMSO", "Relative luminescence to T0", "Cell index (T/T0)"),
        *("Day 0 = 100%", "Baseline-corrected", "Percent change", "Delta cell count", "POC"),
        *("Inhibition [%]", "Normalisiert", "Transform of Data 1", "asinh(count)", "lg cells"),
    ],
)
def test_wordings_of_a_transform(read, title):
    with pytest.raises(fb.InputError, match=r"normalised|logarithms"):
        read(f"{title}|{wide()}")


def test_values_that_look_normalised_under_any_name(read):
    text = "Time,DMSO,Erl 10 nM|0,100,100|24,201.5,153.2"
    with pytest.warns(UserWarning, match="begins at exactly 100"):
        read(text)
    assert read(text, measure="count").wells == 2


@pytest.mark.parametrize(
    "text",
    [
        tidy("well,drug,dose,time,Dilution factor,count", "{w},Erl,{d},{t},1{i},{n}"),
        tidy(
            "well,drug,dose,time,Phase,count",
            lambda w, d, t, n, **_: f"{w},Erl,{d},{t},{'washout' if t else 'on'},{n}",
        ),
        wide().replace("|24,", "|Washout|24,"),
    ],
)
def test_handling_that_changes_within_wells_is_not_passed_over(read, text):
    with pytest.warns(UserWarning, match="changes within wells.*--schedule"):
        assert_six_wells(read(text))


@pytest.mark.parametrize(
    ("heading", "unit", "measure"), [("h", "", "signal"), ("Unit", "%", "count")]
)
def test_a_row_of_percent_signs_goes_by_its_first_cell(read, heading, unit, measure):
    screen = read(wide(f"Time,0,0,10,10,100,100|{heading},%,%,%,%,%,%"))
    assert (screen.dose_unit, screen.measure) == (unit, measure)
