"""Checking a forecast by simulating screens, and then fitting and analysing them."""

from __future__ import annotations

import dataclasses
from statistics import NormalDist

import numpy as np

from fastbranch import parallel
from fastbranch.data.design import Design, blank_screen
from fastbranch.data.screen import Screen, totals_only
from fastbranch.errors import FitError
from fastbranch.inference.fitting import fit
from fastbranch.kernels.tables import Floats
from fastbranch.planning.forecast import CLOSE, Assessment, Forecast
from fastbranch.planning.information import Scenarios
from fastbranch.simulation.simulate import Plate
from fastbranch.verdict.analysis import INDUCED
from fastbranch.verdict.decision import decide

_EXACT_EVENTS = 2e8  # for each screen; larger ones use the approximate simulator
_MEDIAN_ERROR = NormalDist().inv_cdf(0.75)  # of a standard normal
_STREAM = 1  # of random numbers; `sources.py` and `result.py` take 0 and 2


def confirmed(
    scenarios: Scenarios,
    forecast: Forecast,
    assessment: Assessment,
    screens: int,
    seed: int,
    n_jobs: int,
    progress: parallel.Progress,
) -> Forecast:
    """The forecast with what simulated screens gave. A fit that fails counts as a miss."""

    def run_screen(index: int) -> tuple[Floats, bool]:
        row = index % len(scenarios)
        rng = parallel.stream(seed, _STREAM, index)
        screen = simulated(scenarios, row, forecast.design, rng)
        is_induced = (
            forecast.detection is not None
            and decide(screen, parallel.seed_of(rng)).verdict == INDUCED
        )
        return _estimates(scenarios, row, screen, rng), is_induced

    outcomes = parallel.run_in_processes(run_screen, range(screens), n_jobs, progress)
    estimates, detected = zip(*outcomes, strict=True)
    rows = np.arange(screens) % len(scenarios)
    errors = abs(np.array(estimates) - assessment.values[rows])
    close = errors <= CLOSE * assessment.size[rows]
    ratios = np.median(errors / assessment.se[rows], axis=0) / _MEDIAN_ERROR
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


def simulated(scenarios: Scenarios, row: int, design: Design, rng: np.random.Generator) -> Screen:
    """A screen of the design, from one of the scenarios."""
    blank = blank_screen(design)
    plate = Plate(scenarios.compiled, scenarios.thetas[row], blank, rng)
    plate.fill_wells(np.full(blank.wells, float(design.cells)))
    return plate.count(plate.grow(plate.events() <= _EXACT_EVENTS))


def _estimates(scenarios: Scenarios, row: int, screen: Screen, rng: np.random.Generator) -> Floats:
    """The free parameters of the scenarios' own model, fitted to the totals."""
    model = scenarios.compiled.model
    params = scenarios.compiled.params(scenarios.thetas[row])
    known = {
        name: params[name] for name, spec in model.parameters.items() if isinstance(spec, float)
    }
    try:
        fitted = fit(model.with_parameters(**known), totals_only(screen), rng=rng).params
    except FitError:
        return np.full(len(model.names), np.inf)
    return np.array([fitted[name] for name in model.names])
