"""A study's records as a tidy table: a row for each run, fitted model and quantity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from fastbranch.storage.journal import Record
from fastbranch.studies import trial
from fastbranch.studies.protocol import Protocol

StudyRow = dict[str, Any]
# The table's columns in order, with their types in pandas.
COLUMNS = {
    "run": "int64",
    **dict.fromkeys(["generator", "model", "quantity", "kind"], "string"),
    **dict.fromkeys(["truth", "estimate", "error", "low", "high"], "float64"),
    **dict.fromkeys(["covered", "determined", "converged"], "boolean"),
    **dict.fromkeys(["nll", "aic", "p_value"], "float64"),
    **dict.fromkeys(["verdict", "reason", "failure", "finding"], "string"),
}


def rows(protocol: Protocol, record: Record) -> Iterator[StudyRow]:
    """The rows of one run. A run without fits has a row for each true value."""
    value = record.value or {}
    of_run = {"run": record.run, "generator": trial.generator(protocol, record.run).name}
    of_run |= value.get("analysis", {})
    of_run |= {"failure": record.failure or None}
    if value.get("fits"):
        for fit in value["fits"]:
            of_fit = of_run | {key: item for key, item in fit.items() if key != "quantities"}
            for row in fit["quantities"] or [{}]:  # a failed fit still gets one row
                yield of_fit | row | {"covered": _covered(row)}
        return
    truths = trial.truth(protocol, record.run)
    for name, true in truths.items():
        yield of_run | {"quantity": name, "truth": true}
    if not truths:
        yield of_run


def _covered(row: StudyRow) -> bool | None:
    """Whether a row's interval holds the truth; None if it lacks either."""
    if "low" not in row or row["truth"] is None:
        return None
    return None not in (row["low"], row["high"]) and row["low"] <= row["truth"] <= row["high"]
