"""Files as their owners published them. Expected values are taken from the files themselves."""

import numpy as np
import pandas as pd
import pytest

import fastbranch as fb


@pytest.fixture
def formats(reference):
    return reference / "formats"


def series(screen, well):
    return screen.count[screen.replicate == well].tolist()


def test_phenopop_matrix_is_the_tidy_screen(reference, formats):
    tidy = fb.read_screen(reference / "baf3/mix-1to1.csv")
    matrix = fb.read_screen(formats / "phenopop_matrix.csv", doses=tidy.doses, times=tidy.times)
    pd.testing.assert_frame_equal(matrix.to_frame(), tidy.to_frame())
    pd.testing.assert_frame_equal(
        tidy.to_frame(), pd.read_csv(reference / "baf3/mix-1to1.csv"), check_dtype=False
    )


def test_quaranta(formats):
    path = formats / "quaranta_pc9_sublines_erlotinib.csv"
    screens = fb.read_screens(path)
    totals = pd.read_csv(path).groupby("cellLine")["NumNuclei"].sum()
    assert {screen.name: screen.count.sum() for screen in screens} == totals.to_dict()
    assert {(screen.wells, len(screen.times)) for screen in screens} == {(18, 19)}
    assert series(screens[0], "1_B02")[:3] == [338, 543, 994]


def test_vanderbilt(formats):
    path = formats / "vanderbilt_pc9_osimertinib_combo.csv"
    raw = pd.read_csv(path)
    for drug, other, wells in (("dasatinib", "drug2", 10), ("osimertinib", "drug1", 12)):
        screen = fb.read_screen(path, drug=drug)
        assert (screen.wells, screen.dose_unit) == (wells, "M")
        assert sorted(screen.count) == sorted(raw["cell.count"][raw[f"{other}.conc"] == 0])


def test_gr_calculator(formats):
    path = formats / "gr_caseC_toy.tsv"
    assert len(fb.read_screens(path)) == 3 * 4 * 2
    screen = fb.read_screen(path, cell_line="MCF7", drug="drugB", condition="perturbation=1")
    raw = pd.read_csv(path, sep="\t").query(
        "cell_line == 'MCF7' and agent in ['-', 'drugB'] and perturbation == 1"
    )
    assert screen.endpoint
    assert sorted(zip(screen.dose, screen.time, screen.count, strict=True)) == sorted(
        zip(raw["concentration"], raw["time"], raw["cell_count"], strict=True)
    )


def test_meyer_repeated_headers(formats):
    screen = fb.read_screen(formats / "meyer_pc9_latin1_duplicate_headers.csv", drug="Erlotinib")
    assert (screen.doses.tolist(), screen.dose_unit) == ([0, 0.08, 0.31, 1.25, 5], "µM")
    assert screen.count[screen.time == 0][[0, 1, -2, -1]].tolist() == [
        0.8439,
        0.4333,
        0.5449,
        0.4101,
    ]
    assert screen.measure == "signal"


def test_meyer_stacked(formats):
    path = formats / "meyer_pc9_erlotinib_stacked.xlsx"
    screen = fb.read_screen(path, sheet="030719_PC9_Erl_phase")
    assert (screen.wells, len(screen.times), screen.doses[-1]) == (27, 25, 1000)
    assert screen.count[screen.time == 0][:3].tolist() == [8.598206, 7.644777, 9.371721]


def test_incucyte_confluence(formats):
    path = formats / "incucyte_zoom_confluence.txt"
    plate_map = path.with_suffix(".PlateMap")
    assert [s.wells for s in fb.read_screens(path, plate_map=plate_map)] == [6, 18, 18, 18]
    screen = fb.read_screen(path, plate_map=plate_map, condition="8 x 10e4/mL")
    assert series(screen, "B2")[:2] == [15.75452, 16.65099]
    assert set(screen.dose[screen.replicate == "B2"]) == {0}
    assert (screen.doses[-1], screen.measure) == (30, "confluence")


@pytest.mark.parametrize(
    ("name", "first", "measure"),
    [
        ("zoom_per_image", np.mean([109, 109, 163, 0, 273, 109, 0, 0, 109]), "count"),
        ("vessel_stderr", 5499.2, "per-image"),
    ],
)
def test_incucyte_without_doses(formats, name, first, measure):
    path = formats / f"incucyte_{name}.txt"
    with pytest.raises(fb.InputError, match="--plate-map"):
        fb.read_screen(path)
    screen = fb.read_screen(path, plate_map=pd.DataFrame({"well": ["B2", "C2"], "dose": [0, 1]}))
    assert (screen.wells, screen.measure) == (2, measure)
    assert series(screen, "B2")[0] == pytest.approx(first)
