"""`fastbranch predict`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import Force, Jobs, Json, Output, Seed, chosen_jobs
from fastbranch.storage.atomic import check_output, write_atomically


def predict(
    saved: Annotated[Path, typer.Argument(help="What fit -o or analyze -o wrote.")],
    dose: Annotated[
        str | None, typer.Option(help="Doses, with commas between them. By default the highest.")
    ] = None,
    times: Annotated[
        str | None, typer.Option(help="Times, with commas between them. By default the screen's.")
    ] = None,
    schedule: Annotated[
        str | None,
        typer.Option(metavar="TIME:LEVEL,...", help="Changes of dose: 0:1,24:0 is a washout."),
    ] = None,
    cells: Annotated[
        float | None, typer.Option(help="Cells at time 0. By default as in the screen.")
    ] = None,
    level: Annotated[float, typer.Option(help="Probability level of the ranges.")] = 0.95,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Output = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it in this PNG, SVG or PDF file.")] = None,
    force: Force = False,
) -> None:
    """Predict total and resistant cells under a dose schedule, from a saved result."""
    from fastbranch.api.predict import even_times
    from fastbranch.api.predict import predict as predict_from
    from fastbranch.data.screen import digest_of
    from fastbranch.inference import prediction
    from fastbranch.report import fit_text
    from fastbranch.report.spreadsheet import csv_text
    from fastbranch.storage.documents import heading, plain
    from fastbranch.verdict.any_result import fit_of

    check_output(output, force)
    if plot:
        from fastbranch.report import figures, plots

        picture_format = figures.check_picture(plot, force)
    result = inputs.saved_result(saved)
    screen = fit_of(result).screen
    default_times = even_times(screen.times[-1], is_plotted=bool(plot))
    predicted = predict_from(
        result,
        screen.doses[-1] if dose is None else inputs.numbers("--dose", dose),
        default_times if times is None else inputs.numbers("--times", times),
        schedule=schedule,
        cells=cells,
        level=level,
        rng=seed,
        n_jobs=chosen_jobs(jobs),
    )
    if as_json:
        head = heading("prediction") | {"model": predicted.fit.name}
        body = {key: value for key, value in vars(predicted).items() if key != "fit"}
        body |= {"schedule": predicted.schedule.steps, "data_hash": digest_of(screen)}
        terminal.print_json(plain(head | body))
    else:
        terminal.show(fit_text.of_prediction(predicted))
    terminal.warn(predicted.warnings)
    if output:
        write_atomically(output, csv_text(prediction.PredictedValue._fields, predicted.rows))
    if plot:
        write_atomically(
            plot, figures.picture([partial(plots.prediction, predicted)], picture_format)
        )
