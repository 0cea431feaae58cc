"""Every header row, column, block and grid gets its role, or the reading stops and says why.

Rows are split by |. A screen is described by the dose and the counts of each of its wells.
"""

import datetime

import numpy as np
import pytest

import fastbranch as fb

pytestmark = pytest.mark.filterwarnings("error")

TWO = [(0, [100, 200, 400]), (10, [110, 150, 190])]
FOUR = [(0, [100, 200, 400]), (0, [105, 210, 420]), (10, [110, 150, 190]), (10, [115, 160, 200])]
BODY_OF_TWO = "|0,100,110|24,200,150|48,400,190"
BODY_OF_FOUR = "|0,100,105,110,115|24,200,210,150,160|48,400,420,190,200"
MEANS = "|0,100,9,3,110,8,3|24,200,12,3,150,11,3|48,400,31,3,190,14,3"
WIDE = "Time,DMSO,Erl 10 nM" + BODY_OF_TWO
WELLS = "Time,B2,B3" + BODY_OF_TWO
MAP = "well,drug,dose|B2,DMSO,0|B3,Erl,10"
ACROSS = "100,200,400|{},110,150,190"


@pytest.fixture
def read(tmp_path):
    def read(text, plate_map=None, **options):
        (tmp_path / "s.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        if plate_map:
            (tmp_path / "map").write_text(plate_map.replace("|", "\n"), encoding="utf-8")
            options["plate_map"] = tmp_path / "map"
        return fb.read_screens(tmp_path / "s.csv", **options)

    return read


def contents(screens):
    return {
        screen.name: sorted(
            (dose, well["count"].tolist())
            for (dose, _), well in screen.to_frame().dropna().groupby(["dose", "replicate"])
        )
        for screen in screens
    }


def tidy(header, row, wells=(("B2", "DMSO"), ("B3", "Erl"))):
    """The two wells of TWO, with a row for each count."""
    lines = [
        row.format(well=well, drug=drug, dose=dose, t=24 * i, i=i, n=n, more=n + 7 * i, dead=7 * i)
        for (well, drug), (dose, counts) in zip(wells, TWO, strict=True)
        for i, n in enumerate(counts)
    ]
    return "|".join([header, *lines])


def with_times(name, *times):
    rows = (f"|{time},{a},{b}" for time, a, b in zip(times, TWO[0][1], TWO[1][1], strict=True))
    return f"{name},DMSO,Erl 10 nM" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        "Time,DMSO,,,Erl 10 nM,,|,Mean,SEM,N,Mean,SEM,N" + MEANS,
        ",DMSO,,,Erl 10 nM,,|Time,Mean,SD,n,Mean,SD,n" + MEANS,
        "Time,DMSO,,,Erl 10 nM,,|,A:Mean,A:SD,A:N,B:Mean,B:SD,B:N" + MEANS,
        "Time,DMSO,,,Erl 10 nM,,|,Mean,Upper Limit,Lower Limit,Mean,Upper Limit,Lower Limit"
        + MEANS,
        "Time,DMSO mean,DMSO SD,DMSO N,Erl 10 nM mean,Erl 10 nM SD,Erl 10 nM N" + MEANS,
        "Time,DMSO_mean,DMSO_sd,DMSO_n,Erl_10nM_mean,Erl_10nM_sd,Erl_10nM_n" + MEANS,
        "Time,DMSO,SD,N,Erl 10 nM,SD,N" + MEANS,
        ",Erl,,,,,|Dose,0,,,10,,|Time,Avg,StDev,Count,Avg,StDev,Count" + MEANS,
        tidy("drug,dose,time,mean,sd,n", "{drug},{dose},{t},{n},{dead},3"),
        tidy("drug,dose,time,Mean count,SD count,N", "{drug},{dose},{t},{n},{dead},3"),
    ],
)
def test_means_are_one_series_with_a_note(read, text):
    screens = read(text)
    assert contents(screens) == {"Erl": TWO}
    assert any("single wells" in note for note in screens[0].notes)


