"""Each layout and its quirks, on small files."""

import io

import numpy as np
import pandas as pd
import pytest

import fastbranch as fb


@pytest.fixture
def write(tmp_path):
    def write(text, name="screen.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def rows(screen):
    return list(screen.to_frame().itertuples(index=False, name=None))


def values(screen):
    return sorted(zip(screen.dose, screen.time, screen.count, strict=True))


def noted(screen, words):
    return any(words in note for note in screen.notes)


def test_tidy_round_trips_exactly(tmp_path):
    rng = np.random.default_rng(0)
    count = rng.lognormal(5, 3, 300)
    count[::7] = np.nan
    screen = fb.Screen(
        np.repeat([0, 1e-9 / 3, 1.234], 100),
        np.tile(np.repeat(np.arange(1, 21), 5), 3),
        np.tile(np.arange(5) / 3, 60),
        count,
    )
    screen.to_frame().to_csv(tmp_path / "s.csv", index=False)
    for source in (tmp_path / "s.csv", screen.to_frame(), screen.to_frame().set_index("dose")):
        read = fb.read_screen(source)
        pd.testing.assert_frame_equal(read.to_frame(), screen.to_frame(), check_exact=True)
        assert read.measure == "count"


def test_blank_is_missing_and_zero_is_a_count(write):
    screen = fb.read_screen(write("dose,time,count\n0,0,0\n0,1,\n0,2,NA\n1,0,4\n"))
    np.testing.assert_array_equal(screen.count, [0, np.nan, np.nan, 4])


@pytest.mark.parametrize("control", ["control,0", "DMSO,0.1", "Vehicle,", "-,0", "A,0", ",0"])
def test_controls_are_shared_within_plate_and_line(write, control):
    wells = [
        f"1,B2,x,{control}",
        f"2,B2,x,{control}",
        f"1,B3,y,{control}",
        "1,C2,x,A,1",
        "1,C3,x,B,2",
        "2,C2,x,C,3",
    ]
    lines = [f"{well},{t},{100 * n + t}" for n, well in enumerate(wells) for t in (0, 9)]
    text = "upid,well,cell.line,drug1,drug1.conc,rel.time,cell.count\n" + "\n".join(lines)
    screens = fb.read_screens(write(text))
    assert {s.name: s.count[s.dose == 0].tolist() for s in screens} == {
        "x / A": [0, 9],
        "x / B": [0, 9],
        "x / C": [100, 109],
    }
    with pytest.raises(fb.InputError, match=r"3 screens.*x / A.*--drug"):
        fb.read_screen(write(text))
    assert fb.read_screen(write(text), drug="b", cell_line="X").doses.tolist() == [0, 2]
    with pytest.raises(fb.InputError, match="'A', 'B', 'C'"):
        fb.read_screen(write(text), drug="D")


def test_controls_listed_under_each_drug_are_not_counted_twice(write):
    lines = [f"{drug},{d},1,{t},{5 + t}" for drug in "AB" for d in (0, 1) for t in (0, 1)]
    screens = fb.read_screens(write("drug,dose,rep,time,count\n" + "\n".join(lines)))
    assert [screen.wells for screen in screens] == [2, 2]


def test_plate_column_that_changes_at_every_scan(write):
    text = "plate,ID,conc,time,NumNuclei\n7,a,0,0,1\n7,b,1,0,2\n8,a,0,5,3\n8,b,1,5,4\n"
    assert rows(fb.read_screen(write(text)))[:2] == [(0, "a", 0, 1), (0, "a", 5, 3)]
    assert fb.read_screen(write(text), endpoint=True).wells == 4


def test_same_well_on_two_plates(write):
    lines = [f"{p},B02,1,{t + p / 10},5" for p in (1, 2) for t in (0, 5)]
    screen = fb.read_screen(write("plate.name,well,dose,time,count\n" + "\n".join(lines)))
    assert set(screen.replicate) == {"1:B02", "2:B02"}


def test_single_drug_wells_of_a_combination(write):
    text = (
        "well,time,cell.count,drug1,drug1.conc,drug1.units,drug2,drug2.conc,drug2.units\n"
        "A1,0,1,A,0,M,B,0,M\nA2,0,2,A,1e-9,M,,,\nA3,0,3,A,0,M,B,2e-9,M\nA4,0,4,A,1e-9,M,B,2e-9,M\n"
    )
    a, b = fb.read_screens(write(text))
    assert (values(a), values(b)) == ([(0, 0, 1), (1e-9, 0, 2)], [(0, 0, 1), (2e-9, 0, 3)])
    assert a.dose_unit == "M"
    assert noted(a, "several drugs")


def test_unknown_column_splits_unless_pooled(write):
    lines = [
        f"{serum},{d},1,{t},{10 + t},{t % 2}" for serum in (2, 10) for d in (0, 1) for t in range(4)
    ]
    path = write("serum,dose,replicate,time,count,dead\n" + "\n".join(lines))
    assert [s.name for s in fb.read_screens(path)] == ["serum=10", "serum=2"]
    assert fb.read_screen(path, condition="serum=2").wells == 2
    assert fb.read_screen(path, pool="serum").wells == 4


def test_end_point_assay(write):
    text = (
        "cell_line,agent,time,concentration,cell_count\n"
        "x,-,0,0,10\nx,-,0,0,11\nx,-,72,0,80\nx,A,72,1,40\nx,A,72,1,41\nx,A,48,1,30\n"
    )
    screen = fb.read_screen(write(text))
    assert screen.endpoint
    assert screen.wells == 6
    assert values(screen)[:2] == [(0, 0, 10), (0, 0, 11)]


def test_end_point_plates_with_a_time_zero_plate(write):
    text = "plate,well,dose,time,count\nT0,B2,0,0,10\nP,B2,0,72,80\nP,B3,1,72,40\n"
    screen = fb.read_screen(write(text))
    assert screen.endpoint
    assert screen.observations == 3


def test_one_bad_screen_does_not_stop_the_rest(write):
    path = write("drug,dose,time,count\nA,1,0,5\nA,1,1,6\nB,1,0,oops\nC,-1,0,5\n")
    with pytest.warns(UserWarning, match="left out") as caught:
        assert [screen.name for screen in fb.read_screens(path)] == ["A"]
    assert "row 4, column 'count': 'oops'" in str(caught[0].message)
    assert "row 5, column 'dose': '-1'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("header", "name", "doses", "unit"),
    [
        ("Control,Erl 1.37 nM,Erl 0.3 µM", "Erl", [0, 1.37, 300], "nM"),
        ("DMSO 0.1%,OSI-906 5 uM,osi-906 10uM", "OSI-906", [0, 5, 10], "µM"),
        ("DOX 0,DOX 6.25,DOX 12.5", "DOX", [0, 6.25, 12.5], ""),
        ("0,0.5,1e1", "", [0, 0.5, 10], ""),
        ("Untreated,1 nM 5-FU,2 nM 5-FU", "5-FU", [0, 1, 2], "nM"),
        ("Ctrl_rep1,Erl_1nM_rep1,Erl_1nM_rep2", "Erl", [0, 1, 1], "nM"),
        ("Control,SD-208 1 µM,SD-208 1 µM", "SD-208", [0, 1, 1], "µM"),
        ("0 nM mean,1 nM mean,2 nM mean", "", [0, 1, 2], "nM"),
        ("P 5K (B2),P 5K E 3 nM (B3),P 5K E 9 nM (B4)", "P 5K / E", [0, 3, 9], "nM"),
        ("P (1) (B2),E 3 nM P (1) (B3),E 9 nM P (1) (B4)", "P (1) / E", [0, 3, 9], "nM"),
        ("P DMSO 0.1% (B2),P E 3 nM (B3),P E 9 nM (B4)", "P / E", [0, 3, 9], "nM"),
        ("P 2 (B2),P 2 E 3 nM (B3),P 2 E 9 nM (B4)", "P 2 / E", [0, 3, 9], "nM"),
    ],
)  # fmt: skip
def test_doses_in_headers(write, header, name, doses, unit):
    path = write(f"Elapsed,{header},Blank\n0,1,2,3,9\n4,5,6,7,9\n")
    for source in (path, pd.read_csv(path)):
        screen = fb.read_screen(source)
        assert (screen.name.casefold(), screen.dose_unit) == (name.casefold(), unit)
        assert [row for row in values(screen) if row[1] == 0] == [
            (dose, 0, count) for dose, count in zip(doses, (1, 2, 3), strict=True)
        ]
        assert noted(screen, "blank")


