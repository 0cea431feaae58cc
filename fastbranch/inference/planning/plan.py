"""Planning the next experiment."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastbranch import parallel
from fastbranch.display import Displayed, Section
from fastbranch.errors import InputError, whole_number
from fastbranch.inference.planning.confirm import confirmed
from fastbranch.inference.planning.forecast import LEVEL, Forecast, Precision, assess, induction
from fastbranch.inference.planning.search import (
    MIN_DOSES,
    MIN_REPLICATES,
    MIN_SCANS,
    Budget,
    propose,
)
from fastbranch.inference.planning.sources import Source, basis_of
from fastbranch.model.model import Model, is_number
from fastbranch.scans import FEW_CELLS
from fastbranch.simulation.design import Design

if TYPE_CHECKING:
    import pandas as pd

_MAX_SCANS, _MAX_WELLS = 250, 20_000
_LOOSE = 0.7  # of the estimates within 20%


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """Forecasts for the `current` design, which is the pilot's or the study's, and the `proposed`.

    `test` says in words what their chance of `detection` refers to.
    """

    current: Forecast
    proposed: Forecast
    test: str
    seed: int
    warnings: list[str]

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            (label, name, *precision)
            for label, forecast in self._forecasts()
            for name, precision in forecast.parameters.items()
        ]
        return pd.DataFrame(rows, columns=["design", "parameter", *Precision._fields])

    def _forecasts(self) -> list[tuple[str, Forecast]]:
        return [("current", self.current), ("proposed", self.proposed)]

    def _sections(self) -> Iterator[Section]:
        for label, forecast in self._forecasts():
            design, simulated = forecast.design, forecast.simulated_within_20 is not None
            pairs = zip(design.doses, design._wells(), strict=True)
            lead = [
                f"{label.capitalize()} design: {_wells(design)} wells of {design.cells} cells",
                "Doses (replicates): " + ", ".join(f"{dose:g} ({n})" for dose, n in pairs),
                "Scans at: " + ", ".join(f"{time:g}" for time in design.times),
                "Estimates expected within 20%: "
                + _chance(forecast.within_20, forecast.simulated_within_20),
            ]
            if forecast.detection is not None:
                chance = _chance(forecast.detection, forecast.simulated_detection)
                lead.append(f"Chance of detecting induction: {chance}")
            header = ["parameter", "value", "standard error", "relative", "within 20%"]
            header += ["simulated / predicted error"] * simulated
            rows: list[list[object]] = [
                [
                    *(name, p.value, p.se, f"{p.relative_se:.1%}" if p.relative_se < 10 else "-"),
                    _chance(p.within_20, p.simulated_within_20),
                    *[p.simulated_ratio] * simulated,
                ]
                for name, p in forecast.parameters.items()
            ]
            yield Section(lead, header, rows)
        yield Section([self.test], warnings=self.warnings)


def plan(
    source: Source,
    *,
    wells: int | None = None,
    scans: int | None = None,
    duration: float | None = None,
    cells: int | None = None,
    min_dose: float | None = None,
    max_dose: float | None = None,
    confirm: int = 0,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    progress: parallel.Progress = None,
) -> Plan:
    """Propose doses, times and replicates from a pilot's fit or analysis, or a `Study`'s ranges.

    The budget and the range of doses are the source's own unless given. `confirm` is a number of
    screens to simulate and fit under each design.
    """
    seed, confirm = parallel.seed_of(rng), whole_number("confirm", confirm, 0, 100_000)
    parallel.workers(n_jobs)
    basis = basis_of(source, seed)
    current, warnings = basis.design, basis.warnings
    if not 2 <= len(current.times) <= _MAX_SCANS:
        raise InputError(f"a plan starts from a design with 2 to {_MAX_SCANS} scans of a well")
    budget = _budget(current, wells, scans, duration, min_dose, max_dose)
    like = current if cells is None else dataclasses.replace(current, cells=cells)
    proposed = propose(basis.scenarios(like.cells), like, budget)

    forecasts: list[Forecast] = []
    for label, design in (("current", current), ("proposed", proposed)):
        scenarios = basis.scenarios(design.cells)
        assessment, few = assess(scenarios, design)
        if few > 0.02:
            warnings.append(
                f"{few:.0%} of the {label} design's counts are expected below {FEW_CELLS} cells; "
                "the forecast leaves them out"
            )
        if confirm:
            report = _half(progress, len(forecasts))
            forecasts.append(
                confirmed(scenarios, design, assessment, confirm, seed, n_jobs, report)
            )
        else:
            forecasts.append(assessment.forecast(design))
    if forecasts[1].within_20 <= forecasts[0].within_20:
        warnings.append("the proposed design is not expected to do better than the current one")
    if not confirm and min(forecast.within_20 for forecast in forecasts) < _LOOSE:
        warnings.append(
            "with parameters this loosely determined the forecast is rough, and can understate the "
            "chance of detection by 30 points; check it by simulation, with --confirm 100"
        )
    if max(proposed.doses) > max(current.doses) or proposed.times[-1] > current.times[-1]:
        warnings.append("the proposal trusts the model beyond the current doses or duration")
    return Plan(forecasts[0], forecasts[1], _test(basis.compiled.model), seed, warnings)


def _budget(
    design: Design, wells: Any, scans: Any, duration: Any, min_dose: Any, max_dose: Any
) -> Budget:
    scans = max(len(design.times), MIN_SCANS) if scans is None else scans
    scans = whole_number("scans", scans, MIN_SCANS, _MAX_SCANS)
    each = scans if design.endpoint else 1
    fewest = MIN_DOSES * MIN_REPLICATES * each
    wells = max(_wells(design), fewest) if wells is None else wells
    wells = whole_number("wells", wells, fewest, _MAX_WELLS)
    duration = design.times[-1] if duration is None else duration
    if not (is_number(duration) and duration > design.times[0] * 1.001 + 1e-9):
        raise InputError(f"duration must be a time after the first scan, at {design.times[0]:g}")
    dosed = [dose for dose in design.doses if dose > 0]
    max_dose = max(dosed, default=None) if max_dose is None else max_dose
    if not (is_number(max_dose) and max_dose > 1e-100):
        raise InputError("max_dose must be a number above 0")
    if min_dose is None:
        lowest = min(dosed, default=max_dose)
        min_dose = lowest if lowest <= max_dose / 2 else max_dose / 16
    if not (is_number(min_dose) and max_dose / 1e12 <= min_dose <= max_dose / 2):
        raise InputError(f"min_dose must be from {max_dose / 1e12:g} to {max_dose / 2:g}")
    return Budget(wells // each, scans, float(duration), float(min_dose), float(max_dose))


def _wells(design: Design) -> int:
    return int(design._wells().sum()) * (len(design.times) if design.endpoint else 1)


def _half(progress: parallel.Progress, which: int) -> parallel.Progress:
    if progress is None:
        return None
    return lambda done, total: progress(which * total + done, 2 * total)


def _chance(predicted: float, simulated: float | None) -> str:
    return f"{predicted:.0%}" + ("" if simulated is None else f" (simulated: {simulated:.0%})")


def _test(model: Model) -> str:
    if not (tested := induction(model)):
        return f"Model {model.name} has no induction to detect."
    return (
        f"Detection means that a likelihood-ratio test at the {LEVEL:.0%} level (chi-square, "
        f"{len(tested)} degrees of freedom) prefers the model {model.name!r} to the same without "
        f"{' and '.join(tested)}, given that the model is right. This is not the verdict of "
        "analyze, which allows for the faults of real plates and runs further checks: expect that "
        "to detect induction less often."
    )
