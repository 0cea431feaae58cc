import dataclasses
import json
import subprocess
import sys

import pytest

from fastbranch.cli.reading import _FLAGS
from fastbranch.io.readers.options import ReadOptions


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
    assert set(_FLAGS) == {field.name for field in dataclasses.fields(ReadOptions)}


def test_flags_import_nothing_heavy():
    code = "import sys, fastbranch.cli.inspect; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
