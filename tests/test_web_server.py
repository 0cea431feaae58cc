"""The server of the local page: whom it answers, what it keeps, and what it gives to download."""

import http.client
import io
import json
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest
from serving import EXPORT, EXPORT_MAP, ROOT, served, tidy, unzipped, workers_of
from werkzeug.datastructures import FileStorage, MultiDict
from werkzeug.test import encode_multipart

from fastbranch.errors import InputError
from fastbranch.readers.cells.decoding import MAX_BYTES
from fastbranch.readers.options import FLAGS, ROLES, column_flag, flag
from fastbranch.web import forms, plate


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with served(tmp_path_factory.mktemp("served")) as running:
        yield running


def ask(server, path="", form=None, headers=()):
    """One request. A path that starts with / is whole, and any other follows the secret."""
    address = urlsplit(server.address)
    body, headers = None, dict(headers)
    if form is not None:
        boundary, body = encode_multipart(form)
        headers["Content-Type"] = f"multipart/form-data; boundary={boundary}"
    connection = http.client.HTTPConnection(address.netloc)
    whole = path if path.startswith("/") else address.path + path
    connection.request("GET" if form is None else "POST", whole, body, headers)
    with connection.getresponse() as reply:
        content = reply.read()
    text = content.decode(errors="replace")
    return SimpleNamespace(status=reply.status, headers=reply.headers, content=content, text=text)


def file(name, content):
    return FileStorage(io.BytesIO(content), name)


def finished(server, path):
    """The page at a path, once it shows no progress."""
    deadline = time.monotonic() + 400
    while 'data-progress="' in (reply := ask(server, path)).text:
        assert time.monotonic() < deadline
    return reply


def uploaded(server, form):
    project = ask(server, form=MultiDict(form)).headers["Location"]
    finished(server, project)
    return project


def analysed(server, project, seed=""):
    return finished(server, ask(server, f"{project}analysis", {"seed": seed}).headers["Location"])


def test_it_listens_on_loopback_only(server):
    listening = psutil.Process(server.process.pid).net_connections()
    assert {own.laddr.ip for own in listening if own.status == "LISTEN"} == {"127.0.0.1"}
    assert ask(server).status == 200


@pytest.mark.parametrize("form", [None, {"example": "simulated"}])
@pytest.mark.parametrize(
    ("path", "headers", "cause"),
    [
        ("", {"Host": "lab.example"}, "own address"),
        ("", {"Host": "127.0.0.1:1"}, "own address"),
        ("", {"Origin": "http://lab.example"}, "other pages"),
        ("", {"Origin": "http://127.0.0.1:1"}, "other pages"),
        ("", {"Origin": "null"}, "other pages"),
        ("", {"Sec-Fetch-Site": "same-site"}, "other pages"),
        ("/", {}, "secret"),
        ("/%C3%A9/", {}, "secret"),
        ("/static/page.js", {}, "secret"),
    ],
)
def test_strangers_are_refused(server, path, headers, cause, form):
    reply = ask(server, path, form, headers)
    assert (reply.status, cause in reply.text) == (403, True)
    assert urlsplit(server.address).path not in reply.text


def test_a_page_fetches_nothing_from_elsewhere(server):
    reply = ask(server)
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
    assert not re.search(r"(src|href|action)=\"(\w+:)?//", reply.text)