@pytest.mark.parametrize(
    "header",
    [
        "Time,DMSO,,Erl 10 nM,",
        "Time,DMSO,,Erl 10 nM,|,a,b,a,b",
        "Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM|,1,2,3,4",
        "Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM|(h)" + ",(cells/well)" * 4,
        "Time,DMSO,,Erl 10 nM,|,Rep 1,Rep 2,Rep 1,Rep 2|h,count,count,count,count",
        ",DMSO,,Erl 10 nM,|Time,Count,Count,Count,Count",
        ",1,2,1,2|Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM",
        "Replicate,A,B,A,B|Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM",
        "Plate,1,2,1,2|Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM",
        "Drug,Erl,,,|Dose,0,,10,|Time,1,2,1,2",
        "Time,Erl,Erl,Erl,Erl|,0,0,10,10|,nM,nM,nM,nM|,1,2,1,2",
        "Well,B2,C2,B3,C3|Compound,DMSO,DMSO,Erl,Erl|Conc (uM),0,0,10,10|Time (h),,,,",
        "Time,B2,C2,B3,C3|Drug,DMSO,DMSO,Erl,Erl|Concentration,0,0,10,10|Unit,,,nM,nM",
        "Seeded,2000,2000,2000,2000|Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM",
        "Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM|,-,-,-,-",
        "Time,DMSO,,Erl 10 nM,|Raw data|,Rep 1,Rep 2,Rep 1,Rep 2",
        "Time,Erl,Erl,Erl,Erl|,1.0,2.0,1.0,2.0|,0.0,0.0,10.0,10.0",
        "Cell line comparison|Time,DMSO,DMSO,Erl 10 nM,Erl 10 nM",
        "Time,DMSO,,Erl 10 nM,|,Exp 1,Exp 2,Exp 1,Exp 2",
        "Time,DMSO,,Erl 10 nM,|,I,II,I,II",
        "Time,DMSO,,Erl 10 nM,|,objects found,objects found,objects found,objects found",
        "Time,Erl,,,|,0 nM,,10 nM,",
        "Time..h.,DMSO,DMSO.1,Erl.10.nM,Erl.10.nM.1",
    ],
)
def test_header_rows(read, header):
    assert contents(read(header + BODY_OF_FOUR)) == {"Erl": FOUR}


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Cell line,A,A,B,B|Time,DMSO,Erl 10 nM,DMSO,Erl 10 nM", ["A / Erl", "B / Erl"]),
        ("Time,0,10,0,10|Cell line,H23,,A9,", ["A9", "H23"]),
        ("Time,DMSO,Erl 10 nM,DMSO,Erl 10 nM|,x,x,y,y", ["Erl / row 2=x", "Erl / row 2=y"]),
        ("Serum,2%,,10%,|Time,0,10,0,10", ["Serum=10%", "Serum=2%"]),
        ("Time,0,10,0,10|Seeded,500,500,2000,2000", ["Seeded=2000", "Seeded=500"]),
    ],
)
def test_header_rows_that_split_the_wells(read, header, names):
    screens = read(header + BODY_OF_FOUR)
    assert [(own.name, own.doses.tolist()) for own in screens] == [(n, [0, 10]) for n in names]


@pytest.mark.parametrize(
    ("header", "doses"),
    [
        ("X0,X0.1,X10,X10.1", [0, 10]),
        ("X0,X0.1,X1,X10", [0, 0.1, 1, 10]),
        ("DMSO,X1e.09,X1e.09.1,X2.5", [0, 1e-9, 2.5]),
        ("X0.nM,X0.5.nM,X10.nM,X1.uM", [0, 0.5, 10, 1000]),
    ],
)
def test_headers_from_r(read, header, doses):
    assert read(f"time,{header}" + BODY_OF_FOUR)[0].doses.tolist() == doses


