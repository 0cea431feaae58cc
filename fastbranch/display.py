"""How results show themselves at a prompt and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

from fastbranch.text import printable

Rows = Iterable[Sequence[object]]


def cell(value: object) -> str:
    """A value in a table: floats get four significant digits."""
    if value is None or value != value:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def text_table(lead: Iterable[str], header: Sequence[str], rows: Rows, warnings: list[str]) -> str:
    grid = [[cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid if len(grid) > 1]
    return "\n".join(map(printable, [*lead, *lines, *(f"Warning: {w}" for w in warnings)]))


def html_summary(
    lead: Iterable[str], header: Sequence[str], rows: Rows, warnings: list[str]
) -> str:
    def tagged(tag: str, values: Iterable[object]) -> str:
        return "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in values)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    table = f"<table><tr>{tagged('th', header)}</tr>{body}</table>" if body else ""
    notes = tagged("li", (f"Warning: {warning}" for warning in warnings))
    return notebook_block(f"{tagged('p', lead)}{table}<ul>{notes}</ul>")


def notebook_block(html: str) -> str:
    """Notebooks would otherwise typeset whatever stands between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
