"""A study's records as a tidy table: a row for each run, fitted model and quantity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from fastbranch.storage.journal import Record
from fastbranch.studies import trial
from fastbranch.studies.protocol import Protocol

StudyRow = dict[str, Any]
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
    run, value = record.run, record.value or {}
    head = {"run": run, "generator": trial.generator(protocol, run).name}
    head |= value.get("analysis", {}) | {"failure": record.failure or None}
    for fit in value.get("fits", []):
        about = head | {key: item for key, item in fit.items() if key != "quantities"}
        for row in fit["quantities"] or [{}]:
            yield about | row | {"covered": _covered(row)}
    if not value.get("fits"):
        truths = trial.truth(protocol, run).items()
        yield from [head | {"quantity": name, "truth": true} for name, true in truths] or [head]


def _covered(row: StudyRow) -> bool | None:
    if "low" not in row or row["truth"] is None:
        return None
    return None not in (row["low"], row["high"]) and row["low"] <= row["truth"] <= row["high"]
