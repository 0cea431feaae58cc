"""The script that builds the folder of other people's data from clones."""

import hashlib
import shutil
from pathlib import Path

import pytest

from scripts import reference_data

VALIDATION = Path(__file__).parent.parent / "docs" / "validation.md"
PC9_CLONES = "plates/harris_pc9_sublines.csv"
# Invented values, in the layout of the Quaranta lab's table and with its line ends.
TABLE = (
    b"plate,ID,cellLine,conc,time,NumNuclei\r"
    b"2,1_B04,DS1,3,24,90\r1,1_B04,DS1,3,0,100\r1,1_B10,DS1,7.00E-04,0,110"
)


def build(clones, folder):
    return reference_data.main([str(clones), str(folder)])


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def clones(tmp_path, monkeypatch):
    """A clone with the one original that the script is made to seek, and a file of its size."""
    original = reference_data.Original(
        name="quaranta_pc9_sublines_erlotinib.csv",
        repository="lab/screens",
        size=len(TABLE),
        sha256=hashlib.sha256(TABLE).hexdigest(),
    )
    monkeypatch.setattr(reference_data, "ORIGINALS", [original])
    clone = tmp_path / "clones" / "screens"
    (clone / "deep").mkdir(parents=True)
    (clone / "deep" / "any name.txt").write_bytes(TABLE)
    (clone / original.name).write_bytes(TABLE.replace(b"90", b"91"))
    return clone.parent


def test_an_original_is_found_by_content_and_converted(clones, tmp_path):
    folder = tmp_path / "built"
    assert build(clones, folder) == 0
    assert (folder / "formats/quaranta_pc9_sublines_erlotinib.csv").read_bytes() == TABLE
    assert (folder / PC9_CLONES).read_text().splitlines() == [
        "cell_line,drug,dose,replicate,time,count",
        "PC9-DS1,erlotinib,0.0007,1_B10,0,110",
        "PC9-DS1,erlotinib,3,1_B04,0,100",
        "PC9-DS1,erlotinib,3,1_B04,24,90",
    ]


def test_a_changed_original_is_reported_and_not_used(clones, tmp_path, capsys):
    shutil.rmtree(clones / "screens" / "deep")
    assert build(clones, tmp_path / "built") == 1
    assert "github.com/lab/screens" in capsys.readouterr().out
    assert files_in(tmp_path / "built") == {"published/ags.csv"}


def test_a_file_that_differs_is_kept(clones, tmp_path, capsys):
    folder = tmp_path / "built"
    build(clones, folder)
    (folder / PC9_CLONES).write_text("completed by hand")
    assert build(clones, folder) == 0
    assert (folder / PC9_CLONES).read_text() == "completed by hand"
    assert f"kept       {PC9_CLONES}" in capsys.readouterr().out


def test_clones_must_be_a_folder(tmp_path, capsys):
    with pytest.raises(SystemExit):
        build(tmp_path / "absent", tmp_path / "built")
    assert "is not a folder" in capsys.readouterr().err


def test_what_is_built_is_the_reference_data(reference, tmp_path):
    assert build(reference / "formats", tmp_path) == 0
    built = files_in(tmp_path)
    assert built > {"baf3/mix-1to1.csv", PC9_CLONES, "published/ags.csv"}
    assert files_in(tmp_path / "formats") == files_in(reference / "formats")
    for name in built:
        expected = (reference / name).read_bytes().splitlines()
        if name == PC9_CLONES:  # the original lacks the wells at 12 µM
            expected = [line for line in expected if b",erlotinib,12," not in line]
        assert (tmp_path / name).read_bytes().splitlines() == expected, name


def test_every_real_screen_is_accounted_for(reference, tmp_path, capsys):
    build(reference / "formats", tmp_path)
    printed = capsys.readouterr().out
    page = VALIDATION.read_text(encoding="utf-8")
    for name in files_in(reference):
        if name.startswith(("baf3/", "plates/")):
            assert name in printed
            assert name in page


def test_the_manual_credits_every_original():
    rows = VALIDATION.read_text(encoding="utf-8").splitlines()
    for original in reference_data.ORIGINALS:
        assert any(f"`{original.name}`" in row and original.repository in row for row in rows)
