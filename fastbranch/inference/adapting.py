"""A model as it applies to one screen: with numbers for its bounds, and the noise that it needs."""

from __future__ import annotations

import dataclasses

import numpy as np

from fastbranch import scans
from fastbranch.errors import InputError
from fastbranch.inference.log_layout import lay_out_logs
from fastbranch.inference.replicates import well_variances
from fastbranch.kernels import tables as tb
from fastbranch.model import bounds, noise
from fastbranch.model.model import Model
from fastbranch.screen import Screen


def adapted(model: Model, screen: Screen, likelihood: str) -> Model:
    """The model that `likelihood` fits to this screen. Adapting it again changes nothing."""
    if likelihood == "log":
        return _for_log_counts(model, screen)
    if unsupported := sorted(model._options - set(tb.COMMON_OPTIONS)):
        raise InputError(
            f"the {likelihood} likelihood cannot describe {', '.join(unsupported)}; "
            "use the likelihood 'log'"
        )
    needed = _for_end_points(model, screen)
    if screen.endpoint:
        needed["cv_first"] = (0, 1)
    if screen.measure != "count":
        needed["scale"] = _scale_bounds(screen)
    model = with_numeric_bounds(_with_defaults(model, needed), screen)
    return dataclasses.replace(model, likelihood=likelihood) if model.likelihood == "log" else model


def with_numeric_bounds(model: Model, screen: Screen) -> Model:
    """Replace bounds such as "2 * growth" by their values on this screen."""
    numeric = {
        name: [bounds.evaluate(end, scans.measures(screen)) for end in spec]
        for name, spec in model.parameters.items()
        if isinstance(spec, tuple) and any(isinstance(end, str) for end in spec)
    }
    if not numeric:
        return model
    if "effect_time" in numeric.keys() & model._options and model.effect_time != 1:
        raise InputError("effect_time is given twice; set it only among the parameters")
    model = model.with_parameters(**numeric)
    if "effect_time" in model._options and isinstance(
        unit := model.parameters["effect_time"], float
    ):
        return dataclasses.replace(model, effect_time=unit)
    return model


def _for_log_counts(model: Model, screen: Screen) -> Model:
    """Add every noise term that the model does not list, and fix those of the wells."""
    terms = [term for term in noise.TERMS if model._roles[term.name] == term.name]
    needed = _for_end_points(model, screen) | {term.name: term.bounds for term in terms}
    model = with_numeric_bounds(_with_defaults(model, needed), screen)
    model = dataclasses.replace(model, likelihood="log")
    for name, spec in model.parameters.items():
        if isinstance(spec, str) and {name, spec} & {term.name for term in terms}:
            raise InputError(f"{name} cannot share {spec}: noise on log counts shares no value")
    if set(model.names).isdisjoint(term.name for term in noise.WELL_TERMS if term in terms):
        return model
    specs = [model.parameters[term.name] if term in terms else 0.0 for term in noise.WELL_TERMS]
    limits = tuple(spec if isinstance(spec, tuple) else (spec, spec) for spec in specs)
    found = zip(noise.WELL_TERMS, _well_noise(screen, limits), strict=True)
    fixed = {term.name: value for term, value in found if term in terms}
    if screen.measure != "count" and "scale" not in model.parameters:
        fixed["scale"] = _cells_per_unit(screen, fixed.get("turnover", 0.0))
    return model.with_parameters(**fixed)


def _cells_per_unit(screen: Screen, turnover: float) -> float:
    """A rough `scale` for simulating and planning: that at which divisions explain the turnover."""
    low, high = _scale_bounds(screen)
    return float(np.clip(scans.measures(screen)["growth"] / max(turnover, 1e-300), low, high))


def _scale_bounds(screen: Screen) -> tuple[float, float]:
    """A typical well holds from ten to a million cells."""
    return 10 / _typical(screen), 1e6 / _typical(screen)


@scans.remembered
def _well_noise(screen: Screen, limits: tuple[tuple[float, float], ...]) -> list[float]:
    powers = np.array([term.power for term in noise.WELL_TERMS])
    low, high = np.array(limits).T ** powers
    variances = well_variances(lay_out_logs(screen).contrasts, low, high)
    return list((variances ** (1 / powers)).tolist())


def _for_end_points(model: Model, screen: Screen) -> dict[str, tuple[bounds.Bound, bounds.Bound]]:
    if screen.endpoint:
        return {"n0": (_typical(screen) / 1000, _typical(screen) * 100)}
    if "n0" in model.names:
        raise InputError("n0 is only for end-point assays: these wells have their own first counts")
    return {}


def _with_defaults(model: Model, defaults: dict[str, tuple[bounds.Bound, bounds.Bound]]) -> Model:
    missing = {name: spec for name, spec in defaults.items() if name not in model.parameters}
    return model.with_parameters(**missing) if missing else model


def _typical(screen: Screen) -> float:
    counts = screen.count[screen.count > 0]
    return float(np.median(counts)) if len(counts) else 1.0
