"""`fastbranch schedule`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Json, Output, Seed, chosen_jobs
from fastbranch.storage.atomic import check_output, write_atomically


def schedule(
    saved: Annotated[Path, typer.Argument(help="What fit -o or analyze -o wrote.")],
    max_dose: Annotated[
        float | None, typer.Option(help="Highest dose allowed. By default the screen's.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(help="Length of the treatment. By default the screen's.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(help="Time between changes of dose. By default a day.")
    ] = None,
    total_dose: Annotated[
        float | None, typer.Option(help="Limit on the sum of dose × time.")
    ] = None,
    stay_under: Annotated[
        float | None, typer.Option(help="Aim for the longest time under this count instead.")
    ] = None,
    plate_map: Annotated[
        Path | None, typer.Option(help="Write the plate that would test it to this CSV file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the doses and the cells in a PNG, SVG or PDF.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Output = None,
    force: Force = False,
) -> None:
    """Propose the dosing schedule to test next on cells in a dish, from a saved result."""
    from fastbranch.api.schedule import best_schedule
    from fastbranch.report import proposal_text
    from fastbranch.report.spreadsheet import frame_text
    from fastbranch.storage.documents import proposal_document
    from fastbranch.storage.saved import save

    check_output(output, force)
    check_output(plate_map, force, flag="--plate-map")
    if plot:
        from fastbranch.report import figures, proposal_plot

        picture_format = figures.check_picture(plot, force)
    proposal = best_schedule(
        inputs.saved_result(saved),
        max_dose=max_dose,
        duration=duration,
        step=step,
        total_dose=total_dose,
        stay_under=stay_under,
        rng=seed,
        n_jobs=chosen_jobs(jobs),
    )
    if as_json:
        terminal.print_json(proposal_document(proposal))
    else:
        terminal.show(proposal_text.of_proposal(proposal))
    terminal.warn(proposal.warnings)
    if output:
        save(proposal, output)
    if plate_map:
        write_atomically(plate_map, frame_text(proposal.plate_map()))
    if plot:
        draw = partial(proposal_plot.schedules, proposal)
        write_atomically(plot, figures.picture([draw], picture_format, size=proposal_plot.SIZE))