@pytest.mark.parametrize(
    "text",
    [
        WIDE + "|Mean,233,150|SD,150,40",
        WIDE + "||Results|Max V,5,6|1,7,8",
        WIDE + "|End Time:,2025-03-09 10:00|Wells read,2",
        WIDE + "|0,,|0,?????,?????",
        WIDE + "|AUC,9000,7000",
        WIDE.replace("|48", "|End of treatment|48"),
        "Start: 2025-03-03|Sample,2025-03-03,2025-03-04,2025-03-05|DMSO,"
        + ACROSS.format("Erl 10 nM"),
        "Erl,Erl,Drug|0,10,Time|100,110,0|200,150,24|400,190,48",
        "Time,Erl,Erl,Remark|,1,1,|,0,10,|0,100,110,ok|24,200,150,|48,400,190,dim",
        tidy("treatment,Erl (nM),time,count", "{drug},{dose},{t},{n}"),
        "Drug,Dose,0 h,24 h,48 h|DMSO,0,100,200,400|DMSO,0,,,|Erl,10,,,|Erl,10,110,150,190",
        tidy("well,drug,dose,time,count", "{well},{drug},{dose},{t},{n}") + "||Total wells,2",
        tidy("drug,time,dose,count", "{drug},{t},{dose},{n}") + "|Wells read,2",
        tidy("well,drug,dose,time,count|,,nM,h,cells", "{well},{drug},{dose},{t},{n}"),
        tidy("well,Erl (nM),time,count", "{well},{dose},{t},{n}"),
        tidy("well,Erl_uM,time,count", "{well},{dose},{t},{n}"),
        tidy("well,[Erl] nM,Height [µm],time,count", "{well},{dose},2,{t},{n}"),
        tidy("well,Erl concentration,time,count", "{well},{dose},{t},{n}"),
        tidy("well,drug,dose,time,Cells seeded,Nuclei", "{well},{drug},{dose},{t},2000,{n}"),
        tidy("well,drug,dose,time,Cell number,value", "{well},{drug},{dose},{t},2000,{n}"),
        tidy("drug,dose,time,Total cells,Viable cells,Dead", "{drug},{dose},{t},{more},{n},{dead}"),
        tidy("well,drug,dose,time,Date,count", "{well},{drug},{dose},{t},2025-03-0{i},{n}"),
        "Well,Drug,Dose,0 h,24 h,48 h|B2,DMSO,0," + ACROSS.format("B3,Erl,10"),
        "Drug,Dose,Day 0,Day 1,Day 2|DMSO,0," + ACROSS.format("Erl,10"),
        "Drug,Dose,D0,D1,D2|DMSO,0," + ACROSS.format("Erl,10"),
        "Time (h),0,24,48|DMSO," + ACROSS.format("Erl 10 nM"),
        ",Time (h)|Sample,0,24,48|DMSO," + ACROSS.format("Erl 10 nM") + "|Mean,1,2,3",
        "Erl (nM),0h,24h,48h|0," + ACROSS.format("10"),
        "Date,Drug,Dose,0h,24h,48h|2025-03-03,DMSO,0," + ACROSS.format("2025-03-03,Erl,10"),
    ],
)
def test_the_same_two_wells(read, text):
    assert contents(read(text)) == {"Erl": TWO}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (with_times("Time", "0:00", "18:30", "36:00"), {}),
        (with_times("Time", "00:00:00", "18:30:00", "1.12:00:00"), {}),
        (with_times("Time", "0 days 00:00:00", "0 days 18:30:00", "1 days 12:00:00"), {}),
        (with_times("Time", "0h", "18h 30m", "1d 12h"), {}),
        (with_times("Time", "00:00:00", "18:30:00", "1900-01-01 12:00:00"), {}),
        (with_times("Time", "00:00:00", "18:30:00", "1904-01-02 12:00:00"), {}),
        (with_times("Time (mm:ss)", "0:00", "1110:00", "2160:00"), {}),
        (
            "Start: 3 Mar 2025 09:00|"
            + with_times("Time", "2025-03-03T09:00", "2025-03-04T03:30", "2025-03-04T21:00"),
            {},
        ),
        (
            "Start date,3/3/25|Start time,9:00 AM|"
            + with_times("Date,Time", "3/3/25,9:00 AM", "3/4/25,3:30 AM", "3/4/25,9:00 PM"),
            {},
        ),
        (
            with_times("Timestamp", "30.03.2025 09:00", "31.03.2025 03:30", "31.03.2025 21:00"),
            {"drug_added": datetime.datetime(2025, 3, 30, 9)},
        ),
    ],
)
def test_spellings_of_times(read, text, options):
    (screen,) = read(text, **options)
    assert (screen.times.tolist(), screen.time_unit) == (pytest.approx([0, 18.5, 36]), "h")
    assert contents([screen]) == {"Erl": TWO}