@pytest.mark.parametrize(
    "header",
    [
        ",A,,B,\nTime (h),0,5,0,7",
        "Time,A,,B,\nh,0,5,0,7",
        "Drug,A,A,B,B\nTime,0 nM,5 nM,0 nM,7 nM",
        "Plate 3, 2021, run 2\nTime,A 0,A 5,B 0,B 7",
    ],
)
def test_two_header_rows_or_a_title(write, header):
    a, b = fb.read_screens(write(header + "\n0,1,2,3,4\n8,5,6,7,8\n"))
    assert (a.name, a.doses.tolist(), b.name, b.doses.tolist()) == ("A", [0, 5], "B", [0, 7])
    assert b.count[b.dose == 7].tolist() == [4, 8]


@pytest.mark.parametrize("between", ["", "\n", "Replicate 2\nTime,0,1\n"])
def test_stacked_blocks(write, between):
    screen = fb.read_screen(write(f"Time,0,1\n0,1,2\n3,3,4\n{between}0,5,6\n3,7,8\n"))
    assert screen.wells == 4
    assert screen.count.tolist() == [1, 3, 5, 7, 2, 4, 6, 8]


INCUCYTE = (
    "Label: a, b, c\nMetric: {metric}\nCell Type: PC9\nNotes: time\tdose\nTime\tElapsed\n\n"
    "Date Time\tElapsed\t{wells}\n1/2/2020 10:00\t0\t10\t20\t30.5\t1\n"
    "1/2/2020 14:00\t4\t\t40\t60\t1\n"
)
XML = """<?xml version="1.0" encoding="utf-8"?><plateMap><wellStore><wells><well row="0" col="0"/>
<well row="1" col="1"><items><wellItem type="Compound" concentration="0.1" concentrationUnits="%">
<referenceItem description="DMSO"/></wellItem></items></well>
<well row="1" col="2"><items><wellItem type="Compound" concentration="5" concentrationUnits="µM">
<referenceItem description="Erl"/></wellItem></items></well></wells></wellStore></plateMap>"""
MAPS = [
    XML,
    "well,drug,dose,unit\nB02,DMSO,0.1,%\nb3,Erl,5,uM\nB4,,,\n",
    "Well;Treatment\nB2;DMSO\nB3;Erl 5 µM\n",
    ",1,2,3\nA,,,\nB,,DMSO 0.1%,Erl 5 uM\n",
    "Drug,1,2,3\nA,,,\nB,,DMSO,Erl\n\nDose,1,2,3\nA,,,\nB,,0,5 uM\n",
]


