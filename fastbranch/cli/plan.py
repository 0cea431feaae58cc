"""`fastbranch plan`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from fastbranch.cli import terminal
from fastbranch.cli.options import Force, Jobs, Json, Output, Seed
from fastbranch.errors import InputError
from fastbranch.io.atomic import check_output, write_atomically

_SAME = "By default, as in the source."


def plan(
    source: Annotated[
        str, typer.Argument(help="A pilot's saved fit or analysis, or a study's file or name.")
    ],
    wells: Annotated[int | None, typer.Option(help=f"Wells in all. {_SAME}")] = None,
    scans: Annotated[int | None, typer.Option(help=f"Times of counting. {_SAME}")] = None,
    duration: Annotated[float | None, typer.Option(help=f"Time of the last scan. {_SAME}")] = None,
    cells: Annotated[int | None, typer.Option(help=f"Cells a well at the start. {_SAME}")] = None,
    min_dose: Annotated[float | None, typer.Option(help=f"Lowest dose above 0. {_SAME}")] = None,
    max_dose: Annotated[float | None, typer.Option(help=f"Highest dose. {_SAME}")] = None,
    confirm: Annotated[int, typer.Option(help="Screens to simulate and fit for each design.")] = 0,
    seed: Seed = 0,
    jobs: Jobs = 1,
    as_json: Json = False,
    output: Output = None,
    force: Force = False,
) -> None:
    """Forecast precision and the chance of detecting induction, and propose a better design."""
    from fastbranch.inference.planning import plan as planning
    from fastbranch.io.documents import heading, plain

    check_output(output, force)
    with terminal.progress("Planning") as bar:
        found = planning.plan(
            _read(source),
            wells=wells,
            scans=scans,
            duration=duration,
            cells=cells,
            min_dose=min_dose,
            max_dose=max_dose,
            confirm=confirm,
            rng=seed,
            n_jobs=jobs,
            progress=bar,
        )
    body = dataclasses.asdict(found)
    for label, forecast in found._forecasts():
        body[label]["design"]["schedule"] = forecast.design.schedule.steps
    document = plain(heading("plan") | body)
    if as_json:
        terminal.print_json(document)
    else:
        terminal.show(found)
    terminal.warn(found.warnings)
    if output:
        write_atomically(output, json.dumps(document, indent=1) + "\n")


def _read(source: str) -> Any:
    from fastbranch.io.saved import load
    from fastbranch.studies.study import resolve

    path = Path(source)
    saved = path.is_file() or (path / "result.json").is_file() or path.suffix.lower() == ".json"
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls"):
        raise InputError(f"plan needs a fit, not counts: first run fit {source} -o pilot.json")
    return load(path) if saved and path.suffix.lower() != ".toml" else resolve(source)