@pytest.mark.parametrize(
    "plate_map",
    [
        "Compound|,2,3|B,DMSO,Erl||Cells per well|,2,3|B,900,900||Dose|,2,3|B,0,10",
        "Replicate,2,3|B,1,1|Drug,2,3|B,DMSO,Erl|Dose,2,3|B,0,10|Units,2,3|B,nM,nM",
        "Plate layout|,2,3|B,DMSO,Erl 10 nM",
        "Erl (nM)|,2,3|B,0,10",
        "Drug,,,,Dose,,|,2,3,,,2,3|B,DMSO,Erl,,B,0,10",
        "Drug 1,2,3|B,,Erl|Conc 1,2,3|B,0,10|Drug 2,2,3|B,,|Conc 2,2,3|B,0,0",
        "Row,Col,Drug,Dose|2,02,DMSO,0|2,03,Erl,10",
        "well,drug,dose|r02c02,DMSO,0|r02c03,Erl,10",
        "well,Erl (µM)|B2,0|B3,10",
        "well,type,drug,dose|B2,negative control,,|B3,sample,Erl,10",
        "row,column,drug,dose|2.0,2.0,Erl.,0|2.0,3.0,Erl,10",
        "well,drug,dose|B2,,0|B3,Erl,10|B4,,",
        "well,cells,drug,dose|B2,500,,|B3,500,Erl,10|B4,0,,",
        "Destination Well,Compound,Final conc,Transfer volume|B3,Erl,10,5|B2,DMSO,,9|B3,DMSO,,4",
    ],
)
def test_plate_maps(read, plate_map):
    assert contents(read(WELLS, plate_map)) == {"Erl": TWO}


@pytest.mark.parametrize(
    ("text", "measure"),
    [
        ("Time,Confluence (%) B2,Confluence (%) B3" + BODY_OF_TWO, "confluence"),
        ("Kinetic read,T°,B2,B3|0:00:00,37.1,100,110|24:00:00,37.2,200,150", "count"),
        ("Time,B2 OD600,B3 OD600" + BODY_OF_TWO, "signal"),
        ("Time,B2_count,B3_count" + BODY_OF_TWO, "count"),
        ("Time,B2,B3|h,RLU,RLU" + BODY_OF_TWO, "signal"),
        ("Time,B2,B3|h,%,%" + BODY_OF_TWO, "signal"),
        ("Well,0,24,48|B2," + ACROSS.format("B3"), "count"),
        ("Confluence|,0h,24h,48h|B2," + ACROSS.format("B3"), "confluence"),
        ("Day 0|,2,3|B,100,110|Day 1|,2,3|B,200,150|Day 2|,2,3|B,400,190", "count"),
        ("0 h,2,3,,24 h,2,3,,48 h,2,3|B,100,110,,B,200,150,,B,400,190", "count"),
        (tidy("well,time,metric,value", "{well},{t},confluence,{n}"), "confluence"),
        (tidy("well,time,site,count", "{well},{t},1,{more}|{well},{t},2,{n}"), "per-image"),
    ],
)
def test_counts_by_well_and_their_measure(read, text, measure):
    (screen,) = read(text, MAP)
    assert (screen.name, screen.measure, screen.wells) == ("Erl", measure, 2)
    assert screen.count[screen.time == 0].tolist() == [100, 110]


def test_a_grid_for_each_of_many_times(read):
    text = "|".join(f"Elapsed: {t}|,2,3|B,{100 + t},{200 + t}|C,1,1" for t in range(90))
    (screen,) = read(text, MAP)
    assert (screen.count.tolist(), screen.time_unit) == ([*range(100, 190), *range(200, 290)], "h")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            f"Erl run|Job: a|{WIDE}|Osi run|Job: a|{WIDE}",
            ["Erl / title=Erl run", "Erl / title=Osi run"],
        ),
        (f"Cell line,A|Passage,3|{WIDE}|Cell line,B|Passage,4|{WIDE}", ["A / Erl", "B / Erl"]),
        (
            f"Cell Type: A|{WIDE}|Cell Type: B|" + with_times("Time", 72, 96, 120),
            ["A / Erl", "B / Erl"],
        ),
        (
            "Cell line: A|"
            + tidy("well,drug,dose,time,count", "{well},{drug},{dose},{t},{n}")
            + "|Cell line: B|"
            + tidy("well,drug,dose,time,count", "{well}1,{drug},{dose},{t},{n}"),
            ["A / Erl", "B / Erl"],
        ),
        (f"Mean|{WIDE}|SD|{WIDE}", ["Erl"]),
    ],
)
def test_blocks_of_different_things_stay_apart(read, text, names):
    assert contents(read(text)) == dict.fromkeys(names, TWO)


