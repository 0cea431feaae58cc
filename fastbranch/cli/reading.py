"""The flags of the readers, for every command that reads a file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from fastbranch.api.flags import options_from, spelling
from fastbranch.readers.options import FLAGS

_PREFIX = "reading_"  # keeps the parameters apart from the command's own


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the readers' flags, which it receives as `reading: ReadOptions`."""

    @functools.wraps(command)
    def wrapper(*args: Any, **values: Any) -> None:
        flags = {name: values.pop(_PREFIX + name, None) for name in FLAGS}
        command(*args, **values, reading=options_from(flags))

    signature = inspect.signature(command, eval_str=True)
    # Typer finds a command's flags in its signature, so list the readers' there.
    of_command = [value for name, value in signature.parameters.items() if name != "reading"]
    parameters = [*of_command, *map(_parameter, FLAGS)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _parameter(name: str) -> inspect.Parameter:
    """The parameter from which Typer makes a flag. It is a list, so that no value is lost."""
    flag = FLAGS[name]
    option = typer.Option(
        spelling(name),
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
