"""What a plan starts from: a design, and plausible parameters from a pilot or from ranges."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from fastbranch import parallel
from fastbranch.data.arms import has_one_schedule, usual_schedule
from fastbranch.data.design import Design, arms_in, blank_screen, wells_by_dose
from fastbranch.data.screen import (
    Screen,
    arm_of_rows,
    arms_of,
    marked_fractions,
    totals_only,
    well_edges,
    well_of_rows,
)
from fastbranch.errors import InputError
from fastbranch.inference.families import family_of
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult, fitted_model
from fastbranch.inference.sampling import hamiltonian_draws
from fastbranch.inference.uncertainty import Intervals
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.compiled import Compiled
from fastbranch.model.model import Model, options_of
from fastbranch.planning.information import Scenarios
from fastbranch.simulation.simulate import simulate
from fastbranch.verdict.analysis import NO_RESISTANCE, POSSIBLE_RESISTANCE, Analysis, named_fits
from fastbranch.verdict.any_result import Result, dispersion_of, fit_of

DRAWS = 64  # truths; more give steadier forecasts, and each takes its own fits
# A pilot's truths are far more alike than a study's, so a quarter as many will do. But they lie on
# a long ridge, from selection to hidden induction, which a chain takes many draws to cross.
_FEWER_FROM_A_PILOT = 4
_THINNING = 15
_TYPICAL_MARKER = {"cv_marker": 0.1, "c_marker": 0.005}  # 10% in the odds, and half a point


@runtime_checkable
class Ranges(Protocol):
    """The part of a `Study` that planning needs."""

    @property
    def design(self) -> Design: ...
    def model(self, run: int) -> Model: ...
    def truth(self, run: int) -> dict[str, float]: ...


Source = Result | Ranges


class Basis(NamedTuple):
    """What a plan starts from: a model, its truths `thetas` [D, slots] and the current design."""

    compiled: Compiled
    thetas: Floats
    design: Design
    warnings: list[str]
    units: tuple[str, str] = ("", "")  # of dose and of time

    def with_marker_noise(self) -> Basis:
        """The same, ready for a marker: a typical one, unless the source has its own."""
        model = self.compiled.model
        if "cv_marker" in options_of(model):
            return self
        compiled = Compiled(model.with_parameters(**_TYPICAL_MARKER))
        thetas = [compiled.theta(self.compiled.params(theta)) for theta in self.thetas]
        return self._replace(compiled=compiled, thetas=np.array(thetas))

    def on_one_schedule(self) -> Basis:
        """The same with only the arms on the usual schedule, and all on one plate."""
        arms = arms_in(self.design)
        usual = usual_schedule(arms)
        if not self.design.plates and has_one_schedule(arms):
            return self
        wells: Counter[float] = Counter()
        for arm, count in zip(arms, wells_by_dose(self.design).tolist(), strict=True):
            if arm.dose == 0 or arm.schedule == usual:
                wells[arm.dose] += count
        design = dataclasses.replace(
            self.design,
            doses=list(wells),
            replicates=list(wells.values()),
            schedule=usual,
            plates=(),
        )
        warning = f"the plan is for one plate, with only the doses on the schedule {usual}"
        return self._replace(design=design, warnings=[*self.warnings, warning])

    def scenarios(self, cells: int) -> Scenarios:
        """For wells that start with this many cells."""
        thetas, options = self.thetas.copy(), self.compiled.table.options
        if self.design.endpoint:
            thetas[:, options[tb.N0]] = cells / thetas[:, options[tb.SCALE]]
        return Scenarios(self.compiled, thetas)


def model_of(source: Source) -> Model:
    """The model whose parameters a plan from this source forecasts."""
    if isinstance(source, Analysis):
        return named_fits(source).induction.model
    return fit_of(source).model if isinstance(source, Result) else source.model(0)


def basis_of(source: Source, seed: int) -> Basis:
    """The current design and the plausible truths of a pilot or a study."""
    dispersion = dispersion_of(source)
    if isinstance(source, Analysis):
        if not source.models:
            raise InputError("this analysis holds no fit to plan from")
        doubts = [f"its verdict is inconclusive ({source.reason})"] if source.reason else []
        if source.finding in (NO_RESISTANCE, POSSIBLE_RESISTANCE):
            doubts.append("it did not show resistance; the chances suppose that there is some")
        with_induction = named_fits(source).induction  # whatever the verdict
        source = dataclasses.replace(with_induction, warnings=doubts + source.warnings)
    if isinstance(source, Intervals):
        source = source.fit
    if isinstance(source, FitResult):
        basis = _from_pilot(source, dispersion, parallel.stream(seed, 0))
    elif isinstance(source, Ranges):
        basis = _from_ranges(source)
    else:
        raise InputError("plan takes one fit, its intervals, an analysis or a Study")
    if not basis.compiled.model.names:
        raise InputError("the model has no free parameter to plan for")
    return basis.on_one_schedule().with_marker_noise()


def _from_ranges(study: Ranges) -> Basis:
    """The truths of a study's first runs."""
    if study.model(0) != study.model(1):
        raise InputError("a plan needs a study with one generating model")
    family, example = family_of(study.model(0).likelihood), blank_screen(study.design)
    if family.from_replicates:  # its bounds and its wells' noise depend on the counts
        example = simulate(study.model(0), study.truth(0), study.design, 0, method="approximate")
    model = dataclasses.replace(Problem(study.model(0), example).model, likelihood=family.names[0])
    compiled = Compiled(model)
    # Parameters that the fit adds to the study's model have no truth, and are taken to be 0.
    added = dict.fromkeys(set(model.names) - study.model(0).parameters.keys(), 0.0)
    if study.design.endpoint:
        added["n0"] = float(study.design.cells)
    thetas = [compiled.theta(added | study.truth(run)) for run in range(DRAWS)]
    return Basis(compiled, np.array(thetas), study.design, [])


