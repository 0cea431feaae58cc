"""`fastbranch plan`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fastbranch.cli import terminal
from fastbranch.cli.options import Force, Jobs, Json, Output, Seed, chosen_jobs
from fastbranch.errors import InputError
from fastbranch.storage.atomic import check_output, write_atomically

# The ends of the options' help.
_SAME = "By default, as in the source."
_OPEN = "If not given, changes to it are tried."
_SUFFIXES_OF_COUNTS = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def plan(
    source: Annotated[
        str, typer.Argument(help="A pilot's saved fit or analysis, or a study's file or name.")
    ],
    wells: Annotated[int | None, typer.Option(help=f"Wells in all. {_SAME}")] = None,
    scans: Annotated[int | None, typer.Option(help=f"Times of counting. {_SAME}")] = None,
    duration: Annotated[float | None, typer.Option(help=f"Time of the last scan. {_OPEN}")] = None,
    cells: Annotated[int | None, typer.Option(help=f"Cells a well at the start. {_OPEN}")] = None,
    min_dose: Annotated[float | None, typer.Option(help=f"Lowest dose above 0. {_OPEN}")] = None,
    max_dose: Annotated[float | None, typer.Option(help=f"Highest dose. {_OPEN}")] = None,
    aim: Annotated[
        str | None,
        typer.Option(help="verdict (the default for an analysis), or precise parameters."),
    ] = None,
    confirm: Annotated[
        int, typer.Option(help="Screens to simulate and analyse for each design.")
    ] = 0,
    parameters: Annotated[
        bool, typer.Option("--parameters", help="Also show each parameter's expected precision.")
    ] = False,
    plate_map: Annotated[
        Path | None, typer.Option(help="Write the proposed plate to this CSV file.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw that plate in a PNG, SVG or PDF.")] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Output = None,
    force: Force = False,
) -> None:
    """Forecast whether the next screen will show induction, and rank the changes that help."""
    from fastbranch import parallel

    if aim != "parameters":  # it loads the libraries while this process does
        parallel.start_helpers(chosen_jobs(jobs), 1, "fastbranch.planning.detection")
    from fastbranch.api import plan as planning
    from fastbranch.planning.sources import model_of
    from fastbranch.report import plan_text
    from fastbranch.report.spreadsheet import frame_text
    from fastbranch.storage.documents import plan_document
    from fastbranch.storage.saved import save

    check_output(output, force)
    check_output(plate_map, force, flag="--plate-map")
    if plot:
        from fastbranch.report import figures, plates

        picture_format = figures.check_picture(plot, force)
    origin = _read(source)
    with terminal.progress("Planning") as bar:
        proposal = planning.plan(
            origin,
            wells=wells,
            scans=scans,
            duration=duration,
            cells=cells,
            min_dose=min_dose,
            max_dose=max_dose,
            confirm=confirm,
            rng=seed,
            n_jobs=chosen_jobs(jobs),
            progress=bar,
            aim=aim,
        )
    if as_json:
        terminal.print_json(plan_document(proposal))
    else:
        terminal.show(plan_text.of_plan(proposal))
        if parameters:
            terminal.show(plan_text.of_parameters(proposal, model_of(origin)))
    terminal.warn(proposal.warnings)
    if output:
        save(proposal, output)
    if plate_map:
        write_atomically(plate_map, frame_text(proposal.plate_map()))
    if plot:
        panels = [partial(plates.plate_map, proposal)]
        write_atomically(plot, figures.picture(panels, picture_format, size=plates.SIZE))


def _read(source: str) -> Any:
    """The saved result or the study that the argument names."""
    from fastbranch.storage.saved import load
    from fastbranch.studies.study import resolve

    path = Path(source)
    suffix = path.suffix.lower()
    is_saved = path.is_file() or (path / "result.json").is_file() or suffix == ".json"
    if suffix in _SUFFIXES_OF_COUNTS:
        raise InputError(f"plan needs a fit, not counts: first run fit {source} -o pilot.json")
    if is_saved and suffix != ".toml":
        return load(path)
    return resolve(source)
