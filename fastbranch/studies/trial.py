"""One run of a study: draw a truth, simulate a screen, then fit and analyze it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from fastbranch import parallel
from fastbranch.data.screen import Screen
from fastbranch.errors import FitError, InputError
from fastbranch.inference.fitting import fit
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Intervals, intervals
from fastbranch.model.compiled import Compiled
from fastbranch.model.derived import reported
from fastbranch.model.model import Model, options_of, roles_of
from fastbranch.model.roles import DEVIATIONS, ROLES
from fastbranch.planning.forecast import EFFECTS
from fastbranch.simulation.simulate import simulate
from fastbranch.studies.protocol import GENERATING, Protocol
from fastbranch.studies.runner import cause

_TRUTH, _SCREEN, _FIT, _INTERVALS, _ANALYSIS = range(5)  # the random streams of a run
_PER_EFFECT_TIME = ("cytotoxic", "transition")  # the roles of b that depend on `effect_time`


def generator(protocol: Protocol, run: int) -> Model:
    """The model that makes a run's screen. Runs take the generating models in turn."""
    return protocol.generators[run % len(protocol.generators)]


def truth(protocol: Protocol, run: int) -> dict[str, float]:
    """Consecutive runs share a truth, one for each generating model."""
    return protocol.truths.draw(protocol.seed, run // len(protocol.generators), _TRUTH)


def screen(protocol: Protocol, run: int) -> Screen:
    """The simulated screen of a run."""
    model = generator(protocol, run)
    rng = parallel.stream(protocol.seed, run, _SCREEN)
    return simulate(model, truth(protocol, run), protocol.design, rng, method=protocol.simulation)


def perform(protocol: Protocol, run: int) -> dict[str, Any]:
    """The run's record: a list of `fits`, and the `analysis` if there is one."""
    counts = screen(protocol, run)
    fits = [_fit(protocol, run, counts, model) for model in protocol.fits]
    record: dict[str, Any] = {"fits": fits}
    if protocol.analyze:
        from fastbranch.api.analyze import analyze

        analysis = analyze(counts, rng=parallel.stream(protocol.seed, run, _ANALYSIS))
        keys = "verdict", "finding", "reason", "p_value"
        record["analysis"] = {key: getattr(analysis, key) for key in keys}
    return record


def _fit(protocol: Protocol, run: int, counts: Screen, model: Model | None) -> dict[str, Any]:
    """A failure here leaves the run's other fits, and this one's estimates, as they are."""
    record: dict[str, Any] = {"model": model.name if model else GENERATING, "quantities": []}
    result = None
    uncertainty = None
    try:
        rng = parallel.stream(protocol.seed, run, _FIT)
        result = fit(model or generator(protocol, run), counts, protocol.starts, rng)
        if protocol.intervals is not None:
            rng = parallel.stream(protocol.seed, run, _INTERVALS)
            uncertainty = intervals(result, **protocol.intervals, rng=rng)
            result = uncertainty.fit
    except (FitError, InputError) as error:
        record["failure"] = cause(error)
    if result is None:
        return record
    record["quantities"] = _quantities(protocol, run, counts, result, uncertainty)
    return record | {"nll": result.nll, "aic": result.aic, "converged": result.converged}


def _quantities(
    protocol: Protocol, run: int, counts: Screen, result: FitResult, uncertainty: Intervals | None
) -> list[dict[str, Any]]:
    """A row for each estimate, with its truth, its relative error and any interval."""
    source = generator(protocol, run)
    roles = roles_of(result.model)
    estimates = {name: result.params[name] for name in result.model.names}
    truths = _true_values(protocol, run, result.model)
    if not math.isclose(_effect_time(result.model, result.params), _effect_time(source, truths)):
        # Each b is an effect per that time, so the truth's would be in other units.
        truths |= {name: None for name in estimates if roles[name] in _PER_EFFECT_TIME}
    if protocol.derived:
        estimates |= reported(result.model, result.params, counts.doses)
        truths |= reported(source, truth(protocol, run), counts.doses)

    rows = []
    for name, value in estimates.items():
        role = roles.get(name)
        true = truths.get(name)
        row = {"quantity": name, "truth": true, "estimate": value, "kind": _kind(role)}
        if true is not None:
            true_size = true - 1 if role in EFFECTS else true  # b = 1 is no effect
            if true_size != 0:
                row["error"] = (value - true) / true_size
        if uncertainty:
            interval = uncertainty[name]
            row |= {"low": interval.low, "high": interval.high, "determined": interval.determined}
        rows.append(row)
    return rows


def _kind(role: str | None) -> str:
    """The table's `kind` of a quantity. One without a role is not a parameter."""
    if role is None:
        return "derived"
    return "noise" if role in DEVIATIONS else "parameter"


def _effect_time(model: Model, values: Mapping[str, Any]) -> float:
    return float(values["effect_time"] if "effect_time" in options_of(model) else model.effect_time)


def _true_values(protocol: Protocol, run: int, fitted: Model) -> dict[str, float | None]:
    """What the generating model lacks is inert. An effect of no size has no true E or m."""
    compiled = Compiled(generator(protocol, run))
    roles = roles_of(fitted)
    values: dict[str, float | None] = {}
    for name in fitted.names:
        values[name] = None if roles[name] == "share" else ROLES[roles[name]].inert
    values["n0"] = float(protocol.design.cells)
    values |= compiled.params(compiled.theta(truth(protocol, run)))
    for name in fitted.names:
        if roles[name] in ("E", "m"):
            b_name = "b" + name[1:]  # b_beta_s for E_beta_s
            if values.get(b_name, 1) == 1:
                values[name] = None
    return values
