"""Files that look like simpler ones, and would give a wrong screen if they were read as such."""

import io

import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.data.screen import well_edges

GR = "cell_line,agent,time,concentration,cell_count"


def wide(header):
    """Rows are split by |."""
    wells = header.split("|")[-1].count(",")
    return header + "".join(f"|{t}" + f",{100 + t}" * wells for t in (0, 24, 48))


def tidy(header, *wells):
    rows = (f"|B{i},{well},{t},{100 + t}" for i, well in enumerate(wells, 2) for t in (0, 24))
    return f"well,{header},time,count" + "".join(rows)


@pytest.fixture
def read(tmp_path):
    def read(text, plate_map=None, **options):
        (tmp_path / "s.csv").write_text(text.replace("|", "\n"))
        if plate_map:
            (tmp_path / "map").write_text(plate_map.replace("|", "\n"))
            options["plate_map"] = tmp_path / "map"
        return fb.read_screens(tmp_path / "s.csv", **options)

    return read


def wells(screens):
    """The dose of each well, by screen."""
    return {s.name: s.dose[well_edges(s)[:-1]].tolist() for s in screens}


BLOCK = wide("Time,0,10")
PAIRS = [0, 0, 10, 10]
BOTH = {"A": [0, 10], "B": [0, 10]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Erl|{BLOCK}||Osi|{BLOCK}", {"title=Erl": [0, 10], "title=Osi": [0, 10]}),
        (
            f"E rep 1|{BLOCK}|E rep 2|{BLOCK}|Mean|{BLOCK}",
            {"title=E": PAIRS, "title=Mean": [0, 10]},
        ),
        (f"My screen|{BLOCK}|Plate 2|{BLOCK}", {"": PAIRS}),
        (f"My screen|{BLOCK}|My screen|{BLOCK}", {"": PAIRS}),
        ("Arm,Time,0,10|x,0,1,2|x,5,3,4|y,0,1,2|y,5,3,4", {"Arm=x": [0, 10], "Arm=y": [0, 10]}),
        ("Replicate,Time,0,10|1,0,1,2|,5,3,4|2,0,1,2|,5,3,4", {"": PAIRS}),
        (BLOCK + "|0.1,1,2|24.2,3,4|48.1,5,6", {"": PAIRS}),
        (wide(",A,,B,|,DMSO,E,DMSO,E|Time,0,10,0,10"), {"A / E": [0, 10], "B / E": [0, 10]}),
        (wide("Time,A DMSO,A 10 nM,B DMSO,B 10 nM"), BOTH),
        ("Drug,,A,,B,|Date,Time,0,10,0,10|1 May,0,1,2,3,4|2 May,24,5,6,7,8", BOTH),
        ("Date Time,Elapsed,0,10|1/2/24 12:27 PM,0,1,2|1/3/24 12:27 PM,24,3,4", {"": [0, 10]}),
        (wide("Time,A 0,A 10,B 10"), BOTH),
        (wide("Time,DMSO,A 10 nM,Positive control,Stauro control,Blank (media)"), {"A": [0, 10]}),
        (wide("A (nM),0,0,10,10|Time,1,2,1,2"), {"A": PAIRS}),
        (wide("Time,DMSO,,A 10 nM,|,Y1,Y2,Y1,Y2"), {"A": PAIRS}),
        (wide(",A,,B,|Time,1,2,1,2"), {"A": [1, 2], "B": [1, 2]}),
        (wide("Time,A_0_1,A_0_2,A_10_1,A_10_2"), {"A": PAIRS}),
        (wide("Time,DMSO R1,DMSO_B,A 10 nM (1),A 10 nM-2"), {"A": PAIRS}),
        (wide("Time,B2 DMSO,B3 A 10 nM"), {"A": [0, 10]}),
        (wide("Time,A 1 000 nM,A 2 500 nM"), {"A": [1000, 2500]}),
        (wide("Time,Compound 2 500 nM"), {"Compound 2": [500]}),
        (wide("Time,0,0.1,10,10.1"), {"": PAIRS}),
        (wide("Time,0,0.1,1,1.1"), {"": [0, 0.1, 1, 1.1]}),
        (wide(",Date: today,Operator: AB|Time,DMSO,A 10 nM"), {"A": [0, 10]}),
        (
            tidy("what,dose", "DMSO,0", "A,1", "A,9", "B,3", "B,27"),
            {"A": [0, 1, 9], "B": [0, 3, 27]},
        ),
        (
            tidy("what,dose", "DMSO,0", "A,1", "A,9", "B,1", "B,9"),
            {"what=A": [0, 1, 9], "what=B": [0, 1, 9]},
        ),
        (
            tidy("what,dose", "control,0", "low,1", "low,3", "high,9", "high,27"),
            {"": [0, 1, 3, 9, 27]},
        ),
        (tidy("drug,dose,drug2", "DMSO,0,", "A,1,", "A,1,B"), {"A": [0, 1], "A / drug2=B": [0, 1]}),
        (
            tidy("drug,dose", "DMSO 0.1%,0.1", "A 10 nM,10", "Pos ctrl,0", "Media only,0"),
            {"A": [0, 10]},
        ),
        (tidy("drug1,drug1.conc", ",", "A,10"), {"A": [0, 10]}),
        (tidy("dose,notes", "0,", "0,bubble", "10,", "10,bubble"), {"": PAIRS}),
        (tidy("dose,tech_rep", "0,1", "0,2", "10,1", "10,2"), {"": PAIRS}),
        (f"{GR}|x,T0,0,0,5|x,DMSO,72,0,20|x,A,72,1,9", {"x / A": [0, 0, 1]}),
        ("rep\tdose\ttime\tcount|1\t1\t7\t0\t100|2\t1\t7\t24\t200", {"": [7]}),
    ],
)
def test_wells_and_screens(read, text, expected):
    assert wells(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (wide("Time,0,10,100") + "|" + wide("Time,0,1,10"), "row 5 starts a table"),
        (wide(",A,|Time,0,10") + "|" + wide(",B,|Time,0,10"), "row 6 starts a table"),
        (wide("Time,Sample 1,Sample 2"), "no dose in the header"),
        ("Date,Time,0|1 May,09:30:00,5|2 May,09:45:00,6", "time of day"),
        ("dose\ttime\tcount|0\t0\t950|0\t24\t1.900", "--decimal"),
        ("dose,time,count|0,0,TRUE|0,1,FALSE", "'TRUE' is not a count"),
        ("dose,time,Live cell count,Total cells|0,0,1,2", "could each be the count"),
        ("Conc (log10 nM),time,count|1,0,5", "logarithms"),
        (tidy("drug,dose", "A,0", ",10", "B,0", ",20"), "names no drug"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(fb.InputError, match=message):
        read(text)


@pytest.mark.parametrize("column", ["notes", "tech_rep"])
def test_any_column_can_be_asked_for_as_a_condition(read, column):
    text = tidy(f"dose,{column}", "0,1", "0,2", "10,1", "10,2")
    assert wells(read(text, pool=column)) == {"": PAIRS}
    assert wells(read(text, condition=f"{column}=2")) == {f"{column}=2": [0, 10]}


def test_titled_blocks_can_be_pooled(read):
    assert wells(read(f"x|{BLOCK}|y|{BLOCK}", pool="title")) == {"": PAIRS}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Timepoint,Time after drug (h),Red object count,Confluence", "1,48,7,30"),
        ("time,time_unit,count", "48,hours,7"),
        ("time,unit,count", "48,h,7"),
    ],
)
def test_the_better_column_wins(read, header, row):
    (screen,) = read(f"dose,{header}|1,{row}")
    assert (screen.time[0], screen.time_unit, screen.count[0]) == (48, "h", 7)
    assert (screen.dose_unit, screen.measure) == ("", "count")


