"""`fastbranch inspect`: what was read, assumed and left out."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastbranch.cli import terminal
from fastbranch.cli.options import Json
from fastbranch.cli.reading import as_flags, with_read_options
from fastbranch.io.atomic import write_atomically
from fastbranch.io.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.io.readers.layout import Layout
    from fastbranch.screen import Screen

# How much of the sheet is shown: enough for a header and a few counts, in a narrow terminal.
_COLUMNS_SHOWN = 8
_ROWS_OF_A_ROLE_SHOWN = 3
_ROWS_SHOWN = 24
_CHARACTERS_SHOWN = 24


@with_read_options
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, TSV, text or Excel file.")],
    json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the counts in this PNG, SVG or PDF file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the --plot file.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Show what was read from a file, what was assumed and what was left out."""
    from fastbranch.io.readers.read import read_file

    if plot:
        from fastbranch.report import figures, plots

        kind = figures.check_picture(plot, force)
    found = read_file(file, reading)
    terminal.warn(f"left out {name}: {message}" for name, message in found.problems)
    terminal.warn(found.warnings)
    layout = found.layout
    flags = as_flags(reading, layout.kind, layout.sheet.name, layout.chosen_columns)
    if json:
        problems = [{"name": name, "message": message} for name, message in found.problems]
        terminal.print_json(
            {
                "screens": list(map(_summary, found.screens)),
                "problems": problems,
                "warnings": found.warnings,
                "layout": {
                    "kind": layout.kind,
                    "columns": layout.column_roles,
                    "rows": _top(layout),
                },
                "options": flags,
            }
        )
    else:
        _show_all(found.screens)
        _show_top(layout)
        terminal.say("Options that reproduce this reading", "bold")
        terminal.say(shlex.join(flags))
    if plot:
        panels = [partial(plots.counts, screen) for screen in found.screens[: figures.MAX_PANELS]]
        if len(panels) < len(found.screens):
            terminal.warn([f"only the first {len(panels)} screens are drawn; see --drug"])
        write_atomically(plot, figures.picture(panels, kind, columns=3))


def _top(layout: "Layout") -> list[dict[str, Any]]:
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


def _show_top(layout: "Layout") -> None:
    roles = layout.column_roles
    # In a wide sheet, the first column of each role comes before further columns of one role.
    by_turn = sorted(range(len(roles)), key=lambda place: roles.index(roles[place]) != place)
    places = sorted(by_turn[:_COLUMNS_SHOWN])
    shown = "" if len(places) == len(roles) else f" ({len(places)} of {len(roles)} columns)"
    terminal.say()
    terminal.say(f"The top of the sheet, with the role of each row and column{shown}", "bold")
    rows = [
        [row["row"], row["role"], *(_shortened(row["cells"][place]) for place in places)]
        for row in _top(layout)
    ]
    terminal.table(["Row", "Role", *(roles[place] for place in places)], rows)


def _shortened(text: str) -> str:
    return text if len(text) <= _CHARACTERS_SHOWN else text[: _CHARACTERS_SHOWN - 3] + "..."


def _show_all(screens: list["Screen"]) -> None:
    first, *others = screens
    shared = [note for note in first.notes if all(note in screen.notes for screen in others)]
    for screen in screens:
        _show(screen, shared)
    terminal.say("Notes on every screen" if others else "Notes", "bold")
    for note in shared:
        terminal.say(f"- {note}")


def _fractions_in(screen: "Screen") -> int:
    return int((screen._fractions >= 0).sum())


def _summary(screen: "Screen") -> dict[str, Any]:
    return {
        "name": screen.name,
        "wells": screen.wells,
        "doses": screen.doses.tolist(),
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


def _show(screen: "Screen", shared: list[str]) -> None:
    times = screen.times
    span = f"{times[0]:g} to {times[-1]:g} {screen.time_unit}".strip()
    terminal.say(screen.name or "Screen", "bold")
    terminal.say(
        f"{screen.wells} wells, {len(times)} times from {span}, "
        f"{screen.observations} values ({screen.measure})"
        + (f", {fractions} resistant fractions" if (fractions := _fractions_in(screen)) else "")
    )
    rows = []
    for dose, own in screen.to_frame().dropna(subset="count").groupby("dose"):
        medians = own.groupby("time")["count"].median()
        ends = (f"{medians.iloc[end]:.6g} at {medians.index[end]:g}" for end in (0, -1))
        rows.append([dose, own["replicate"].nunique(), len(own), *ends])
    dose_title = f"Dose ({screen.dose_unit})" if screen.dose_unit else "Dose"
    terminal.table([dose_title, "Wells", "Values", "First median", "Last median"], rows)
    for note in screen.notes:
        if note not in shared:
            terminal.say(f"- {note}")
