"""Checking a forecast by simulating screens and fitting them."""

from __future__ import annotations

import dataclasses
from statistics import NormalDist

import numpy as np

from fastbranch import parallel
from fastbranch.errors import FitError
from fastbranch.inference.comparison import compare
from fastbranch.inference.planning.forecast import (
    CLOSE,
    Assessment,
    Forecast,
    critical_ratio,
    induction,
)
from fastbranch.inference.planning.information import Scenarios
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model
from fastbranch.simulation.design import Design
from fastbranch.simulation.simulate import Plate

_EXACT_EVENTS = 1e9  # for each screen; larger ones use the approximate simulator
_MEDIAN_ERROR = NormalDist().inv_cdf(0.75)  # of a standard normal


def confirmed(
    scenarios: Scenarios,
    design: Design,
    assessment: Assessment,
    screens: int,
    seed: int,
    n_jobs: int,
    progress: parallel.Progress,
) -> Forecast:
    """The forecast with what simulated screens gave. A fit that fails counts as a miss."""

    def one(index: int) -> tuple[Floats, bool]:
        return _trial(scenarios, index % len(scenarios), design, parallel.stream(seed, 1, index))

    estimates, detected = zip(*parallel.run(one, range(screens), n_jobs, progress), strict=True)
    rows = np.arange(screens) % len(scenarios)
    errors = abs(np.array(estimates) - assessment.values[rows])
    close = errors <= CLOSE * assessment.size[rows]
    ratios = np.median(errors / assessment.se[rows], axis=0) / _MEDIAN_ERROR
    forecast = assessment.forecast(design)
    parameters = {
        name: precision._replace(simulated_within_20=float(share), simulated_ratio=float(ratio))
        for (name, precision), share, ratio in zip(
            forecast.parameters.items(), close.mean(axis=0), ratios, strict=True
        )
    }
    return dataclasses.replace(
        forecast,
        parameters=parameters,
        simulated_within_20=float(close[:, assessment.targets].mean()),
        simulated_detection=None if forecast.detection is None else float(np.mean(detected)),
    )


def _trial(
    scenarios: Scenarios, row: int, design: Design, rng: np.random.Generator
) -> tuple[Floats, bool]:
    """The estimates from one simulated screen, and whether the test finds induction in it."""
    compiled, theta, blank = scenarios.compiled, scenarios.thetas[row], design._blank()
    plate = Plate(compiled, theta, blank, rng)
    plate.seed(np.full(blank.wells, float(design.cells)))
    screen = plate.count(plate.grow(plate.events() <= _EXACT_EVENTS))
    specs, params = compiled.model.parameters, compiled.params(theta)
    known = {name: params[name] for name, spec in specs.items() if isinstance(spec, float)}
    model = compiled.model.with_parameters(**known)
    try:
        fits = compare([model, *_without_induction(model, params)], screen, rng=rng)
    except FitError:
        return np.full(len(model.names), np.inf), False
    full, *null = sorted(fits, key=lambda result: -result.n_params)
    detected = any(2 * (result.nll - full.nll) > critical_ratio(model) for result in null)
    return np.array([full.params[name] for name in model.names]), detected


def _without_induction(model: Model, params: dict[str, float]) -> list[Model]:
    held = {name: 1.0 if name[0] == "b" else params[name] for name in induction(model)}
    return [model.with_parameters(**held)] if held else []