def test_times_in_mixed_units(read):
    (screen,) = read("dose,time,time_unit,count|1,0,,5|1,6,h,6|1,2,days,7")
    assert screen.time.tolist() == [0, 6, 48]


def test_repeated_doses_by_way_of_pandas():
    frame = pd.read_csv(io.StringIO(wide("Time,0,0,0.5,0.5,5,5").replace("|", "\n")))
    assert wells(fb.read_screens(frame)) == {"": [0, 0, 0.5, 0.5, 5, 5]}


@pytest.mark.parametrize(
    "plate_map",
    [
        "Dose (nM),2,3|B,0,10|Drug,2,3|B,DMSO,A",
        "Drug,2,3|B,DMSO,A|Dose (nM),2,3|B,0,10|Cells,2,3|B,2000,2000",
        "row,column,drug,dose (nM)|B,2,DMSO,0|B,3,A,10",
        "well,drug1,dose1,drug2,dose2|B2,,,Dye,1|B3,A,10 nM,Dye,1|B4,DMSO,0,,",
    ],
)
def test_plate_maps(read, plate_map):
    screens = read(wide("Elapsed,B2,B3,B4"), plate_map)
    assert (wells(screens), screens[0].dose_unit) == ({"A": [0, 10]}, "nM")


def test_a_map_keeps_to_its_plate(read):
    text = "plate,well,time,count|1,B2,0,5|1,B2,9,6|2,B2,0,7|2,B2,9,8"
    assert read(text, "plate,well,dose|1,B2,10")[0].count.tolist() == [5, 6]
    with pytest.raises(fb.InputError, match="several plates"):
        read(text, "Plate 1,2,3|B,A 1 nM,DMSO|Plate 2,2,3|B,B 1 nM,DMSO")


def test_wells_that_are_each_counted_once_are_pointed_out(read):
    (screen,) = read("ID,dose,time,count|1,0,0,100|2,0,24,200")
    assert "--column well=" in screen.notes[-1]
    assert read("ID,dose,time,count|1,0,0,100|2,0,24,200", columns={"well": ""})[0].wells == 1
