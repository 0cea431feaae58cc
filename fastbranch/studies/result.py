"""The result of a study, read from its folder as it is needed."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

from fastbranch._version import __version__
from fastbranch.display import Displayed, Section
from fastbranch.io.atomic import write_atomically
from fastbranch.io.documents import heading
from fastbranch.report.spreadsheet import BYTE_ORDER_MARK, csv_lines
from fastbranch.studies import table
from fastbranch.studies.journal import FORMAT_VERSION, Journal, read_header
from fastbranch.studies.protocol import Protocol
from fastbranch.studies.summary import summarise

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = {
    "error": ("generator", "model", "quantity", "n", "within_20", "median_error", "bias"),
    "coverage": ("generator", "model", "quantity", "n", "coverage", "determined"),
    "detection": ("generator", "rule", "outcome", "n", "share"),
    "findings": ("generator", "outcome", "n", "share"),
}


class StudyResult(Displayed):
    """`to_frame()` is the tidy table. `summary` is plain JSON, in which "error", "coverage",
    "detection" and "findings" are lists of rows. Only `to_frame()` grows with the runs.
    """

    def __init__(self, name: str, protocol: Protocol, journal: Journal) -> None:
        self._name, self._protocol, self._journal = name, protocol, journal

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(list(self._rows()), columns=list(table.COLUMNS)).astype(table.COLUMNS)

    @cached_property
    def summary(self) -> dict[str, Any]:
        head = heading("study-summary", FORMAT_VERSION)
        head |= {"name": self._name, "seed": self._protocol.seed}
        found = summarise(list(table.rows(self._protocol, record)) for record in self._journal)
        warnings = [f"{n} of the runs failed: {cause}" for cause, n in found["failures"].items()]
        if found["not_converged"]:
            warnings.append(
                f"{found['not_converged']} of the runs have a fit that did not converge; "
                "its estimates are counted"
            )
        if (begun := read_header(self._journal.folder).get("fastbranch_version")) != __version__:
            warnings.append(f"the study was begun with fastbranch {begun}; this is {__version__}")
        return head | found | {"warnings": warnings}

    def _rows(self) -> Iterator[table.Row]:
        for record in self._journal:
            yield from table.rows(self._protocol, record)

    def _write(self) -> None:
        """Put the table, the summary and the plots beside the runs."""
        from fastbranch.studies.plots import write_plots

        folder = self._journal.folder
        rows = ([row.get(column) for column in table.COLUMNS] for row in self._rows())
        # The table may not fit in memory, but the summary has all of its names and causes.
        is_plain = json.dumps(self.summary, ensure_ascii=False).isascii()
        lines = chain(["" if is_plain else BYTE_ORDER_MARK], csv_lines(list(table.COLUMNS), rows))
        write_atomically(folder / "table.csv", lines)
        write_atomically(folder / "summary.json", json.dumps(self.summary, indent=1) + "\n")
        write_plots(self.summary, (self._protocol.intervals or {}).get("level", 0.95), folder)

    def _sections(self) -> Iterator[Section]:
        summary = self.summary
        headline = f"{self._name}: {summary['runs']} simulated screens, {summary['failed']} failed"
        yield Section([headline], warnings=summary["warnings"])
        for title, header in _SHOWN.items():
            if rows := [[row[key] for key in header] for row in summary[title]]:
                yield Section([title.capitalize()], header, rows)
