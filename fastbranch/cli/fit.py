"""`fastbranch fit` and `fastbranch compare`."""

from pathlib import Path
from typing import Annotated

import typer

from fastbranch.cli import inputs, terminal
from fastbranch.cli.options import FAILED, MANY_STARTS, Force, Jobs, Json, Output, Seed, chosen_jobs
from fastbranch.cli.reading import with_read_options
from fastbranch.errors import InputError
from fastbranch.readers.options import ReadOptions
from fastbranch.storage.atomic import check_output


@with_read_options
def fit(
    file: inputs.File = None,
    model: Annotated[str, typer.Option("--model", help=inputs.MODEL_HELP)] = "base",
    example: inputs.Example = None,
    changes: inputs.Settings = None,
    starts: inputs.Starts = 20,
    likelihood: inputs.Likelihood = None,
    method: Annotated[
        str | None, typer.Option("--intervals", help="bootstrap, parametric or profile.")
    ] = None,
    resamples: Annotated[int, typer.Option(help="Refits for a bootstrap.")] = 200,
    subsample: Annotated[
        int | None, typer.Option(help="Wells to draw at each dose; the paper draws 13 of 20.")
    ] = None,
    level: Annotated[float, typer.Option(help="Confidence level of the intervals.")] = 0.95,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Output = None,
    plots: Annotated[Path | None, typer.Option(help="A folder for plots of the fit.")] = None,
    force: Force = False,
    *,
    reading: ReadOptions,
) -> None:
    """Fit one model, with confidence intervals on request."""
    from fastbranch.inference import fitting, uncertainty
    from fastbranch.model.derived import reported
    from fastbranch.report import fit_text
    from fastbranch.storage.documents import document, plain
    from fastbranch.storage.saved import save

    check_output(output, force)
    if plots:
        from fastbranch.report import figures
        from fastbranch.report.names import PICTURES
        from fastbranch.storage.folder import Folder

        folder = Folder(plots, force, (f"{name}.png" for name in PICTURES), file or ())
    if subsample is not None and method != "bootstrap":
        raise InputError("--subsample needs --intervals bootstrap")
    if method is not None:
        try:
            uncertainty.check_options(method, level, resamples, subsample)
        except InputError as error:
            raise InputError(f"--intervals: {error}") from None
    chosen = inputs.model(model, changes)
    screen = inputs.one_screen(file, example, reading)
    with terminal.progress("Fitting") as bar:
        threads = chosen_jobs(jobs, splits_well=starts >= MANY_STARTS)
        result = fitting.fit(
            chosen, screen, starts, seed, threads, likelihood=likelihood, progress=bar
        )
    estimates = None
    if method and result.converged:
        with terminal.progress("Intervals") as bar:
            estimates = uncertainty.intervals(
                result,
                method,
                level=level,
                resamples=resamples,
                subsample=subsample,
                rng=seed,
                n_jobs=chosen_jobs(jobs),
                progress=bar,
            )
        result = estimates.fit
    derived = reported(result.model, result.params, screen.doses)
    if as_json:
        terminal.print_json(document(estimates or result) | {"derived": plain(derived)})
    elif estimates:
        terminal.say(fit_text.headline(result), "bold")
        terminal.show(section._replace(lead=()) for section in fit_text.of_intervals(estimates))
    else:
        terminal.show(fit_text.of_fit(result, derived))
    terminal.warn(result.warnings + (estimates.warnings if estimates else []))
    try:
        if plots:
            pictures = figures.pictures(estimates or result)
            folder.replace((f"{name}.png", png) for name, png in pictures.items())
    finally:  # last, since -o may name a file that the plots' earlier run left
        if output:
            save(estimates or result, output)
    if not result.converged:
        raise typer.Exit(FAILED)


@with_read_options
def compare(
    file: inputs.File = None,
    models: Annotated[
        list[str] | None, typer.Option("--model", help=f"{inputs.MODEL_HELP} Give two or more.")
    ] = None,
    example: inputs.Example = None,
    changes: inputs.Settings = None,
    criterion: Annotated[str, typer.Option(help="Rank by aic, aicc or bic.")] = "aic",
    starts: inputs.Starts = 20,
    likelihood: inputs.Likelihood = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: Json = False,
    output: Output = None,
    force: Force = False,
    *,
    reading: ReadOptions,
) -> None:
    """Rank models by an information criterion. For a calibrated verdict, use analyze."""
    from fastbranch.inference import comparison
    from fastbranch.report import fit_text
    from fastbranch.storage.documents import comparison_document
    from fastbranch.storage.saved import save

    check_output(output, force)
    if models is None or len(models) < 2:
        raise InputError("give --model at least twice, as in --model base --model base-null")
    chosen = [inputs.model(text, changes) for text in models]
    screen = inputs.one_screen(file, example, reading)
    with terminal.progress("Fitting") as bar:
        fits = comparison.compare(
            chosen,
            screen,
            starts,
            seed,
            chosen_jobs(jobs, splits_well=starts >= MANY_STARTS),
            likelihood=likelihood,
            criterion=criterion,
            progress=bar,
        )
    (section,) = fit_text.of_comparison(fits)
    if as_json:
        terminal.print_json(comparison_document(fits))
    else:
        terminal.table(section.header, section.rows)
    terminal.note([fit_text.NOT_A_TEST])
    terminal.warn(section.warnings)
    if output:
        save(fits, output)
    if not all(result.converged for result in fits):
        raise typer.Exit(FAILED)
