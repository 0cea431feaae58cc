"""A plan in words."""

from __future__ import annotations

from fastbranch.inference.planning.forecast import Forecast, has_induction
from fastbranch.inference.planning.result import VERDICT, Change, wells_in
from fastbranch.model.model import Model
from fastbranch.simulation.design import Design

REPEAT = "repeat the current design"
_NOTHING, _MARKER = "nothing more", "a marker"
_LIKELY = 0.5  # below this chance, a screen will more often miss induction than find it
_WORTH_A_MARKER = 0.1  # a smaller gain in the chance is within the error of the forecasts


def merit(aim: str, change: Change) -> float:
    return (change.detection if aim == VERDICT else change.within_20) or 0.0


def rank(aim: str, change: Change) -> tuple[int, int]:
    """The best first. Of those that are as good to the nearest percent, the simplest first."""
    return -round(100 * merit(aim, change)), len(change.description) * (
        change.description != REPEAT
    )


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
    best = ranked[0]
    if _MARKER in best.needs and merit(aim, best) > (proposed.detection or 0) + _WORTH_A_MARKER:
        lines.append(f"The best choice is to {best.description} ({best.detection:.0%}).")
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
