"""What a plan starts from: a design, and plausible parameters from a pilot or from ranges."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from fastbranch import parallel
from fastbranch.errors import InputError
from fastbranch.inference.analysis import Analysis
from fastbranch.inference.fitting import resume
from fastbranch.inference.objective import Objective
from fastbranch.inference.planning_information import Scenarios
from fastbranch.inference.profiles import Curvature
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Intervals
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model
from fastbranch.screen import Screen
from fastbranch.simulation.design import Design

DRAWS = 64
_ROUNDS, _STEPS = 16, 1000  # of the sampler; the first half of the rounds only tune it


@runtime_checkable
class Ranges(Protocol):
    """The part of a `Study` that planning needs."""

    @property
    def design(self) -> Design: ...
    def model(self, run: int) -> Model: ...
    def truth(self, run: int) -> dict[str, float]: ...


Source = FitResult | Intervals | Analysis | Ranges


class Basis(NamedTuple):
    compiled: Compiled
    thetas: Floats
    design: Design
    warnings: list[str]

    def scenarios(self, cells: int) -> Scenarios:
        """For wells that start with this many cells."""
        thetas, options = self.thetas.copy(), self.compiled.table.options
        if self.design.endpoint:
            thetas[:, options[tb.N0]] = cells / thetas[:, options[tb.SCALE]]
        return Scenarios(self.compiled, thetas)


def basis_of(source: Source, seed: int) -> Basis:
    if isinstance(source, Analysis):
        if not source.models:
            raise InputError("this analysis holds no fit to plan from")
        source = source.models[1]  # the model with induction, whatever the verdict
    if isinstance(source, Intervals):
        source = source.fit
    if isinstance(source, FitResult):
        basis = _from_pilot(source, parallel.stream(seed, 0))
    elif isinstance(source, Ranges):
        basis = _from_ranges(source)
    else:
        raise InputError("plan takes one fit, its intervals, an analysis or a Study")
    if not basis.compiled.model.names:
        raise InputError("the model has no free parameter to plan for")
    return basis


def _from_ranges(study: Ranges) -> Basis:
    if study.model(0) != study.model(1):
        raise InputError("a plan needs a study with one generating model")
    model = Objective(study.model(0), study.design._blank()).model
    compiled = Compiled(dataclasses.replace(model, likelihood="clt"))
    added = dict.fromkeys(model.parameters.keys() - study.model(0).parameters.keys(), 0.0)
    added |= {"n0": float(study.design.cells)} if study.design.endpoint else {}
    thetas = [compiled.theta(added | study.truth(run)) for run in range(DRAWS)]
    return Basis(compiled, np.array(thetas), study.design, [])


def _from_pilot(pilot: FitResult, rng: np.random.Generator) -> Basis:
    if not pilot.converged:
        raise InputError("the pilot fit did not converge, so its estimates cannot be used")
    warnings = [f"pilot: {warning}" for warning in pilot.warnings]
    if pilot.likelihood != "clt":
        warnings.append(f"the pilot was fitted with {pilot.likelihood}; the plan assumes clt")
    compiled = Compiled(dataclasses.replace(pilot.model, likelihood="clt"))
    thetas = _posterior(pilot, rng) if pilot.model.names else np.empty(0)
    return Basis(compiled, thetas, _design_of(pilot.screen, pilot.params), warnings)


def _posterior(pilot: FitResult, rng: np.random.Generator) -> Floats:
    """Adaptive Metropolis over the search region, which is the prior.

    Unlike refits or a Gaussian, it spreads along the curved ridges that a small pilot leaves.
    """
    search, (nll, u, _) = resume(pilot)
    box, p = search.space.box, len(u)
    values, vectors = np.linalg.eigh(Curvature(search, u).information)
    first = (vectors / (values.clip(0) + 50)) @ vectors.T
    # From an estimate on several bounds, nearly every jump would leave the region.
    inward = (u + share * (search.space.centre - u) for share in 0.5 ** np.arange(3, 30))
    u = next((point for point in inward if search.value(point) < nll + p / 2), u)
    nll = search.value(u)
    cov, size, chain = first, 1 / p**0.5, list[Floats]()
    for done in range(1, _ROUNDS + 1):
        values, vectors = np.linalg.eigh(cov)
        jumps = (rng.normal(size=(_STEPS, p)) * values.clip(0) ** 0.5) @ vectors.T
        jumps *= 10 ** rng.uniform(-0.7, 0.3, (_STEPS, 1))
        tuning = done <= _ROUNDS // 2
        for jump, allowance in zip(jumps, rng.exponential(size=_STEPS), strict=True):
            trial = u + size * jump
            inside = (box.normals @ trial <= box.limits + 1e-12).all()
            value = search.value(trial) if inside else np.inf
            if accepted := value < nll + allowance:
                u, nll = trial, value
            if tuning:
                size *= np.exp(0.02 * (accepted - 0.25))
            chain.append(u)
        if tuning:
            cov = np.cov(np.array(chain[len(chain) // 3 :]).T).reshape(p, p) + 0.01 * first
    kept = np.linspace(len(chain) // 2, len(chain) - 1, DRAWS).astype(int)
    return np.array([search.space.theta(chain[i]) for i in rng.permutation(kept)])


def _design_of(screen: Screen, params: dict[str, float]) -> Design:
    """The regular design that is most like the screen."""
    screen = screen._replace(~np.isnan(screen.count))
    first, lengths = screen._edges[:-1], np.diff(screen._edges)
    doses, wells = np.unique(screen.dose[first], return_counts=True)
    if screen.endpoint:
        times, start = screen.times, params["n0"]
        wells = np.maximum(np.round(wells / len(times)), 1).astype(int)
    else:
        times, start = screen.time[screen._well == lengths.argmax()], np.median(screen.count[first])
    cells = max(1, round(float(start) * params.get("scale", 1.0)))
    return Design(
        doses.tolist(),
        times.tolist(),
        wells.tolist(),
        cells,
        schedule=screen.schedule,
        endpoint=screen.endpoint,
    )
