"""The jobs that ask what comes next: a prediction, the best schedule, and a plan."""

from __future__ import annotations

import json
import shlex
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from fastbranch.api.plan import plan
from fastbranch.api.predict import even_times, predict
from fastbranch.api.schedule import best_schedule
from fastbranch.inference.prediction import PredictedValue
from fastbranch.report import figures, fit_text, plan_text, plates, plots, proposal_plot
from fastbranch.report.proposal_text import of_proposal
from fastbranch.report.sections import Section
from fastbranch.report.spreadsheet import csv_text, frame_text
from fastbranch.storage.documents import plan_document, proposal_document
from fastbranch.storage.saved import load
from fastbranch.web.results import EVERY_CORE, Subject
from fastbranch.web.worker import Tell, bar

_REMEMBERED = 4  # results that a worker keeps, with the draws that their predictions share
Arguments = Mapping[str, Any]  # keywords of the function in `api`, which are also its flags


class Answer(NamedTuple):
    """What the page shows for a question."""

    sections: list[Section]
    picture: bytes
    caption: str
    files: dict[str, str]  # to download, by name
    command: str


@lru_cache(_REMEMBERED)
def _result(saved: Path) -> Any:
    return load(saved)


def prediction(subject: Subject, typed: Arguments, seed: int, tell: Tell) -> Answer:
    """As `fastbranch predict`. The table has a few times, and the picture a smooth curve."""
    given: dict[str, Any] = {"dose": [subject.highest_dose], **typed}
    duration = given.pop("duration", subject.duration)
    at = partial(predict, _result(subject.saved), **given, rng=seed, n_jobs=EVERY_CORE)
    listed, drawn = (even_times(duration, is_plotted) for is_plotted in (False, True))
    table = at(times=listed)
    return Answer(
        fit_text.of_prediction(table),
        figures.picture([partial(plots.prediction, at(times=drawn))]),
        "The predicted cells",
        {"prediction.csv": csv_text(PredictedValue._fields, table.rows)},
        _command("predict", subject, given | {"times": listed.tolist()}, seed),
    )


def proposal(subject: Subject, typed: Arguments, seed: int, tell: Tell) -> Answer:
    """As `fastbranch schedule`."""
    found = best_schedule(_result(subject.saved), **typed, rng=seed, n_jobs=EVERY_CORE)
    return Answer(
        of_proposal(found),
        figures.picture([partial(proposal_plot.schedules, found)], size=proposal_plot.SIZE),
        "The doses over time, and the cells under each schedule",
        {
            "schedule-plate-map.csv": frame_text(found.plate_map()),
            "schedule.json": json.dumps(proposal_document(found)),
        },
        _command("schedule", subject, typed, seed),
    )


def next_plate(subject: Subject, typed: Arguments, seed: int, tell: Tell) -> Answer:
    """As `fastbranch plan`."""
    progress = bar(tell, "Planning")
    found = plan(_result(subject.saved), **typed, rng=seed, n_jobs=EVERY_CORE, progress=progress)
    return Answer(
        plan_text.of_plan(found),
        figures.picture([partial(plates.plate_map, found)], size=plates.SIZE),
        "The proposed plate",
        {
            "plan-plate-map.csv": frame_text(found.plate_map()),
            "plan.json": json.dumps(plan_document(found)),
        },
        _command("plan", subject, typed, seed),
    )


ANSWERS: dict[str, Callable[[Subject, Arguments, int, Tell], Answer]] = {
    "predict": prediction,
    "schedule": proposal,
    "plan": next_plate,
}


def _command(name: str, subject: Subject, arguments: Arguments, seed: int) -> str:
    words = ["fastbranch", name, subject.word]
    for keyword, value in {**arguments, "seed": seed}.items():
        parts = value if isinstance(value, list) else [value]
        text = ",".join(str(part).removesuffix(".0") for part in parts)
        words.append(f"--{keyword.replace('_', '-')}={text}")
    return shlex.join(words)