@pytest.mark.parametrize("is_announced", [True, False])
def test_too_large_an_upload_is_refused_as_it_arrives(server, is_announced):
    address = urlsplit(server.address)
    length = f"Content-Length: {2 * MAX_BYTES}" if is_announced else "Transfer-Encoding: chunked"
    part = b'--x\r\nContent-Disposition: form-data; name="counts"; filename="a.csv"\r\n\r\n'
    with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
        connection.sendall(
            f"POST {address.path} HTTP/1.1\r\nHost: {address.netloc}\r\n{length}\r\n"
            "Content-Type: multipart/form-data; boundary=x\r\n\r\n".encode()
        )
        for piece in [] if is_announced else [part, *[b"1" * 10**6] * (MAX_BYTES // 10**6 + 1)]:
            connection.sendall(b"%x\r\n%b\r\n" % (len(piece), piece))
        reply = http.client.HTTPResponse(connection)  # although the upload has not ended
        reply.begin()
        assert reply.status == 413
        assert "over the limit of 200 MB" in reply.read().decode()


def test_names_choose_no_path_and_stay_text(server, tmp_path):
    target = tmp_path / "<b>taken.csv"
    names = [str(target), f"../../../../../../../..{target}"]
    project = uploaded(server, [("counts", file(name, b"no counts here")) for name in names])
    page = ask(server, project).text
    assert ("&lt;b&gt;taken.csv" in page, "<b>taken" in page) == (True, False)
    assert str(server.folder) not in page
    assert list(tmp_path.iterdir()) == []
    assert [path for path in server.folder.rglob("*") if "taken" in path.name] == []


@pytest.mark.parametrize("case", ["export", "replicate plates", "two drugs"])
def test_the_download_is_what_its_command_writes(server, case, cli, tmp_path, monkeypatch):
    small = b"dose,replicate,time,count\n" + b"".join(
        b"%d,%d,%d,%d\n" % (dose, well, time, 1000 + well + time * (30 - dose))
        for dose in (0, 10)
        for well in (1, 2)
        for time in (0, 24, 48)
    )
    files = {
        "export": {"-my plate.txt": EXPORT.read_bytes(), "map.csv": EXPORT_MAP.read_bytes()},
        "replicate plates": {"monday.csv": small, "friday.csv": small.replace(b",1001", b",990")},
        "two drugs": {"drugs.csv": tidy("a", "b")},
    }[case]
    form = [("plate_map" if "map" in name else "counts", file(name, files[name])) for name in files]
    project = uploaded(server, form)
    ask(server, project, {"time_window": "0:60", "time_unit": "h"})
    analysed(server, project, seed="3")
    download = ask(server, f"{project}download").content
    downloaded = unzipped(download)

    monkeypatch.chdir(tmp_path)
    for name, content in files.items():
        Path(name).write_bytes(content)
    assert cli(*shlex.split(downloaded.pop("command.txt").decode())[1:], "--jobs=1").status == 0
    written = {str(own): own.read_bytes() for own in Path("results").rglob("*") if own.is_file()}
    listing = "results/.fastbranch-files"  # in the order in which the workers finished
    assert sorted(written.pop(listing).split()) == sorted(downloaded.pop(listing).split())
    assert [name for name in written | downloaded if written[name] != downloaded[name]] == []
    assert json.loads(written["results/result.json"])["seed"] == 3

    reopened = ask(server, form={"saved": file("kept.zip", download)}).headers["Location"]
    finished(server, reopened)
    again = unzipped(ask(server, reopened.replace("results/report.html", "download")).content)
    assert json.loads(again["results/result.json"]) == json.loads(written["results/result.json"])
    assert again["command.txt"] == unzipped(download)["command.txt"]
    assert ask(server, f"{project}results/../result.json").status == 404


def test_nothing_of_earlier_counts_stays_when_they_are_replaced(server):
    project = uploaded(server, {"counts": file("first.txt", EXPORT.read_bytes())})
    ask(server, f"{project}marks", {"wells": "C3:F10", "first_dose": "8", "dilution": "2"})
    assert "Read 1 screen with 32 wells" in finished(server, project).text
    ask(server, f"{project}analysis", {})
    ask(server, project, {"counts": file("second.txt", EXPORT.read_bytes()), "scale": "many"})
    page = finished(server, project).text
    assert ("must be a number" in page, 'value="many"' in page) == (True, True)
    assert ("second.txt" in page, "The curves" in page, "marked-plate-map" in page) == (
        True,
        False,
        False,
    )
    assert ask(server, f"{project}results/report.html").headers["Location"] == project


def test_a_crash_loses_only_its_own_job(server):
    other = uploaded(server, {"example": "ags"})
    project = uploaded(server, {"counts": file("drugs.csv", tidy(*"abcdefgh"))})
    page = ask(server, f"{project}analysis", {}).headers["Location"]
    while json.loads(ask(server, f"{project}jobs/analysis").text)["label"] != "Analysing":
        pass
    for worker in workers_of(server):
        worker.kill()
    assert "stopped without an answer" in finished(server, page).text
    assert "Read 1 screen" in ask(server, other).text
    assert "Download the results" in analysed(server, other).text


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_stopping_leaves_no_file_and_no_process(stop, tmp_path):
    with served(tmp_path) as own:
        ask(own, form={"counts": file("plate.csv", tidy())})
        workers = workers_of(own)
        assert workers
        assert any(path.is_file() for path in tmp_path.rglob("*"))
        own.process.send_signal(stop)
        assert own.process.wait(30) == 0
    assert (list(tmp_path.iterdir()), psutil.wait_procs(workers, 10)[1]) == ([], [])


def test_it_opens_the_browser_at_the_port_that_was_asked_for(tmp_path, monkeypatch):
    browser = tmp_path / "browser"
    browser.write_text(
        f'#!/bin/sh\necho "$1" > {tmp_path}/new && mv {tmp_path}/new {browser}.txt\n'
    )
    browser.chmod(0o755)
    monkeypatch.setenv("BROWSER", str(browser))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with served(tmp_path, "--port", str(port)) as own:
        deadline = time.monotonic() + 30
        while not browser.with_suffix(".txt").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert browser.with_suffix(".txt").read_text().strip() == own.address
        assert urlsplit(own.address).port == port


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = cli("serve", "--port", port, "--no-browser")
    assert (refused.status, f"cannot use port {port}" in refused.err) == (2, True)


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "flask", None)
    refused = cli("serve")
    assert (refused.status, "[web]" in refused.err) == (2, True)


def test_no_other_command_loads_the_page():
    code = "import sys, fastbranch.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert {"flask", "werkzeug", "fastbranch.web", "numpy"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    "named", [*(flag(name) for name in FLAGS if name != "columns"), *map(column_flag, ROLES)]
)
def test_every_option_of_the_readers_has_a_control(named):
    refusal = forms.refusal_of(f"give it with {named}", [forms.PLATE_MAP, *forms.READING])
    assert len(refusal.about) == 1
    assert re.fullmatch("give it with “[^=_]+”", refusal.text)


def test_a_series_steps_from_line_to_line_of_the_chosen_wells():
    known = {f"{row}{column}" for row in "BC" for column in (2, 3, 5, 10)}
    wells = plate.chosen_wells(["B10"], "c5 - B02", known)
    marks = plate.series(wells, plate.Well("x", 9.0, "nM"), 3, "right to left")
    doses = {name: well.dose for name, well in marks.items()}
    expected = {"B10": 9, "B5": 3, "C5": 3, "B3": 1, "C3": 1, "B2": 1 / 3, "C2": 1 / 3}
    assert doses == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="at least one"):
        plate.chosen_wells([], "H12", known)
