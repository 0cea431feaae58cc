"""The readers' options as the words of a command line, and back. The page takes the same texts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fastbranch.data.schedule import exact_text
from fastbranch.errors import InputError
from fastbranch.readers.options import FLAGS, ReadOptions


def options_from(flags: Mapping[str, list[Any] | None]) -> ReadOptions:
    """The options that these flags stand for, each with its value at every time it was given."""
    return ReadOptions(**{name: _option(name, given) for name, given in flags.items() if given})


def as_flags(
    options: ReadOptions, layout: str | None, sheets: Sequence[str], columns: Mapping[str, str]
) -> list[str]:
    """The words of a command line that give these options, and state what was detected."""
    stated = replace(options, layout=layout, sheet=sheets, columns={**columns, **options.chosen})
    defaults = ReadOptions()
    words = []
    for name in FLAGS:
        value = getattr(stated, name)
        if value == getattr(defaults, name):
            continue
        if name == "endpoint":
            words.append("--endpoint" if value else "--no-endpoint")
        else:
            for text in _flag_values(name, value):
                words += [spelling(name), text]
    return words


def _flag_values(name: str, value: Any) -> list[str]:
    """An option's value as it is typed, with an entry for each time that its flag is repeated."""
    if name == "columns":
        return [f"{role}={column}" for role, column in sorted(value.items())]
    if name in ("pool", "sheet"):
        return list(value)
    if name == "schedule":
        return [exact_text(value)]
    if separator := FLAGS[name].separator:
        return [separator.join(map(_text, value))]
    return [_text(value)]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def spelling(name: str) -> str:
    """The flag of an option."""
    return FLAGS[name].spelling or "--" + name.replace("_", "-")


def _option(name: str, values: list[Any]) -> Any:
    """The option that a flag stands for, from its value at each time that it was given."""
    flag = FLAGS[name]
    values = list(dict.fromkeys(values))
    if name == "columns":
        return _columns(values)
    if name == "condition":
        return " / ".join(values)
    if flag.repeated:
        return values
    if len(values) > 1:
        raise InputError(
            f"{spelling(name)} is given twice, as {_text(values[0])} and as {_text(values[1])}. "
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
