"""The `fastbranch` command. Commands import the heavy libraries only when they run."""

import gc
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from fastbranch._version import __version__
from fastbranch.cli import (
    analyze,
    fit,
    inspect,
    plan,
    predict,
    schedule,
    serve,
    simulate,
    study,
    terminal,
)
from fastbranch.cli.interrupt import prompt_interrupts
from fastbranch.cli.options import BAD_INPUT, FAILED
from fastbranch.cli.streams import forgiving
from fastbranch.errors import FitError, InputError, raise_if_interrupted
from fastbranch.helpers import OBJECTS_BETWEEN_COLLECTIONS, Helper

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command("analyze")(analyze.analyze)
app.command("serve")(serve.serve)
app.command("inspect")(inspect.inspect)
app.command("fit")(fit.fit)
app.command("compare")(fit.compare)
app.command("predict")(predict.predict)
app.command("schedule")(schedule.schedule)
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
    """Find drug resistance in cell counts, test if it is induced, predict dosing, plan screens."""


def start() -> None:
    """The entry point of a process of its own, whose settings it may therefore change."""
    # The matrices here are small, so that OpenBLAS's threads only spin beside the work: with them,
    # `predict` takes a fifth longer. NumPy reads this when it loads, which it has not done yet.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        Helper.stop_all()
        gc.freeze()  # or the exit would search all objects for garbage


def main() -> None:
    """Run a command, and turn the errors that a user can cause into a message and a status."""
    # Commands draw only to files, and Matplotlib will not even load with a backend that it lacks.
    os.environ["MPLBACKEND"] = "agg"
    logger = logging.getLogger("fastbranch")
    logger.setLevel(logging.INFO)
    logger.handlers = [terminal.Notes()]
    with forgiving(sys.stderr, is_stderr=True):
        try:
            with prompt_interrupts(), forgiving(sys.stdout):
                _run()
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except MemoryError:
            terminal.say("Error: there is not enough memory for this", "red", stderr=True)
            sys.exit(FAILED)
        except (InputError, FitError, OSError, ImportError) as error:
            terminal.say(f"Error: {error}", "red", stderr=True)
            sys.exit(FAILED if isinstance(error, FitError) else BAD_INPUT)


def _run() -> None:
    try:
        app()
    except SystemError as error:
        raise_if_interrupted(error)
