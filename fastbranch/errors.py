"""The errors that users see."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any


class InputError(ValueError):
    """A file, model or option cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """A fit gave no usable result."""


# What stops work without saying anything about it. Numba reports Ctrl-C as a SystemError if it
# comes while a kernel is returning arrays.
INTERRUPTIONS = (KeyboardInterrupt, MemoryError, SystemError)


def raise_if_interrupted(error: BaseException) -> None:
    """Call this before treating an error as the outcome of one task among many."""
    link: BaseException | None = error
    seen: list[BaseException] = []
    while link is not None and not any(link is earlier for earlier in seen):
        seen.append(link)
        link = link.__cause__ or link.__context__
    for kind in INTERRUPTIONS:
        for link in seen:
            if isinstance(link, kind):
                raise link


def suggest(what: str, name: object, known: Iterable[str]) -> str:
    """A message for an unknown name, with the likely or the valid ones."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, 1, 0.8)
    hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
    return f"unknown {what} {name!r}; {hint}"


def check_keys(table: Any, what: str, required: Collection[str], optional: Collection[str]) -> None:
    """Refuse a table, as TOML or JSON gives it, that lacks a key or has an unknown one."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table")
    for key in table:
        if key not in required and key not in optional:
            raise InputError(f"{what}: {suggest('key', key, [*required, *optional])}")
    for key in required:
        if key not in table:
            raise InputError(f"{what}: the key {key!r} is missing")


def whole_number(name: str, value: object, least: int = 1, most: int = 10**9) -> int:
    """The value of the named argument, which is refused unless it is an integer in this range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {value}")
    return int(value)
