"""The result of a study, read from its folder as it is needed."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

from fastbranch._version import __version__
from fastbranch.display import Displayed
from fastbranch.report.spreadsheet import BYTE_ORDER_MARK, csv_lines
from fastbranch.storage.atomic import write_atomically
from fastbranch.storage.documents import heading
from fastbranch.storage.journal import Journal, read_header
from fastbranch.studies import table
from fastbranch.studies.protocol import Protocol
from fastbranch.studies.summary import summarise

if TYPE_CHECKING:
    import pandas as pd


class StudyResult(Displayed, shown_by="study_text.of_study"):
    """The finished runs of a study, as `Study.run` and `Study.load` return them.

    They are read from the study's folder as they are needed. Those two methods supply the
    arguments, so there is no need to make one yourself.

    Parameters
    ----------
    name : str
        The study's name, for its summary.
    protocol : Protocol
        What each run does: the truths, the design, the models to fit and the seed.
    journal : Journal
        The saved runs, and the folder that holds them.
    """

    def __init__(self, name: str, protocol: Protocol, journal: Journal) -> None:
        self._name = name
        self._protocol = protocol
        self._journal = journal

    def to_frame(self) -> pd.DataFrame:
        """A pandas DataFrame with a row for each run, fitted model and quantity."""
        import pandas as pd

        return pd.DataFrame(
            list(_rows(self._protocol, self._journal)), columns=list(table.COLUMNS)
        ).astype(table.COLUMNS)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Plain JSON, in which "error", "coverage", "detection" and "findings" are lists of rows.

        Unlike `to_frame()`, it does not grow with the number of runs.
        """
        head = heading("study-summary")
        head |= {"name": self._name, "seed": self._protocol.seed}
        tallies = summarise(list(table.rows(self._protocol, record)) for record in self._journal)
        return head | tallies | {"warnings": self._warnings(tallies)}

    def _warnings(self, tallies: dict[str, Any]) -> list[str]:
        warnings = [f"{n} of the runs failed: {cause}" for cause, n in tallies["failures"].items()]
        if tallies["not_converged"]:
            warnings.append(
                f"{tallies['not_converged']} of the runs have a fit that did not converge; "
                "its estimates are counted"
            )
        begun = read_header(self._journal.folder).get("fastbranch_version")
        if begun != __version__:
            warnings.append(f"the study was begun with fastbranch {begun}; this is {__version__}")
        return warnings


def write_results(name: str, protocol: Protocol, journal: Journal) -> None:
    """Put the table, the summary and the plots beside the runs."""
    from fastbranch.report.study_plots import write_plots

    folder = journal.folder
    summary = StudyResult(name, protocol, journal).summary
    rows = ([row.get(column) for column in table.COLUMNS] for row in _rows(protocol, journal))
    # The table may not fit in memory, but the summary has all of its names and causes.
    is_ascii = json.dumps(summary, ensure_ascii=False).isascii()
    lines = chain(["" if is_ascii else BYTE_ORDER_MARK], csv_lines(list(table.COLUMNS), rows))
    write_atomically(folder / "table.csv", lines)
    write_atomically(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
    write_plots(summary, (protocol.intervals or {}).get("level", 0.95), folder)


def _rows(protocol: Protocol, journal: Journal) -> Iterator[table.StudyRow]:
    for record in journal:
        yield from table.rows(protocol, record)
