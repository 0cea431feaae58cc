"""Sentences and a table, which can be shown at a prompt, in a terminal or in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from fastbranch.text import printable


class Section(NamedTuple):
    """Sentences, a table, warnings and notes. Any of them may be empty."""

    lead: Sequence[str]
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()  # a list below the table

    def text(self) -> str:
        """As plain text, with the columns lined up."""
        grid = [[cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid if self.rows]
        return "\n".join(map(printable, [*self.lead, *lines, *self._remarks()]))

    def html(self) -> str:
        """As HTML, in which users' text stays text."""

        def tagged(tag: str, values: Iterable[object]) -> str:
            return "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in values)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in self.rows)
        table = f"<table><tr>{tagged('th', self.header)}</tr>{body}</table>" if body else ""
        notes = tagged("li", self._remarks())
        return _notebook_block(f"{tagged('p', self.lead)}{table}<ul>{notes}</ul>")

    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]


def cell(value: object) -> str:
    """A value in a table: floats get four significant digits."""
    if value is None or value != value:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def percent(share: float | None) -> str:
    """A share in a table, to three significant digits."""
    if share is None or share != share:
        return "-"
    number = round(100 * share, 6)  # what is below that is rounding error
    return f"{number:.0f}%" if abs(number) >= 1000 else f"{number:.3g}%"


def _notebook_block(html: str) -> str:
    """Notebooks would otherwise typeset whatever stands between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
