"""The jobs that give a folder of results: an analysis, and the opening of a saved one."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

from fastbranch.api.analyze import analyze, analyze_file, has_many
from fastbranch.api.predict import predict
from fastbranch.display import sections_of
from fastbranch.errors import InputError
from fastbranch.examples import example
from fastbranch.readers.cells.decoding import check_size
from fastbranch.report import output
from fastbranch.report.sections import Section
from fastbranch.storage.folder import Folder
from fastbranch.storage.saved import load
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.any_result import Result, fit_of
from fastbranch.verdict.ranking import RankedScreen, Ranking, rank
from fastbranch.web.reading import DRAWN_MAP, Inputs, Upload
from fastbranch.web.worker import Step, Tell, bar

FOLDER = "results"  # in the download, and in the command that reproduces it
REPORT = "report.html"
_COMMAND = "command.txt"
_BESIDE = (_COMMAND, DRAWN_MAP)  # what a download may hold beside the folder
_IN_A_DOWNLOAD = re.compile(r"([^/]+/)?(screens/[^/]+/)?result\.json")
EVERY_CORE = -1


class Subject(NamedTuple):
    """A screen that questions can be asked about."""

    name: str
    page: str  # its report, among the `pages`
    saved: Path
    word: str  # what a command calls that file
    highest_dose: float
    duration: float
    dose_unit: str
    time_unit: str


class Results(NamedTuple):
    """A folder as `analyze -o` writes it; or for a saved result of another kind, its `sections`."""

    pages: dict[str, Path]  # by their address, which is their place in the folder
    subjects: list[Subject]
    download: Path | None = None
    command: str = ""
    warnings: tuple[str, ...] = ()
    sections: tuple[Section, ...] = ()


def warm_up(tell: Tell) -> None:
    """Compile or load the kernels, while the user is still choosing a file."""
    tell(Step("Getting ready. The first time, that takes a minute or two"))
    predict(analyze(example("simulated"), 0), 1.0, [1.0], rng=0)


def analyse(inputs: Inputs, seed: int, place: Path, tell: Tell) -> Results:
    """Analyse every screen, and write the folder and its download under `place`."""
    contents = inputs.read()
    jobs = EVERY_CORE if has_many(contents) else 1
    result = analyze_file(contents, seed, jobs, progress=bar(tell, "Analysing"))
    beside = {_COMMAND: f"{inputs.command(seed, FOLDER)}\n".encode(errors="replace")}
    if inputs.plate_map and inputs.is_map_drawn:
        beside[DRAWN_MAP] = inputs.plate_map.path.read_bytes()
    return _written(result, inputs.sources[0].name, place, beside, tell)


def open_saved(upload: Upload, place: Path, tell: Tell) -> Results:
    """Open what -o saved, or a download of the page. Nothing is fitted again."""
    place.mkdir()
    files = _unpacked(upload) if zipfile.is_zipfile(upload) else {}
    beside = {name: files.pop(name) for name in _BESIDE if name in files}
    result = _from_download(upload.name, files, place) if files else load(upload)
    if isinstance(result, Analysis | Ranking):
        return _written(result, upload.name, place, beside, tell)
    subjects = [_subject(result, REPORT, upload.path, upload.word)] if _has_fit(result) else []
    return Results({}, subjects, sections=tuple(sections_of(result)))


def _written(
    result: Analysis | Ranking, title: str, place: Path, beside: dict[str, bytes], tell: Tell
) -> Results:
    """Write the folder, and a download that has some files `beside` it."""
    folder = Folder(place / FOLDER, force=False, names=())
    progress = bar(tell, "Writing the report")
    if isinstance(result, Analysis):
        output.write_screen(folder, result)
        warnings, analyses = [], {"": result}
    else:
        warnings = output.write_ranking(folder, result, title, EVERY_CORE, progress)
        pairs = zip(output.subfolders_of(result), result.screens, strict=True)
        analyses = {f"{name}/": entry.analysis for name, entry in pairs if entry.analysis}
    subjects = [
        _subject(own, name + REPORT, folder.path / name, f"{FOLDER}/{name}".rstrip("/"))
        for name, own in analyses.items()
        if _has_fit(own)
    ]
    files = sorted(file for file in folder.path.rglob("*") if file.is_file())
    with zipfile.ZipFile(place / "download.zip", "x", zipfile.ZIP_DEFLATED) as download:
        for file in files:
            download.write(file, file.relative_to(place))
        for name, content in beside.items():
            download.writestr(name, content)
    pages = {own.relative_to(folder.path).as_posix(): own for own in files if own.name == REPORT}
    command = beside.get(_COMMAND, b"").decode(errors="replace").strip()
    return Results(pages, subjects, place / "download.zip", command, tuple(warnings))


def _has_fit(result: object) -> bool:
    return bool(result.models) if isinstance(result, Analysis) else isinstance(result, Result)


def _subject(result: object, page: str, saved: Path, word: str) -> Subject:
    screen = fit_of(result).screen
    last = float(screen.doses[-1]), float(screen.times[-1])
    return Subject(screen.name, page, saved, word, *last, screen.dose_unit, screen.time_unit)


def _unpacked(upload: Upload) -> dict[str, bytes]:
    """The files of a download that are needed to open it. Their names are never used as paths."""
    try:
        with zipfile.ZipFile(upload) as download:
            members = [
                own
                for own in download.infolist()
                if own.filename in _BESIDE or _IN_A_DOWNLOAD.fullmatch(own.filename)
            ]
            check_size(sum(member.file_size for member in members), "what the download holds")
            saved = {member.filename: download.read(member) for member in members}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"cannot open {upload.name}: {error}") from None
    if saved.keys() <= set(_BESIDE):
        raise InputError(f"{upload.name} holds no result.json; counts go in the box “Counts”")
    return saved


def _from_download(title: str, saved: dict[str, bytes], place: Path) -> object:
    """The analysis or the ranking that these files hold."""

    def loaded(name: str) -> object:
        (copy := place / "result.json").write_bytes(saved[name])
        try:
            return load(copy)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None

    top, *of_screens = sorted(saved, key=len)
    if not of_screens:
        return loaded(top)
    analyses = [own for own in map(loaded, of_screens) if isinstance(own, Analysis)]
    entries = [RankedScreen(own.screen.name, own) for own in analyses]
    try:
        summary = json.loads(saved[top])
        failed = [row for row in summary["screens"] if row["error"]]
        entries += [RankedScreen(str(row["name"]), None, str(row["error"])) for row in failed]
        is_whole, seed = len(entries) == len(summary["screens"]), int(summary["seed"])
    except (ValueError, TypeError, KeyError, RecursionError):
        is_whole = False
    if not is_whole:  # the q-values depend on every screen
        raise InputError(f"{title} is not the whole folder of one analysis")
    return rank(entries, seed)
