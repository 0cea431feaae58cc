"""Results as plain JSON documents. A number that is not finite is written as null."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastbranch._version import __version__
from fastbranch.data.design import Design, design_table
from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import (
    MARKER_DETAILS,
    Screen,
    arm_of_rows,
    arms_of,
    column_names,
    digest_of,
)
from fastbranch.dosing.result import Proposal
from fastbranch.inference.comparison import Comparison, criterion_of
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Intervals
from fastbranch.model.files import to_table
from fastbranch.planning.forecast import Forecast
from fastbranch.planning.result import Plan
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.any_result import Result
from fastbranch.verdict.ranking import FDR, Ranking

# A document gets the lowest version that can hold it, so that earlier releases read what they can.
FORMAT_VERSION = 1
WITH_ARMS = 2  # its wells differ in their schedule
VERSIONS = (FORMAT_VERSION, WITH_ARMS)


def heading(kind: str, version: int = FORMAT_VERSION) -> dict[str, Any]:
    """The keys with which every document begins."""
    return {"format_version": version, "kind": kind, "fastbranch_version": __version__}


def document(result: Result, data: bool = False) -> dict[str, Any]:
    """With `data` it holds the counts too, so that it can be loaded again."""
    if isinstance(result, Analysis):
        kind = "analysis"
        screen = result.screen
        body = _analysis(result, data)
    elif isinstance(result, Intervals):
        kind = "intervals"
        screen = result.fit.screen
        body = _fit(result.fit, data)
        body["intervals"] = {key: value for key, value in vars(result).items() if key != "fit"}
    else:
        kind = "fit"
        screen = result.screen
        body = _fit(result, data)
    version = FORMAT_VERSION if screen.schedule else WITH_ARMS
    return dict(plain(heading(kind, version) | {"data_hash": digest_of(screen)} | body))


def comparison_document(fits: list[FitResult], data: bool = False) -> dict[str, Any]:
    """The `document` of each fit, with the criterion that ranks them."""
    criterion = criterion_of(fits) if isinstance(fits, Comparison) else "aic"
    models = [document(result, data) for result in fits]
    return heading("comparison", _version_for(models)) | {"criterion": criterion, "models": models}


def _version_for(parts: list[dict[str, Any]]) -> int:
    return max(
        (part.get("format_version", FORMAT_VERSION) for part in parts), default=FORMAT_VERSION
    )


def plan_document(plan: Plan) -> dict[str, Any]:
    """Every field of a plan, so that it can be loaded again."""
    return dict(plain(heading("plan") | vars(plan)))


def proposal_document(proposal: Proposal) -> dict[str, Any]:
    """Every field of a proposal, so that it can be loaded again."""
    return dict(plain(heading("proposal", WITH_ARMS) | vars(proposal)))


def plain(value: Any) -> Any:
    """The value with only what JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Design):
        return plain(design_table(value))
    if isinstance(value, Schedule):
        return plain(value.steps)
    if isinstance(value, Forecast):
        return plain(vars(value))
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _fit(result: FitResult, data: bool) -> dict[str, Any]:
    computed = ("name", "aic", "aicc", "bic", "n_params", "n_best")
    body = {key: getattr(result, key) for key in computed} | vars(result)
    return body | {"model": to_table(result.model), "screen": _screen(result.screen, data)}


def _analysis(analysis: Analysis, data: bool) -> dict[str, Any]:
    return {
        "name": analysis.screen.name,
        **vars(analysis),
        "models": [_fit(result, data) for result in analysis.models],
        "rivals": [_fit(result, data) for result in analysis.rivals],
        "screen": _screen(analysis.screen, data),
    }


def _screen(screen: Screen, data: bool) -> dict[str, Any]:
    keys = ["name", "dose_unit", "time_unit", "measure", "notes"]
    keys += [key for key in MARKER_DETAILS if getattr(screen, key) is not None]
    if data:
        keys += column_names(screen)
    body: dict[str, Any] = {"hash": digest_of(screen)}
    if screen.schedule:
        body["schedule"] = screen.schedule.steps
    else:
        body["arms"] = [{"dose": dose, "schedule": own.steps} for dose, own in arms_of(screen)]
        if data:
            body["arm"] = arm_of_rows(screen)
    return body | {key: getattr(screen, key) for key in keys}


def ranking_document(ranking: Ranking, folders: Sequence[str | None] = ()) -> dict[str, Any]:
    """Every screen's analysis without its counts, and any `folders` that hold their reports."""
    screens = []
    for i, entry in enumerate(ranking.screens):
        row: dict[str, Any] = {
            "name": entry.name,
            "q_value": entry.q_value,
            "discovery": entry.discovery,
            "error": entry.error or None,
        }
        if folders:
            row["folder"] = folders[i]
        if entry.analysis:
            row |= document(entry.analysis)
        else:
            row |= {
                "verdict": entry.verdict,
                "p_value": None,
                "models": [],
                "warnings": [entry.error],
                "finding": "",
            }
        screens.append(row)
    return heading("ranking", _version_for(screens)) | {
        "seed": ranking.seed,
        "fdr": FDR,
        "screens": screens,
    }