def test_columns_of_the_gr_calculator(read):
    header = "cell_line,agent,time,concentration,cell_count,cell_count__ctrl,cell_count__time0"
    rows = "|x,A,72,1,700,900,200|x,A,72,3,500,900,200|x,B,72,1,600,950,210"
    a, b = read(header + rows)
    assert sorted(zip(a.dose, a.time, a.count, strict=True)) == [
        (0, 0, 200),
        (0, 72, 900),
        (1, 72, 700),
        (3, 72, 500),
    ]
    assert (a.endpoint, sorted(b.count)) == (True, [210, 600, 950])


LIVE_AND_DEAD = "Time,DMSO,,Erl 10 nM,|,Live,Dead,Live,Dead" + BODY_OF_FOUR
LONG_METRICS = tidy(
    "well,drug,dose,time,readout,value",
    "{well},{drug},{dose},{t},count,{n}|{well},{drug},{dose},{t},area,{more}",
)
SEEDED = tidy("well,drug,dose,time,cells,n", "{well},{drug},{dose},{t},2000,{n}")


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (LIVE_AND_DEAD, "different metrics.*--condition metric=", {"condition": "metric=Live"}),
        (LONG_METRICS, "different metrics.*--condition readout=", {"condition": "readout=count"}),
        (f"Confluence|{WIDE}|Cell count|{WIDE}", "different metrics", {"condition": "Cell count"}),
        (SEEDED, "'cells' never change.*--column count=", {"columns": {"count": "n"}}),
        (
            tidy("drug,dose,time,Count,Live cells", "{drug},{dose},{t},{more},{n}"),
            "could each be the count",
            {"columns": {"count": "Live cells"}},
        ),
        (
            tidy("id,w,drug,dose,time,count", "{well}-{t},{well},{drug},{dose},{t},{n}"),
            "every well has one value.*--column well=",
            {"columns": {"well": "w"}},
        ),
        (
            "Dose,0,24,48|0," + ACROSS.format("10"),
            "times or doses.*--layout",
            {"layout": "times-across"},
        ),
        (
            with_times("Date Time", "2025-03-03 09:00", "2025-03-04 09:00", "2025-03-05 09:00"),
            "does not say when the drug was added.*--drug-added",
            {"drug_added": "2025-03-03 08:00"},
        ),
        (
            with_times("Time", "09:00", "13:00", "17:00"),
            "time of day.*--column time=",
            {"columns": {"time": "Time"}},
        ),
    ],
)
def test_a_refusal_and_the_option_that_settles_it(read, text, message, options):
    with pytest.raises(fb.InputError, match=message):
        read(text)
    (screen,) = read(text, **options)
    assert screen.count[screen.dose == 0].tolist() == [100, 200, 400]


