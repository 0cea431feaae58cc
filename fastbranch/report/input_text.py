"""Screens and models as sentences and tables, for a notebook."""

from __future__ import annotations

import numpy as np

from fastbranch.data.screen import Screen
from fastbranch.model.model import Model, Spec
from fastbranch.report.sections import Section, cell

_MOST_DOSES, _MOST_TIMES = 20, 14  # that fit in a notebook's cell without scrolling


def of_screen(screen: Screen) -> list[Section]:
    """The median value at each dose and time, or at an even choice of them."""

    def median(dose: float, time: float) -> str:
        values = screen.count[(screen.dose == dose) & (screen.time == time)]
        values = values[~np.isnan(values)]
        return f"{np.median(values):.5g}" if len(values) else "-"

    times = _evenly_chosen(screen.times, _MOST_TIMES)
    rows = [
        [dose, *(median(dose, time) for time in times)]
        for dose in _evenly_chosen(screen.doses, _MOST_DOSES)
    ]
    lead = f"{screen!r}. Median {screen.measure}:"
    return [Section([lead], ["dose \\ time", *map(cell, times)], rows, notes=screen.notes)]


def of_model(model: Model) -> list[Section]:
    """The reactions, and then the constraints and the parameters."""
    lead = [f"Model {model.name}, with the types {', '.join(model.types)}. Start: {model.start}."]
    lead += [f"Type {name} divides {n} times at most." for name, n in model.generations.items()]
    reactions = [(r.kind, r.type, r.to, r.rate, r.drug or "") for r in model.reactions]
    constraints = [f"Constraint: {text}" for text in model.constraints]
    parameters = [(name, _describe(spec)) for name, spec in model.parameters.items()]
    return [
        Section(lead, ("reaction", "type", "to", "rate", "drug effect"), reactions),
        Section(constraints, ("parameter", "value"), parameters),
    ]


def _evenly_chosen(values: np.ndarray, most: int) -> list[float]:
    places = np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))
    return list(values[places].tolist())


def _describe(spec: Spec) -> str:
    if isinstance(spec, tuple):
        low, high = (end if isinstance(end, str) else f"{end:g}" for end in spec)
        return f"fixed at {low}" if low == high else f"from {low} to {high}"
    return f"the same as {spec}" if isinstance(spec, str) else f"fixed at {spec:g}"
