"""A study's summary as tables."""

from __future__ import annotations

from typing import Any, Protocol

from fastbranch.report.sections import Section, percent

StudyRow = dict[str, Any]  # of a study's table or summary

_SHOWN = {
    "error": ("generator", "model", "quantity", "n", "within_20", "median_error", "bias"),
    "coverage": ("generator", "model", "quantity", "n", "coverage", "determined"),
    "detection": ("generator", "rule", "outcome", "n", "share"),
    "findings": ("generator", "outcome", "n", "share"),
}
# Errors are relative to the truth, so they are shown as percentages too.
_PERCENTAGES = ("within_20", "median_error", "bias", "coverage", "determined", "share")


class Summarised(Protocol):
    """The part of a `StudyResult` that is shown."""

    @property
    def summary(self) -> dict[str, Any]: ...


def of_study(result: Summarised) -> list[Section]:
    """A headline, and a table for each part of the summary that has rows."""
    summary = result.summary
    headline = f"{summary['name']}: {summary['runs']} simulated screens, {summary['failed']} failed"
    sections = [Section([headline], warnings=summary["warnings"])]
    for title, keys in _SHOWN.items():
        rows = [
            [percent(row[key]) if key in _PERCENTAGES else row[key] for key in keys]
            for row in summary[title]
        ]
        if rows:
            sections.append(
                Section([title.capitalize()], [key.replace("_", " ") for key in keys], rows)
            )
    return sections
