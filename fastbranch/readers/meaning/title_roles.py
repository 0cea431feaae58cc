"""The role of each line above a block or a grid, and the labels that the lines give its values."""

from __future__ import annotations

import re
from itertools import compress

from fastbranch.readers.cells.table import TITLE, Column
from fastbranch.readers.cells.text import line_of
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.marks import (
    MEAN,
    is_mark,
    is_read_name,
    is_statistic,
    split_mark,
    statistic_in,
    titles_a_spread,
    without,
)
from fastbranch.readers.words.transforms import SCALED, split_transform

# Lines that say what they are about. Each holds until another of its kind.
_KEYED = re.compile(
    r"(?:(?P<cell_line>cell[ _.-]?(?:type|line))|(?P<metric>metric|readout)"
    r"|(?P<drug>drug|compound)|(?P<schedule>schedule(?= ?[:=] ?\d[\d.]*:\d))) ?[:=]",
    re.IGNORECASE,
)
# Lines that differ between replicates, and do not make them different experiments.
_BOOKKEEPING = re.compile(
    r"((start|end|export(ed)?|scan) )?(date|time|time ?stamp|operator|user|passage|barcode)"
    r"( ?:| \d)|export(ed)?\b",
    re.IGNORECASE,
)
# Numberings that only a title has: "n = 3", "B" or "Plate P1".
_NUMBERING = re.compile(r"^\W*([rn] ?=? ?\d+|[a-h])\W*$|\bplate[ _#:]*\w{1,2}\b", re.IGNORECASE)
_CARRIED = ("cell_line", "metric", "drug", "schedule", "numbering")
_OF_ONE_BLOCK = ("statistic", "transform")


def title_labels(layout: Layout) -> list[Column]:
    """A label for each role that the titles have words for. "title" has the words with no role.

    The lines that are about the whole sheet, or are harmless, go to `layout.words`.
    """
    table = layout.table
    titles = table.roles[TITLE]
    assert titles.index is not None
    # For each block, its text for each role. Two more keys say that it has "titled" lines of its
    # own, and that it names a metric, whose transform is then "lasting".
    blocks: list[dict[str, str]] = [{} for _ in titles.written]
    harmless: list[str] = []
    prose = [
        _take_known_lines(text.split("\n"), block, harmless)
        for text, block in zip(titles.written, blocks, strict=True)
    ]
    # The first block has no more lines of its own than any other. The rest are about them all.
    own_lines = max(map(len, prose[1:]), default=0)
    general = prose[0][: max(0, len(prose[0]) - own_lines)]
    prose[0] = prose[0][len(general) :]
    if general and is_statistic(general[-1]):
        blocks[0]["statistic"] = general.pop()
    prose = [_take_marks(lines, block) for lines, block in zip(prose, blocks, strict=True)]
    for line in general:
        if numbering := _split_numbering(line)[1]:
            blocks[0].setdefault("numbering", numbering)
    times = table.numbers(table.roles["time"])[titles.index.searchsorted(range(len(blocks)))]
    _carry_on(blocks, times.tolist())
    _set_titles(blocks, prose)

    labels = [
        Column.of(texts, role, titles.index, side=TITLE, role=role)
        for role in (*_CARRIED, *_OF_ONE_BLOCK, TITLE)
        if any(texts := [block.get(role, "") for block in blocks])
    ]
    everywhere = [*general, *harmless, layout.sheet.name]
    for line in (line for line in everywhere if split_transform(line)[2]):
        table.label_all(line, TITLE, side=TITLE, role="transform")
    if is_statistic(layout.sheet.name) and titles_a_spread(layout.sheet.name):
        table.label_all(layout.sheet.name, TITLE, side=TITLE, role="statistic")
    strays = [line for line in general if _split_numbering(split_transform(line)[0])[0]]
    for role, lines in (("", strays), ("harmless", harmless)):
        if lines:
            layout.words.append(Column.of(lines, TITLE, None, side=TITLE, role=role))
    return labels


