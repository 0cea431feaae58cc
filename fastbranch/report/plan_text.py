"""A plan in words."""

from __future__ import annotations

from collections.abc import Iterable

from fastbranch.data.design import Design, wells_by_dose
from fastbranch.data.scans import FEW_CELLS
from fastbranch.inference.families import family_of
from fastbranch.inference.units import is_share, unit_in
from fastbranch.model.model import Model
from fastbranch.planning.changes import Recipe, differences, is_about, recipe_of
from fastbranch.planning.forecast import Forecast, has_induction
from fastbranch.planning.planner import Option
from fastbranch.planning.result import (
    PARAMETERS,
    VERDICT,
    Change,
    Plan,
    labelled_forecasts,
    wells_in,
)
from fastbranch.planning.sources import Basis
from fastbranch.report.sections import Section, cell, percent
from fastbranch.text import dose_text

_REPEAT, _AS_PROPOSED = "repeat the current design", "choose the doses and scans as proposed below"
_NOTHING, _MARKER = "nothing more", "a marker"
_LOOSE = 0.7  # with fewer of the estimates within 20%, a quadratic forecast of them is rough
_LIKELY = 0.5  # below this chance, a screen will more often miss induction than find it
_WORTH_A_MARKER = 0.1  # a smaller gain in the chance is within the error of the forecasts


def ranked_changes(options: list[Option], aim: str, basis: Basis, start: Recipe) -> list[Change]:
    """The best first. Of those that are as good to the nearest percent, the simplest first.

    Only the row of `start` says how that differs from the current design. The others build on it.
    """
    current, changes = basis.design, []
    for design, recipe, detection, within_20 in options:
        if recipe is not None:
            before = recipe_of(current) if recipe == start else start
            description = _describe(recipe, before, design, basis.units) or _REPEAT
        else:
            description = _REPEAT if design == current else _AS_PROPOSED
        changes.append(Change(description, _needs(design, current), design, detection, within_20))

    def place(change: Change) -> tuple[int, int]:
        effort = 0 if change.description == _REPEAT else len(change.description)
        return -round(100 * _merit(aim, change)), effort

    return sorted(changes, key=place)


def shared_by_changes(start: Recipe, design: Design, basis: Basis) -> list[str]:
    """A sentence on how `start`, whose design this is, differs from the current one, if it does."""
    shared = _describe(start, recipe_of(basis.design), design, basis.units)
    return [f"Every change below includes this one: {shared}."] if shared else []


def _merit(aim: str, change: Change) -> float:
    return (change.detection if aim == VERDICT else change.within_20) or 0.0


def _describe(recipe: Recipe, start: Recipe, design: Design, units: tuple[str, str]) -> str:
    """What to do differently from `start`, as in "run to 144 h". `units` are of dose and time."""

    def at_time(number: str) -> str:
        return f"{number} {time_unit}" if time_unit else f"time {number}"

    dose_unit, time_unit = units
    *earlier, last = [f"{time:g}" for time in design.marker_times] or [""]
    marked = " and ".join(filter(None, [", ".join(earlier), last]))
    raises = "raise" if recipe.max_dose > start.max_dose else "lower"
    phrases = {
        "wells": f"use {recipe.wells * (recipe.scans if design.endpoint else 1)} wells",
        "doses": f"spread the wells over {recipe.doses} doses",
        "max_dose": f"{raises} the highest dose to {dose_text(recipe.max_dose, dose_unit)}",
        "min_dose": f"start the doses at {dose_text(recipe.min_dose, dose_unit)}",
        "scans": f"scan {recipe.scans} times",
        "duration": f"run to {at_time(f'{recipe.duration:g}')}",
        "scans_early": "scan more often early on, and less often later",
        "cells": f"seed {recipe.cells:,} cells a well",
        "marker": f"measure the resistant share at {at_time(marked)}",
    }
    return "; ".join(text for part, text in phrases.items() if part in differences(recipe, start))


def _exceeds(amount: float, current: float) -> bool:
    return amount > current and not is_about(amount, current)


def _needs(design: Design, current: Design) -> str:
    """What a design costs beyond the current one."""
    costs = {
        _MARKER: len(design.marker_times) > len(current.marker_times),
        "more wells": wells_in(design) > wells_in(current),
        "more scans": len(design.times) > len(current.times),
        "more time": _exceeds(design.times[-1], current.times[-1]),
    }
    return ", ".join(cost for cost, is_needed in costs.items() if is_needed) or _NOTHING


def summary(aim: str, current: Forecast, proposed: Forecast, ranked: list[Change]) -> list[str]:
    """What to do, in a few sentences."""
    if aim != VERDICT:
        return [
            f"Repeating the current design would put {current.within_20:.0%} of the estimates "
            f"within 20% of the truth, and the proposed one {proposed.within_20:.0%}."
        ]
    lines = [
        f"Repeating the current design has a {current.detection:.0%} chance of showing induction, "
        f"and the proposed one {proposed.detection:.0%}."
    ]
    on_totals = [_merit(aim, change) for change in ranked if not change.design.marker_times]
    if on_totals and max(on_totals) < _LIKELY:
        lines.append("No design on total counts that was tried is likely to show it.")
    best = ranked[0]
    if _MARKER in best.needs and _merit(aim, best) > (proposed.detection or 0) + _WORTH_A_MARKER:
        lines.append(f"The best choice is to {best.description} ({best.detection:.0%}).")
    return lines


