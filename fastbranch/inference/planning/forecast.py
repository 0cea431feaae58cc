"""What a design is expected to give: precision, and the chance of detecting induction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fastbranch.inference.planning.information import Scenarios, Well
from fastbranch.inference.profiles import BOX_PRECISION
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model
from fastbranch.simulation.design import Design

LEVEL = 0.05
CLOSE = 0.2  # a relative error of up to this counts as close
EFFECTS = ("cytotoxic", "cytostatic", "transition")  # the roles of b, whose size is b - 1
_TARGETS = ("rate", "E", "m", "share", "k", "t0", *EFFECTS)  # the roles that describe the cells
_AT_ONCE = 2e6  # entries of covariance matrices


class Precision(NamedTuple):
    """Medians over the plausible parameters, and the chance of an error of at most 20%.

    After simulation, `simulated_ratio` is the robust spread of the errors over the predicted one.
    """

    value: float
    se: float
    relative_se: float
    within_20: float
    simulated_within_20: float | None = None
    simulated_ratio: float | None = None


@dataclass(frozen=True)
class Forecast:
    """`within_20` is pooled over the parameters that describe the cells, not the measurement.

    `detection` is None if the model has no induction.
    """

    design: Design
    parameters: dict[str, Precision]
    within_20: float
    detection: float | None
    simulated_within_20: float | None = None
    simulated_detection: float | None = None


class Assessment:
    """Standard errors [D, P] from information [D, P, P], with the bounds as a weak prior."""

    def __init__(self, scenarios: Scenarios, information: Floats) -> None:
        self.model, width = scenarios.compiled.model, scenarios.width
        self.values, roles = scenarios.values, [self.model._roles[n] for n in self.model.names]
        self._scaled, self._width = information * np.outer(width, width), width
        spread = np.sqrt(_variances(self._scaled)) * width
        z = self.values**2
        of_noise = (np.sqrt(z + spread) - np.sqrt((z - spread).clip(0))) / 2
        self.se = np.where(scenarios.power == 2, of_noise, spread)
        self.size = abs(self.values - [role in EFFECTS for role in roles])
        self.targets = np.array([role in _TARGETS for role in roles])
        if not self.targets.any():
            self.targets[:] = True

    @property
    def close(self) -> Floats:
        return np.asarray(special.erf(CLOSE * self.size / self.se / np.sqrt(2)))

    @property
    def merit(self) -> float:
        """The share within 20%. A little of the mean log error decides where that saturates."""
        logs = np.log(self.se[:, self.targets] / self._width[self.targets])
        return float(self.close[:, self.targets].mean() - 0.02 * logs.mean())

    def detection(self) -> float | None:
        """The likelihood ratio's non-centrality is that of the sizes b - 1, with E and m held."""
        names, tested = self.model.names, induction(self.model)
        if not tested:
            return None
        sizes = [i for i, name in enumerate(names) if name in tested and name[0] == "b"]
        order = [i for i, name in enumerate(names) if name not in tested] + sizes
        matrix = self._scaled[:, order][:, :, order]
        n = len(order) - len(sizes)
        others = matrix[:, :n, :n] + BOX_PRECISION * np.eye(n)
        own = matrix[:, n:, n:] - matrix[:, n:, :n] @ np.linalg.solve(others, matrix[:, :n, n:])
        shift = (self.values[:, sizes] - 1) / self._width[sizes]
        centre = np.einsum("di,dij,dj->d", shift, own, shift).clip(0, 1e4)
        return float(1 - special.chndtr(critical_ratio(self.model), len(tested), centre).mean())

    def forecast(self, design: Design) -> Forecast:
        with np.errstate(divide="ignore"):
            medians = np.median([self.values, self.se, self.se / self.size], axis=1)
        rows = np.vstack([medians, self.close.mean(axis=0)]).T.tolist()
        parameters = {n: Precision(*row) for n, row in zip(self.model.names, rows, strict=True)}
        pooled = float(self.close[:, self.targets].mean())
        return Forecast(design, parameters, pooled, self.detection())


def assess(scenarios: Scenarios, design: Design) -> tuple[Assessment, float]:
    """Also gives the share of counts that are expected to be too small to use."""
    scans, p = range(len(design.times)), len(scenarios.width)
    information, few = np.zeros((len(scenarios), p, p)), 0.0
    chunk = max(1, int(_AT_ONCE / (p * len(scans) ** 2)))
    for rows in (slice(at, at + chunk) for at in range(0, len(scenarios), chunk)):
        for dose, replicates in zip(design.doses, design._wells().tolist(), strict=True):
            well = Well(scenarios[rows], design, dose)
            information[rows] += well.information(scans, replicates)
            few += replicates * well.few.mean(axis=1).sum()
    return Assessment(scenarios, information), few / len(scenarios) / int(design._wells().sum())


def induction(model: Model) -> list[str]:
    """The free parameters of the drug's effect on transitions into the first type."""
    inward = [r for r in model.reactions if r.drug and r.to == model.types[0]]
    stems = {r.drug for r in inward if model._roles[f"b_{r.drug}"] == "transition"}
    stems = {s for s in stems if f"b_{s}" in model.names and model.parameters[f"b_{s}"][1] > 1}
    others = (spec for name, spec in model.parameters.items() if name[2:] not in stems)
    shared = {spec for spec in others if isinstance(spec, str)}  # with another kind of effect
    return [
        name
        for name in model.names
        if name[2:] in stems
        and (name[:2] == "b_" or (name[:2] in ("E_", "m_") and name not in shared))
    ]


def critical_ratio(model: Model) -> float:
    return float(special.chdtri(len(induction(model)), LEVEL))


def _variances(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors**2 / (values.clip(0) + BOX_PRECISION)[:, None]).sum(axis=-1))
