"""`fastbranch study`."""

from pathlib import Path
from typing import Annotated

import typer

from fastbranch.cli import terminal
from fastbranch.cli.options import FAILED, Jobs, Json, chosen_jobs


def study(
    source: Annotated[
        str, typer.Argument(metavar="NAME_OR_TOML", help="A study file, or a name such as base.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The folder to save in, and to resume from."),
    ] = None,
    runs: Annotated[int | None, typer.Option(help="Screens; by default, the study's own.")] = None,
    seed: Annotated[
        int | None, typer.Option("--seed", min=0, help="Seed; by default, the study's own.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask cluster with this scheduler's address.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate and fit many screens, and report error, coverage and detection."""
    from fastbranch.report.study_text import of_study
    from fastbranch.studies.study import resolve

    chosen = resolve(source)
    if output is None:
        terminal.note(["Without -o nothing is saved, and the study cannot be resumed."])
    with terminal.progress("Running") as bar:
        result = chosen.run(
            output, seed, chosen_jobs(jobs), scheduler=scheduler, runs=runs, progress=bar
        )
    summary = result.summary
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.show(of_study(result))
    terminal.warn(summary["warnings"])
    if output:
        terminal.note([f"The table, the summary and the plots are in {output}"])
    if summary["failed"] == summary["runs"]:
        raise typer.Exit(FAILED)
