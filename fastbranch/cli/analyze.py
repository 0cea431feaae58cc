"""`fastbranch analyze`: the verdict for one screen or many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Json, Seed, chosen_jobs
from fastbranch.cli.reading import with_read_options
from fastbranch.errors import FitError, InputError
from fastbranch.examples import labelled
from fastbranch.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.data.screen import Screen
    from fastbranch.verdict.analysis import Analysis
    from fastbranch.verdict.hindcast import Hindcast
    from fastbranch.verdict.ranking import Ranking

_DRAWERS = 2  # processes for one report; a third would take more memory than it saves time


@with_read_options
def analyze(
    file: inputs.File = None,
    example: inputs.Example = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A folder for the report, tables and figures."),
    ] = None,
    force: Force = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Analyse many screens on this Dask cluster."),
    ] = None,
    check_predictions: Annotated[
        bool,
        typer.Option(
            "--check-predictions",
            help="Also hide the last third, or each schedule in turn, and predict it.",
        ),
    ] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Test whether a drug induces resistance, for every screen in a file."""
    from fastbranch import parallel
    from fastbranch.readers.read import read_file

    cores = parallel.workers(chosen_jobs(jobs))  # refuses a bad --jobs before any work
    sources = inputs.sources(file, example)
    contents = labelled(example, read_file(sources, reading))
    if output and len(contents.screens) == 1:  # it loads its libraries during the fits
        parallel.start_helpers(cores, _DRAWERS - 1, "fastbranch.report.figures")

    from fastbranch.api import analyze as api
    from fastbranch.report import output as report
    from fastbranch.report.names import RANKING_FILES, SCREEN_FILES
    from fastbranch.report.reading_text import what_was_read
    from fastbranch.storage.folder import Folder
    from fastbranch.verdict.ranking import Ranking

    screens, many = contents.screens, api.has_many(contents)
    if check_predictions and many:
        raise InputError(
            "--check-predictions takes one screen; choose it with --drug or --cell-line"
        )
    jobs = chosen_jobs(jobs, splits_well=many or check_predictions)
    folder = None
    if output:
        names = RANKING_FILES if many else SCREEN_FILES
        folder = Folder(output, force, names, [*sources, reading.plate_map])
    terminal.say(what_was_read(screens, contents.layout), stderr=True)
    terminal.note(note for note in _shared_notes(screens) if note not in contents.warnings)
    terminal.warn(contents.warnings)

    if scheduler and not many:
        terminal.note(["There is only one screen, so it is analysed here and not on Dask."])
    with terminal.progress("Analysing") as bar:
        result = api.analyze_file(contents, seed, jobs, scheduler, bar)
    if isinstance(result, Ranking):
        _show_ranking(result, as_json)
        if folder:
            with terminal.progress("Writing reports") as bar:
                terminal.warn(report.write_ranking(folder, result, sources[0].name, jobs, bar))
        if not any(entry.analysis for entry in result.screens):
            raise FitError("no screen could be analysed")
    else:
        _show(result, as_json)
        hindcasts = (
            _checked_predictions(screens[0], seed, jobs, as_json) if check_predictions else None
        )
        if folder:
            report.write_screen(folder, result, hindcasts, min(cores, _DRAWERS))
    if folder:
        terminal.say(f"Report: {folder.path / 'report.html'}", stderr=True)


def _shared_notes(screens: "list[Screen]") -> list[str]:
    """The readers' notes that hold for every screen."""
    return [note for note in screens[0].notes if all(note in screen.notes for screen in screens)]


def _show(analysis: "Analysis", as_json: bool) -> None:
    from fastbranch.report import wording
    from fastbranch.storage.documents import document

    if as_json:
        terminal.print_json(document(analysis))
    else:
        terminal.show(
            [
                *wording.of_analysis(analysis),
                wording.of_explanations(analysis),
                wording.of_checks(analysis),
            ]
        )
    terminal.warn(analysis.warnings)


def _checked_predictions(screen: "Screen", seed: int, jobs: int, as_json: bool) -> "list[Hindcast]":
    from fastbranch.api.hindcast import check_predictions
    from fastbranch.report.hindcast import section

    with terminal.progress("Checking predictions") as bar:
        hindcasts = check_predictions(screen, seed, jobs, bar)
    if as_json:  # standard output holds the one document
        terminal.note(section(screen, hindcasts).lead)
    else:
        terminal.show([section(screen, hindcasts)])
    return hindcasts


def _show_ranking(ranking: "Ranking", as_json: bool) -> None:
    from fastbranch.report.ranking_text import of_ranking
    from fastbranch.storage.documents import ranking_document
    from fastbranch.verdict.ranking import note_on

    if as_json:
        terminal.print_json(ranking_document(ranking))
    else:
        terminal.show(of_ranking(ranking))
    for entry in ranking.screens:
        warnings = entry.analysis.warnings if entry.analysis else [note_on(entry)]
        terminal.warn(f"{entry.name}: {warning}" for warning in warnings)
