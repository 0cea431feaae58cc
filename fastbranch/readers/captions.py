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
_NUMBERING = re.compile(
    r"\b((bio|tech)\w*[ _.]*)?(rep(licate|eat)?|run|plate|exp(t|eriment)?|set|block|trial)"
    r"[ _.#:]*(\d+|[a-h]|[ivx]+)\b|^\W*([rn] ?=? ?\d+|[a-h])\W*$",
    re.IGNORECASE,
)


class Caption(NamedTuple):
    """What holds from one row of counts until the next caption."""

    line: str = ""
    metric: str = ""
    title: str = ""


def line_of(cells: Sequence[str]) -> str:
    return " ".join(filter(None, cells))


def caption_line(cells: Sequence[str]) -> str:
    """A row of text as one line, in which "Cell line" beside "PC9" reads "Cell line: PC9"."""
    first, *rest = list(filter(None, cells)) or [""]
    found = _CELL_LINE.match(first + ":") or _METRIC.match(first + ":")
    return line_of([first + ":" if found and not found[1] else first, *rest])


def read_captions(lines: Mapping[int, Sequence[str]]) -> dict[int, Caption]:
    """The caption at each place among the rows of counts, from the lines that stand before it.

    A cell line or metric holds until another is named. The title is whatever else the captions do
    not all share.
    """
    captions: dict[int, Caption] = {}
    rest: dict[int, list[str]] = {}
    current = Caption()
    for place in sorted(lines):
        rest[place] = []
        for text in lines[place]:
            if found := _CELL_LINE.match(text):
                current = current._replace(line=found[1].strip())
            elif found := _METRIC.match(text):
                current = current._replace(metric=found[1].strip())
            elif is_metric(text):
                current = current._replace(metric=text)
            elif not _BOOKKEEPING.match(text) and not text.startswith("#"):
                rest[place].append(text)
        captions[place] = current
    later = [own for place, own in rest.items() if place and own]
    if not later:
        return captions
    if 0 in rest:  # the first lines may be about the whole file
        rest[0] = rest[0][-max(map(len, later)) :]
    shared = set.intersection(*(set(own) for own in rest.values() if own))
    for place, own in rest.items():
        title = "; ".join(text for text in own if text not in shared)
        captions[place] = captions[place]._replace(title=title)
    return captions


def telling_apart(texts: list[str]) -> list[str] | None:
    """The texts without replicates' numbers, or None if they then no longer differ.

    An empty text is taken to repeat the one before.
    """
    plain = [_NUMBERING.sub("", text).strip(" ,;:-_()") for text in carried_on(texts)]
    if all(fold(text) in ("", fold(plain[0])) for text in plain):
        return None
    return [text or "(none)" for text in plain]
