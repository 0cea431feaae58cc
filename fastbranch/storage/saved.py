"""Saving results, and loading them again without refitting."""

from __future__ import annotations

import json
import math
import types
import typing
from os import PathLike
from pathlib import Path
from typing import Any

from fastbranch.data.design import Design, design_from_table
from fastbranch.data.schedule import Schedule
from fastbranch.data.screen import Screen, digest_of
from fastbranch.dosing.result import REGIMENS, Proposal
from fastbranch.errors import InputError
from fastbranch.inference.comparison import Comparison
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Estimate, Intervals
from fastbranch.model.compiled import Compiled
from fastbranch.model.files import from_table
from fastbranch.model.model import Model, check_likelihood
from fastbranch.planning.result import Plan
from fastbranch.storage.atomic import write_atomically
from fastbranch.storage.documents import (
    VERSIONS,
    comparison_document,
    document,
    plan_document,
    proposal_document,
)
from fastbranch.storage.migrations import migrated
from fastbranch.verdict.analysis import FINDINGS, Analysis
from fastbranch.verdict.any_result import Result

_MAX_BYTES = 10**9  # a file is read into memory whole
_OPENING_BYTES = 1000  # a file with no brace among these is of another kind, and not just damaged
# The keys of a saved screen, with their types. Those of a marker may be absent.
_SCREEN_KEYS: dict[str, Any] = {
    "name": str,
    "dose_unit": str,
    "time_unit": str,
    "measure": str,
    "hash": str,
    "dose": list[float],
    "time": list[float],
    "count": list[float],
    "replicate": list[Any],
    "notes": list[str],
}
_SCHEDULE_KEY = {"schedule": list[list[float]]}
_MARKER_KEYS: dict[str, Any] = {
    "resistant_fraction": list[float],
    "starting_share": list[float],
    "false_positive": float,
    "false_negative": float,
}


def save(result: Result | Plan | Proposal | list[FitResult], path: str | PathLike[str]) -> None:
    """Write a result as plain JSON, with its model and any counts. The write is atomic.

    Parameters
    ----------
    result : FitResult, Intervals, Analysis, Plan, Proposal or list of FitResult
        What `fit`, `intervals`, `analyze`, `plan`, `best_schedule` or `compare` returned.
    path : path
        The file, which is replaced if it exists.

    Raises
    ------
    InputError
        If the result is of another kind, or the file cannot be written.
    """
    if isinstance(result, list) and all(isinstance(fit, FitResult) for fit in result):
        saved = comparison_document(result, data=True)
    elif isinstance(result, Plan):
        saved = plan_document(result)
    elif isinstance(result, Proposal):
        saved = proposal_document(result)
    elif isinstance(result, Result):
        saved = document(result, data=True)
    else:
        raise InputError(
            "save takes what fit, intervals, compare, analyze, plan or best_schedule returns, "
            "then a path"
        )
    write_atomically(path, json.dumps(saved, allow_nan=False) + "\n")