@pytest.mark.parametrize("plate_map", MAPS)
def test_incucyte_with_each_kind_of_plate_map(write, plate_map):
    wells = ": B3\t: B4\t: B2\t: B2 (Std Err Well)"
    path = write(INCUCYTE.format(metric="Phase Object Confluence (Percent)", wells=wells))
    with pytest.raises(fb.InputError, match=r"plate map.*--plate-map"):
        fb.read_screen(path)
    screen = fb.read_screen(path, plate_map=write(plate_map, "map"))
    assert rows(screen)[:3] == [(0, "B2", 0, 30.5), (0, "B2", 4, 60), (5, "B3", 0, 10)]
    assert np.isnan(screen.count[3])
    assert (screen.name, screen.measure, screen.dose_unit) == ("PC9 / Erl", "confluence", "µM")
    assert noted(screen, "not in the plate map: 'B4'")
    tidy = pd.DataFrame({"well": ["B2", "B3"], "time": 0, "count": [7, 8]})
    assert values(fb.read_screen(tidy, plate_map=path.with_name("map"))) == [(0, 0, 7), (5, 0, 8)]


def test_images_are_averaged(write):
    wells = "B2, Image 1\tB2, Image 2\tB3, Image 1\tB3, Image 2"
    path = write(INCUCYTE.format(metric="Green Object Count (1/Well)", wells=wells))
    screen = fb.read_screen(path, plate_map=write(XML, "map"))
    assert (screen.count.tolist(), screen.measure) == ([15, 40, 15.75, 30.5], "count")