@pytest.mark.parametrize(
    ("text", "plate_map", "message"),
    [
        ("Time,DMSO,,,Erl 10 nM,," + MEANS, None, "may be an SD or an N"),
        ("Time,DMSO,Erl 1 nM,,Erl 10 nM" + BODY_OF_FOUR, None, "number with no header"),
        (
            "Time,Erl,Erl,Erl,Erl|,1,1,2,2|,1,2,1,2" + BODY_OF_FOUR,
            None,
            "could each hold the doses",
        ),
        (",500,900|" + WIDE, None, "neither doses nor replicates"),
        ("Time,Erl 1 nM,Erl 2 nM|Dose,5,7" + BODY_OF_TWO, None, "part of a name"),
        ("Time,Erl,Osi|,90,95" + BODY_OF_TWO, None, "no dose in the header"),
        ("Time,0,10|,90,95" + BODY_OF_TWO, None, "row 2 has counts but no time"),
        ("Time,B2,B3|,90,95" + BODY_OF_TWO, MAP, "row 2 has counts but no time"),
        ("Time,DMSO,Erl 10 nM|pre,90,90" + BODY_OF_TWO, None, "row 2 has counts but no time"),
        (WIDE + "|,800,230", None, "row 5 has counts but no time"),
        (",0 nM,0 nM,#REF!,#REF!|Time,1,2,1,2" + BODY_OF_FOUR, None, "2 of the headers are error"),
        (",0 nM,0 nM,,|Time,1,2,1,2" + BODY_OF_FOUR, None, "no header"),
        ("Time,Erl,Erl|,n/a,2|,0,10" + BODY_OF_TWO, None, "part of a name"),
        ("Time,0,10|Clone,a1,b7" + BODY_OF_TWO, None, "row 2, 'Clone', is neither counts"),
        ("Time,B2,B3|0,9%,9|24,18%,16", MAP, "'9%' is not a count"),
        ("Time;DMSO;Erl 0.5 nM|0;1.000;1.010|24;2.000;1.500", None, "--decimal"),
        (f"Time,Erl,Erl|,0,10{BODY_OF_TWO}|Time,Erl,Erl|,0,30{BODY_OF_TWO}", None, "row 7 starts"),
        ("Drug,Dose,09:00,13:00,17:00|DMSO,0," + ACROSS.format("Erl,10"), None, "time of day"),
        ("dose,time,count,#NAME?|0,0,1,2", None, "error cell"),
        (WIDE + "|24,210,155|48,410,195|72,800,230|96,900,240", None, "rows 3 and 5 have the same"),
        ("Time,DMSO,Erl 10 nM|0,5,7|24,5,7|48,5,7", None, "never change.*--layout"),
        ("time,DMSO,OSI.906.5.uM,OSI.906.1.uM,OSI.906.2.uM" + BODY_OF_FOUR, None, "no dose"),
        (
            "Well,Dose,0 h,,24 h,|B2,0,5,6,7,8|B3,1,5,6,7,9",
            None,
            "column 4 has numbers, but no time",
        ),
        ("0 h,2,3|B,5,6|24 h,2,3|B,7,8|Ratio,2,3|B,1,2", MAP, "row 5 has no time above it"),
        (
            "Start: 01/02/2025|" + with_times("Date", "01/02/2025", "02/02/2025", "02/03/2025"),
            None,
            "day or with the month first",
        ),
        (WELLS, ",2,3|B,PC9,PC9|,2,3|B,DMSO,Erl|,2,3|B,0,10", "could each hold the drug"),
        (WELLS, "Drug,2,3|B,DMSO,Erl|,2,3|B,0,10|,2,3|B,5,5", "could each hold the dose"),
        (WELLS, "Drug,2,3|B,DMSO,Erl|Volume (uL),2,3|B,50,100", "'Erl' has no dose"),
        (WELLS, "well,drug,dose|B2,,|B3,Erl,10", "B2 has no drug and no dose"),
        (WELLS, "well,dose|B2,NA|B3,10", "'NA' is not a dose"),
        (
            f"Cell Type: A|{WELLS}|Cell Type: B|{WELLS}",
            "well,line,dose|B2,C,0|B3,C,1",
            "two counts",
        ),
        (WELLS, "row,column,dose|0,1,0|0,2,10", "numbered from 0"),
        (WELLS, "well,cells,drug,dose|B2,5,#N/A,#N/A|B3,5,Erl,1", "error cells.*row 2, column 3"),
        (WELLS, "well,drug,dose|B2,DMSO,0|B2,Erl,1", "listed twice"),
        (WELLS, "well,fluid,dose|B2,Erl,2|B2,Erl,1", "one drug twice"),
    ],
)
def test_refusals(read, text, plate_map, message):
    with pytest.raises(fb.InputError, match=message):
        read(text, plate_map)


