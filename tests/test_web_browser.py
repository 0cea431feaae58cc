"""The local page in a real Chromium, used as a biologist would.

With FASTBRANCH_SCREENSHOTS set to a folder, each state is also saved there as a picture.
"""

import os
import re
import shutil
import time
from pathlib import Path

import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright
from serving import EXPORT, EXPORT_MAP, HTML_NAME, served, tidy, unzipped, workers_of

import fastbranch as fb

PATIENCE = 400_000  # milliseconds; the first analysis may have to compile the kernels
SMALL_LAPTOP = {"width": 1280, "height": 720}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not found:
        stop = pytest.fail if os.environ.get("FASTBRANCH_NEEDS_BROWSER") else pytest.skip
        stop("there is no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with served(tmp_path_factory.mktemp("served")) as running:
        yield running


@pytest.fixture
def page(browser, server):
    """The first page. No script may fail or open a dialog, and nothing may be asked of others."""
    faults = []
    with browser.new_context(viewport=SMALL_LAPTOP) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda own: own.url.startswith(server.address) or faults.append(own.url))
        page.goto(server.address)
        yield page
    assert faults == []


def state(page, name):
    """What must hold in every state: it fits, controls have labels, and no flag is shown."""
    page.wait_for_load_state()
    if folder := os.environ.get("FASTBRANCH_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= SMALL_LAPTOP["width"]
    unlabelled = """[...document.querySelectorAll('input:not([type=hidden]), select, progress')]
        .filter((control) => !control.labels.length).map((control) => control.name)"""
    assert page.evaluate(unlabelled) == []
    assert re.findall(r"--[a-z]\S+|in Python", page.inner_text("body")) == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def settled(page):
    """Wait until a page has loaded that shows no progress."""
    expect(page.locator("body:has(footer):not(:has(progress))")).to_be_visible()


def read(page, name, content, plate_map=None):
    file = {"name": name, "mimeType": "text/plain", "buffer": content}
    page.get_by_label("Counts", exact=True).set_input_files(file)
    if plate_map:
        page.get_by_label("Plate map").set_input_files(plate_map)
    press(page, "Read the counts")
    settled(page)


def analyse(page):
    page.get_by_role("button", name="Analyse").first.click()
    expect(page.get_by_role("link", name="Download the results")).to_be_visible()


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return started.value.path()


def test_a_tidy_file_by_keyboard_and_then_each_question(page, server):
    state(page, "first")
    read(page, "plate.csv", tidy())
    expect(page.get_by_text("Read 1 screen with 32 wells")).to_be_visible()
    state(page, "tidy")
    for _ in range(3):  # past the two steps that are open
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".badge")).to_have_text(re.compile("^Induced"))
    state(page, "report")
    kept = download(page, "Download the results")

    page.get_by_role("link", name="Predict a schedule").click()
    page.get_by_label("Doses").fill("2")
    page.get_by_label("Schedule").fill("24:1,0:0")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Schedule")).to_have_accessible_description(re.compile("increase"))
    assert page.get_by_label("Doses").input_value() == "2"
    state(page, "predict-refused")
    page.get_by_label("Schedule").fill("0:1,24:0")
    press(page, "Predict")
    expect(page.locator("#answer")).to_contain_text("under the schedule 0:1,24:0")
    state(page, "predict")
    assert download(page, "prediction.csv").read_text().splitlines()[1].startswith("2,0,total")

    page.get_by_role("link", name="Find the best schedule").click()
    page.get_by_label("Highest dose allowed").fill("-1")
    press(page, "Find it")
    expect(page.get_by_role("alert")).to_contain_text("“Highest dose allowed” must be")
    page.get_by_label("Highest dose allowed").fill("4")
    press(page, "Find it")
    expect(page.locator("#answer")).to_contain_text("To test it")
    state(page, "schedule")
    assert fb.load(download(page, "schedule.json")).dose == 4

    page.get_by_role("link", name="Plan the next plate").click()
    page.get_by_label("Wells").fill("48")
    press(page, "Plan")
    expect(page.locator("#answer")).to_contain_text("Chance of detection")
    state(page, "plan")
    assert len(download(page, "plan-plate-map.csv").read_text().splitlines()) == 1 + 48

    page.goto(server.address)
    page.get_by_label("Saved result").set_input_files(kept)
    press(page, "Open the result")
    expect(page.locator(".badge")).to_have_text(re.compile("^Induced"))


