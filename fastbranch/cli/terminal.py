"""Printing. Results go to standard output, the rest to standard error; text stays text."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastbranch.report.sections import Section, cell
from fastbranch.text import printable

_GAP = 3  # characters between two columns
_WIDTH_OF_FILES = 100  # and of pipes; a pager or an editor shows this much without wrapping


def _has_a_width(stream: TextIO) -> bool:
    return stream.isatty() or os.environ.get("COLUMNS", "").isdecimal()


def _console(stderr: bool = False) -> Console:
    width = None if _has_a_width(sys.stderr if stderr else sys.stdout) else _WIDTH_OF_FILES
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(text: str = "", style: str = "", stderr: bool = False) -> None:
    """Print a line, with any characters that could control the terminal made harmless."""
    console = _console(stderr)
    console.print(Text(printable(text), style), soft_wrap=not console.is_terminal)


def note(messages: Iterable[str]) -> None:
    """Print each message on standard error, as a note."""
    for message in messages:
        say(f"Note: {message}", "dim", stderr=True)


class Notes(logging.Handler):
    """Shows each distinct log message once, as a note or a warning."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message in self.shown:
            return
        show_as = warn if record.levelno >= logging.WARNING else note
        show_as([message])
        self.shown.add(message)


def warn(messages: Iterable[str]) -> None:
    """Print each message on standard error, as a warning."""
    for message in messages:
        say(f"Warning: {message}", "yellow", stderr=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with floats to four significant digits."""
    console = _console()
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    titles = list(map(cell, header))
    cells = [list(map(cell, row)) for row in rows]
    must_fit = _has_a_width(sys.stdout)
    widths = _column_widths([titles, *cells], console.width, must_fit)
    if not must_fit:
        console.width = sum(widths) + _GAP * len(widths)
    for title, width in zip(titles, widths, strict=True):
        grid.add_column(Text(title), width=width, overflow="fold")
    for row in cells:
        grid.add_row(*map(Text, row))
    console.print(grid)


def _column_widths(rows: list[list[str]], available: int, must_fit: bool) -> list[int]:
    """Narrow the widest columns until a table fits. Words are broken only if it must fit."""
    columns = list(zip(*rows, strict=True))
    widths = [max(1, *map(cell_len, column)) for column in columns]
    longest_words = [max(map(cell_len, " ".join(column).split()), default=1) for column in columns]
    excess = sum(widths) + _GAP * len(widths) - 1 - available
    for narrowest in (longest_words, [1] * len(widths) if must_fit else longest_words):
        while excess > 0:
            shrinkable = [i for i, width in enumerate(widths) if width > narrowest[i]]
            if not shrinkable:
                break
            widest = max(shrinkable, key=widths.__getitem__)
            widths[widest] -= 1
            excess -= 1
    return widths


def show(sections: Iterable[Section]) -> None:
    """Print a result's sentences and tables. Its warnings are left to the caller."""
    for section in sections:
        for i, line in enumerate(section.lead):
            say(line, "bold" if i == 0 else "")
        if section.rows:
            table(section.header, section.rows)
        for remark in section.notes:
            say(f"- {remark}")


def print_json(document: Any) -> None:
    """Print a document on standard output, with no styling or wrapping."""
    print(json.dumps(document, indent=1, allow_nan=False))


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, moved by calling the yielded function with (done, total)."""
    from rich.progress import Progress

    console = _console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
