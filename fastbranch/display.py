"""How results show themselves at a prompt and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from fastbranch.text import printable


class Section(NamedTuple):
    """Sentences, a table and warnings. Any of them may be empty."""

    lead: Sequence[str]
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        grid = [[cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid if self.rows]
        return "\n".join(map(printable, [*self.lead, *lines, *self._warnings()]))

    def html(self) -> str:
        def tagged(tag: str, values: Iterable[object]) -> str:
            return "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in values)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in self.rows)
        table = f"<table><tr>{tagged('th', self.header)}</tr>{body}</table>" if body else ""
        notes = tagged("li", self._warnings())
        return notebook_block(f"{tagged('p', self.lead)}{table}<ul>{notes}</ul>")

    def _warnings(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]


class Displayed:
    """Shows itself as its sections. A dataclass needs `repr=False` to keep that at a prompt."""

    def _sections(self) -> Iterable[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(section.text() for section in self._sections())

    def _repr_html_(self) -> str:
        return "".join(section.html() for section in self._sections())


def cell(value: object) -> str:
    """A value in a table: floats get four significant digits."""
    if value is None or value != value:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def notebook_block(html: str) -> str:
    """Notebooks would otherwise typeset whatever stands between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
