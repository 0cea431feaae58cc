"""What was read from a file, as sentences and tables."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from fastbranch.data.schedule import CONSTANT, exact_text
from fastbranch.data.screen import Screen, arm_of_rows, arms_of, marked_fractions, well_edges
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.table import COLUMN, HEADER, Column
from fastbranch.readers.read import Reading
from fastbranch.readers.shape.layout import Layout
from fastbranch.readers.words.transforms import split_transform
from fastbranch.report.sections import Section

_ORIGINS_OF_COUNTS = {
    "wide": "a column for each well",
    "matrix": "a column for each dose",
    "times-across": "a column for each time",
    "plate-grids": "a grid for each time",
}
# How much of the sheet is shown: enough for a header and a few counts, in a narrow terminal.
_COLUMNS_SHOWN = 8
_ROWS_OF_A_ROLE_SHOWN = 3
_ROWS_SHOWN = 24
_UNREAD_ROWS_SHOWN = 12
_CHARACTERS_SHOWN = 24
_WORDS_SHOWN = 12  # of one role in one place, in the terminal
_MOST_WORDS = 200  # of those, in JSON
# The cells of these columns are numbers that the screens show.
_ROLES_OF_NUMBERS = ("time", "count", "dead", "resistant_count", "resistant_fraction")


def what_was_read(screens: list[Screen], layout: Layout) -> str:
    """One line by which a misreading shows at once. Several screens give ranges."""

    def amount(noun: str, numbers: list[int]) -> str:
        least, most = min(numbers), max(numbers)
        span = str(most) if least == most else f"{least} to {most}"
        return f"{span} {noun}" if most == 1 else f"{span} {noun}s"

    wells = amount("well", [screen.wells for screen in screens])
    doses = amount("dose", [len(screen.doses) for screen in screens])
    if any(screen.schedule is None for screen in screens):
        doses += f" in {amount('arm', [len(arms_of(screen)) for screen in screens])}"
    times = amount("time", [len(screen.times) for screen in screens])
    first = min(screen.times[0] for screen in screens)
    last = max(screen.times[-1] for screen in screens)
    span = f"{first:g} to {last:g} {screens[0].time_unit}".strip()
    if layout.kind == "tidy":
        origin = f"column {layout.table.roles['count'].name!r}"
    else:
        origin = _ORIGINS_OF_COUNTS[layout.kind] + (f" ({layout.origin})" if layout.origin else "")
    for role in ("resistant_count", "resistant_fraction"):
        if role in layout.chosen_columns:
            origin += f"; marker from column {layout.chosen_columns[role]!r}"
    return (
        f"Read {amount('screen', [len(screens)])} with {wells}, {doses} and {times} ({span}); "
        f"counts from {origin}."
    )


def warnings(reading: Reading) -> list[str]:
    """The screens and the counts that were left out."""
    return [f"left out {name}: {message}" for name, message in reading.problems] + reading.warnings


def of_screens(screens: list[Screen]) -> list[Section]:
    """A table of each screen's arms, and then the notes that all of them share."""
    first, *others = screens
    shared = [note for note in first.notes if all(note in screen.notes for screen in others)]
    sections = []
    for screen in screens:
        own_notes = [note for note in screen.notes if note not in shared]
        sections.append(_of_screen(screen)._replace(notes=own_notes))
    return [*sections, Section(["Notes on every screen" if others else "Notes"], notes=shared)]


def of_sheet(layout: Layout) -> Section:
    """The top of the sheet, with the role that each row and column was given."""
    roles = layout.column_roles
    # In a wide sheet, the first column of each role comes before further columns of one role.
    by_turn = sorted(range(len(roles)), key=lambda place: roles.index(roles[place]) != place)
    places = sorted(by_turn[:_COLUMNS_SHOWN])
    shown = "" if len(places) == len(roles) else f" ({len(places)} of {len(roles)} columns)"
    rows = [
        [row["row"], row["role"], *(_shortened(row["cells"][place]) for place in places)]
        for row in top_rows(layout)
    ]
    name = f" {layout.sheet.name!r}" if layout.sheet.name else ""
    lead = f"The top of the sheet{name}, with the role of each row and column{shown}"
    return Section([lead], ["Row", "Role", *(roles[place] for place in places)], rows)


def of_unread_sheet(sheet: Sheet) -> Section:
    """The top of a sheet in which no counts were found."""
    rows = [
        [number, *map(_shortened, cells[:_COLUMNS_SHOWN])]
        for number, cells in zip(sheet.row_numbers, sheet.head[:_UNREAD_ROWS_SHOWN], strict=False)
    ]
    name = f" {sheet.name!r}" if sheet.name else ""
    return Section(
        [f"The top of the sheet{name}"], ["Row", *map(str, range(1, len(rows[0])))], rows
    )


def of_words(reading: Reading) -> Section:
    """The role that each word of a title, a header or a label was given."""
    rows = []
    for entry in words(reading):
        more = len(entry["words"]) > _WORDS_SHOWN
        shown = ", ".join(entry["words"][:_WORDS_SHOWN]) + (", ..." if more else "")
        rows.append([entry["where"], entry["role"], shown])
    return Section(["The role of each word"], ["Where", "Role", "Words"], rows)


