"""The `fastbranch` command. Commands import the heavy libraries only when they run."""

import sys

import typer

from fastbranch.cli import analyze, fit, inspect, plan, predict, simulate, study, terminal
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


@app.callback()
def _root() -> None:
    """Tell induced from pre-existing drug resistance, from total cell counts."""


def main() -> None:
    try:
        app()
    except (InputError, FitError, OSError) as error:
        terminal.say(f"Error: {error}", "red", stderr=True)
        sys.exit(fit.FAILED if isinstance(error, FitError) else 2)