def _from_pilot(pilot: FitResult, dispersion: float, rng: np.random.Generator) -> Basis:
    """Truths drawn from the pilot's likelihood, in random order so that the first few are fair."""
    if not pilot.converged:
        raise InputError("the pilot fit did not converge, so its estimates cannot be used")
    warnings = [f"pilot: {warning}" for warning in pilot.warnings]
    likelihood = family_of(pilot.likelihood).names[0]
    if pilot.screen.starting_share:
        warnings.append("the forecasts suppose that the next screen's starting share is not given")
    if pilot.likelihood != likelihood:
        warnings.append(
            f"the pilot was fitted with {pilot.likelihood}; the plan assumes {likelihood}"
        )
    compiled = Compiled(dataclasses.replace(pilot.model, likelihood=likelihood))
    count = math.ceil(DRAWS / _FEWER_FROM_A_PILOT)
    draws = hamiltonian_draws(pilot, dispersion, rng, _THINNING * count)
    thetas = fitted_model(pilot).thetas(rng.permutation(draws[_THINNING - 1 :: _THINNING]))
    units = pilot.screen.dose_unit, pilot.screen.time_unit
    return Basis(compiled, thetas, _design_of(pilot.screen, pilot.params), warnings, units)


def _design_of(screen: Screen, params: dict[str, float]) -> Design:
    """The regular design that is most like the screen. A marker is then measured in every well."""
    marker_times = np.unique(screen.time[~np.isnan(marked_fractions(screen))])
    screen = totals_only(screen)
    first_rows = well_edges(screen)[:-1]
    wells = np.bincount(arm_of_rows(screen)[first_rows])
    if screen.endpoint:
        times = screen.times
        first_count = params["n0"]
        wells = np.maximum(np.round(wells / len(times)), 1).astype(int)  # for each scan
    else:
        most_scanned_well = np.diff(well_edges(screen)).argmax()
        times = screen.time[well_of_rows(screen) == most_scanned_well]
        first_count = np.median(screen.count[first_rows])
    nearest_scans = abs(np.subtract.outer(marker_times, times)).argmin(axis=1)
    return Design(
        doses=[arm.dose for arm in arms_of(screen)],
        times=times.tolist(),
        replicates=wells.tolist(),
        cells=max(1, round(float(first_count) * params.get("scale", 1.0))),
        schedule=[arm.schedule for arm in arms_of(screen)],
        endpoint=screen.endpoint,
        marker_times=times[nearest_scans].tolist(),
    )
