"""The result of `plan`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from fastbranch import parallel
from fastbranch.display import Displayed, Section
from fastbranch.inference.planning.forecast import Forecast, Precision
from fastbranch.inference.planning.plate_map import Placement, place, well_name
from fastbranch.simulation.design import Design

if TYPE_CHECKING:
    import pandas as pd

VERDICT, PARAMETERS = AIMS = ("verdict", "parameters")
_PLACEMENT = 2  # the random stream of the plate map


class Change(NamedTuple):
    """Something to do differently, what it `needs` beyond the same plate, and its forecast.

    `within_20` is None unless the aim is precise parameters.
    """

    description: str
    needs: str
    design: Design
    detection: float | None
    within_20: float | None


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """Forecasts for the `current` design, which is the pilot's or the study's, and the `proposed`.

    `summary` says what to do, and `changes` ranks the choices by the `aim`, the best first. `test`
    says in words what the chance of `detection` refers to. A plan that release 0.2 saved has no
    summary or changes, and its chances are of the test that it names.
    """

    current: Forecast
    proposed: Forecast
    test: str
    seed: int
    warnings: list[str]
    aim: str = PARAMETERS
    summary: list[str] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    dose_unit: str = ""
    time_unit: str = ""

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter under the current and the proposed design."""
        import pandas as pd

        rows = [
            (label, name, *precision)
            for label, forecast in self._forecasts()
            for name, precision in forecast.parameters.items()
        ]
        return pd.DataFrame(rows, columns=["design", "parameter", *Precision._fields])

    def plate_map(self) -> pd.DataFrame:
        """The proposed plate, as `read_screen` takes it for `plate_map`.

        Returns
        -------
        pandas.DataFrame
            The `well` and `dose` of each well in use; also the dose's `unit` if that is known, and
            the `plate` if there are several.
        """
        import pandas as pd

        plates = self._plates()
        rows = [
            (number, well_name(row, column), dose, self.dose_unit)
            for number, plate in enumerate(plates, 1)
            for row, column, dose in zip(plate.row, plate.column, plate.dose, strict=True)
        ]
        unneeded = ["plate"] * (len(plates) == 1) + ["unit"] * (not self.dose_unit)
        return pd.DataFrame(rows, columns=["plate", "well", "dose", "unit"]).drop(columns=unneeded)

    def _plates(self) -> list[Placement]:
        return place(self.proposed.design, parallel.stream(self.seed, _PLACEMENT))

    def _forecasts(self) -> list[tuple[str, Forecast]]:
        return [("current", self.current), ("proposed", self.proposed)]

    def _sections(self) -> Iterator[Section]:
        has_detection = bool(self.changes) and self.changes[0].detection is not None
        columns = [True, True, has_detection, self.aim == PARAMETERS]
        header = ["Change", "Needs", "Chance of detection", "Estimates within 20%"]
        rows = [
            [change.description, change.needs, *map(_percent, change[3:])]
            for change in self.changes
        ]
        header, *rows = (
            [cell for cell, kept in zip(row, columns, strict=True) if kept]
            for row in (header, *rows)
        )
        yield Section(self.summary, header, rows)
        for label, forecast in self._forecasts():
            yield Section(self._describe(label, forecast))
        yield Section([self.test], warnings=self.warnings)

    def _describe(self, label: str, forecast: Forecast) -> list[str]:
        design = forecast.design
        pairs = zip(design.doses, design._wells(), strict=True)
        dose_unit, time_unit = (
            f" in {unit}" * bool(unit) for unit in (self.dose_unit, self.time_unit)
        )
        lines = [
            f"{label.capitalize()} design: {wells_in(design)} wells of {design.cells} cells",
            f"Doses{dose_unit} (replicates): " + ", ".join(f"{dose:g} ({n})" for dose, n in pairs),
            f"Scans{time_unit}: " + ", ".join(f"{time:g}" for time in design.times),
        ]
        if design.marker_times:
            lines.append("Marker at: " + ", ".join(f"{time:g}" for time in design.marker_times))
        if forecast.detection is not None:
            chance = _chance(forecast.detection, forecast.simulated_detection)
            lines.append(f"Chance of detecting induction: {chance}")
        if self.aim == PARAMETERS:
            chance = _chance(forecast.within_20, forecast.simulated_within_20)
            lines.append(f"Estimates expected within 20%: {chance}")
        return lines

    def _parameter_sections(self) -> Iterator[Section]:
        for label, forecast in self._forecasts():
            simulated = forecast.simulated_within_20 is not None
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
            yield Section([f"Parameters under the {label} design"], header, rows)


def wells_in(design: Design) -> int:
    """All the wells that a design takes. An end-point assay takes new ones for each scan."""
    return int(design._wells().sum()) * (len(design.times) if design.endpoint else 1)


def _percent(chance: float | None) -> str:
    return "-" if chance is None else f"{chance:.0%}"


def _chance(predicted: float, simulated: float | None) -> str:
    return f"{predicted:.0%}" + ("" if simulated is None else f" (simulated: {simulated:.0%})")
