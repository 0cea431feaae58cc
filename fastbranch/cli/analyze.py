"""`fastbranch analyze`: the verdict for one screen or many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Json, Seed, chosen_jobs
from fastbranch.cli.reading import with_read_options
from fastbranch.errors import FitError
from fastbranch.examples import labelled
from fastbranch.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.data.screen import Screen
    from fastbranch.verdict.analysis import Analysis
    from fastbranch.verdict.ranking import Ranking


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
    *,
    reading: ReadOptions,
) -> None:
    """Test whether a drug induces resistance, for every screen in a file."""
    from fastbranch import parallel
    from fastbranch.api import analyze as api
    from fastbranch.readers.read import read_file
    from fastbranch.report.reading_text import what_was_read
    from fastbranch.storage.folder import Folder
    from fastbranch.verdict.ranking import RankedScreen, rank

    parallel.workers(chosen_jobs(jobs))  # refuses a bad --jobs before any work
    sources = inputs.sources(file, example)
    contents = read_file(sources, reading)
    screens = [labelled(example, screen) if example else screen for screen in contents.screens]
    many = len(screens) + len(contents.problems) > 1
    jobs = chosen_jobs(jobs, splits_well=many)
    folder = None
    if output:
        from fastbranch.report import output as report

        names = report.RANKING_FILES if many else report.SCREEN_FILES
        folder = Folder(output, force, names, [*sources, reading.plate_map])
    terminal.say(what_was_read(screens, contents.layout), stderr=True)
    terminal.note(note for note in _shared_notes(screens) if note not in contents.warnings)
    terminal.warn(contents.warnings)

    if many:
        with terminal.progress("Analysing") as bar:
            ranking = api.analyze_many(screens, seed, jobs, scheduler=scheduler, progress=bar)
        unread = [
            RankedScreen(name, analysis=None, error=message) for name, message in contents.problems
        ]
        ranking = rank(ranking.screens + unread, seed)
        _show_ranking(ranking, as_json)
        if folder:
            with terminal.progress("Writing reports") as bar:
                terminal.warn(report.write_ranking(folder, ranking, sources[0].name, jobs, bar))
        if not any(entry.analysis for entry in ranking.screens):
            raise FitError("no screen could be analysed")
    else:
        if scheduler:
            terminal.note(["There is only one screen, so it is analysed here and not on Dask."])
        with terminal.progress("Analysing") as bar:
            analysis = api.analyze(screens[0], seed, jobs, progress=bar)
        _show(analysis, as_json)
        if folder:
            report.write_screen(folder, analysis)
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
        terminal.show([*wording.of_analysis(analysis), wording.of_checks(analysis)])
    terminal.warn(analysis.warnings)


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
