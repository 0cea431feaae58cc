"""Labels that say several things, such as "Erl 10 nM rep 2", are split into a label for each."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from fastbranch.readers.cells.table import HEADER, TITLE, CellTable, Column
from fastbranch.readers.meaning.treatments import MOST_LEVELS
from fastbranch.readers.options import ReadOptions
from fastbranch.readers.words.labels import shared_endings
from fastbranch.readers.words.marks import is_statistic, split_mark, statistic_in, without
from fastbranch.readers.words.roles import role_of, unclaimed
from fastbranch.readers.words.transforms import split_transform
from fastbranch.readers.words.wells import split_wells

# The roles of labels that are free text.
_TEXT = ("treatment", "text")
# The role of each kind of mark. Those of the first table are no part of a well's name.
_BEFORE_NAMING = {"site": "site", "plate": "plate", "filler": "harmless", "stock": "solvent"}
_BEFORE_NAMING |= {"dilution": "solvent", "solvent": "solvent"}
_AFTER_NAMING = {
    "temperature": "condition",
    "raw": "harmless",
    "run": "numbering",
    "well number": "numbering",
}
_IN_A_DRUG = {"dilution": "solvent", "drug's solvent": "solvent", "replicate": "numbering"}
# What numbers the items of a list: "Group 2: ", "B) ", "3. ", or Prism's "Data Set-B".
_ITEM = re.compile(
    r"^(?:(?:group|arm|condition|data set)[ -]?\w{1,2}[:.)]?|(?:\d\d?|[a-z])[:.)]) ", re.IGNORECASE
)


def split_off_kinds_of_values(table: CellTable, options: ReadOptions) -> None:
    """Split off the words which say that values are transformed, statistics or an instrument's."""
    for label in list(table.columns):
        is_named = label.side == HEADER or label.role in ("count", "time", "treatment", "well")
        if is_named and split_transform(label.name, is_name=True)[2]:
            table.label_all(label.name, name=label.role, role="transform")
        if _may_name_values(label, options):
            _split_off(table, label, "transform", _split_transform)
    for label in table.having("replicate", "well"):
        if any(map(_is_statistic, label.distinct[1])):
            _split_off(table, label, "statistic", _split_statistic)
    _split_marks(table, {"instrument": "instrument", "statistic": "statistic"})
    if table.having("statistic"):
        _split_marks(table, {"sample size": "statistic"})


def split_off_marks(table: CellTable) -> None:
    """Split off every other mark, which leaves only drugs, doses and words with no role.

    The label "name" keeps the text by which a well is known.
    """
    for label in table.having(*_TEXT):
        if all(split_mark(text, "metric")[1] for text in label.texts):
            _split_off(table, label, "metric", partial(split_mark, kind="metric"))
    for label in table.having(*_TEXT):  # beside "Erl 1 nM (0:1,24:0)", "Erl 1 nM" is never changed
        _split_off(table, label, "schedule", partial(split_mark, kind="schedule"), otherwise="0:1")
    _split_marks(table, _BEFORE_NAMING)
    for label in table.having(*_TEXT):
        _split_off_wells(table, label)
    _split_marks(table, _AFTER_NAMING)
    for label in table.having("treatment"):  # "A: DMSO" beside "A: Erl 1 nM" is no list
        items = {item[0] for item in map(_ITEM.match, label.texts) if item}
        if len(items) == len(label.texts) > 1:
            _split_off(table, label, "harmless", partial(_split_at, _ITEM))
    for label in table.having("treatment"):
        if endings := shared_endings(label.labels(str)[1]):
            pattern = re.compile(rf"[ _,]+(?P<mark>{'|'.join(map(re.escape, endings))})$")
            _split_off(table, label, "condition", partial(_split_at, pattern), name="label")
    _split_marks(table, _IN_A_DRUG, of=("drug",))
    for label in table.having("text"):
        is_numbering = all(text.isdecimal() or not text for text in label.texts)
        label.role = "numbering" if is_numbering else ""


def _split_off_wells(table: CellTable, label: Column) -> None:
    """Split off any wells, and add the label "name": the well, or else the text as it stands."""
    texts = [text.lstrip(": ") for text in label.labels(str)[1]]
    rests, wells = zip(*split_wells(texts), strict=True)
    # A label that is only "(B2)" has left out its drug, whereas a bare "B2" says nothing.
    if_empty = ("Control" if label.role == "treatment" and "(" in text else "" for text in texts)
    table.put(label, label.reworded(rest or own for rest, own in zip(rests, if_empty, strict=True)))
    names = (well or text for well, text in zip(wells, texts, strict=True))
    table.columns.append(label.reworded(names, role="name"))
    if any(wells):
        table.columns.append(label.reworded(wells, role="well"))


def _split_marks(table: CellTable, roles: dict[str, str], of: tuple[str, ...] = _TEXT) -> None:
    for kind, role in roles.items():
        for label in table.having(*of):
            _split_off(table, label, role, partial(split_mark, kind=kind), name=kind)


def _split_off(
    table: CellTable,
    label: Column,
    role: str,
    split: Callable[[str], tuple[str, str]],
    name: str = "",
    otherwise: str = "",
) -> None:
    """Split each of a label's texts in two, and make a label with this role of the second parts."""
    rests, marks = zip(*map(split, label.labels(str)[1]), strict=True)
    if any(marks):
        table.put(label, label.reworded(rests))
        texts = (mark or otherwise for mark in marks)
        table.columns.append(label.reworded(texts, role=role, name=name or role))


def _split_at(pattern: re.Pattern[str], text: str) -> tuple[str, str]:
    return without(text, pattern.search(text))


def _split_statistic(text: str) -> tuple[str, str]:
    return ("", text) if is_statistic(text) else (text, "")


def _split_transform(text: str) -> tuple[str, str]:
    """A text without its words for a transform; and the whole text, if it has any."""
    rest, words, _ = split_transform(text)
    return rest, text if words else ""


def _may_name_values(label: Column, options: ReadOptions) -> bool:
    """Whether a label's cells may say what the values are, unlike a remark or a drug's name."""
    if label.side == TITLE or label.is_numeric:
        return False
    if label.role or not label.name:
        return label.role in (*_TEXT, "metric", "condition", "statistic", "unit")
    is_remark = role_of(unclaimed([label.name], options)[0]) == "remark"
    return not is_remark and len(label.distinct[1]) <= MOST_LEVELS


def _is_statistic(cell: object) -> bool:
    is_word = isinstance(cell, str) and not cell[-1:].isdigit()  # most wells end in a digit
    return is_word and is_statistic(str(cell).strip()) and bool(statistic_in(str(cell)))
