"""The page's addresses. A form that is sent changes a project, and leads back to a page of it."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from flask import Blueprint, Flask, abort, current_app, redirect, request, send_file, url_for
from flask.typing import ResponseReturnValue as Reply
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from fastbranch.errors import InputError, whole_number
from fastbranch.examples import example_path
from fastbranch.readers.cells.decoding import MAX_BYTES
from fastbranch.storage.atomic import write_atomically
from fastbranch.web import forms, guard, pages, plate, questions, reading, results
from fastbranch.web.project import ANALYSIS, READING, Desk, Project
from fastbranch.web.reading import Inputs, Upload

MARKING = "marking"  # the form that gives wells their doses
_BESIDE_FILES = 100_000  # bytes of a request for its fields, and for the headers of its parts
_MOST_PARTS = 2000  # of a form: the wells of the largest plate, and its other controls
_PATIENCE_SECONDS = 1.0  # a job that ends this soon is not worth a progress bar
_LARGEST_SEED = 2**53  # that JSON holds exactly
routes = Blueprint("page", __name__, static_folder="static")


def make_app(desk: Desk, port: int, secret: str) -> Flask:
    """The application, with every address under the secret."""
    app = Flask(__name__, static_folder=None)
    app.config.update(MAX_CONTENT_LENGTH=MAX_BYTES + _BESIDE_FILES, MAX_FORM_PARTS=_MOST_PARTS)
    app.extensions["desk"] = desk
    app.before_request(lambda: guard.refusal(request, port, secret))
    app.after_request(guard.protected)
    app.register_error_handler(HTTPException, _problem)
    app.register_blueprint(routes, url_prefix=f"/{secret}")
    return app


def _desk() -> Desk:
    desk: Desk = current_app.extensions["desk"]
    return desk


def _project(key: str, job: str = "") -> Project:
    """The project of an address, once any `job` of it has had a moment to end."""
    project = _desk().projects.get(key) or abort(404)
    if found := project.jobs.get(job):
        found.wait(_PATIENCE_SECONDS)
    return project


def _go_to(view: str, **values: Any) -> Reply:
    return redirect(url_for(f"page.{view}", **values), 303)


@contextmanager
def _taking(project: Project, form: str) -> Iterator[forms.Typed]:
    """Keep what was typed into a form, and any refusal of it, for the page to show."""
    project.typed[form] = request.form.copy()
    with _desk().lock:
        project.refusals.pop(form, None)
        try:
            yield project.typed[form]
        except InputError as error:
            project.refusals[form] = str(error)


def _uploads(field: forms.Field) -> tuple[Upload, ...]:
    return tuple(_desk().keep(file) for file in request.files.getlist(field.name) if file.filename)


def _problem(error: HTTPException) -> Reply:
    if isinstance(error, RequestEntityTooLarge):
        return pages.home(_desk(), pages.TOO_LARGE), 413
    return pages.problem(error.name), error.code or 500


@routes.get("/")
def home() -> Reply:
    """Step 1: choose a file, an example or a saved result."""
    return pages.home(_desk())


@routes.post("/")
def begin() -> Reply:
    """Make a project of what was chosen."""
    desk = _desk()
    field = forms.SAVED if forms.SAVED.name in request.files else forms.COUNTS
    try:
        if example := request.form.get("example", ""):
            example_path(example)  # which refuses an unknown one
            project = desk.new_project(Inputs(example=example))
        elif not (uploads := _uploads(field)):
            raise InputError("choose a file first")
        elif field is forms.SAVED:
            project = desk.new_project(Inputs(), saved=uploads[0])
            work = partial(results.open_saved, uploads[0], desk.new_path())
            desk.start(project, ANALYSIS, "Opening the result", work)
            return _go_to("report", key=project.key)
        else:
            plate_map = next(iter(_uploads(forms.PLATE_MAP)), None)
            project = desk.new_project(Inputs(uploads, plate_map=plate_map))
    except InputError as error:
        return pages.home(desk, str(error), field), 400
    _read(project)
    return _go_to("seen", key=project.key)


def _read(project: Project) -> None:
    _desk().start(project, READING, "Reading", partial(reading.look_at, project.inputs))


@routes.get("/<key>/")
def seen(key: str) -> Reply:
    """Step 2: what was read."""
    project = _project(key, READING)
    return _go_to("report", key=key) if project.saved else pages.seen(project)


@routes.post("/<key>/")
def read_again(key: str) -> Reply:
    """Take other files or other options."""
    project = _project(key)
    with _taking(project, READING) as typed:
        inputs, counts, maps = project.inputs, _uploads(forms.COUNTS), _uploads(forms.PLATE_MAP)
        if counts:
            inputs = replace(inputs, counts=counts, example="")
        # Wells that were marked belong to the counts that they were marked on.
        if maps or "without_map" in typed or (counts and inputs.is_map_drawn):
            inputs = replace(inputs, plate_map=next(iter(maps), None), is_map_drawn=False)
            project.marks = {}
        try:
            inputs = replace(inputs, options=forms.read_options(typed))
        finally:  # even if an option is refused, nothing of the earlier files may stay on show
            project.inputs = inputs
            _read(project)
    return _go_to("seen", key=key)


@routes.post("/<key>/marks")
def mark(key: str) -> Reply:
    """Give some wells a dilution series, make them controls, or empty them."""
    project = _project(key)
    found: reading.Seen = project.result(READING) or abort(409)
    with _taking(project, MARKING) as typed:
        wells = plate.chosen_wells(typed.getlist("well"), typed.get("wells", ""), found.wells)
        marks = {name: well for name, well in project.marks.items() if name not in wells}
        if typed.get("as") == "controls":
            marks |= dict.fromkeys(wells, plate.Well("control", 0.0))
        elif typed.get("as") != "empty":
            marks |= _series(wells, forms.values_of(forms.MARKING, typed))
        drawn = Upload(_desk().new_path(), reading.DRAWN_MAP) if marks else None
        if drawn:
            write_atomically(drawn, plate.as_plate_map(marks))
        project.marks = marks
        project.inputs = replace(project.inputs, plate_map=drawn, is_map_drawn=bool(drawn))
        for used in ("well", "wells", "schedule"):  # or the next wells would get them unasked
            typed.poplist(used)
        _read(project)
    return _go_to("seen", key=key, _anchor=MARKING)


def _series(wells: list[str], values: dict[str, Any]) -> plate.Marks:
    drug, unit = values.get("marked_drug", "Drug"), values.get("marked_unit", "")
    first = plate.Well(drug, values.get("first_dose", 0.0), unit, values.get("schedule", ""))
    direction = values.get("direction", next(iter(plate.DIRECTIONS)))
    return plate.series(wells, first, values.get("dilution", 0.0), direction)


@routes.post("/<key>/analysis")
def analyse(key: str) -> Reply:
    """Step 3: analyse what was read."""
    project, desk = _project(key), _desk()
    if project.saved:
        abort(409)
    with _taking(project, ANALYSIS) as typed:
        seed = forms.values_of([forms.SEED], typed).get(forms.SEED.name, 0)
        project.seed = whole_number(forms.SEED.name, seed, 0, _LARGEST_SEED)
        work = partial(results.analyse, project.inputs, project.seed, desk.new_path())
        desk.start(project, ANALYSIS, "Analysing", work)
    return _go_to("seen" if ANALYSIS in project.refusals else "report", key=key)


@routes.get("/<key>/results/<path:page>")
def report(key: str, page: str) -> Reply:
    """Step 4: a report or the ranking, at its place in the folder so that its links hold."""
    project = _project(key, ANALYSIS)
    if ANALYSIS not in project.jobs:
        return _go_to("seen", key=key)
    found: results.Results | None = project.result(ANALYSIS)
    if found and page not in (results.REPORT, *found.pages):
        abort(404)
    return pages.report(project, page)


@routes.url_defaults
def _first_report(view: str, values: dict[str, Any]) -> None:
    if view == "page.report":
        values.setdefault("page", results.REPORT)


def _subject(project: Project, number: int) -> results.Subject:
    found: results.Results = project.result(ANALYSIS) or abort(404)
    return found.subjects[number] if number < len(found.subjects) else abort(404)


@routes.get("/<key>/next/<int:number>/<any(predict, schedule, plan):question>")
def next_step(key: str, number: int, question: str) -> Reply:
    """Step 5: a question about one screen, and its answer."""
    project = _project(key, pages.job_of(question, number))
    return pages.question(project, _subject(project, number), number, question)


@routes.post("/<key>/next/<int:number>/<any(predict, schedule, plan):question>")
def ask(key: str, number: int, question: str) -> Reply:
    """Begin to answer a question."""
    project, name = _project(key), pages.job_of(question, number)
    subject = _subject(project, number)
    with _taking(project, name) as typed:
        _desk().forget(project, name)  # an earlier answer must not stand beside a refusal
        values = forms.values_of(forms.QUESTIONS[question], typed)
        work = partial(questions.ANSWERS[question], subject, values, project.seed)
        _desk().start(project, name, "Working it out", work)
    return _go_to("next_step", key=key, number=number, question=question)


@routes.get("/<key>/download")
def download(key: str) -> Reply:
    """Step 6: the folder, with the command that reproduces it."""
    found: results.Results = _project(key).result(ANALYSIS) or abort(404)
    file = found.download or abort(404)
    return send_file(file, as_attachment=True, download_name="fastbranch-results.zip")


@routes.get("/<key>/jobs/<job>/files/<name>")
def answer_file(key: str, job: str, name: str) -> Reply:
    """A table or a saved result that goes with an answer."""
    answer = _project(key).result(job)
    if not (isinstance(answer, questions.Answer) and name in answer.files):
        abort(404)
    content = io.BytesIO(answer.files[name].encode(errors="backslashreplace"))
    return send_file(content, as_attachment=True, download_name=name)


@routes.get("/<key>/jobs/<job>")
def progress(key: str, job: str) -> Reply:
    """How far a job has come, for the page's script."""
    found = _project(key, job).jobs.get(job)
    return {"over": True} if not found or found.ending else found.step._asdict()


@routes.post("/<key>/jobs/<job>")
def cancel(key: str, job: str) -> Reply:
    """Stop a job, and go back to where it was shown."""
    _desk().cancel(_project(key).jobs.get(job) or abort(404))
    if job in (READING, ANALYSIS):
        return _go_to("seen" if job == READING else "report", key=key)
    question, number = job.split("-")
    return _go_to("next_step", key=key, number=number, question=question)
