"""The steps by which every family of likelihood suits a model to one screen."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.model import bounds
from fastbranch.model.model import Model, options_of


def with_numeric_bounds(model: Model, screen: Screen) -> Model:
    """Replace bounds such as "2 * growth" by their values on this screen."""
    relative = {
        name: spec
        for name, spec in model.parameters.items()
        if isinstance(spec, tuple) and any(isinstance(end, str) for end in spec)
    }
    if not relative:
        return model
    if "effect_time" in relative.keys() & options_of(model) and model.effect_time != 1:
        raise InputError("effect_time is given twice; set it only among the parameters")
    measures = scans.measures(screen)
    parameters = dict(model.parameters)
    for name, (low, high) in relative.items():
        ends = bounds.evaluate(low, measures), bounds.evaluate(high, measures)
        parameters[name] = ends[0] if ends[0] == ends[1] else ends
    effect_time = model.effect_time
    if "effect_time" in options_of(model) and isinstance(parameters["effect_time"], float):
        effect_time = parameters["effect_time"]
    return dataclasses.replace(model, parameters=parameters, effect_time=effect_time)


def with_known_shares(model: Model, screen: Screen) -> Model:
    """Take on what the screen says of the starting share, and of its marker's errors."""
    if screen.resistant_fraction is not None:
        stated = {"false_positive": screen.false_positive, "false_negative": screen.false_negative}
        known = {name: (rate, rate) for name, rate in stated.items() if rate is not None}
        if len(model.types) == 1:  # no cell is resistant, so the marked fraction is some constant
            known["false_positive"] = (0.0, 1.0)
        model = with_defaults(model, known)
    if screen.starting_share is None or len(model.types) == 1:
        return model
    shares = {f"p_{name}": (0.0, 1.0) for name in model.types[:-1]}
    if isinstance(model.start, Mapping):  # only the last type makes room for the resistant one
        shares = {f"p_{name}": (model.start.get(name, 0.0),) * 2 for name in model.types[:-1]}
    parameters = {**shares, **model.parameters, f"p_{model.types[0]}": screen.starting_share}
    if model.start == "estimated":
        parameters = {name: parameters[name] for name in model.parameters}  # in the same order
    return dataclasses.replace(model, start="estimated", parameters=parameters)


def scale_bounds(screen: Screen) -> tuple[float, float]:
    """A typical well holds from ten to a million cells."""
    return 10 / _typical(screen), 1e6 / _typical(screen)


def for_end_points(model: Model, screen: Screen) -> dict[str, tuple[bounds.Bound, bounds.Bound]]:
    """The bounds of `n0`, the cells seeded, if wells have no first count to give it."""
    if screen.endpoint:
        return {"n0": (_typical(screen) / 1000, _typical(screen) * 100)}
    if "n0" in model.names:
        raise InputError("n0 is only for end-point assays: these wells have their own first counts")
    return {}


def with_defaults(model: Model, defaults: Mapping[str, tuple[bounds.Bound, bounds.Bound]]) -> Model:
    """The model with those of these parameters that it does not list already."""
    missing = {name: spec for name, spec in defaults.items() if name not in model.parameters}
    return model.with_parameters(**missing) if missing else model


def _typical(screen: Screen) -> float:
    """The median of the positive counts, or 1 if there is none."""
    counts = screen.count[screen.count > 0]
    return float(np.median(counts)) if len(counts) else 1.0
