"""What each of the page's templates is given."""

from __future__ import annotations

import base64
from functools import cache
from typing import Any

import jinja2
from flask import url_for
from markupsafe import Markup

from fastbranch.readers.cells.decoding import MAX_BYTES
from fastbranch.report import pages as reports
from fastbranch.web import forms, guard, plate
from fastbranch.web.project import ANALYSIS, READING, Desk, Project
from fastbranch.web.reading import Seen
from fastbranch.web.results import REPORT, Results, Subject

TOO_LARGE = f"the files are over the limit of {MAX_BYTES / 1e6:,.0f} MB"
_AS_BEFORE = "What you leave empty is taken from the screen."
_QUESTIONS = {  # each one's tab, its explanation, its button, and what empty controls mean
    "predict": (
        "Predict a schedule",
        "What would the cells do under another dose or schedule?",
        "Predict",
        _AS_BEFORE,
    ),
    "schedule": (
        "Find the best schedule",
        "Which dosing should leave the fewest cells in the dish?",
        "Find it",
        _AS_BEFORE,
    ),
    "plan": (
        "Plan the next plate",
        "How likely is the next plate to show induction, and which change would help most?",
        "Plan",
        "Left empty, wells and scans stay as in the screen, and the rest may be changed.",
    ),
}


def job_of(question: str, number: int) -> str:
    """The name of the form and the job for a question about the screen with this number."""
    return f"{question}-{number}"


def home(desk: Desk, message: str = "", about: forms.Field = forms.COUNTS) -> str:
    """The first page, with any refusal of what was chosen on it."""
    refusal = forms.Refusal(message, (about.name,))
    return _render("home.html", None, projects=list(desk.projects.values()), refusal=refusal)


def problem(title: str) -> str:
    """For an address that leads nowhere."""
    return _render("problem.html", None, title=title)


def seen(project: Project) -> str:
    """What was read; or why nothing was, beside the controls that can mend that."""
    found: Seen = project.result(READING) or Seen()
    message = project.refusal(READING) or found.refusal
    is_of_typing = READING in project.refusals
    fields = [forms.COUNTS, forms.PLATE_MAP, *forms.READING]
    refusal = forms.refusal_of(message, fields)
    of_marking = forms.refusal_of(project.refusal("marking"), forms.MARKING)
    if project.inputs.is_map_drawn and message and not is_of_typing:
        if refusal.about in ((), (forms.PLATE_MAP.name,)):
            refusal, of_marking = forms.Refusal(), of_marking if of_marking.text else refusal
    elif message and not refusal.about:
        refusal = refusal._replace(about=(forms.COUNTS.name,))
    return _render(
        "seen.html",
        project,
        seen=found,
        is_ready=bool(found.summary) and not is_of_typing,
        refusal=refusal,
        at_fault=[field for name in refusal.about for field in fields if field.name == name],
        others=[field for field in fields if field.name not in refusal.about],
        to_mark=plate.grid_to_mark(found.wells, project.marks) if found.wells else None,
        of_marking=of_marking,
        of_seed=forms.refusal_of(project.refusals.get(ANALYSIS, ""), [forms.SEED]),
    )


def report(project: Project, page: str) -> str:
    """The progress of an analysis, or one of its reports with the ways to go on."""
    found: Results | None = project.result(ANALYSIS)
    body, number = "", None
    if found:
        numbers = {subject.page: number for number, subject in enumerate(found.subjects)}
        number = numbers.get(page)
        if page in found.pages:  # the report has escaped its text
            text = found.pages[page].read_text("utf-8")
            body = Markup(forms.in_own_terms(text.partition("<body>")[2].rpartition("</body>")[0]))
    message = forms.in_own_terms(project.refusal(ANALYSIS))
    return _render(
        "report.html", project, results=found, body=body, number=number, page=page, message=message
    )


def question(project: Project, subject: Subject, number: int, name: str) -> str:
    """The form of a question, and its answer."""
    job, fields = job_of(name, number), forms.QUESTIONS[name]
    highest, duration = f"{subject.highest_dose:g}", f"{subject.duration:g}"
    usual = {"dose": highest, "max_dose": highest, "duration": duration}
    return _render(
        "question.html",
        project,
        subject=subject,
        number=number,
        page=subject.page,
        questions=_QUESTIONS,
        question=name,
        job=job,
        fields=fields,
        units={"dose": subject.dose_unit, "time": subject.time_unit},
        usual={} if name == "plan" else usual,
        refusal=forms.refusal_of(project.refusal(job), fields),
        answer=project.result(job),
    )


def _render(template: str, project: Project | None, **values: Any) -> str:
    title = project.name if project else "Start"
    usual = {"title": title, "project": project, "number": None, "page": REPORT}
    return _environment().get_template(template).render(usual | values)


@cache
def _environment() -> jinja2.Environment:
    """That of the reports, whose layout, styles and tables the page shares."""
    loaders = [jinja2.PackageLoader(__package__, "templates"), reports.LOADER]
    environment = reports.environment().overlay(loader=jinja2.ChoiceLoader(loaders))
    environment.globals = environment.globals | {
        "url_for": url_for,
        "forms": forms,
        "policy": guard.POLICY,
        "most_bytes": MAX_BYTES,
        "too_large": TOO_LARGE,
    }
    environment.filters = environment.filters | {
        "own_terms": forms.in_own_terms,
        "base64": lambda picture: base64.b64encode(picture).decode(),
    }
    return environment
