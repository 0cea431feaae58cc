"""`fastbranch analyze`: the verdict for one screen or many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Json, Seed, chosen_jobs
from fastbranch.cli.reading import with_read_options
from fastbranch.errors import FitError
from fastbranch.examples import labelled
from fastbranch.io.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.inference.verdict.analysis import Analysis
    from fastbranch.inference.verdict.batch import Ranking
    from fastbranch.io.readers.layout import Layout
    from fastbranch.screen import Screen

_ORIGINS_OF_COUNTS = {
    "wide": "a column for each well",
    "matrix": "a column for each dose",
    "times-across": "a column for each time",
    "plate-grids": "a grid for each time",
}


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
    from fastbranch.inference.verdict import analyze as verdict
    from fastbranch.inference.verdict import batch
    from fastbranch.io.readers.read import read_file
    from fastbranch.report.folder import Folder

    parallel.workers(chosen_jobs(jobs))
    source = inputs.source(file, example)
    found = read_file(source, reading)
    screens = [labelled(example, screen) if example else screen for screen in found.screens]
    many, folder = len(screens) + len(found.problems) > 1, None
    jobs = chosen_jobs(jobs, splits_well=many)
    if output:
        from fastbranch.report import output as report

        names = report.RANKING_FILES if many else report.SCREEN_FILES
        folder = Folder(output, force, names, [source, reading.plate_map])
    terminal.say(_what_was_read(screens, found.layout), stderr=True)
    shared = (note for note in screens[0].notes if all(note in s.notes for s in screens))
    terminal.note(note for note in shared if note not in found.warnings)
    terminal.warn(found.warnings)

    if many:
        with terminal.progress("Analysing") as bar:
            ranking = batch.analyze_many(screens, seed, jobs, scheduler=scheduler, progress=bar)
        unread = [batch.Entry(name, None, message) for name, message in found.problems]
        ranking = batch.rank(ranking.screens + unread, seed)
        _show_ranking(ranking, as_json)
        if folder:
            with terminal.progress("Writing reports") as bar:
                terminal.warn(report.write_ranking(folder, ranking, source.name, jobs, bar))
        if not any(entry.analysis for entry in ranking.screens):
            raise FitError("no screen could be analysed")
    else:
        if scheduler:
            terminal.note(["There is only one screen, so it is analysed here and not on Dask."])
        with terminal.progress("Analysing") as bar:
            analysis = verdict.analyze(screens[0], seed, jobs, progress=bar)
        _show(analysis, as_json)
        if folder:
            report.write_screen(folder, analysis)
    if folder:
        terminal.say(f"Report: {folder.path / 'report.html'}", stderr=True)


def _what_was_read(screens: list["Screen"], layout: "Layout") -> str:
    """One line by which a misreading shows at once. Several screens give ranges."""

    def amount(noun: str, numbers: list[int]) -> str:
        least, most = min(numbers), max(numbers)
        span = str(most) if least == most else f"{least} to {most}"
        return f"{span} {noun}" if most == 1 else f"{span} {noun}s"

    wells = amount("well", [screen.wells for screen in screens])
    doses = amount("dose", [len(screen.doses) for screen in screens])
    times = amount("time", [len(screen.times) for screen in screens])
    first = min(screen.times[0] for screen in screens)
    last = max(screen.times[-1] for screen in screens)
    span = f"{first:g} to {last:g} {screens[0].time_unit}".strip()
    if layout.kind == "tidy":
        origin = f"column {layout.chosen_columns['count']!r}"
    else:
        origin = _ORIGINS_OF_COUNTS[layout.kind] + (f" ({layout.metric})" if layout.metric else "")
    for role in ("resistant_count", "resistant_fraction"):
        if role in layout.chosen_columns:
            origin += f"; marker from column {layout.chosen_columns[role]!r}"
    return (
        f"Read {amount('screen', [len(screens)])} with {wells}, {doses} and {times} ({span}); "
        f"counts from {origin}."
    )


def _show(analysis: "Analysis", as_json: bool) -> None:
    from fastbranch.io.documents import document
    from fastbranch.report import wording

    if as_json:
        terminal.print_json(document(analysis))
    else:
        for i, sentence in enumerate(analysis.summary):
            terminal.say(sentence, "" if i else "bold")
        if rows := wording.estimate_rows(analysis):
            cells = [(row.label, row.value, row.interval or row.doubt) for row in rows]
            terminal.table(["Quantity", "Estimate", "95% interval"], cells)
        checks = [
            (wording.label(name), "passed" if passed else "FAILED", detail)
            for name, passed, detail in analysis.checks
        ]
        terminal.table(["Check", "Result", "Detail"], checks)
    terminal.warn(analysis.warnings)


def _show_ranking(ranking: "Ranking", as_json: bool) -> None:
    from fastbranch.report.wording import probability

    if as_json:
        from fastbranch.report.output import ranking_document

        terminal.print_json(ranking_document(ranking))
    else:
        terminal.say(" ".join(ranking._summary()), "bold")
        rows = [
            (
                name,
                finding or verdict,
                probability(p),
                probability(q),
                "yes" if found else "no",
                note,
            )
            for name, verdict, p, q, found, note, finding in ranking._rows()
        ]
        terminal.table(["Screen", "Finding alone", "p", "q", "Discovery", "Note"], rows)
    for entry in ranking.screens:
        own = entry.analysis.warnings if entry.analysis else [entry._note()]
        terminal.warn(f"{entry.name}: {warning}" for warning in own)
