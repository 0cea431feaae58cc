import dataclasses
import inspect
import json
import shlex
import subprocess
import sys

import pytest

import fastbranch as fb
from fastbranch.readers.options import FLAGS, ReadOptions


@pytest.fixture
def path(tmp_path):
    lines = [
        f"{drug},{d},{t},{9 + t}" for drug in ("[bold]", "B") for d in (0, 2) for t in (0, 4, 8)
    ]
    (tmp_path / "s.csv").write_text("drug,dose,time,n\n" + "\n".join(lines) + "\nC,1,0,oops\n")
    return tmp_path / "s.csv"


def test_json(cli, path):
    flags = ["--column", "count=n", "--time-window", ":4", "--dose-unit", "nM", "--no-endpoint"]
    done = cli("inspect", path, "--json", *flags)
    found = json.loads(done.out)
    keys = ("name", "wells", "doses", "observations", "dose_unit")
    assert [found["screens"][1][key] for key in keys] == ["B", 2, [0, 2], 4, "nM"]
    assert found["problems"][0]["name"] == "C"
    assert done.status == 0
    assert "oops" in done.err


def test_text_stays_text(cli, path):
    done = cli("inspect", path, "--column", "count=n", "--drug", "[bold]")
    assert done.out.startswith("[bold]\n2 wells, 3 times from 0 to 8")
    assert "count = 'n'" in done.out


def test_matrix_flags(cli, tmp_path):
    (tmp_path / "m.csv").write_text("1,2\n3,4\n")
    done = cli("inspect", tmp_path / "m.csv", "--doses", "0,0.5", "--times", "1,2", "--json")
    assert json.loads(done.out)["screens"][0]["doses"] == [0, 0.5]


@pytest.mark.parametrize(
    "flags", [[], ["--column", "n"], ["--doses", "a"], ["--time-window", "3"], ["--schedule", "x"]]
)
def test_bad_input_exits_with_one_message(cli, path, flags):
    done = cli("inspect", path, *flags)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)


def test_every_option_has_a_flag():
    assert set(FLAGS) == {field.name for field in dataclasses.fields(ReadOptions)}


def test_flags_import_nothing_heavy():
    code = "import sys, fastbranch.cli.inspect; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_top_of_the_sheet_shows_each_role(cli, tmp_path):
    rows = [
        "[red]My\x1b[2J run",
        "Time,DMSO,,Erl 1 nM,",
        ",Mean,SD,Mean,SD",
        "0,5,1,6,1",
        "9,7,1,8,1",
    ]
    (tmp_path / "s.csv").write_text("\n".join(rows))
    shown = [line.split() for line in cli("inspect", tmp_path / "s.csv").out.splitlines()]
    assert ["Row", "Role", "time", "well", "statistic", "well", "statistic"] in shown
    assert ["1", "title", r"[red]My\x1b[2J", "run"] in shown
    assert ["3", "header:", "statistic", "Mean", "SD", "Mean", "SD"] in shown
    assert ["4", "counts", "0", "5", "1", "6", "1"] in shown
    assert shown[-1] == ["--layout", "wide", "--column", "time=Time"]


def test_the_printed_options_keep_those_that_were_given(cli, path):
    flags = ["--column", "count=n", "--time-window", ":4", "--drug", "[bold]", "--no-endpoint"]
    flags += ["--schedule", "0:1,2.5:0", "--scale", "2"]
    first = cli("inspect", path, *flags).out
    printed = shlex.split(first.splitlines()[-1])
    assert set(flags) < set(printed)
    assert cli("inspect", path, *printed).out.splitlines()[:8] == first.splitlines()[:8]


def test_analyze_says_what_it_read_and_warns_of_a_slip(cli, tmp_path):
    rows = [f"{dose},1,{time},{90 + time}" for dose in (0, 5) for time in range(8)]
    (tmp_path / "s.csv").write_text("\n".join(["dose,rep,time (h),nuclei", *rows, "5,1,3,80"]))
    said = cli("analyze", tmp_path / "s.csv", "--json").err.splitlines()
    assert said[0] == (
        "Read 1 screen with 2 wells, 2 doses and 8 times (0 to 7 h); counts from column 'nuclei'."
    )
    assert [line[:28] for line in said if "twice" in line] == ["Warning: Left out 2 count(s)"]


@pytest.mark.parametrize("function", [fb.read_screen, fb.read_screens])
def test_every_option_is_a_typed_keyword_that_is_passed_on(function, monkeypatch):
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    _, *keywords = inspect.signature(function).parameters.values()
    assert [keyword.name for keyword in keywords] == names
    assert all(own.kind is own.KEYWORD_ONLY and own.annotation != own.empty for own in keywords)

    def refuse(**options):
        raise fb.InputError(options)

    monkeypatch.setattr("fastbranch.readers.read.ReadOptions", refuse)
    with pytest.raises(fb.InputError) as caught:
        function("s.csv", **{name: name for name in names})
    assert caught.value.args[0] == {name: name for name in names}


@pytest.mark.parametrize(
    "twice",
    [
        ["--drug", "B", "--drug", "C"],
        ["--scale", "2", "--scale", "3"],
        ["--column", "count=time"],
        ["--endpoint", "--no-endpoint"],
    ],
)
def test_a_flag_that_is_given_twice_never_replaces_itself(cli, path, twice):
    done = cli("inspect", path, "--column", "count=n", *twice)
    assert done.status == 2
    assert "is given twice" in done.err