def test_matrix(write):
    path = write("1,2\n3,NaN\n5,6\nNaN,NaN\n")
    for source in (path, pd.read_csv(path, header=None)):
        screen = fb.read_screen(source, doses=[0, 1], times=[9, 12])
        np.testing.assert_array_equal(screen.count, [1, 5, 3, np.nan, 2, 6, np.nan, np.nan])
    with pytest.raises(fb.InputError, match="--doses"):
        fb.read_screen(path)
    with pytest.raises(fb.InputError, match="not a multiple"):
        fb.read_screen(path, doses=[0, 1], times=[1, 2, 3])


def test_workbooks(tmp_path):
    import xlwt

    grid = [
        ["My title", "", "", ""],
        [""] * 4,
        ["Elapsed", 0, 1.234, "Blank"],
        [0, 1, 2, 0],
        [3, "4", 5.5, 0],
    ]
    old = xlwt.Workbook()
    with pd.ExcelWriter(tmp_path / "s.xlsx") as new:
        for name, cells in {"about": [["notes"]], "phase": grid, "red": grid}.items():
            pd.DataFrame(cells).to_excel(new, sheet_name=name, header=False, index=False)
            sheet = old.add_sheet(name)
            for r, row in enumerate(cells):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell)
    old.save(tmp_path / "s.xls")
    for path in (tmp_path / "s.xlsx", tmp_path / "s.xls"):
        with pytest.raises(fb.InputError, match=r"'phase', 'red'.*--sheet"):
            fb.read_screen(path)
        for sheet in ("PHASE", 3):
            screen = fb.read_screen(path, sheet=sheet)
            assert values(screen) == [(0, 0, 1), (0, 3, 4), (1.234, 0, 2), (1.234, 3, 5.5)]


def test_clock_scale_and_schedule(write):
    path = write("Time (d),0,1,2\n0,.1,.2,\n1,.3,.4,\n2,.5,.6,\n3,.7,.8,\n")
    assert fb.read_screen(path).measure == "signal"
    assert fb.read_screen(path, measure="count").measure == "count"
    screen = fb.read_screen(
        path, drug_added=1, time_window=(None, 2), scale=1000, schedule="0:1,1:0", dose_unit="um"
    )
    assert values(screen) == [(0, 0, 300), (0, 1, 500), (1, 0, 400), (1, 1, 600)]
    assert (screen.measure, screen.time_unit, screen.dose_unit) == ("count", "d", "µM")
    assert screen.schedule == fb.Schedule([(0, 1), (1, 0)])
    assert noted(screen, "2 count(s) from before the drug")


