"""The job that reads the user's files, and says what it found."""

from __future__ import annotations

import shlex
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from fastbranch.api.flags import as_flags
from fastbranch.errors import InputError
from fastbranch.examples import example_path, labelled
from fastbranch.readers.cells.numbers import readings
from fastbranch.readers.cells.sheet import Sheet
from fastbranch.readers.cells.sources import open_source
from fastbranch.readers.options import ReadOptions, flag
from fastbranch.readers.read import Reading, read_file, wells_named_in
from fastbranch.report import figures, reading_text
from fastbranch.report.sections import Section
from fastbranch.web.plate import Grid, grids_of
from fastbranch.web.worker import Tell

DRAWN_MAP = "marked-plate-map.csv"  # the name of the map that the user makes on the page
_MOST_NAMES = 200  # columns that are offered for a role; a file with more has a column a well


@dataclass(frozen=True)
class Upload:
    """A file that is stored at a `path` of the server's choice, and has a `name` of the user's."""

    path: Path
    name: str

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def word(self) -> str:
        """Its name on a command line, where it must not pass for a flag."""
        return f"./{self.name}" if self.name.startswith("-") else self.name


@dataclass(frozen=True)
class Inputs:
    """What `fastbranch analyze` would be given: files or an example, and how to read them."""

    counts: tuple[Upload, ...] = ()
    example: str = ""
    plate_map: Upload | None = None
    is_map_drawn: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)

    @property
    def sources(self) -> list[Upload | Path]:
        """The files of counts."""
        return [*self.counts] or [example_path(self.example)]

    def read(self) -> Reading:
        """Every screen that they hold."""
        contents = read_file(self.sources, replace(self.options, plate_map=self.plate_map))
        return labelled(self.example, contents)

    def command(self, seed: int, output: str) -> str:
        """The command that analyses them, in a folder that holds the files under their names."""
        files = [upload.word for upload in self.counts] or ["--example", self.example]
        options = replace(self.options, plate_map=self.plate_map and self.plate_map.word)
        flags = as_flags(options, options.layout, options.sheets, {})
        return shlex.join(["fastbranch", "analyze", *files, *flags, f"--seed={seed}", "-o", output])


@dataclass
class Seen:
    """What the page shows of a reading. If that was refused, only the first fields are filled."""

    refusal: str = ""
    sheets: list[Section] = field(default_factory=list)
    choices: dict[str, list[str]] = field(default_factory=dict)  # of sheets, and of columns
    wells: set[str] = field(default_factory=set)  # that can be marked, if the file has no doses
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    details: list[Section] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    curves: bytes = b""
    screens: int = 0


def look_at(inputs: Inputs, tell: Tell) -> Seen:
    """Read the files. A refusal comes with whatever helps to mend its cause."""
    seen = Seen()
    try:
        contents = inputs.read()
    except InputError as error:
        seen.refusal = str(error)
    else:
        seen.summary = reading_text.what_was_read(contents.screens, contents.layout)
        seen.warnings = reading_text.warnings(contents)
        seen.sheets = list(map(reading_text.of_sheet, contents.layouts))
        seen.details = [*reading_text.of_screens(contents.screens), reading_text.of_words(contents)]
        seen.grids, seen.screens = grids_of(contents.screens), len(contents.screens)
        seen.curves, undrawn = figures.counts_of(contents.screens)
        seen.warnings += undrawn

    with suppress(InputError):  # the refusal has said so already
        opened = open_source(inputs.sources[0], inputs.options.encoding)
        sheets = [] if isinstance(opened, str) else [sheet for sheet in opened if sheet.head]
        seen.choices = {
            "sheet": [sheet.name for sheet in sheets if sheet.name],
            "column": list(dict.fromkeys(name for own in sheets for name in _column_names(own))),
        }
        seen.sheets = seen.sheets or list(map(reading_text.of_unread_sheet, sheets))
    if inputs.is_map_drawn or flag("plate_map") in seen.refusal:
        for source in inputs.sources:
            with suppress(InputError):
                seen.wells |= wells_named_in(source, inputs.options)
    return seen


def _column_names(sheet: Sheet) -> list[str]:
    """The first of the rows that have the most words is taken for the header."""
    words = ([cell for cell in row if cell and not readings(cell)] for row in sheet.head)
    return max(words, key=len)[:_MOST_NAMES]
