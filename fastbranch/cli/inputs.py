"""From arguments to screens and models."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastbranch.cli import terminal
from fastbranch.errors import InputError
from fastbranch.examples import example_path, labelled
from fastbranch.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.data.screen import Screen
    from fastbranch.model.model import Model
    from fastbranch.verdict.any_result import Result

File = Annotated[
    list[Path] | None,
    typer.Argument(help="A table or workbook of counts. Several are joined as replicate plates."),
]
Example = Annotated[
    str | None, typer.Option("--example", help="Use a shipped screen: simulated, marker or ags.")
]
MODEL_HELP = "A preset, such as base, mixture:K=3 or limited-division:G=2, or a TOML file."
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE|LOW:HIGH",
        help="Fix a parameter or give its bounds; also adds options such as cv=0:0.2.",
    ),
]
Starts = Annotated[int, typer.Option("--starts", help="Random starting points for each fit.")]
Likelihood = Annotated[
    str | None,
    typer.Option(
        "--likelihood", help="clt, lln, lln-averaged or log. By default, the model's own."
    ),
]


def sources(files: list[Path] | None, example: str | None) -> list[Path]:
    """The files to read: the user's, or that of a shipped example."""
    if bool(files) == (example is not None):
        raise InputError("give either a file of counts or --example simulated, marker or ags")
    return files or [example_path(str(example))]


def one_screen(files: list[Path] | None, example: str | None, reading: ReadOptions) -> Screen:
    """Read a single screen, and show the readers' notes and warnings."""
    from fastbranch.readers.read import read_one

    contents = labelled(example, read_one(sources(files, example), reading))
    screen = contents.screens[0]
    terminal.note(note for note in screen.notes if note not in contents.warnings)
    terminal.warn(contents.warnings)
    return screen


def saved_result(path: Path) -> Result:
    """Load the one fit or analysis that a prediction or a schedule starts from."""
    from fastbranch.dosing.result import Proposal
    from fastbranch.planning.result import Plan
    from fastbranch.storage.saved import load

    result = load(path)
    if isinstance(result, list):
        raise InputError(f"{path} is a comparison; save one of its models with fit -o")
    if isinstance(result, Plan | Proposal):
        kind = "plan" if isinstance(result, Plan) else "proposal"
        raise InputError(f"{path} is a {kind}; use the fit or analysis that it came from")
    return result


def settings(texts: list[str] | None) -> dict[str, Any]:
    """What each --set gives: a value for "c=5", or bounds for "c=0:100"."""
    specs = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        try:
            numbers = [float(part) for part in value.split(":")]
        except ValueError:
            raise InputError(f"cannot read --set {text}; write c=5 or c=0:100") from None
        specs[name.strip()] = numbers if len(numbers) > 1 else numbers[0]
    return specs


def model(text: str, changes: list[str] | None) -> Model:
    """The model that --model names, with the changes of --set."""
    from fastbranch.model.files import resolve

    return resolve(text).with_parameters(**settings(changes))


def numbers(option: str, text: str) -> list[float]:
    """The numbers in the value of an option, such as --doses 0,1,10."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}") from None
