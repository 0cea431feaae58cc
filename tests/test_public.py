"""The public surface: what each release offered is still there, and all of it is documented."""

import ast
import doctest
import inspect
import json
import re
from functools import reduce
from pathlib import Path

import pytest
import typer

import fastbranch as fb
from fastbranch.cli.app import app

SURFACES = sorted(Path(__file__).parent.glob("fixtures/**/surface.json"))  # of 0.2.0 and 0.3.0
RELEASED = {
    kind: [pair for path in SURFACES for pair in json.loads(path.read_text())[kind].items()]
    for kind in ("names", "flags")
}
# These took any of their options by keyword, and now list them.
READ_OPTIONS = [
    "layout",
    "sheet",
    "columns",
    "plate_map",
    "endpoint",
    "doses",
    "times",
    "drug",
    "cell_line",
    "condition",
    "pool",
    "time_window",
    "drug_added",
    "schedule",
    "encoding",
    "decimal",
    "time_unit",
    "dose_unit",
    "measure",
    "scale",
]
# The first cites read_screen, and users never make the second.
NO_PARAMETERS_OF_THEIR_OWN = ("read_screens",)


def find(name):
    return reduce(getattr, name.split("."), fb)


def public_names():
    names = [name for name in fb.__all__ if name not in ("plot", "__version__")]
    classes = [name for name in names if isinstance(find(name), type) and "Error" not in name]
    members = [
        f"{name}.{member}"
        for name in classes
        for member, value in vars(find(name)).items()
        if member[0] != "_" and hasattr(value, "__get__")
    ]
    return [*names, *members, *(f"plot.{name}" for name in fb.plot.__all__)]


@pytest.mark.parametrize(("name", "signature"), RELEASED["names"])
def test_every_released_call_still_binds(name, signature):
    found = find(name)
    if signature is None:
        return
    old, new = ast.parse(f"def f{signature}: pass").body[0].args, inspect.signature(found)
    positional = [argument.arg for argument in old.args]
    keywords = [argument.arg for argument in old.kwonlyargs]
    keywords += READ_OPTIONS if name.startswith("read_") else ["any"] * bool(old.kwarg)
    bound = new.bind(*positional, **dict.fromkeys(keywords)).arguments
    assert [bound[argument] for argument in positional] == positional
    new.bind(*positional[: len(positional) - len(old.defaults)])  # nothing new is required


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"])
def test_every_released_flag_is_still_there(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(flags.split()) <= {flag for p in parameters for flag in (*p.opts, *p.secondary_opts)}


@pytest.mark.parametrize("name", public_names())
def test_every_parameter_is_documented(name):
    found = find(name)
    text = inspect.getdoc(found)
    assert text
    if callable(found) and "Error" not in name and name not in NO_PARAMETERS_OF_THEIR_OWN:
        headings = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?\n    \S", text, re.MULTILINE)
        described = {word for heading in headings for word in heading.split(", ")}
        assert set(inspect.signature(found).parameters) - {"self"} <= described


@pytest.mark.parametrize("name", [n for n in public_names() if ">>>" in find(n).__doc__])
def test_the_examples_in_the_docstrings(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(find(name), name, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
