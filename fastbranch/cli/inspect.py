"""`fastbranch inspect`: what was read, assumed and left out."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastbranch.cli import terminal
from fastbranch.cli.options import Json
from fastbranch.cli.reading import with_read_options
from fastbranch.io.atomic import write_atomically
from fastbranch.io.readers.options import ReadOptions

if TYPE_CHECKING:
    from fastbranch.screen import Screen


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
    if json:
        problems = [{"name": name, "message": message} for name, message in found.problems]
        terminal.print_json({"screens": list(map(_summary, found.screens)), "problems": problems})
    else:
        _show_all(found.screens)
    if plot:
        panels = [partial(plots.counts, screen) for screen in found.screens[: figures.MAX_PANELS]]
        if len(panels) < len(found.screens):
            terminal.warn([f"only the first {len(panels)} screens are drawn; see --drug"])
        write_atomically(plot, figures.picture(panels, kind, columns=3))


def _show_all(screens: list["Screen"]) -> None:
    first, *others = screens
    shared = [note for note in first.notes if all(note in screen.notes for screen in others)]
    for screen in screens:
        _show(screen, shared)
    terminal.say("Notes on every screen" if others else "Notes", "bold")
    for note in shared:
        terminal.say(f"- {note}")


def _summary(screen: "Screen") -> dict[str, Any]:
    return {
        "name": screen.name,
        "wells": screen.wells,
        "doses": screen.doses.tolist(),
        "times": screen.times.tolist(),
        "observations": screen.observations,
        "missing": len(screen.count) - screen.observations,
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
    )
    rows = []
    for dose, own in screen.to_frame().dropna().groupby("dose"):
        medians = own.groupby("time")["count"].median()
        ends = (f"{medians.iloc[end]:.6g} at {medians.index[end]:g}" for end in (0, -1))
        rows.append([dose, own["replicate"].nunique(), len(own), *ends])
    dose_title = f"Dose ({screen.dose_unit})" if screen.dose_unit else "Dose"
    terminal.table([dose_title, "Wells", "Values", "First median", "Last median"], rows)
    for note in screen.notes:
        if note not in shared:
            terminal.say(f"- {note}")