def _take_known_lines(lines: list[str], block: dict[str, str], harmless: list[str]) -> list[str]:
    """Enter the lines that show their own role, and return the rest."""
    prose = []
    for line in filter(None, (line.removeprefix("#").strip() for line in lines)):
        key = _KEYED.match(line)
        text = line[key.end() :].strip() if key else line
        plain, transform, _ = split_transform(text)
        if key and key.lastgroup != "metric":
            block[str(key.lastgroup)] = text
        elif key and titles_a_spread(text):
            block["statistic"] = text
        elif key or is_mark(plain, "metric") or is_read_name(plain):
            block |= {"metric": plain, "transform": text if transform else "", "lasting": "yes"}
        elif _BOOKKEEPING.match(line):
            harmless.append(line)
        else:
            prose.append(line)
    return prose


def _take_marks(lines: list[str], block: dict[str, str]) -> list[str]:
    """Enter the marks in a block's own lines, and return what is left of the lines."""
    if lines:
        block["titled"] = "yes"
    if lines and titles_a_spread(lines[-1]):
        block["statistic"] = lines[-1]
        return []
    rest = []
    for line in lines:
        text, transform, _ = split_transform(line)
        text, raw = split_mark(text, "raw")
        text, numbering = _split_numbering(text)
        if transform or raw:
            block["transform"] = line if transform else ""
        if numbering:
            block["numbering"] = numbering
        rest.append(text)
    return list(filter(None, rest))


def _split_numbering(line: str) -> tuple[str, str]:
    """A line without words such as "Plate 2" and "Rep B"; and those, without the word "plate"."""
    rest, first = split_mark(line, "run")
    rest, second = split_mark(rest, "run")  # as in "Experiment 1, plate 2"
    if not first:
        rest, first = without(line, _NUMBERING.search(line))
    return rest, line_of(re.sub(r"(?i)^plate[ _.#:=]*", "", mark) for mark in (first, second))


def _carry_on(blocks: list[dict[str, str]], times: list[float]) -> None:
    """Let each block have what holds from the blocks before it. `times` has each one's first.

    A spread or a transform holds for the next block if that has no title and repeats a time, as
    a copy does. The first block's transform, or a metric's, holds until other values are named.
    """
    lasting = ""
    seen: set[float] = set()
    for index, (block, time) in enumerate(zip(blocks, times, strict=True)):
        before = blocks[index - 1] if index else {}
        if "transform" in block and (not index or "lasting" in block or not block["transform"]):
            lasting = block["transform"]
        is_untitled = not block.keys() & {"titled", "lasting"}
        repeats = is_untitled and time in seen
        for role in (*_CARRIED, *_OF_ONE_BLOCK) if repeats else _CARRIED:
            block.setdefault(role, before.get(role, ""))
        block["transform"] = block.get("transform") or lasting
        seen.add(time)


def _set_titles(blocks: list[dict[str, str]], prose: list[list[str]]) -> None:
    """Give each block the lines that are left, of its own or else of the block before it.

    A mean is a statistic if it is that of other blocks, and otherwise only a title.
    """
    is_plain = [
        not block.get("statistic") and split_transform(block["transform"])[2] in ("", SCALED)
        for block in blocks
    ]
    singles = {
        tuple(own) for own in compress(prose, is_plain) if MEAN not in map(statistic_in, own)
    }
    latest: list[str] = []
    for block, lines, plain in zip(blocks, prose, is_plain, strict=True):
        if MEAN in map(statistic_in, lines):
            rest = list(filter(None, (split_mark(line, "statistic")[0] for line in lines)))
            if not singles or tuple(rest) in singles:
                block["statistic"], lines = MEAN, rest
        latest = lines if lines and plain else latest
        block[TITLE] = "\n".join(lines or latest)
    shared = set.intersection(*(set(block[TITLE].split("\n")) for block in blocks))
    if len({block[TITLE] for block in blocks}) > 1:
        for block in blocks:
            own = (line for line in block[TITLE].split("\n") if line not in shared)
            block[TITLE] = line_of(own, "; ") or "(none)"