def test_units_in_cells_and_chosen_columns():
    frame = pd.read_csv(io.StringIO("a,b,c\nDMSO,0,1\n10 nM,90 min,2\n1 µM,1 d,3\n"))
    screen = fb.read_screen(frame, columns={"dose": "a", "time": "b", "count": "C"})
    assert values(screen) == [(0, 0, 1), (10, 1.5, 2), (1000, 24, 3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("dose,time,count\n", "no time column with numbers"),
        ("dose,time,n\n0,0,1\n", "--column count=NAME"),
        ("dose,conc,time,count\n0,0,0,1\n", "could each be the dose"),
        ("dose,time,count\n0,0,1\n0,0,2\n1,0,3\n1,5,3\n", "--endpoint"),
        ("dose,rep,time,count\n1,1,0,1\n1,1,0,2\n1,1,5,2\n", "two counts.*row 3"),
        ("dose,rep,time,count\n1,1,0,1\n1,,5,2\n", "row 3.*names no well"),
        ("dose,time,count\n0,0,1\n0,,2\n", "row 3.*not a time"),
        ("dose,time,count\n0,0,1\n,1,2\n", "row 3.*not a dose"),
        ("dose,time,count\n0,0,-1\n", "row 2.*not a count"),
        ("dose,time,count\n0,0,inf\n", "row 2.*not a count"),
        ("dose,time,count\n0,0,1\n0,5,1,2\n", "row 3 has more numbers"),
        ("dose;time;count\n0;0;1.234\n", "--decimal"),
        ("dose\ttime\tcount\n0\t0\t1,234\n", "--decimal"),
        ("time,0,Erl\n0,1,2\n", "no dose in the header 'Erl'"),
        ("time,A 1 nM,A 2\n0,1,2\n", "--dose-unit"),
        ("time,A 1 nM,A 2 ng/ml\n0,1,2\n", "cannot be converted"),
        ("time,0,1\n0,1,2\n0,1,2\n3,1,2\n3,1,2\n", "rows 2 and 3 have the same time"),
        ("time,0,1\n0,1,2\ntime,0,5\n3,1,2\n", "row 3 starts a table"),
    ],
)
def test_messages(write, text, message):
    with pytest.raises(fb.InputError, match=message):
        fb.read_screen(write(text))


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "x"},
        {"decimal": ";"},
        {"scale": 0},
        {"drug_added": float("nan")},
        {"drug_added": 99},
        {"time_window": (3, 1)},
        {"columns": {"colour": "x"}},
        {"encoding": "nonsense"},
        {"pool": "x"},
        {"doses": [1], "times": [1]},
        {"time_unit": "d"},
        {"plate_map": "absent.csv"},
    ],
)
def test_bad_options(write, options):
    with pytest.raises(fb.InputError):
        fb.read_screen(write("dose,time (h),count\n0,0,1\n"), **options)


def test_row_of_totals_is_left_out(write):
    screen = fb.read_screen(write("Date Time,Elapsed,0,1\nx,3,1,2\ny,6,3,4\nTotal,9,4,6\n"))
    assert screen.times.tolist() == [3, 6]
    assert noted(screen, "row 4")


def test_accents_however_they_are_stored(write):
    screen = fb.read_screen(write("drug,dose,time,count\nAb\u00e9,1,0,5\nAbe\u0301,1,1,6\n"))
    assert screen.count.tolist() == [5, 6]


def test_what_every_well_holds_is_medium(write):
    cells = "PC9 10% FBS Dye 250 nM"
    text = f"Cell Type: x\nElapsed,{cells} (B2),{cells} Erl 3 nM (B3)\n0,1,2\n"
    screen = fb.read_screen(write(text))
    assert (screen.name, values(screen)) == ("x / Erl", [(0, 0, 1), (3, 0, 2)])


def test_id_that_numbers_rows_and_long_names(write):
    text = "ID,dose,rep,Time after drug (h),Live cell count\n1,0,1,0,5\n2,0,1,4,6\n"
    assert rows(fb.read_screen(write(text))) == [(0, 1, 0, 5), (0, 1, 4, 6)]


def test_rows_are_sorted_whatever_their_order():
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 12, (400, 3))).drop_duplicates()
    frame = frame.set_axis(["dose", "replicate", "time"], axis=1).assign(count=frame.index)
    expected = frame.sort_values(["dose", "replicate", "time"])
    assert fb.read_screen(frame).count.tolist() == expected["count"].tolist()


def test_wells_above_doses(write):
    screen = fb.read_screen(write("Time,B2,B3\nDose,0,5\n0,1,2\n"))
    assert rows(screen) == [(0, "B2", 0, 1), (5, "B3", 0, 2)]


@pytest.mark.parametrize(
    "drug", ["<script>", "=1+1", "../x", r"$\frac", "[bold]", "Erl (free base)"]
)
def test_names_stay_as_written(write, drug):
    assert fb.read_screen(write(f"time,0,{drug} 1 nM\n0,1,2\n")).name == drug
    assert fb.read_screen(write(f"drug,dose,time,count\n{drug},1,0,2\n")).name == drug


def test_overlong_header(write):
    with pytest.raises(fb.InputError, match="300 characters"):
        fb.read_screen(write(f"time,{'_' * 100_000}\n0,1\n"))
