"""A plan in words."""

from __future__ import annotations

from fastbranch.inference.planning.forecast import Forecast, has_induction
from fastbranch.inference.planning.result import VERDICT, Change, wells_in
from fastbranch.model.model import Model
from fastbranch.simulation.design import Design

REPEAT = "repeat the current design"
_NOTHING, _MARKER = "nothing more", "a marker"
_LIKELY = 0.5  # below this chance, a screen will more often miss induction than find it


def merit(aim: str, change: Change) -> float:
    return (change.detection if aim == VERDICT else change.within_20) or 0.0


def needs(design: Design, current: Design) -> str:
    """What a design costs beyond the current one."""
    costs = {
        _MARKER: len(design.marker_times) > len(current.marker_times),
        "more wells": wells_in(design) > wells_in(current),
        "more scans": len(design.times) > len(current.times),
        "more time": design.times[-1] > current.times[-1],
    }
    return ", ".join(cost for cost, is_needed in costs.items() if is_needed) or _NOTHING


def summary(aim: str, current: Forecast, proposed: Forecast, ranked: list[Change]) -> list[str]:
    if aim != VERDICT:
        return [
            f"Repeating the current design would put {current.within_20:.0%} of the estimates "
            f"within 20% of the truth, and the proposed one {proposed.within_20:.0%}."
        ]
    lines = [
        f"Repeating the current design has a {current.detection:.0%} chance of showing induction, "
        f"and the proposed one {proposed.detection:.0%}."
    ]
    on_totals = [merit(aim, change) for change in ranked if not change.design.marker_times]
    if on_totals and max(on_totals) < _LIKELY:
        lines.append("No design on total counts that was tried is likely to show it.")
    if _MARKER in ranked[0].needs:
        lines.append(f"The best choice is to {ranked[0].description} ({ranked[0].detection:.0%}).")
    return lines


def no_forecast(model: Model) -> str:
    return f"Model {model.name} has no induction, so the verdict cannot be forecast for it."


def meaning(model: Model) -> str:
    """What the chance of detection refers to."""
    if not has_induction(model):
        return no_forecast(model)
    return (
        'Detection is the verdict "induced" from analyze. Its chance is averaged over the truths '
        f"that the source allows under the model {model.name!r}, weak or hidden induction included."
    )
