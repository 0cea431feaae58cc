"""The files that `analyze -o` writes.

What loads Matplotlib is imported late, since a helper can begin to draw in the meantime.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from fastbranch import parallel
from fastbranch.errors import raise_if_interrupted
from fastbranch.report.names import PICTURES
from fastbranch.report.spreadsheet import csv_text
from fastbranch.storage.documents import document, ranking_document
from fastbranch.storage.folder import Folder, folder_names
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.hindcast import Hindcast
from fastbranch.verdict.ranking import RankedScreen, Ranking, table_row

# Columns keep the places that they had in release 0.2, so the finding comes last.
_SUMMARY_COLUMNS = (
    "screen",
    "verdict",
    "p_value",
    "q_value",
    "discovery",
    "note",
    "folder",
    "finding",
)


def write_screen(
    folder: Folder, analysis: Analysis, hindcasts: list[Hindcast] | None = None, n_jobs: int = 1
) -> None:
    """Write one screen's result, tables, figures and report, in place of any earlier ones."""
    folder.replace(_screen_files(analysis, None, hindcasts, n_jobs).items())


def write_ranking(
    folder: Folder, ranking: Ranking, title: str, n_jobs: int, progress: parallel.Progress = None
) -> list[str]:
    """Write a folder for each screen, and then the summary. Returns warnings."""
    from fastbranch.report import pages

    entries, subfolders = ranking.screens, subfolders_of(ranking)
    tasks = [(i, entry) for i, entry in enumerate(entries) if entry.analysis]
    warnings = []

    def files() -> Iterator[tuple[str, str | bytes]]:
        attempts = parallel.spread(_attempt, tasks, n_jobs)
        for done, (i, screen_files, error) in enumerate(attempts, 1):
            for name, content in screen_files.items():
                yield f"{subfolders[i]}/{name}", content
            if error:
                warnings.append(f"{entries[i].name} has no report: {error}")
                subfolders[i] = None
            if progress:
                progress(done, len(tasks))
        rows = [
            table_row(entry) | {"folder": subfolder}
            for entry, subfolder in zip(entries, subfolders, strict=True)
        ]
        cells = ([row[column] for column in _SUMMARY_COLUMNS] for row in rows)
        yield "summary.csv", csv_text(_SUMMARY_COLUMNS, cells)
        yield "result.json", _json(ranking_document(ranking, subfolders))
        yield "report.html", pages.index_page(ranking, subfolders, title)

    folder.replace(files())
    return warnings


def subfolders_of(ranking: Ranking) -> list[str | None]:
    """Where each screen's files go; None for one that was not analysed."""
    entries = ranking.screens
    by_name = sorted(range(len(entries)), key=lambda i: entries[i].name)  # stable from run to run
    names = dict(zip(by_name, folder_names(entries[i].name for i in by_name), strict=True))
    return [f"screens/{names[i]}" if entry.analysis else None for i, entry in enumerate(entries)]


def _screen_files(
    analysis: Analysis,
    entry: RankedScreen | None,
    hindcasts: list[Hindcast] | None = None,
    n_jobs: int = 1,
) -> dict[str, str | bytes]:
    """The content of each of a screen's files, by its path within the folder."""
    groups = [[name] for name in PICTURES] if n_jobs > 1 else [list(PICTURES)]
    drawn = parallel.run_in_processes(partial(_pictures, analysis), groups, n_jobs)
    pictures = {name: png for group in drawn for name, png in group.items()}
    from fastbranch.report import figures, hindcast, pages, tables

    checked = None if hindcasts is None else hindcast.section(analysis.screen, hindcasts)
    if hindcasts:
        pictures["prediction_check"] = figures.small_panels(
            hindcast.panels(analysis.screen, hindcasts)
        )
    return {
        "result.json": _json(document(analysis, data=True)),
        **tables.tables(analysis),
        **{f"figures/{name}.png": png for name, png in pictures.items()},
        "report.html": pages.screen_page(analysis, pictures, entry, checked),
    }


def _pictures(analysis: Analysis, names: list[str]) -> dict[str, bytes]:
    from fastbranch.report import figures

    return figures.pictures(analysis, names)


def _attempt(task: tuple[int, RankedScreen]) -> tuple[int, dict[str, str | bytes], str]:
    """A task's index, its files, and any error that left it with only result.json."""
    i, entry = task
    assert entry.analysis is not None
    try:
        return i, _screen_files(entry.analysis, entry), ""
    except Exception as error:  # one screen that cannot be drawn must not cost the others
        raise_if_interrupted(error)
        saved = _json(document(entry.analysis, data=True))
        return i, {"result.json": saved}, f"{type(error).__name__}: {error}"


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, allow_nan=False) + "\n"
