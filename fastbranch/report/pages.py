"""The HTML reports. They hold their pictures and styles, and load nothing."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2
from markupsafe import Markup

from fastbranch._version import __version__
from fastbranch.data.screen import digest_of
from fastbranch.report import check_sentences, ranking_text, response, wording
from fastbranch.report.plots import caution
from fastbranch.report.sections import Section, cell
from fastbranch.text import printable
from fastbranch.verdict.analysis import INCONCLUSIVE, INDUCED, NOT_DETECTED, Analysis
from fastbranch.verdict.ranking import FDR, RankedScreen, Ranking, note_on
from fastbranch.verdict.rows import RIVAL_LEVEL

LOADER = jinja2.PackageLoader("fastbranch.report", "")


def screen_page(
    analysis: Analysis,
    pictures: Mapping[str, bytes],
    entry: RankedScreen | None,
    hindcast: Section | None = None,
) -> str:
    """The report of one screen. `entry` is its place among many, if it has one."""
    page = environment().get_template("screen.html")
    return page.render(
        title=analysis.screen.name or "Drug screen",
        seed=analysis.seed,
        analysis=analysis,
        entry=entry,
        design=wording.design(analysis.screen),
        caution=caution(analysis),
        measured=analysis.screen.resistant_fraction is not None,
        explanations=wording.of_explanations(analysis),
        rival_level=RIVAL_LEVEL,
        response=response.section(analysis.screen),
        hindcast=hindcast,
        estimates=wording.estimate_rows(analysis),
        pictures={name: Markup(base64.b64encode(png).decode()) for name, png in pictures.items()},
        digest=digest_of(analysis.screen)[:12],
    )


def index_page(ranking: Ranking, folders: Sequence[str | None], title: str) -> str:
    entries, page = ranking.screens, environment().get_template("index.html")
    tone = NOT_DETECTED if any(e.q_value is not None for e in entries) else INCONCLUSIVE
    return page.render(
        title=title,
        seed=ranking.seed,
        summary=ranking_text.summary(ranking),
        tone=INDUCED if any(e.discovery for e in entries) else tone,
        screens=zip(entries, folders, strict=True),
        tested=sum(e.p_value is not None for e in entries),
        fdr=FDR,
    )


@cache
def environment() -> jinja2.Environment:
    """What fills the templates. It escapes every value, so that users' text stays text."""
    environment = jinja2.Environment(
        loader=LOADER,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
    )
    environment.globals |= {"version": __version__, "findings": wording.FINDINGS}
    for function in (wording.sentence, wording.probability, note_on, cell):
        environment.filters[function.__name__] = function
    environment.filters["title_of_check"] = check_sentences.title
    return environment