def plate(header="well,drug,dose,time,count", row="{well},{drug},{dose},{t},{n}", plates=1):
    """The lines of a tidy file of twelve wells on each plate, at four times."""
    return [header] + [
        row.format(
            plate=p,
            well=f"B{w + 1}",
            drug="Erl" if w > 1 else "DMSO",
            dose=(w // 2) * 10**p,
            rep=w % 2,
            t=t,
            n=500 + 10 * w + t,
            other=(w * 7 + t // 10) % 5,
        )
        for p in range(plates)
        for w in range(12)
        for t in (0, 10, 20, 30)
    ]


@pytest.mark.parametrize(
    ("slip", "warning"),
    [
        ("B4,Erl,1,10,540|B4,Erl,1,10,545", "2 count.*scanned twice.*B4"),
        ("B4,Erll,1,10,540", "row 15, where the treatment is not"),
        ("B4,Erl,11,10,540", "row 15, where the treatment is not"),
        ("B4,Erl,,10,540", "row 15, where the treatment is not"),
        (",Erl,1,10,540", "row 15, where no well is named"),
        ("B4,Erl,1,1O,540", "row 15 has counts but no time"),
        ("B4,Erl,1,10,OVRFLW", "row 15.*'OVRFLW' is not a count"),
    ],
)
def test_a_slip_costs_its_count_and_a_warning(read, slip, warning):
    lines = plate()
    assert lines[14] == "B4,Erl,1,10,540"
    lines[14] = slip
    with pytest.warns(UserWarning, match=warning) as caught:
        (screen,) = read("|".join(lines))
    assert (screen.wells, screen.observations) == (12, 47)
    assert np.nansum(screen.count) == read("|".join(plate()))[0].count.sum() - 540
    assert str(caught[0].message) in screen.notes


def test_a_slip_in_a_controls_name_costs_nothing(read):
    lines = plate()
    lines[2] = lines[2].replace("DMSO", "DMS0")
    (screen,) = read("|".join(lines))
    assert (screen.wells, screen.observations) == (12, 48)
    assert any("named differently in row 3" in note for note in screen.notes)


def test_a_slip_in_a_date_does_not_share_the_controls_of_two_experiments(read):
    row = "2025-03-1{plate},{drug}{plate},{plate}{well},{dose},{t},{n}"
    header, *lines = plate("date,drug,well,dose,time,count", row, plates=2)
    lines[0] = lines[0].replace("2025", "2052")
    assert [screen.wells for screen in read("|".join([header, *lines]))] == [12, 12]


def test_a_block_that_lost_its_first_scan_is_still_a_replicate(read):
    (screen,) = read(f"My run|{WIDE}|0,,|24,210,160|48,420,200")
    assert (screen.name, screen.wells, screen.observations) == ("Erl", 4, 10)


def test_a_row_that_was_pasted_twice_counts_once(read):
    with pytest.warns(UserWarning, match="Left out 2 count"):
        assert contents(read(WIDE + "|48,400,190")) == {"Erl": TWO}


def test_a_repeated_scan_of_a_long_wide_table_costs_that_time(read):
    rows = [f"{t},{100 + t},{200 + t}" for t in range(30)]
    with pytest.warns(UserWarning, match="4 count.*scanned twice"):
        (screen,) = read("|".join(["Time,0,10", *rows[:9], "8,1,2", *rows[9:]]))
    assert (screen.wells, screen.times.tolist()) == (2, [*range(8), *range(9, 30)])


def test_two_plates_that_share_only_their_first_time_are_no_slip(read):
    rows = [f"B{w},{w},{t * step},{9 + t}" for w in (1, 2) for step in (1, 1.01) for t in range(30)]
    with pytest.raises(fb.InputError, match="two counts at time 0"):
        read("|".join(["well,dose,time,count", *rows]))


def test_a_second_measurement_is_no_condition(read):
    lines = plate("w,dose,time,n,dead", "{well},{dose},{t},{n},{other}")
    with pytest.raises(fb.InputError, match="no column says which well"):
        read("|".join(line.split(",", 1)[1] for line in lines), columns={"count": "n"})


def test_a_well_beside_the_chosen_identifier_is_no_condition(read):
    lines = plate("UID,well,dose,time,count", "{plate}{well},{well},{dose},{t},{n}", plates=2)
    assert [screen.wells for screen in read("|".join(lines), columns={"well": "UID"})] == [24]


def test_a_column_that_would_give_hundreds_of_screens(read):
    rows = [f"{w},{d},{t},{9 + t}" for w in range(90) for d in (0, 1) for t in (0, 1)]
    text = "|".join(["tube,dose,time,count", *rows])
    with pytest.raises(fb.InputError, match=r"'tube' would split the file into 90.*--pool"):
        read(text)
    assert read(text, pool="tube")[0].wells == 180


def test_hdf5_is_named(tmp_path):
    (tmp_path / "s.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    with pytest.raises(fb.InputError, match=r"HDF5.*CSV"):
        fb.read_screen(tmp_path / "s.h5")
