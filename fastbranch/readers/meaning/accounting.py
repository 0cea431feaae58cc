"""The record of what each label was taken for, and notes on those that were not used."""

from __future__ import annotations

from fastbranch.readers.cells.table import COLUMN, TITLE, Column
from fastbranch.readers.cells.text import listing
from fastbranch.readers.options import ROLES
from fastbranch.readers.shape.layout import Layout

# These labels are the readers' own, and hold no words of the file that another does not.
_INTERNAL = ("place", "block", "run", "name")


def account_for_words(layout: Layout) -> None:
    """Record the role of each label, and note those that have none."""
    layout.words += [label for label in layout.table.columns if label.role not in _INTERNAL]
    columns: dict[int, Column] = {}
    for label in sorted(layout.table.columns, key=lambda label: label.place):
        if label.side == COLUMN and label.place >= 0:  # it comes before the marks taken from it
            columns.setdefault(label.place, label)
    for place, column in columns.items():
        layout.column_roles[place] = column.role.replace("_", " ") or "not used"
    if layout.names:
        _record_chosen_columns(layout, list(columns.values()))
    if unused := [column.name for column in columns.values() if column.name and not column.role]:
        layout.notes.append(f"Columns that were not used: {listing(unused)}.")
    strays = [text for label in filter(_is_stray, layout.words) for text in label.texts]
    if strays := [text for text in strays if text not in ("", "(none)")]:
        layout.notes.append(f"Words above the counts that were not used: {listing(strays)}.")


def _record_chosen_columns(layout: Layout, columns: list[Column]) -> None:
    """Record the name of the column for each role, as --column takes it."""
    used = {
        column.role.replace("treatment", "drug"): layout.names[column.place]
        for column in columns
        if column.role not in ("", "condition")
    }
    layout.chosen_columns = {role: name for role, name in used.items() if role in ROLES}
    if "dose2" in used:  # --column cannot name the doses of several drugs
        layout.chosen_columns.pop("dose", None)
    if "dead" in used:  # to name the total would keep its dead cells
        del layout.chosen_columns["count"]
    if layout.kind == "tidy":
        roles = ", ".join(f"{role.replace('_', ' ')} = {name!r}" for role, name in used.items())
        layout.notes.insert(0, f"Read as a tidy table, with {roles}.")


def _is_stray(label: Column) -> bool:
    """Whether a label stands above the counts and has made no difference to them."""
    if label.side == COLUMN:
        return False
    return label.role in ("", TITLE) or (label.role == "condition" and len(label.texts) == 1)
