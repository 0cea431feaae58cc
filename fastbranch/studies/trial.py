"""One run of a study: draw a truth, simulate a screen, then fit and analyze it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from fastbranch import parallel
from fastbranch.data.screen import Screen
from fastbranch.errors import FitError, InputError
from fastbranch.inference.fitting import fit
from fastbranch.inference.uncertainty import intervals
from fastbranch.model.compiled import Compiled
from fastbranch.model.derived import reported
from fastbranch.model.model import Model, options_of, roles_of
from fastbranch.model.roles import DEVIATIONS, ROLES
from fastbranch.planning.forecast import EFFECTS
from fastbranch.simulation.simulate import simulate
from fastbranch.studies.protocol import GENERATING, Protocol
from fastbranch.studies.runner import cause

_TRUTH, _SCREEN, _FIT, _INTERVALS, _ANALYSIS = range(5)  # the random streams of a run
_PER_EFFECT_TIME = ("cytotoxic", "transition")


def generator(protocol: Protocol, run: int) -> Model:
    return protocol.generators[run % len(protocol.generators)]


def truth(protocol: Protocol, run: int) -> dict[str, float]:
    """Consecutive runs share a truth, one for each generating model."""
    return protocol.truths.draw(protocol.seed, run // len(protocol.generators), _TRUTH)


def screen(protocol: Protocol, run: int) -> Screen:
    model, rng = generator(protocol, run), parallel.stream(protocol.seed, run, _SCREEN)
    return simulate(model, truth(protocol, run), protocol.design, rng, method=protocol.simulation)


def perform(protocol: Protocol, run: int) -> dict[str, Any]:
    """The run's record: a list of `fits`, and the `analysis` if there is one."""
    counts = screen(protocol, run)
    record: dict[str, Any] = {"fits": [_fit(protocol, run, counts, m) for m in protocol.fits]}
    if protocol.analyze:
        from fastbranch.api.analyze import analyze

        found = analyze(counts, rng=parallel.stream(protocol.seed, run, _ANALYSIS))
        keys = "verdict", "finding", "reason", "p_value"
        record["analysis"] = {key: getattr(found, key) for key in keys}
    return record


def _fit(protocol: Protocol, run: int, counts: Screen, model: Model | None) -> dict[str, Any]:
    """A failure here leaves the run's other fits, and this one's estimates, as they are."""
    record: dict[str, Any] = {"model": model.name if model else GENERATING, "quantities": []}
    source, result, found = generator(protocol, run), None, None
    try:
        rng = parallel.stream(protocol.seed, run, _FIT)
        result = fit(model or source, counts, protocol.starts, rng)
        if protocol.intervals is not None:
            rng = parallel.stream(protocol.seed, run, _INTERVALS)
            found = intervals(result, **protocol.intervals, rng=rng)
            result = found.fit
    except (FitError, InputError) as error:
        record["failure"] = cause(error)
    if result is None:
        return record

    estimates = {name: result.params[name] for name in result.model.names}
    truths = _true_values(protocol, run, result.model)
    if not math.isclose(_effect_time(result.model, result.params), _effect_time(source, truths)):
        # Each b is an effect per that time, so the truth's would be in other units.
        truths |= {
            name: None for name in estimates if roles_of(result.model)[name] in _PER_EFFECT_TIME
        }
    if protocol.derived:
        estimates |= reported(result.model, result.params, counts.doses)
        truths |= reported(source, truth(protocol, run), counts.doses)
    for name, value in estimates.items():
        role, true = roles_of(result.model).get(name), truths.get(name)
        row = {"quantity": name, "truth": true, "estimate": value}
        row["kind"] = "derived" if role is None else "noise" if role in DEVIATIONS else "parameter"
        if true is not None and (size := true - (role in EFFECTS)):
            row["error"] = (value - true) / size
        if found:
            _, low, high, determined, _ = found[name]
            row |= {"low": low, "high": high, "determined": determined}
        record["quantities"].append(row)
    return record | {"nll": result.nll, "aic": result.aic, "converged": result.converged}


def _effect_time(model: Model, values: Mapping[str, Any]) -> float:
    return float(values["effect_time"] if "effect_time" in options_of(model) else model.effect_time)


def _true_values(protocol: Protocol, run: int, fitted: Model) -> dict[str, float | None]:
    """What the generating model lacks is inert. An effect of no size has no true E or m."""
    compiled = Compiled(generator(protocol, run))
    values: dict[str, float | None] = {}
    for name in fitted.names:
        values[name] = (
            None if roles_of(fitted)[name] == "share" else ROLES[roles_of(fitted)[name]].inert
        )
    values["n0"] = float(protocol.design.cells)
    values |= compiled.params(compiled.theta(truth(protocol, run)))
    for name in fitted.names:
        if roles_of(fitted)[name] in ("E", "m") and values.get(f"b{name[1:]}", 1) == 1:
            values[name] = None
    return values