def no_forecast(model: Model) -> str:
    """Why a plan has no chance of detection."""
    return f"Model {model.name} has no induction, so the verdict cannot be forecast for it."


def meaning(model: Model) -> str:
    """What the chance of detection refers to."""
    if not has_induction(model):
        return no_forecast(model)
    return (
        'Detection is the verdict "induced" from analyze. Its chance is averaged over all the '
        f"rates that the source allows under the model {model.name!r}, weak or hidden induction "
        "included."
    )


def too_few_cells(share: float, label: str) -> str:
    """The warning for the current or the proposed design, if this share of its counts is small."""
    return (
        f"{share:.0%} of the {label} design's counts are expected below {FEW_CELLS} cells; the "
        "forecast of precision leaves them out"
    )


def extrapolations(designs: Iterable[Design], current: Design) -> list[str]:
    """A warning if any of the designs is longer, denser or more strongly dosed than the current."""
    for design in designs:
        is_longer = _exceeds(design.times[-1], current.times[-1])
        is_denser = _exceeds(design.cells, current.cells)
        if is_longer or is_denser or _exceeds(max(design.doses), max(current.doses)):
            return ["some changes trust the model beyond the current doses, duration or density"]
    return []


def doubts_about_precision(
    model: Model, current: Forecast, proposed: Forecast, confirmed: bool
) -> list[str]:
    """The warnings of a plan whose aim is precise parameters."""
    doubts = []
    if proposed.within_20 <= current.within_20:
        doubts.append("the proposed design is not expected to do better than the current one")
    if not confirmed and min(current.within_20, proposed.within_20) < _LOOSE:
        doubts.append(
            "with parameters this loosely determined, the forecast of their precision is rough; "
            "check it by simulation, with --confirm 100"
        )
    if family_of(model.likelihood).has_plate_noise:
        doubts.append(
            "standard errors leave out the noise that all wells share, so they are too small for "
            "growth without drug, the lag and crowding"
        )
    if current.design.marker_times:
        doubts.append("standard errors are those from the totals, without the marker")
    return doubts


def of_plan(plan: Plan) -> list[Section]:
    """The table of changes, and then the current and the proposed design."""
    columns = {
        "Change": [change.description for change in plan.changes],
        "Needs": [change.needs for change in plan.changes],
    }
    if plan.changes and plan.changes[0].detection is not None:
        columns["Chance of detection"] = [_chance(change.detection) for change in plan.changes]
    if plan.aim == PARAMETERS:
        columns["Estimates within 20%"] = [_chance(change.within_20) for change in plan.changes]
    return [
        Section(plan.summary, list(columns), list(zip(*columns.values(), strict=True))),
        *(Section(_of_design(plan, *labelled)) for labelled in labelled_forecasts(plan)),
        Section([plan.test], warnings=plan.warnings),
    ]


def of_parameters(plan: Plan, model: Model) -> list[Section]:
    """How precise each of the model's parameters is expected to be, under both designs."""
    sections = []
    for label, forecast in labelled_forecasts(plan):
        header = ["parameter", "value", "standard error", "unit", "relative", "within 20%"]
        if is_confirmed := forecast.simulated_within_20 is not None:
            header.append("simulated / predicted error")
        rows = []
        for name, precision in forecast.parameters.items():
            amount = percent if is_share(model, name) else cell
            unit = unit_in(model, name, plan.dose_unit, plan.time_unit)
            relative = f"{precision.relative_se:.1%}" if precision.relative_se < 10 else "-"
            row = [name, amount(precision.value), amount(precision.se), unit, relative]
            row.append(_chance(precision.within_20, precision.simulated_within_20))
            if is_confirmed:
                row.append(cell(precision.simulated_ratio))
            rows.append(row)
        sections.append(Section([f"Parameters under the {label} design"], header, rows))
    return sections


def _of_design(plan: Plan, label: str, forecast: Forecast) -> list[str]:
    design = forecast.design
    doses = zip(design.doses, wells_by_dose(design), strict=True)
    time_unit = f" in {plan.time_unit}" if plan.time_unit else ""
    lines = [
        f"{label.capitalize()} design: {wells_in(design)} wells of {design.cells} cells",
        "Doses (replicates): "
        + ", ".join(f"{dose_text(dose, plan.dose_unit)} ({n})" for dose, n in doses),
        f"Scans{time_unit}: " + ", ".join(f"{time:g}" for time in design.times),
    ]
    if design.marker_times:
        lines.append("Marker at: " + ", ".join(f"{time:g}" for time in design.marker_times))
    if forecast.detection is not None:
        chance = _chance(forecast.detection, forecast.simulated_detection)
        lines.append(f"Chance of detecting induction: {chance}")
    if plan.aim == PARAMETERS:
        chance = _chance(forecast.within_20, forecast.simulated_within_20)
        lines.append(f"Estimates expected within 20%: {chance}")
    return lines


def _chance(predicted: float | None, simulated: float | None = None) -> str:
    if predicted is None:
        return "-"
    return f"{predicted:.0%}" + ("" if simulated is None else f" (simulated: {simulated:.0%})")
