"""The flags of the readers, for every command that reads a file."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import typer

from fastbranch.data.schedule import exact_text
from fastbranch.errors import InputError
from fastbranch.readers.options import FLAGS as _FLAGS
from fastbranch.readers.options import ReadOptions

_PREFIX = "reading_"  # keeps the parameters apart from the command's own


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the readers' flags, which it receives as `reading: ReadOptions`."""

    @functools.wraps(command)
    def wrapper(*args: Any, **values: Any) -> None:
        flags = {name: values.pop(_PREFIX + name, None) for name in _FLAGS}
        options = {name: _option(name, given) for name, given in flags.items() if given}
        command(*args, **values, reading=ReadOptions(**options))

    signature = inspect.signature(command, eval_str=True)
    # Typer finds a command's flags in its signature, so list the readers' there.
    of_command = [value for name, value in signature.parameters.items() if name != "reading"]
    parameters = [*of_command, *map(_parameter, _FLAGS)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def as_flags(
    options: ReadOptions, layout: str | None, sheets: Sequence[str], columns: Mapping[str, str]
) -> list[str]:
    """The words of a command line that give these options, and state what was detected."""
    stated = replace(options, layout=layout, sheet=sheets, columns={**columns, **options.chosen})
    defaults = ReadOptions()
    words = []
    for name in _FLAGS:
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
    if name in ("pool", "sheet"):
        return list(value)
    if name == "schedule":
        return [exact_text(value)]
    if separator := _FLAGS[name].separator:
        return [separator.join(map(_text, value))]
    return [_text(value)]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _spelling(name: str) -> str:
    return _FLAGS[name].spelling or "--" + name.replace("_", "-")


def _parameter(name: str) -> inspect.Parameter:
    """The parameter from which Typer makes a flag. It is a list, so that no value is lost."""
    flag = _FLAGS[name]
    option = typer.Option(
        _spelling(name),
        metavar=flag.metavar,
        help=flag.help,
        show_default=False,
        rich_help_panel="Reading the file",
    )
    values: Any = list[flag.kind]  # type: ignore[name-defined]
    return inspect.Parameter(
        _PREFIX + name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[values | None, option],
    )


def _option(name: str, values: list[Any]) -> Any:
    """The option that a flag stands for, from its value at each time that it was given."""
    flag = _FLAGS[name]
    values = list(dict.fromkeys(values))
    if name == "columns":
        return _columns(values)
    if name == "condition":
        return " / ".join(values)
    if flag.repeated:
        return values
    if len(values) > 1:
        raise InputError(
            f"{_spelling(name)} is given twice, as {_text(values[0])} and as {_text(values[1])}. "
            "Give it once"
        )
    return values[0].split(flag.separator) if flag.separator else values[0]


def _columns(pairs: list[str]) -> dict[str, str]:
    """The column for each role, from words such as count=Nuclei."""
    columns: dict[str, str] = {}
    for pair in pairs:
        role, equals, name = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(f"--column takes ROLE=NAME, as in count=Nuclei, not {pair!r}")
        role = role.lower().replace("-", "_")
        if columns.setdefault(role, name) != name:
            raise InputError(
                f"--column {role}= is given twice, as {columns[role]} and as {name}. Give it once"
            )
    return columns
