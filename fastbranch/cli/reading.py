"""The flags of the readers, for every command that reads a file."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from fastbranch.errors import InputError
from fastbranch.readers.options import LAYOUTS, ROLES, ReadOptions

# Each option's type, the name of its value, and its help.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "layout": (str, "NAME", f"One of {', '.join(LAYOUTS)}. Detected if not given."),
    "sheet": (str, "NAME", "The sheet of a workbook, by name or by number from 1."),
    "columns": (list[str], "ROLE=NAME", f"The column for a role: {', '.join(ROLES)}."),
    "plate_map": (Path, "FILE", "The drug and dose of each well."),
    "endpoint": (bool, None, "Whether each count is from a different well."),
    "doses": (str, "A,B,...", "The dose of each column of a matrix."),
    "times": (str, "A,B,...", "The times of a matrix."),
    "drug": (str, "NAME", "Read only this drug."),
    "cell_line": (str, "NAME", "Read only this cell line."),
    "condition": (str, "NAME=VALUE", "Read only this condition."),
    "pool": (list[str], "NAME", "Pool wells across this condition."),
    "time_window": (str, "START:END", "Keep these times, on the file's clock."),
    "drug_added": (str, "TIME", "When the drug was added: on the file's clock, or as a date."),
    "schedule": (str, "TIME:LEVEL,...", "Changes of dose: 0:1,24:0 is a washout at 24."),
    "feeding_times": (str, "A,B,...", "When the medium was changed and the drug renewed."),
    "encoding": (str, "NAME", "The text encoding. Detected if not given."),
    "decimal": (str, "MARK", "The decimal mark, '.' or ','. Detected if not given."),
    "time_unit": (str, "UNIT", "The unit of times, where the file has none."),
    "dose_unit": (str, "UNIT", "The unit of doses, where the file has none."),
    "measure": (str, "NAME", "What the values are: count, confluence, per-image or signal."),
    "scale": (float, "CELLS", "Cells per unit of the values, which turns them into counts."),
    "starting_share": (str, "SHARE", "The known resistant share at time 0: 0.03, or 0.02:0.05."),
    "false_positive": (float, "SHARE", "The part of the sensitive cells that a marker shows."),
    "false_negative": (float, "SHARE", "The part of the resistant cells that a marker misses."),
}
# The flags that are not simply the option's name with hyphens.
_SPELLINGS = {"columns": "--column", "endpoint": "--endpoint/--no-endpoint"}
# The options that take several values in one word, and what stands between those.
_SEPARATORS = dict.fromkeys(["doses", "times", "feeding_times"], ",")
_SEPARATORS |= dict.fromkeys(["time_window", "starting_share"], ":")
_PREFIX = "reading_"  # keeps the parameters apart from the command's own


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the readers' flags, which it receives as `reading: ReadOptions`."""

    @functools.wraps(command)
    def wrapper(*args: Any, **values: Any) -> None:
        flags = {name: values.pop(_PREFIX + name, None) for name in _FLAGS}
        command(*args, **values, reading=_options(flags))

    signature = inspect.signature(command, eval_str=True)
    # Typer finds a command's flags in its signature, so list the readers' there.
    of_command = [value for name, value in signature.parameters.items() if name != "reading"]
    parameters = [*of_command, *map(_parameter, _FLAGS)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def as_flags(
    options: ReadOptions, layout: str, sheet: str, columns: Mapping[str, str]
) -> list[str]:
    """The words of a command line that give these options, and state what was detected."""
    stated = replace(
        options, layout=layout, sheet=sheet or None, columns={**columns, **options.columns}
    )
    defaults = ReadOptions()
    words = []
    for option in fields(ReadOptions):
        name = option.name
        value = getattr(stated, name)
        if value == getattr(defaults, name):
            continue
        if name == "endpoint":
            words.append("--endpoint" if value else "--no-endpoint")
        else:
            for text in _flag_values(name, value):
                words += [_spelling(name), text]
    return words


def _flag_values(name: str, value: Any) -> list[str]:
    """An option's value as it is typed, with an entry for each time that its flag is repeated."""
    if name == "columns":
        return [f"{role}={column}" for role, column in sorted(value.items())]
    if name == "pool":
        return list(value)
    if name == "schedule":
        return [",".join(f"{_text(time)}:{_text(level)}" for time, level in value.steps)]
    if name in _SEPARATORS:
        return [_SEPARATORS[name].join(map(_text, value))]
    return [_text(value)]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _spelling(name: str) -> str:
    return _SPELLINGS.get(name, "--" + name.replace("_", "-"))


def _parameter(name: str) -> inspect.Parameter:
    """The parameter from which Typer makes an option's flag."""
    kind, metavar, text = _FLAGS[name]
    option = typer.Option(
        _spelling(name),
        metavar=metavar,
        help=text,
        show_default=False,
        rich_help_panel="Reading the file",
    )
    return inspect.Parameter(
        _PREFIX + name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _options(flags: dict[str, Any]) -> ReadOptions:
    """The `ReadOptions` that the flags' values stand for. A flag that was not given is None."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in _SEPARATORS.keys() & given.keys():
        given[name] = given[name].split(_SEPARATORS[name])
    columns = {}
    for pair in given.pop("columns", ()):
        role, equals, name = pair.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, as in count=Nuclei, not {pair!r}")
        columns[role.strip().lower().replace("-", "_")] = name.strip()
    return ReadOptions(columns=columns, **given)
