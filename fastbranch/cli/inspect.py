"""`fastbranch inspect`: what was read, assumed and left out."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fastbranch.api.flags import as_flags
from fastbranch.cli import terminal
from fastbranch.cli.options import Json
from fastbranch.cli.reading import with_read_options
from fastbranch.readers.options import ReadOptions
from fastbranch.storage.atomic import write_atomically


@with_read_options
def inspect(
    file: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A CSV, TSV, text or Excel file, or several plates."
        ),
    ],
    json: Json = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the counts in this PNG, SVG or PDF file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the --plot file.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Show what was read from a file, what was assumed and what was left out."""
    from fastbranch.readers.read import read_file
    from fastbranch.report import reading_text

    if plot:
        from fastbranch.report import figures

        picture_format = figures.check_picture(plot, force)
    contents = read_file(file, reading)
    terminal.warn(reading_text.warnings(contents))
    layout = contents.layout
    sheets = [own.sheet.name for own in contents.layouts if own.sheet.name]
    flags = as_flags(reading, reading.layout, reading.sheets, {})
    if all(
        (own.kind, own.chosen_columns) == (layout.kind, layout.chosen_columns)
        for own in contents.layouts
    ):
        flags = as_flags(
            reading,
            layout.kind,
            sheets if len(file) == 1 else reading.sheets,
            layout.chosen_columns,
        )
    if json:
        problems = [{"name": name, "message": message} for name, message in contents.problems]
        terminal.print_json(
            {
                "screens": list(map(reading_text.screen_summary, contents.screens)),
                "problems": problems,
                "warnings": contents.warnings,
                "layout": {
                    "kind": layout.kind,
                    "columns": layout.column_roles,
                    "rows": reading_text.top_rows(layout),
                },
                "words": reading_text.words(contents),
                "options": flags,
            }
        )
    else:
        terminal.show(reading_text.of_screens(contents.screens))
        terminal.say()
        terminal.show(
            [*map(reading_text.of_sheet, contents.layouts), reading_text.of_words(contents)]
        )
        terminal.say("Options that reproduce this reading", "bold")
        terminal.say(shlex.join(flags))
    if plot:
        picture, undrawn = figures.counts_of(contents.screens, picture_format)
        terminal.warn(undrawn)
        write_atomically(plot, picture)