def test_an_export_gives_the_same_with_its_map_and_with_wells_that_were_marked(page, server):
    read(page, "plate1.txt", EXPORT.read_bytes(), EXPORT_MAP)
    expect(page.get_by_role("img", name=re.compile("C4: .*0.125 µM"))).to_be_visible()
    state(page, "export")
    analyse(page)
    mapped = unzipped(download(page, "Download the results").read_bytes())

    page.goto(server.address)
    read(page, "plate1.txt", EXPORT.read_bytes())
    expect(page.get_by_label("Plate map")).to_have_accessible_description(re.compile("no doses"))
    state(page, "no-map")
    page.get_by_label("C4:").drag_to(page.get_by_label("F10:"))
    for label, text in {"Drug": "Drug X", "First dose": "8", "Unit": "µM", "Dilution": "½"}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("The dose falls from").select_option("right to left")
    press(page, "Give them this series")
    expect(page.get_by_role("alert").last).to_contain_text("“Dilution” must be a number")
    expect(page.locator("[name=well]:checked")).to_have_count(28)
    state(page, "marking-refused")
    page.get_by_label("Dilution").fill("2")
    press(page, "Give them this series")
    page.get_by_label("C4: Drug X, 0.125 µM").focus()
    for key in ["ArrowLeft", *["Space", "ArrowDown"] * 4]:
        page.keyboard.press(key)
    press(page, "Make them controls")
    expect(page.get_by_text("Read 1 screen with 32 wells, 8 doses")).to_be_visible()
    state(page, "marked")
    analyse(page)
    marked = unzipped(download(page, "Download the results").read_bytes())
    assert marked["results/response.csv"] == mapped["results/response.csv"]
    assert b"--plate-map marked-plate-map.csv" in marked["command.txt"]
    assert "marked-plate-map.csv" in marked


def test_a_file_that_can_be_read_in_two_ways(page, tmp_path):
    book = openpyxl.Workbook()
    for name, cells in (("March", 1000), ("Trial", 3000)):
        sheet = book.create_sheet(name)
        sheet.append(["well", "dose", "time", "Red count", "Green count"])
        for well, dose in (("B2", 0), ("B3", 5)):
            for hours in (0, 24, 48):
                sheet.append([well, dose, hours, cells + hours * (9 - dose), 70 + hours + dose])
    book.save(tmp_path / "two.xlsx")
    read(page, "two.xlsx", (tmp_path / "two.xlsx").read_bytes())
    expect(page.get_by_role("alert")).to_contain_text("Pick one with “Sheets”")
    state(page, "ambiguous")
    page.get_by_label("Trial").check()
    press(page, "Read again")
    expect(page.get_by_role("alert")).to_contain_text("“Column of counts”")
    state(page, "ambiguous-column")
    page.get_by_label("Column of counts").select_option("Red count")
    press(page, "Read again")
    expect(page.get_by_text("counts from column 'Red count'")).to_be_visible()
    expect(page.get_by_role("cell", name="3000 at 0").first).to_be_visible()


def test_damaged_files_are_refused_beside_their_boxes(page, server):
    press(page, "Read the counts")
    expect(page.get_by_role("alert")).to_contain_text("Choose a file first")
    read(page, "cut.xlsx", b"PK\x03\x04" + bytes(range(256)))
    counts = page.get_by_label("Counts", exact=True)
    expect(counts).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_role("button", name="Analyse")).to_have_count(0)
    state(page, "damaged")
    counts.set_input_files({"name": "whole.csv", "mimeType": "text/csv", "buffer": tidy()})
    press(page, "Read again")
    expect(page.get_by_text("Read 1 screen")).to_be_visible()

    page.goto(server.address)
    file = {"name": "result.json", "mimeType": "text/plain", "buffer": b"{}"}
    page.get_by_label("Saved result").set_input_files(file)
    press(page, "Open the result")
    expect(page.get_by_role("alert")).to_contain_text("result.json: it is not a saved")
    state(page, "damaged-result")


def test_a_run_is_found_again_and_cancelled(page, server):
    read(page, "drugs.csv", tidy(*"abcdefghijkl"))
    page.get_by_role("button", name="Analyse all 12 screens").click()
    expect(page.locator("progress[value]")).to_be_visible()
    page.reload()
    expect(page.get_by_role("status")).to_have_text("Analysing…")
    state(page, "progress")
    press(page, "Cancel")
    expect(page.get_by_role("status")).to_contain_text("Cancelled")
    state(page, "cancelled")

    def work_done():
        return sum(sum(worker.cpu_times()[:2]) for worker in workers_of(server))

    before = work_done()
    time.sleep(1)
    assert work_done() < before + 0.2


def test_a_drug_named_with_html_stays_text_from_the_ranking_to_a_question(page):
    read(page, f"{HTML_NAME}.csv", tidy(HTML_NAME, "plain"))
    expect(page.get_by_role("heading", name=HTML_NAME)).to_be_visible()
    state(page, "many")
    analyse(page)
    state(page, "ranking")
    for link in (HTML_NAME, "Predict a schedule"):
        page.get_by_role("link", name=link).click()
        expect(page.get_by_role("heading", name=HTML_NAME)).to_be_visible()
        assert page.locator("img[src=x]").count() == 0
