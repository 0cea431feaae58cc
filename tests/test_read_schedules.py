"""The three ways of giving a schedule, and the conflicts between them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import fastbranch as fb
from fastbranch.data.screen import arms_of

pytestmark = pytest.mark.filterwarnings("error")

WASHOUT = Path(__file__).parent / "fixtures/reading/62-dose-changes-in-well.csv"
TIMES = [0, 24, 48, 72]


def table(names, *wells):
    """A row for each well and time. A cell that is a list has a value for each time."""
    rows = [
        [*(cell[i] if isinstance(cell, list) else cell for cell in well), time, 100 * n + time]
        for n, well in enumerate(wells, 1)
        for i, time in enumerate(TIMES)
    ]
    return pd.DataFrame(rows, columns=[*names.split(","), "time (h)", "count"])


def arms(screen):
    return [(arm.dose, str(arm.schedule)) for arm in arms_of(screen) if arm.dose]


MIXED = table("dose,schedule,replicate", (0, "", 1), (5, "0:1", 1), (5, "0:1, 24:0", 1))


def test_a_replicate_on_two_schedules_is_two_wells(tmp_path):
    screen = fb.read_screen(MIXED)
    assert (screen.wells, screen.schedule) == (3, None)
    assert arms(screen) == [(5, "0:1"), (5, "0:1,24:0")]
    screen.to_frame().to_csv(tmp_path / "s.csv", index=False)
    for source in (screen.to_frame(), tmp_path / "s.csv"):
        pd.testing.assert_frame_equal(fb.read_screen(source).to_frame(), screen.to_frame())


def test_controls_are_pooled_whatever_their_schedule_says():
    wells = (0, "0:1", 1), (0, "0:1,9:0", 1), (0, "vehicle", 2), (5, "0:1,24:0", 1)
    screen = fb.read_screen(table("dose,schedule,replicate", *wells), schedule="0:1,24:0")
    assert (screen.wells, str(screen.schedule)) == (4, "0:1,24:0")


def test_a_plate_map_gives_schedules():
    plate_map = pd.DataFrame(
        {"well": ["B2", "B3", "B4"], "dose": [0, 5, 5], "Schedule (d)": ["", "0:1", "0:1,1:0"]}
    )
    screen = fb.read_screen(table("well", ["B2"], ["B3"], ["B4"]), plate_map=plate_map)
    assert arms(screen) == [(5, "0:1"), (5, "0:1,24:0")]
    with pytest.raises(fb.InputError, match=r"column 'schedule' gives.*the plate map gives"):
        fb.read_screen(table("well,schedule", ("B4", "0:1")), plate_map=plate_map)


def test_a_dose_that_changes_within_a_well():
    screen = fb.read_screen(WASHOUT)
    assert (screen.wells, str(screen.schedule)) == (6, "0:1,48:0")
    assert any("first row with the new dose" in note for note in screen.notes)
    assert str(fb.read_screen(WASHOUT, drug_added=24).schedule) == "0:1,24:0"
    assert str(fb.read_screen(WASHOUT, schedule="0:1,30:0").schedule) == "0:1,30:0"


@pytest.mark.parametrize(
    ("doses", "schedule"),
    [
        ([0, 0, 8, 8], "0:0,48:1"),
        ([8, 0, 8, 0], "0:1,24:0,48:1,72:0"),
        ([2, 4, 8, 8], "0:0.25,24:0.5,48:1"),
        ([8, 8, 8, 0], "0:1,72:0"),
    ],
)
def test_courses_of_doses(doses, schedule):
    screen = fb.read_screen(table("well,dose", ("B2", 0), ("B3", doses), ("B4", doses)))
    assert (screen.wells, arms(screen)) == (3, [(8, schedule)])


def test_a_well_that_changes_its_drug_is_left_out():
    frame = table("well,drug,dose", ("B2", "A", 1), ("B3", ["A", "A", "B", "B"], 1))
    with pytest.warns(UserWarning, match="one drug and then another: 'B3'"):
        assert fb.read_screen(frame).wells == 1


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (MIXED, {"schedule": "0:1"}, "--schedule.*0:1, but column 'schedule' gives 0:1,24:0"),
        (WASHOUT, {"schedule": "0:1,12:0"}, "--schedule.*0:1,12:0.*dose column.*0:1,48:0"),
        (table("well,dose,schedule", ("B2", [5, 5, 0, 0], "0:1")), {}, "'schedule'.*dose column"),
        (table("dose,schedule", (1, "0:1"), (5, "24:0,0:1")), {}, "'24:0,0:1'.*no schedule"),
        (table("dose,schedule", (1, "0:1"), (5, "")), {}, "is empty.*dose 5"),
        (MIXED, {"feeding_times": [-1]}, "--feeding-times"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(fb.InputError, match=message):
        fb.read_screen(source, **options)


def test_feedings_are_steps_of_every_schedule_and_inspect_lists_the_arms(cli, tmp_path):
    MIXED.to_csv(tmp_path / "s.csv", index=False)
    flags = ["--feeding-times", "12,48"]
    shown = json.loads(cli("inspect", tmp_path / "s.csv", "--json", *flags).out)
    assert shown["screens"][0]["arms"][1:] == [
        {"dose": 5, "schedule": "0:1,12:1,24:0,48:0", "wells": 1},
        {"dose": 5, "schedule": "0:1,12:1,48:1", "wells": 1},
    ]
    assert shown["options"][-2:] == flags
    assert "0:1,24:0" in cli("inspect", tmp_path / "s.csv").out


@pytest.mark.parametrize(
    ("name", "wells"), [("brock_mcf7_doxorubicin", 240), ("strobl_ovcar3_olaparib_confluence", 35)]
)
def test_real_plates(reference, name, wells):
    screen = fb.read_screen(reference / "schedules" / f"{name}.csv")
    assert (screen.wells, screen.schedule) == (wells, None)
    pd.testing.assert_frame_equal(fb.read_screen(screen.to_frame()).to_frame(), screen.to_frame())


def test_a_washout_alone_does_not_make_controls_of_treated_wells():
    wells = ("A", 0, "48:0"), ("B", 5, "0:1")
    assert arms(fb.read_screen(table("well,dose,schedule", *wells))) == [(5, "0:1")]
    with pytest.raises(fb.InputError, match="0:1,24:0 for a washout"):
        fb.read_screen(table("well,dose,schedule", *wells, ("C", 5, "48:0")))
    with pytest.raises(fb.InputError, match="never gives the drug; a washout is written 0:1,48:0"):
        fb.read_screen(table("well,dose", ("A", 0), ("B", 5)), schedule="48:0")


def test_a_level_that_repeats_the_dose_gets_a_warning():
    with pytest.warns(UserWarning, match="dose 10 up to 100"):
        fb.read_screen(table("well,dose,schedule", ("A", 0, ""), ("B", 10, "0:10,48:0")))


@pytest.mark.parametrize("as_map", [True, False])
@pytest.mark.parametrize("after", ["", ",x"])
def test_a_schedule_that_its_commas_have_split_is_refused(as_map, after, tmp_path):
    contents = {"B2": "0,0:1", "B3": "5,0:1", "B4": "5,0:1,48:0"}
    scans = [""] if as_map else [f"{time},{900 + time}," for time in TIMES]
    lines = [f"{scan}{well},{rest}{after}" for well, rest in contents.items() for scan in scans]
    header = ("" if as_map else "time,count,") + "well,dose,schedule" + (after and ",notes")
    (file := tmp_path / "split.csv").write_text("\n".join([header, *lines]))
    counts = table("well", ("B2",), ("B3",), ("B4",))
    with pytest.raises(fb.InputError, match="needs quotes"):
        fb.read_screen(counts, plate_map=file) if as_map else fb.read_screen(file)
