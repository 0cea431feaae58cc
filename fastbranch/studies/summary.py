"""Error, coverage and detection, tallied in one pass and in bounded memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastbranch.planning.forecast import CLOSE
from fastbranch.studies.table import StudyRow
from fastbranch.verdict.analysis import FINDINGS, INCONCLUSIVE, INDUCED, NOT_DETECTED

POOLED = "all"  # the quantity of the rows that pool a model's parameters
VERDICTS = (INDUCED, NOT_DETECTED, INCONCLUSIVE)
QUANTILES = {"q05": 0.05, "q25": 0.25, "bias": 0.5, "q75": 0.75, "q95": 0.95}
_BY_FINDING = "finding"
_CAUSES = 20  # distinct causes of failure that the summary lists
_LARGEST_ERROR = 1e6  # relative; larger ones count as this, which bounds the distinct values


class _Tally:
    """One quantity under one model. Errors are kept as counts of their rounded values."""

    def __init__(self) -> None:
        self.errors: Counter[float] = Counter()
        self.close = 0  # estimates within CLOSE of the truth
        self.intervals = 0
        self.covered = 0  # intervals that hold the truth
        self.determined = 0  # intervals that the data set, and not the search bounds

    def add_error(self, error: float | None) -> None:
        if error is None:
            return
        clipped = min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
        self.errors[_three_digits(round(clipped, 4))] += 1
        if abs(error) <= CLOSE:
            self.close += 1

    def add_interval(self, row: StudyRow) -> None:
        if row["covered"] is not None:
            self.intervals += 1
            self.covered += row["covered"]
            self.determined += row["determined"]

    def error(self) -> StudyRow:
        values = np.array(list(self.errors))
        counts = np.array(list(self.errors.values()))
        n = int(counts.sum())
        row = {"n": n, "within_20": self.close / n}
        row["median_error"] = _quantile(abs(values), counts, 0.5)
        return row | {key: _quantile(values, counts, q) for key, q in QUANTILES.items()}

    def coverage(self) -> StudyRow:
        n = self.intervals
        return {"n": n, "coverage": self.covered / n, "determined": self.determined / n}


def summarise(runs: Iterable[list[StudyRow]]) -> dict[str, Any]:
    """The tables of a study's summary, from the rows of each run in turn.

    The pooled error is over the parameters but those of noise, and the pooled coverage over all
    parameters. Neither has the derived quantities.
    """
    tallies: dict[tuple[str, str], dict[str, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
    outcomes: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    causes: Counter[str] = Counter()
    done = failed = unconverged = 0
    for rows in runs:
        done += 1
        failures = dict.fromkeys(row["failure"] for row in rows if row["failure"])
        if failures:
            failed += 1
        if any(row.get("converged") is False for row in rows):
            unconverged += 1
        for failure in failures:
            is_listed = failure in causes or len(causes) < _CAUSES
            causes[failure if is_listed else "other causes"] += 1
        _count_outcomes(rows, outcomes)
        for row in rows:
            if "estimate" in row:
                _tally_estimate(row, tallies[row["generator"], row["model"]])

    labelled = [
        ({"generator": generator, "model": model, "quantity": name}, tally)
        for (generator, model), group in tallies.items()
        for name, tally in group.items()
    ]
    shares = [
        {"generator": generator, "rule": rule, "outcome": outcome}
        | {"n": counts.total(), "share": count / counts.total()}
        for (generator, rule), counts in outcomes.items()
        for outcome, count in counts.items()
    ]
    return {
        "runs": done,
        "failed": failed,
        "not_converged": unconverged,
        "failures": dict(causes),
        "error": [label | tally.error() for label, tally in labelled if tally.errors],
        "coverage": [label | tally.coverage() for label, tally in labelled if tally.intervals],
        "detection": [row for row in shares if row["rule"] != _BY_FINDING],
        "findings": [row for row in shares if row["rule"] == _BY_FINDING],
    }


def _tally_estimate(row: StudyRow, tallies: dict[str, _Tally]) -> None:
    """Add an estimate to the tally of its quantity, and to the pooled one where it belongs."""
    pooled = tallies[POOLED]
    quantity = tallies[row["quantity"]]
    quantity.add_error(row.get("error"))
    quantity.add_interval(row)
    if row["kind"] == "parameter":
        pooled.add_error(row.get("error"))
    if row["kind"] != "derived":
        pooled.add_interval(row)


def _count_outcomes(rows: list[StudyRow], outcomes: dict[tuple[str, str], Counter[str]]) -> None:
    """Count the verdict, the finding, and the model with the lowest AIC if all have one."""
    generator = rows[0]["generator"]

    def count(rule: str, outcome: str | None, possible: Iterable[str]) -> None:
        # The others get a 0, so that the summary lists outcomes that never happened too.
        outcomes[generator, rule].update({name: int(name == outcome) for name in possible})

    verdict = rows[0].get("verdict")
    if verdict:
        count("analyze", verdict, VERDICTS)
    finding = rows[0].get("finding")
    if finding is not None:  # runs of release 0.2 have none
        findings = [name or INCONCLUSIVE for known in FINDINGS.values() for name in known]
        count(_BY_FINDING, finding or verdict, findings)
    aics = {row.get("model", ""): row.get("aic") for row in rows}
    scores = {model: aic for model, aic in aics.items() if aic is not None}
    if len(scores) == len(aics) > 1:
        count("lowest AIC", min(scores, key=scores.__getitem__), scores)


def _quantile(values: np.ndarray, counts: np.ndarray, level: float) -> float:
    """As `np.quantile` would give for the values, each repeated by its count."""
    order = np.argsort(values)
    rank = level * (counts.sum() - 1)
    at = np.searchsorted(np.cumsum(counts[order]), [np.floor(rank), np.ceil(rank)], side="right")
    below, above = values[order][at]
    return _three_digits(below + (rank % 1) * (above - below))


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")
