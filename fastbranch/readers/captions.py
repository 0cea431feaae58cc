"""The lines of text above a block or a grid, and what they say about its wells."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fastbranch.readers.summaries import is_metric
from fastbranch.readers.table import carried_on, fold

METRIC, TITLE = "metric", "title"  # the names of the conditions that captions give

_CELL_LINE = re.compile(r"cell[ _.-]?(?:type|line) ?[:=](.*)", re.IGNORECASE)
_METRIC = re.compile(r"(?:metric|readout) ?[:=](.*)", re.IGNORECASE)
# Lines that differ between replicates, and do not make them different experiments.
_BOOKKEEPING = re.compile(
    r"((start|end|export(ed)?|scan) )?(date|time|time ?stamp|operator|user|passage|barcode)"
    r"( ?:| \d)",
    re.IGNORECASE,
)
# The number of a replicate in a title, as in "Rep 2", "Plate B" or "n = 3".
_NUMBERING = re.compile(
    r"\b((bio|tech)\w*[ _.]*)?(rep(licate|eat)?|run|plate|exp(t|eriment)?|set|block|trial)"
    r"[ _.#:]*(\d+|[a-h]|[ivx]+)\b|^\W*([rn] ?=? ?\d+|[a-h])\W*$",
    re.IGNORECASE,
)


class Caption(NamedTuple):
    """What holds from one row of counts until the next caption. `line` is the cell line."""

    line: str = ""
    metric: str = ""
    title: str = ""


def line_of(cells: Sequence[str]) -> str:
    """The cells that are not empty, as one line of text."""
    return " ".join(filter(None, cells))


def caption_line(cells: Sequence[str]) -> str:
    """A row of text as one line, in which "Cell line" beside "PC9" reads "Cell line: PC9"."""
    first, *rest = list(filter(None, cells)) or [""]
    match = _CELL_LINE.match(first + ":") or _METRIC.match(first + ":")
    if match and not match[1]:  # the first cell is only the key
        first += ":"
    return line_of([first, *rest])


def read_captions(lines: Mapping[int, Sequence[str]]) -> dict[int, Caption]:
    """The caption at each place among the rows of counts, from the lines that stand before it.

    A cell line or metric holds until another is named. The title is whatever else the captions do
    not all share.
    """
    captions: dict[int, Caption] = {}
    other_lines: dict[int, list[str]] = {}
    current = Caption()
    for place in sorted(lines):
        other_lines[place] = []
        for text in lines[place]:
            if match := _CELL_LINE.match(text):
                current = current._replace(line=match[1].strip())
            elif match := _METRIC.match(text):
                current = current._replace(metric=match[1].strip())
            elif is_metric(text):
                current = current._replace(metric=text)
            elif not _BOOKKEEPING.match(text) and not text.startswith("#"):
                other_lines[place].append(text)
        captions[place] = current
    for place, title in _titles(other_lines).items():
        captions[place] = captions[place]._replace(title=title)
    return captions


def _titles(lines: dict[int, list[str]]) -> dict[int, str]:
    """The title at each place: those of its lines that the other places do not all have."""
    later = [texts for place, texts in lines.items() if place and texts]
    if not later:
        return {}
    if 0 in lines:  # the first lines may be about the whole file
        longest = max(map(len, later))
        lines = lines | {0: lines[0][-longest:]}
    shared = set.intersection(*(set(texts) for texts in lines.values() if texts))
    return {
        place: "; ".join(text for text in texts if text not in shared)
        for place, texts in lines.items()
    }


def telling_apart(texts: list[str]) -> list[str] | None:
    """The texts without replicates' numbers, or None if they then no longer differ.

    An empty text is taken to repeat the one before.
    """
    plain = [_NUMBERING.sub("", text).strip(" ,;:-_()") for text in carried_on(texts)]
    if all(fold(text) in ("", fold(plain[0])) for text in plain):
        return None
    return [text or "(none)" for text in plain]
