"""What only workbooks have: sizes that their bytes do not show, errors, merged cells and times."""

import zipfile

import openpyxl
import pytest
import xlwt

import fastbranch as fb

ROWS = [["Time", "DMSO", "Erl 10 nM"], [0, 100, 110], [24, 200, 150]]


def new_book(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def old_book(rows):
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "notes")
    sheet = book.add_sheet("counts", cell_overwrite_ok=True)
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    return book, sheet


def read(book, folder, **options):
    book.save(folder / "book")
    return fb.read_screen(folder / "book", **options)


def test_cells_that_hold_only_formatting_take_no_room(tmp_path):
    book = new_book(ROWS)
    book.active["XFD1048576"].number_format = "0.0"
    assert read(book, tmp_path).count.tolist() == [100, 200, 110, 150]


def test_a_sheet_that_is_too_large_does_not_stop_another(tmp_path):
    book = new_book(ROWS)
    other = book.create_sheet("scrap", 0)
    other["A1"] = other["XFD1048576"] = "x"
    assert any("'scrap' was not looked at" in note for note in read(book, tmp_path).notes)
    with pytest.raises(fb.InputError, match="1,048,576 rows"):
        read(book, tmp_path, sheet="scrap")


def with_shared_note(path, rows, noted):
    """A tidy workbook whose first rows each refer to one text of 32,000 characters."""
    body = [[0, time, 100 + time, "NOTE" if time < noted else None] for time in range(rows)]
    new_book([["dose", "time", "count", "note"], *body]).save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    if b"<t>NOTE</t>" in parts[sheet]:  # this version of openpyxl shares no texts itself
        parts[sheet] = parts[sheet].replace(b'"inlineStr"><is><t>NOTE</t></is>', b'"s"><v>0</v>')
        parts["xl/sharedStrings.xml"] = b"<sst><si><t>NOTE</t></si></sst>"
    parts["xl/sharedStrings.xml"] = parts["xl/sharedStrings.xml"].replace(b"NOTE", b"x" * 32_000)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_long_text_counts_for_each_cell_that_holds_it(tmp_path):
    assert fb.read_screen(with_shared_note(tmp_path / "few", 3200, 5)).observations == 3200
    with pytest.raises(fb.InputError, match="characters of text, counting each repeat"):
        fb.read_screen(with_shared_note(tmp_path / "many", 3200, 3200))


@pytest.mark.parametrize("letter", ["x", "ж"])
def test_a_long_text_in_an_old_workbook(tmp_path, letter):
    book, sheet = old_book([["dose", "time", "count", "note"], [0, 0, 5, letter * 32_000]])
    for row in range(2, 3200):
        for column, cell in enumerate([0, row, 5 + row, "short"]):
            sheet.write(row, column, cell)
    assert read(book, tmp_path).observations == 3199
    for row in range(2, 3200):
        sheet.write(row, 3, "y" + letter * 32_000)
    with pytest.raises(fb.InputError, match="characters of text, counting each repeat"):
        read(book, tmp_path)


def test_an_error_cell_is_an_error_in_a_header_and_missing_among_counts(tmp_path):
    new, (old, sheet) = new_book(ROWS), old_book(ROWS)
    for row, column in (2, 1), (0, 2):
        new.active.cell(row + 1, column + 1, "#REF!")
        sheet.row(row).set_cell_error(column, "#REF!")
        for book in new, old:
            if row:
                assert read(book, tmp_path).observations == 3
            else:
                with pytest.raises(fb.InputError, match=r"error cells.*#REF! in row 1, column 3"):
                    read(book, tmp_path)


def test_text_with_a_point_in_the_thousands_is_not_taken_for_a_fraction(tmp_path):
    book = new_book([["Version", "3.11"], ["Time", 0], [0, 950], [24, "1.900"]])
    with pytest.raises(fb.InputError, match="--decimal"):
        read(book, tmp_path)
    assert read(book, tmp_path, decimal=",").count.tolist() == [950, 1900]


def test_merged_headers_need_not_be_equally_wide(tmp_path):
    book = new_book([["Time", "DMSO", None, None, "Erl 1 nM"], [0, 5, 6, 7, 8], [9, 7, 8, 9, 9]])
    book.active.merge_cells("B1:D1")
    screen = read(book, tmp_path)
    assert screen.dose[screen.time == 0].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "h:mm"])
def test_times_past_24_hours(tmp_path, form):
    hours = [0, 8, 24, 36, 24 * 70]
    book = new_book([["Time", 0, 1], *([hour / 24, 5 + hour, 6 + hour] for hour in hours)])
    for cell in book.active["A"][1:]:
        cell.number_format = form
    assert read(book, tmp_path).times.tolist() == pytest.approx(hours)