def words(reading: Reading) -> list[dict[str, Any]]:
    """The words that have each role in each place, and then the parts of the treatments."""
    found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for label in (label for layout in reading.layouts for label in layout.words):
        role = label.role.replace("_", " ") if label.role not in ("", "title") else "not used"
        found[_place_of(label), role] |= dict.fromkeys(_words_of(label))
    for treatment in reading.treatments:
        if treatment.line:
            found["treatments", "cell line"][treatment.line] = None
        if treatment.name and not treatment.doses:
            found["treatments", "control"][treatment.name] = None
        for dose in () if treatment.fault else treatment.doses:
            for role, text in (
                ("drug", dose.drug),
                ("dose", f"{dose.value:g}"),
                ("unit", dose.unit),
            ):
                found["treatments", role][text] = None
    entries = ((*key, list(filter(None, texts))) for key, texts in found.items())
    return [{"where": where, "role": role, "words": own} for where, role, own in entries if own]


def _place_of(label: Column) -> str:
    if label.side == COLUMN:
        return f"column {label.place + 1}" if label.place >= 0 else "header"
    return f"row {label.place}" if label.side == HEADER else "title"


def _words_of(label: Column) -> list[str]:
    """A label's name and its texts; or for a transform, just the words that say it."""
    name = [label.name] if label.place >= 0 and label.name not in (label.role, HEADER) else []
    if label.role in _ROLES_OF_NUMBERS:
        return [label.name] if label.place >= 0 else []
    texts = (
        label.texts[:_MOST_WORDS]
        if len(label.distinct[1]) <= _MOST_WORDS or not label.is_numeric
        else []
    )
    if label.role == "transform":
        return [split_transform(text, is_name=True)[1] for text in texts]
    return name + texts


def top_rows(layout: Layout) -> list[dict[str, Any]]:
    """The number, role and cells of the first rows, with long runs of one role cut short."""
    sheet = layout.sheet
    counts = set(layout.table.rows[layout.table.rows <= sheet.row_numbers[-1]].tolist())
    rows: list[dict[str, Any]] = []
    for number, cells in zip(sheet.row_numbers, sheet.head, strict=True):
        role = layout.row_roles.get(number, "counts" if number in counts else "left out")
        latest = [row["role"] for row in rows[-_ROWS_OF_A_ROLE_SHOWN:]]
        if latest != [role] * _ROWS_OF_A_ROLE_SHOWN:
            rows.append({"row": number, "role": role, "cells": cells})
    return rows[:_ROWS_SHOWN]


def screen_summary(screen: Screen) -> dict[str, Any]:
    """A screen as `inspect --json` gives it."""
    wells = arm_of_rows(screen)[well_edges(screen)[:-1]].tolist()
    return {
        "name": screen.name,
        "wells": screen.wells,
        "doses": screen.doses.tolist(),
        "arms": [
            {"dose": arm.dose, "schedule": exact_text(arm.schedule), "wells": wells.count(index)}
            for index, arm in enumerate(arms_of(screen))
        ],
        "times": screen.times.tolist(),
        "observations": screen.observations,
        "missing": len(screen.count) - screen.observations,
        "resistant_fractions": _fractions_in(screen),
        "dose_unit": screen.dose_unit,
        "time_unit": screen.time_unit,
        "measure": screen.measure,
        "endpoint": screen.endpoint,
        "notes": list(screen.notes),
    }


def _of_screen(screen: Screen) -> Section:
    times = screen.times
    span = f"{times[0]:g} to {times[-1]:g} {screen.time_unit}".strip()
    size = (
        f"{screen.wells} wells, {len(times)} times from {span}, "
        f"{screen.observations} values ({screen.measure})"
    )
    if fractions := _fractions_in(screen):
        size += f", {fractions} resistant fractions"
    if screen.schedule not in (None, CONSTANT):
        size += f", on the schedule {screen.schedule}"
    rows = []
    frame = screen.to_frame().assign(arm=arm_of_rows(screen)).dropna(subset="count")
    for index, arm in enumerate(arms_of(screen)):
        counts = frame[frame["arm"] == index]
        if counts.empty:
            continue
        medians = counts.groupby("time")["count"].median()
        ends = (f"{medians.iloc[end]:.6g} at {medians.index[end]:g}" for end in (0, -1))
        schedule = [] if screen.schedule else [str(arm.schedule) if arm.dose else "-"]
        rows.append([arm.dose, *schedule, counts["replicate"].nunique(), len(counts), *ends])
    dose_title = f"Dose ({screen.dose_unit})" if screen.dose_unit else "Dose"
    arm_titles = [dose_title] if screen.schedule else [dose_title, "Schedule"]
    header = *arm_titles, "Wells", "Values", "First median", "Last median"
    return Section([screen.name or "Screen", size], header, rows)


def _fractions_in(screen: Screen) -> int:
    return int((marked_fractions(screen) >= 0).sum())


def _shortened(text: str) -> str:
    return text if len(text) <= _CHARACTERS_SHOWN else text[: _CHARACTERS_SHOWN - 3] + "..."
