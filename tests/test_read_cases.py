"""Small files like those of labs and instruments, each with its right reading or refusal."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastbranch as fb

FOLDER = Path(__file__).parent / "fixtures" / "reading"
CASES = json.loads((FOLDER / "expected.json").read_text())
# How the messages word the causes that expected.json states.
WORDING = {
    "the blocks hold different metrics": "hold different metrics.*Green.*Red.*--condition metric=",
    "Elapsed starts again while Date Time runs on, with no new header": (
        "elapsed time starts again while 'Date Time' runs on, with no new header"
    ),
    "two dose headers are error cells": "2 of the headers are error cells",
    "the doses in the header are logarithms (negative numbers), which are not read": (
        r"doses in the header are logarithms \(negative numbers\), which are not read"
    ),
}
READ = [name for name, case in CASES.items() if "screens" in case]
REFUSED = [name for name, case in CASES.items() if "refuse" in case]


def options_of(name):
    options = dict(CASES[name]["options"])
    if "plate_map" in options:
        options["plate_map"] = FOLDER / options["plate_map"]
    return options


def read(name, **options):
    return fb.read_screens(FOLDER / CASES[name]["read"], **options_of(name), **options)


@pytest.mark.parametrize("name", READ)
def test_reading(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        screens = {screen.name: screen for screen in read(name)}
    assert len(caught) == ("with a warning" in CASES[name].get("note", ""))
    assert len(screens) == len(CASES[name]["screens"])
    for expected in CASES[name]["screens"]:
        screen = screens[" / ".join(filter(None, [expected["cell_line"], expected["drug"]]))]
        assert screen.doses.tolist() == expected["doses"]
        assert screen.times.tolist() == expected["times"]
        assert screen.wells == expected["wells"]
        assert np.nansum(screen.count) == pytest.approx(expected["sum_of_counts"])
        if "measure" in expected:
            assert screen.measure == expected["measure"]


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(name):
    cause = CASES[name]["refuse"]
    with pytest.raises(fb.InputError, match=WORDING.get(cause, cause)):
        read(name)


@pytest.mark.parametrize(
    ("name", "options", "last_time", "total"),
    [
        (
            "04-stacked-metrics.txt",
            {"condition": "metric=Green Object Count (Per Well)"},
            72,
            80311,
        ),
        ("35-spark-times-across.csv", {"layout": "times-across"}, 259200, 56663),
        (
            "05-elapsed-restarts.txt",
            {"columns": {"time": "Date Time"}, "drug_added": "2025-03-03 09:00"},
            84,
            131133,
        ),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(name, options, last_time, total):
    (screen,) = read(name, **options)
    assert (screen.wells, screen.times[-1], screen.count.sum()) == (6, last_time, total)


@pytest.mark.parametrize("name", READ)
def test_the_options_that_inspect_prints_reproduce_its_reading(cli, name):
    options, flags = options_of(name), []
    for role, column in options.pop("columns", {}).items():
        flags += ["--column", f"{role}={column}"]
    for option, value in options.items():
        flags += ["--" + option.replace("_", "-"), value]
    path = FOLDER / CASES[name]["read"]
    first = json.loads(cli("inspect", path, "--json", *flags).out)
    again = json.loads(cli("inspect", path, "--json", *first["options"]).out)
    for screen in first["screens"] + again["screens"]:
        del screen["notes"]
    assert again == first


def test_means_say_that_the_wells_are_needed():
    (screen,) = read("13-prism-mean-sd-n.csv")
    assert any("needs the counts of the single wells" in note for note in screen.notes)
