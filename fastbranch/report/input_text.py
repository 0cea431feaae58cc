"""Screens and models as sentences and tables, for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fastbranch.data.arms import Arm, arm_name
from fastbranch.data.screen import Screen, arms_of, rows_of_arm
from fastbranch.model.model import Model, Spec
from fastbranch.report.sections import Section, cell

T = TypeVar("T")

_MOST_ARMS, _MOST_TIMES = 25, 14  # that fit in a notebook's cell without scrolling


def of_screen(screen: Screen) -> list[Section]:
    """The median value at each dose and time, or at an even choice of them."""

    def median(arm: Arm, time: float) -> str:
        values = screen.count[rows_of_arm(screen, arm) & (screen.time == time)]
        values = values[~np.isnan(values)]
        return f"{np.median(values):.5g}" if len(values) else "-"

    times, arms = _evenly_chosen(screen.times.tolist(), _MOST_TIMES), arms_of(screen)
    rows = [
        [arm_name(arm, arms, 4), *(median(arm, time) for time in times)]
        for arm in _evenly_chosen(arms, _MOST_ARMS)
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


def _evenly_chosen(values: Sequence[T], most: int) -> list[T]:
    places = np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))
    return [values[place] for place in places]


def _describe(spec: Spec) -> str:
    if isinstance(spec, tuple):
        low, high = (end if isinstance(end, str) else f"{end:g}" for end in spec)
        return f"fixed at {low}" if low == high else f"from {low} to {high}"
    return f"the same as {spec}" if isinstance(spec, str) else f"fixed at {spec:g}"
