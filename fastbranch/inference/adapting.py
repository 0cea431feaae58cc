"""A model as it applies to one screen: with numbers for its bounds, and the noise that it needs."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.errors import InputError
from fastbranch.inference.log_layout import lay_out_logs
from fastbranch.inference.marker_layout import lay_out_marker
from fastbranch.inference.replicates import well_variances
from fastbranch.kernels import tables as tb
from fastbranch.model import bounds, marker, noise
from fastbranch.model.model import Model, options_of, roles_of

# Under the likelihoods of counts, this stays above 0 so that an exact fraction has a likelihood.
_LEAST_CV_MARKER = 0.001
_MOST_CV_MARKER = 2.0
_ENOUGH_FRACTIONS = 10  # to measure their noise; a model could fit fewer as if they were exact


def adapted(model: Model, screen: Screen, likelihood: str) -> Model:
    """The model that `likelihood` fits to this screen. Adapting it again changes nothing."""
    model = _with_known_shares(model, screen)
    if likelihood == "log":
        return _for_log_counts(model, screen)
    if unsupported := sorted(options_of(model) - set(tb.COMMON_OPTIONS)):
        raise InputError(
            f"the {likelihood} likelihood cannot describe {', '.join(unsupported)}; "
            "use the likelihood 'log'"
        )
    needed = _for_end_points(model, screen)
    if screen.endpoint:
        needed["cv_first"] = (0, 1)
    if screen.measure != "count":
        needed["scale"] = _scale_bounds(screen)
    if screen.resistant_fraction is not None:
        is_few = np.count_nonzero(~np.isnan(screen.resistant_fraction)) < _ENOUGH_FRACTIONS
        least = marker.NOISE_WITHOUT_REPLICATES if is_few else _LEAST_CV_MARKER
        needed["cv_marker"] = (least, _MOST_CV_MARKER)
    model = with_numeric_bounds(_with_defaults(model, needed), screen)
    return dataclasses.replace(model, likelihood=likelihood) if model.likelihood == "log" else model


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


def _with_known_shares(model: Model, screen: Screen) -> Model:
    """Take on what the screen says of the starting share, and of its marker's errors."""
    if screen.resistant_fraction is not None:
        stated = {"false_positive": screen.false_positive, "false_negative": screen.false_negative}
        known = {name: (rate, rate) for name, rate in stated.items() if rate is not None}
        if len(model.types) == 1:  # no cell is resistant, so the marked fraction is some constant
            known["false_positive"] = (0.0, 1.0)
        model = _with_defaults(model, known)
    if screen.starting_share is None or len(model.types) == 1:
        return model
    shares = {f"p_{name}": (0.0, 1.0) for name in model.types[:-1]}
    if isinstance(model.start, Mapping):  # only the last type makes room for the resistant one
        shares = {f"p_{name}": (model.start.get(name, 0.0),) * 2 for name in model.types[:-1]}
    parameters = {**shares, **model.parameters, f"p_{model.types[0]}": screen.starting_share}
    if model.start == "estimated":
        parameters = {name: parameters[name] for name in model.parameters}  # in the same order
    return dataclasses.replace(model, start="estimated", parameters=parameters)


def _for_log_counts(model: Model, screen: Screen) -> Model:
    """Add every noise term that the model does not list, and fix those of the wells."""
    has_marker = screen.resistant_fraction is not None
    terms = [*noise.TERMS, *(marker.TERMS if has_marker else ())]
    terms = [term for term in terms if roles_of(model)[term.name] == term.name]
    needed = _for_end_points(model, screen) | {term.name: term.bounds for term in terms}
    model = with_numeric_bounds(_with_defaults(model, needed), screen)
    if model.likelihood != "log":
        model = dataclasses.replace(model, likelihood="log")
    for name, spec in model.parameters.items():
        if isinstance(spec, str) and {name, spec} & {term.name for term in terms}:
            raise InputError(f"{name} cannot share {spec}: noise on log counts shares no value")
    fixed = _from_replicates(model, screen, noise.WELL_TERMS)
    if fixed and screen.measure != "count" and "scale" not in model.parameters:
        fixed["scale"] = _cells_per_unit(screen, fixed.get("turnover", 0.0))
    if has_marker:
        fixed |= _from_replicates(model, screen, marker.WELL_TERMS)
    return model.with_parameters(**fixed) if fixed else model


def _from_replicates(
    model: Model, screen: Screen, terms: tuple[noise.Term, ...]
) -> dict[str, float]:
    """The values of these terms of the wells; or nothing, if the model has fixed them all."""
    listed = [term.name for term in terms if term.name in options_of(model)]
    if set(model.names).isdisjoint(listed):
        return {}
    specs = [model.parameters[term.name] if term.name in listed else 0.0 for term in terms]
    limits = tuple(spec if isinstance(spec, tuple) else (spec, spec) for spec in specs)
    estimates = zip(terms, _well_noise(screen, terms, limits), strict=True)
    return {term.name: value for term, value in estimates if term.name in listed}


def _cells_per_unit(screen: Screen, turnover: float) -> float:
    """A rough `scale` for simulating and planning: that at which divisions explain the turnover."""
    low, high = _scale_bounds(screen)
    return float(np.clip(scans.measures(screen)["growth"] / max(turnover, 1e-300), low, high))


def _scale_bounds(screen: Screen) -> tuple[float, float]:
    """A typical well holds from ten to a million cells."""
    return 10 / _typical(screen), 1e6 / _typical(screen)


@scans.remembered
def _well_noise(
    screen: Screen, terms: tuple[noise.Term, ...], limits: tuple[tuple[float, float], ...]
) -> list[float]:
    """The size of each term within its limits, from the differences between replicates."""
    of_marker = terms == marker.WELL_TERMS
    contrasts = (lay_out_marker if of_marker else lay_out_logs)(screen).contrasts()
    powers = np.array([term.power for term in terms])
    low, high = np.array(limits).T ** powers
    if of_marker and not contrasts:  # a few fractions could otherwise be fitted as if exact
        low[0] = np.clip(marker.NOISE_WITHOUT_REPLICATES**2, low[0], high[0])
    return list((well_variances(contrasts, low, high) ** (1 / powers)).tolist())


def _for_end_points(model: Model, screen: Screen) -> dict[str, tuple[bounds.Bound, bounds.Bound]]:
    """The bounds of `n0`, the cells seeded, if wells have no first count to give it."""
    if screen.endpoint:
        return {"n0": (_typical(screen) / 1000, _typical(screen) * 100)}
    if "n0" in model.names:
        raise InputError("n0 is only for end-point assays: these wells have their own first counts")
    return {}


def _with_defaults(
    model: Model, defaults: Mapping[str, tuple[bounds.Bound, bounds.Bound]]
) -> Model:
    """The model with those of these parameters that it does not list already."""
    missing = {name: spec for name, spec in defaults.items() if name not in model.parameters}
    return model.with_parameters(**missing) if missing else model


def _typical(screen: Screen) -> float:
    """The median of the positive counts, or 1 if there is none."""
    counts = screen.count[screen.count > 0]
    return float(np.median(counts)) if len(counts) else 1.0
