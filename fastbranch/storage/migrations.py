"""What earlier releases saved, in today's shapes. No other module knows of those releases."""

from __future__ import annotations

from typing import Any

from fastbranch.planning.result import PARAMETERS
from fastbranch.verdict.analysis import FINDINGS, NO_RESISTANCE, NOT_DETECTED, SELECTED_OR_INDUCED

# The fields that a plan saved by release 0.2 lacks.
_PLAN_OF_RELEASE_0_2: dict[str, Any] = {
    "aim": PARAMETERS,
    "summary": [],
    "changes": [],
    "dose_unit": "",
    "time_unit": "",
}


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """A document with every key that its kind has today."""
    if saved.get("kind") == "plan":
        return _PLAN_OF_RELEASE_0_2 | saved
    if saved.get("kind") == "analysis":
        added = {"finding": _finding(saved), "explanations": [], "rivals": []}
        return added | {"method": _method(saved)} | saved
    return saved


def _method(saved: dict[str, Any]) -> str:
    """Releases 0.2 and 0.3 saved no method, and this release's would not describe theirs."""
    return (
        f"This screen was analysed with fastbranch {saved.get('fastbranch_version')} (seed "
        f"{saved.get('seed')}), which builds on the branching-process framework of Wu, Gunnarsson, "
        "Foo and Leder; the manual of that release gives its method. It did not weigh resistance "
        "against everyday explanations, such as a drug that wears off."
    )


def _finding(saved: dict[str, Any]) -> str:
    """The finding of an analysis by release 0.2, which stated it only in a sentence."""
    if saved.get("verdict") != NOT_DETECTED:
        return FINDINGS.get(str(saved.get("verdict")), ("",))[0]
    has_one_type = "no sign of a resistant population" in str(saved.get("summary"))
    return NO_RESISTANCE if has_one_type else SELECTED_OR_INDUCED
