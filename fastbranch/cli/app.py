"""The `fastbranch` command. Commands import the heavy libraries only when they run."""

import logging
import sys
from typing import Annotated

import typer

from fastbranch._version import __version__
from fastbranch.cli import analyze, fit, inspect, plan, predict, simulate, study, terminal
from fastbranch.cli.interrupt import prompt_interrupts
from fastbranch.errors import FitError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command("analyze")(analyze.analyze)
app.command("inspect")(inspect.inspect)
app.command("fit")(fit.fit)
app.command("compare")(fit.compare)
app.command("predict")(predict.predict)
app.command("simulate")(simulate.simulate)
app.command("study")(study.study)
app.command("plan")(plan.plan)


def _version(asked: bool) -> None:
    if asked:
        terminal.say(f"fastbranch {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Tell induced from pre-existing drug resistance, from total cell counts."""


def main() -> None:
    logger = logging.getLogger("fastbranch")
    logger.setLevel(logging.INFO)
    logger.handlers = [terminal.Notes()]
    try:
        with prompt_interrupts():
            app()
    except MemoryError:
        terminal.say("Error: there is not enough memory for this", "red", stderr=True)
        sys.exit(fit.FAILED)
    except (InputError, FitError, OSError) as error:
        terminal.say(f"Error: {error}", "red", stderr=True)
        sys.exit(fit.FAILED if isinstance(error, FitError) else 2)
