"""The same screen however it is saved; limits; and fuzzing."""

import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import fastbranch as fb

TIDY = [["dose", "replicate", "time", "count"]] + [
    [dose, well, time, count]
    for dose, counts in (("0", "1200 1850.5"), ("0.125", "1100 0"))
    for well in "12"
    for time, count in zip(("0", "1.5"), counts.split(), strict=True)
]
WIDE = [["Elapsed", "Control", "Erl 1.375 µM", "Erl 30 nM"]] + [
    [time, "10.5", "1.234", time + "1"] for time in ("0", "3", "6", "9")
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def save(path, grid, separator=",", end="\n", encoding="utf-8"):
    path.write_bytes("".join(separator.join(row) + end for row in grid).encode(encoding))
    return path


def numbers(screen):
    return screen.dose.tolist(), screen.time.tolist(), screen.count.tolist()


@pytest.fixture(scope="module")
def saved_plainly(folder):
    """The numbers in each grid, by its first cell."""
    return {own[0][0]: numbers(fb.read_screen(save(folder / "plain", own))) for own in (TIDY, WIDE)}


@settings(max_examples=150)
@given(
    grid=st.sampled_from([TIDY, WIDE]),
    separator=st.sampled_from(",;\t"),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be", "utf-32"]),
    cell=st.sampled_from(["{}", " {} ", '"{}"']),
    case=st.sampled_from([str, str.lower, str.title]),
    title=st.sampled_from([[], [["Run 3, plate 2; time, dose"]], [["2020"], []]]),
    gap=st.sampled_from([[], [[]], [["", "", "", ""]]]),
    random=st.randoms(use_true_random=False),
)
def test_the_way_of_saving_never_matters(
    folder, saved_plainly, grid, separator, comma, end, encoding, cell, case, title, gap, random
):
    cell = '"{}"' if comma and separator == "," else cell

    def spell(text):
        text = case(text).replace("\u039c", "µ")
        return cell.format(text.replace(".", ",") if comma else text)

    header, *body = [list(map(spell, row)) for row in grid]
    random.shuffle(body)
    varied = [*title, header, *gap, *body[:2], *gap, *body[2:], *gap]
    path = save(folder / "varied", varied, separator, end, encoding)
    assert numbers(fb.read_screen(path)) == saved_plainly[grid[0][0]]


@pytest.mark.parametrize(
    ("dose", "count", "options", "expected"),
    [
        ("0,5", "1.234", {}, 1234),
        ("0.5", "1,234", {}, 1234),
        ("0.5", "1.234", {}, 1.234),
        ("1", "1.234", {"decimal": ","}, 1234),
        ("1", "1,234", {"decimal": ","}, 1.234),
        ("1", "1 234,5", {}, 1234.5),
        ("1", "1,234,567", {}, 1234567),
    ],
)
def test_digit_groups(tmp_path, dose, count, options, expected):
    path = save(tmp_path / "s", [["dose", "time", "count"], [dose, "0", count]], ";")
    assert fb.read_screen(path, **options).count.tolist() == [expected]


WORDS = [
    *["time", "Elapsed", "dose", "count", "well", "plate", "drug", "drug2.conc", "rep", "line"],
    *[
        "B2",
        "B3",
        "B2, Image 1",
        "A",
        "B",
        "DMSO",
        "Blank",
        "Erl 1 nM",
        "x 2 %",
        "(B2)",
        "h",
        "1 d",
    ],
    *["", "0", "1", "2", "3", "-1", "1,234", "1.234", "1e308", "1e999", "NaN", '"', "9" * 400, "²"],
]
BLOCK = [["", "Erl", ""], ["Time", "0", "1"], ["0", "5", "6"], ["3", "7", "8"]]
STACKED = [["PC9"], *BLOCK, ["H23"], *BLOCK]
cells = st.one_of(st.sampled_from(WORDS), st.sampled_from(WORDS), st.text(max_size=6))


@st.composite
def damaged(draw, *grids):
    grid = [list(row) for row in draw(st.sampled_from(grids))]
    for _ in range(draw(st.integers(1, 5))):
        row = draw(st.sampled_from([grid[0], *grid]))
        place = draw(st.integers(0, len(row)))
        match draw(st.integers(0, 4)):
            case 0:
                grid.insert(draw(st.integers(0, len(grid))), draw(st.lists(cells, max_size=5)))
            case 1:
                for own in grid:
                    own.insert(place, draw(cells))
            case 2:
                del row[place:]
            case _:
                row[place : place + 1] = [draw(cells)]
    return grid


@st.composite
def annotated(draw, *grids):
    """A sound table with any text in lines of its own, above it or below it."""
    lines = st.lists(
        st.lists(cells, min_size=1, max_size=2).map(" ".join).map(lambda t: [t]), max_size=2
    )
    return [*draw(lines), *draw(st.sampled_from(grids)), *draw(lines)]


def is_accepted(source, **options):
    """Whether the source is read. What is read must be sound, and a refusal an InputError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "left out")
            screens = fb.read_screens(source, **options)
    except fb.InputError:
        return False
    for screen in screens:
        assert screen.observations > 0
        assert np.isfinite([screen.dose, screen.time]).all()
        assert screen.notes
    return True


def share_accepted(strategy, read, examples):
    """The share of a strategy's examples for which `read` says that they were accepted."""
    outcomes = []

    @settings(max_examples=examples)
    @given(strategy)
    def run(example):
        outcomes.append(read(example))

    run()
    return np.mean(outcomes)


MATRIX = [["1", "2"], ["3", "4"]]
MATRIX_OPTIONS = {"doses": [0, 1], "times": [0]}
ACROSS = [["well", "dose", "0 h", "3 h"], ["B2", "0", "5", "6"], ["B3", "1", "7", "8"]]
PRISM = [
    ["Time", "0", "", "Erl 1 nM", ""],
    ["", "Mean", "SD", "Mean", "SD"],
    list("05161"),
    list("37181"),
]
MAPS = (
    [["well", "drug", "dose"], ["B2", "DMSO", "0"], ["B3", "Erl", "1"]],
    [["", "1", "2", "3"], ["A"], ["B", "", "0", "Erl 1 nM"]],
    [
        ['<plateMap><wells><well row="', "1", '" col="', "1", '"><items>'],
        ['<wellItem type="Compound" concentration="', "5", '"/>'],
        ["</items></well></wells></plateMap>"],
    ],
)


def read_table(folder, grid, separator, options):
    is_accepted(pd.DataFrame(map(dict, map(enumerate, grid))), **options)
    return is_accepted(save(folder / "table", grid, separator), **options)


def read_map(folder, grid):
    path = save(folder / "map", grid, "" if "<plateMap" in str(grid) else ",")
    return is_accepted(pd.DataFrame({"time": [0], "B2": 1, "B3": 2}), plate_map=path)


def read_headers(labels):
    return is_accepted(pd.DataFrame([[1] * (len(labels) + 1)], columns=["time", *labels]))


# Most heavily damaged files are rightly refused, so these show that nothing else goes wrong. Each
# is paired with milder input, most of which must be read.


def test_fuzzed_tables(folder):
    options = [{}, {}, {"endpoint": True}, {"layout": "wide"}, MATRIX_OPTIONS]
    heavy = st.tuples(
        damaged(TIDY, WIDE, STACKED, MATRIX, ACROSS, PRISM),
        st.sampled_from(",;\t "),
        st.sampled_from(options),
    )
    assert share_accepted(heavy, lambda own: read_table(folder, *own), 300) > 0.05
    mild = st.tuples(annotated(TIDY, WIDE, STACKED, ACROSS, PRISM), st.sampled_from(",\t"))
    assert share_accepted(mild, lambda own: read_table(folder, *own, {}), 100) > 0.75


def test_fuzzed_headers():
    heavy = st.lists(st.lists(cells, max_size=4).map(" ".join), min_size=1, max_size=4)
    assert share_accepted(heavy, read_headers, 150) > 0.02
    mild = st.lists(cells.map("{} 10 nM".format), min_size=1, max_size=4)
    assert share_accepted(mild, read_headers, 100) > 0.5


def test_fuzzed_plate_maps(folder):
    assert share_accepted(damaged(*MAPS), lambda grid: read_map(folder, grid), 150) > 0.1
    assert share_accepted(annotated(*MAPS[:2]), lambda grid: read_map(folder, grid), 60) > 0.75


def workbook(**cells):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in TIDY:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(data)
    return data


def test_file_size_limit(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(fb.InputError, match="200 MB"):
        fb.read_screen(tmp_path / "big.csv")


def test_unpacked_size_limit(tmp_path):
    data = workbook()
    with (
        zipfile.ZipFile(data, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(bytes(1_000_000))
    (tmp_path / "s.xlsx").write_bytes(data.getvalue())
    with pytest.raises(fb.InputError, match=r"unpacked.*200 MB"):
        fb.read_screen(tmp_path / "s.xlsx")


def test_sparse_or_damaged_workbook(tmp_path):
    path = tmp_path / "s.xlsx"
    path.write_bytes(workbook(XFD1048576=1).getvalue())
    with pytest.raises(fb.InputError, match="1,048,576 rows by 16,384 columns"):
        fb.read_screen(path)
    path.write_bytes(workbook().getvalue()[:900])
    with pytest.raises(fb.InputError, match="damaged"):
        fb.read_screen(path)


def test_an_old_workbook_of_sparse_sheets_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    book = xlwt.Workbook()
    for name in "abcd":
        sheet = book.add_sheet(name)
        sheet.write(0, 0, "time")
        sheet.write(65_535, 255, 1)
    book.save(tmp_path / "s.xls")
    monkeypatch.setattr("fastbranch.readers.cells.workbook.CalamineWorkbook", None)
    with pytest.raises(fb.InputError, match="50,000,000 cells in all"):
        fb.read_screen(tmp_path / "s.xls")
    (tmp_path / "s.xls").write_bytes((tmp_path / "s.xls").read_bytes()[:700])
    with pytest.raises(fb.InputError, match="damaged"):
        fb.read_screen(tmp_path / "s.xls")


@pytest.mark.parametrize("flag", [True, False, np.True_])
def test_a_boolean_is_no_count_even_beside_its_number(flag):
    counts = pd.Series([0, 1, flag], dtype=object)
    with pytest.raises(fb.InputError, match=f"row 3.*{flag}"):
        fb.read_screen(pd.DataFrame({"dose": 0, "time": [0, 1, 2], "count": counts}))


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "s").write_bytes("drug,dose,time,count\né,1,0,5\n".encode() + b"\xe9,1,1,6\n")
    assert fb.read_screen(tmp_path / "s").name == "é"


def test_times_at_the_ends_of_the_floats_raise_no_numerical_warning():
    assert is_accepted(pd.DataFrame({"time": [-1e308, 1e308], "0": [5, 6]}))


@pytest.mark.parametrize("end", ["", "\n", "\n\n"])  # an empty line sends it to the other parser
def test_both_parsers_of_text_agree_on_numbers_and_rows(tmp_path, end):
    text = "well,dose,time,count\n B2 ,0.1,0, 1e3\nB2,0.1,1,0.30000000000000004"
    (tmp_path / "s.csv").write_text(text + end)
    screen = fb.read_screen(tmp_path / "s.csv")
    assert (screen.count.tolist(), screen.replicate[0]) == ([1000, 0.1 + 0.2], "B2")
    (tmp_path / "s.csv").write_text(text.replace("1e3", "1_0") + end)
    with pytest.raises(fb.InputError, match=r"row 2.*'1_0' is not a count"):
        fb.read_screen(tmp_path / "s.csv")


def test_single_precision_keeps_its_digits():
    frame = pd.DataFrame({"dose": 0.1, "time": [0, 1], "count": [5, None]}, dtype="float32")
    screen = fb.read_screen(frame)
    assert (screen.doses.tolist(), screen.observations) == ([0.1], 1)


def test_times_with_no_header_are_explained(tmp_path):
    (tmp_path / "s.csv").write_text(",Control,Erl 1 nM\n0,5,6\n24,7,8")
    with pytest.raises(fb.InputError, match=r"begins 'Control'.*down one column"):
        fb.read_screen(tmp_path / "s.csv")


def test_count_and_time_limits(tmp_path):
    (tmp_path / "s.csv").write_text("dose,time,count\n" + "0,0,1\n" * 5_001_000)
    with pytest.raises(fb.InputError, match="5,000,000"):
        fb.read_screen(tmp_path / "s.csv")
    (tmp_path / "s.csv").write_text("time" + ",1" * 1000 + "\n" + ("0" + ",1" * 1000 + "\n") * 5001)
    with pytest.raises(fb.InputError, match="5,000,000"):
        fb.read_screen(tmp_path / "s.csv")
    with pytest.raises(fb.InputError, match="10,000 times"):
        fb.read_screen(pd.DataFrame({"dose": 0, "time": range(10_001), "count": 1}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32"])
def test_doctype_is_refused(tmp_path, encoding):
    xml = '<?xml version="1.0"?><!DOCTYPE plateMap><plateMap/>'.encode(encoding)
    (tmp_path / "map").write_bytes(xml)
    with pytest.raises(fb.InputError, match="DOCTYPE"):
        fb.read_screen(pd.DataFrame({"time": [0], "B2": 1}), plate_map=tmp_path / "map")
    data = workbook()
    with zipfile.ZipFile(data, "a") as archive:
        archive.writestr("xl/extra.xml", xml)
    (tmp_path / "s.xlsx").write_bytes(data.getvalue())
    with pytest.raises(fb.InputError, match="DOCTYPE"):
        fb.read_screen(tmp_path / "s.xlsx")