def load(path: str | PathLike[str]) -> Result | Plan | Proposal | list[FitResult]:
    """Read what `save` or a command's -o wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The file, or the folder that `analyze -o` wrote for one screen.

    Returns
    -------
    FitResult, Intervals, Analysis, Plan, Proposal or list of FitResult
        What was saved. Nothing is fitted again.

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a later format.
    """
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        return _result_from(migrated(_read_document(file)))
    except (OSError, ValueError, OverflowError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot load {file}: {reason}") from None


def _read_document(file: Path) -> dict[str, Any]:
    """The JSON in a file, if it is one result in a format that this release reads."""
    if file.stat().st_size > _MAX_BYTES:
        raise InputError("it is over 1 GB")
    content = file.read_bytes()
    saved = json.loads(content) if b"{" in content[:_OPENING_BYTES] else None
    if not isinstance(saved, dict) or "format_version" not in saved:
        raise InputError("it is not a saved fastbranch result")
    if saved["format_version"] not in VERSIONS:
        raise InputError(
            f"it has format_version {saved['format_version']!r}, and this release reads "
            f"up to {VERSIONS[-1]}; upgrade fastbranch"
        )
    if "screens" in saved:
        raise InputError("it sums up several screens; load the folder of one of them")
    return saved


def _result_from(saved: dict[str, Any]) -> Result | Plan | Proposal | list[FitResult]:
    """The result of whichever kind a document says that it holds."""
    kind = saved.get("kind")
    if kind == "comparison":
        fits = _build(list[FitResult], saved.get("models"), "models")
        return Comparison(fits, saved.get("criterion", "aic"))
    if kind == "plan":
        return typing.cast(Plan, _build(Plan, saved, "plan"))
    if kind == "proposal":
        return typing.cast(Proposal, _build(Proposal, saved, "proposal"))
    if kind == "intervals":  # the document is that of the fit, with the intervals under one key
        fields = _build(dict[str, Any], saved.get("intervals"), "intervals") | {"fit": saved}
        return typing.cast(Intervals, _build(Intervals, fields, "result"))
    if kind == "analysis":
        return typing.cast(Analysis, _build(Analysis, saved, "result"))
    return typing.cast(FitResult, _build(FitResult, saved, "result"))


def load_fit(path: str | PathLike[str]) -> FitResult:
    """The one sound fit that a saved result stands for."""
    saved = load(path)
    result = saved.fit if isinstance(saved, Analysis | Intervals) else saved
    if not isinstance(result, FitResult):
        raise InputError(f"{path} does not hold exactly one fit")
    if not result.converged:
        raise InputError(f"the fit in {path} did not converge, so its estimates cannot be used")
    return result


def _build(kind: Any, value: Any, where: str) -> Any:
    """Make a value of the annotated type from JSON, or say which key is wrong."""
    origin, args = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin is types.UnionType:  # always of the form `X | None`
        return None if value is None else _build(args[0], value, where)
    if kind is float and (value is None or type(value) in (int, float)):
        return math.nan if value is None else float(value)
    if kind in (int, str, bool) and type(value) is kind:
        return value
    if origin is dict and isinstance(value, dict):
        return {key: _build(args[1], item, f"{where}.{key}") for key, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        has_fixed_length = origin is tuple and args[-1] is not ...
        kinds = args if has_fixed_length else [args[0]] * len(value)
        if len(kinds) == len(value):
            return origin(_build(*pair, where) for pair in zip(kinds, value, strict=True))
    if kind is Model:
        return from_table(value)
    if kind is Schedule:
        return Schedule(_build(_SCHEDULE_KEY["schedule"], value, where))
    if kind is Design and isinstance(value, dict):
        return design_from_table(value, where)
    if kind is Screen and isinstance(value, dict):
        return _screen(value, where)
    if origin is None and kind not in (int, str, bool, float) and isinstance(value, dict):
        # Any other class is a dataclass or a named tuple, whose annotations give its fields.
        fields = _fields(typing.get_type_hints(kind), value, where)
        return _checked(kind(**fields))
    raise InputError(f"{where} has the wrong kind of value")


def _fields(kinds: dict[str, Any], value: dict[str, Any], where: str) -> dict[str, Any]:
    """Build each of the keys that `kinds` gives a type for. Other keys are ignored."""
    missing = kinds.keys() - value.keys()
    if missing:
        key = next(iter(missing))
        raise InputError(f"{where} lacks {key!r}; only files written by -o or save() can be loaded")
    return {key: _build(kind, value[key], f"{where}.{key}") for key, kind in kinds.items()}


def _screen(value: dict[str, Any], where: str) -> Screen:
    kinds = _SCREEN_KEYS | {key: kind for key, kind in _MARKER_KEYS.items() if key in value}
    fields = _fields(kinds, value, where)
    digest = fields.pop("hash")
    screen = Screen(**fields, schedule=_schedules(value, where))
    if digest_of(screen) != digest:
        raise InputError("its counts do not match their hash, so the file has been changed")
    return screen


def _schedules(screen: dict[str, Any], where: str) -> Schedule | list[Schedule]:
    """A saved screen's one schedule, or else that of each row."""
    if "arms" not in screen:
        return Schedule(_fields(_SCHEDULE_KEY, screen, where)["schedule"])
    fields = _fields({"arms": list[dict[str, Any]], "arm": list[int]}, screen, where)
    schedules = [Schedule(_fields(_SCHEDULE_KEY, arm, where)["schedule"]) for arm in fields["arms"]]
    if not set(fields["arm"]) <= set(range(len(schedules))):
        raise InputError(f"{where}.arm names an arm that is not listed")
    return [schedules[index] for index in fields["arm"]]


def _checked(result: Any) -> Any:
    """Refuse a result whose values have the right types but make no sense."""
    if isinstance(result, Estimate) and result.low > 0 and math.isnan(result.high):
        # JSON has no infinity, and an interval with a lower end alone is open above.
        value = math.inf if math.isnan(result.value) else result.value
        return result._replace(value=value, high=math.inf)
    if isinstance(result, FitResult):
        Compiled(result.model).theta(result.params)
        check_likelihood(result.likelihood)
        if result.n_counts < 1 or not math.isfinite(result.nll):
            raise InputError("a fit needs a finite nll and an n_counts of 1 or more")
    if isinstance(result, Analysis) and (
        result.verdict not in FINDINGS
        or not any(result.finding in known for known in FINDINGS.values())
        or len(result.models) not in (0, 2, 3)
    ):
        raise InputError(
            "an analysis needs a known verdict and finding, and two or three models, or none"
        )
    if isinstance(result, Proposal) and not (
        all(regimen.name in REGIMENS and regimen.curve for regimen in result.regimens)
        and {result.schedule, result.recommended} <= {one.schedule for one in result.regimens}
    ):
        raise InputError("a proposal needs known regimens, with its own schedules among them")
    return result
