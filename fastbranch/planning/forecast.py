"""What a design is expected to give, and how precise its estimates will be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.special when it is first used

from fastbranch.data.design import Design, arms_in, wells_by_dose
from fastbranch.inference.profiles import BOX_PRECISION
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model, roles_of, source_of, types_with
from fastbranch.planning.information import Scenarios, Well

CLOSE = 0.2  # a relative error of up to this counts as close
EFFECTS = ("cytotoxic", "cytostatic", "transition")  # the roles of b, whose size is b - 1
_TARGETS = (
    "rate",
    "E",
    "m",
    "share",
    "k",
    "t0",
    "k_on",
    "k_off",
    "k_decay",
    *EFFECTS,
)  # the roles that describe the cells
_AT_ONCE = 2e6  # entries of covariance matrices; more take more memory and fewer passes
_LOG_ERROR_WEIGHT = 0.02  # in the merit; small, so that it only decides between near ties


class Precision(NamedTuple):
    """How well one parameter is expected to be estimated, as `Forecast.parameters` has it.

    Attributes
    ----------
    value, se, relative_se : float
        The medians, over the plausible truths, of its value, its standard error and their ratio.
    within_20 : float
        The chance of an error of at most 20%.
    simulated_within_20 : float or None
        The same in simulated screens, if `confirm` asked for any.
    simulated_ratio : float or None
        The robust spread of the errors in those screens, over the predicted one.
    """

    value: float
    se: float
    relative_se: float
    within_20: float
    simulated_within_20: float | None = None
    simulated_ratio: float | None = None


@dataclass(frozen=True)
class Forecast:
    """What one design is expected to give.

    Attributes
    ----------
    design : Design
        The doses, times and wells.
    parameters : dict
        The `Precision` of each free parameter.
    within_20 : float
        The share of the estimates that is expected within 20% of the truth. It is pooled over the
        parameters that describe the cells, not the measurement.
    detection : float or None
        The chance of an "induced" verdict; None if the model has no induction.
    simulated_within_20, simulated_detection : float or None
        The same two in simulated screens, if `confirm` asked for any.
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
        self.model = scenarios.compiled.model
        self.values = scenarios.values
        self._width = scenarios.width
        roles = [roles_of(self.model)[name] for name in self.model.names]

        scaled = information * np.outer(self._width, self._width)  # as if every range were 1 wide
        spread = np.sqrt(_variances(scaled)) * self._width
        # For noise, that is the spread of a variance. Half of the range of its root is the error.
        variance = self.values**2
        of_noise = (np.sqrt(variance + spread) - np.sqrt((variance - spread).clip(0))) / 2
        self.se = np.where(scenarios.power == 2, of_noise, spread)

        no_effect = [1 if role in EFFECTS else 0 for role in roles]
        self.size = abs(self.values - no_effect)  # what an error is relative to
        self.targets = np.array([role in _TARGETS for role in roles])  # those that are pooled
        if not self.targets.any():
            self.targets[:] = True

    @property
    def close(self) -> Floats:
        """The chance [D, P] that each estimate is within 20% of its truth."""
        return np.asarray(scipy.special.erf(CLOSE * self.size / self.se / np.sqrt(2)))

    @property
    def merit(self) -> float:
        """The share within 20%. A little of the mean log error decides where that saturates."""
        logs = np.log(self.se[:, self.targets] / self._width[self.targets])
        return float(self.close[:, self.targets].mean() - _LOG_ERROR_WEIGHT * logs.mean())

    def forecast(self, design: Design, detection: float | None = None) -> Forecast:
        """The summary over the truths that users get."""
        with np.errstate(divide="ignore"):
            value, se, relative_se = np.median([self.values, self.se, self.se / self.size], axis=1)
        within_20 = self.close.mean(axis=0)
        parameters = {
            name: Precision(
                value=float(value[i]),
                se=float(se[i]),
                relative_se=float(relative_se[i]),
                within_20=float(within_20[i]),
            )
            for i, name in enumerate(self.model.names)
        }
        pooled = float(self.close[:, self.targets].mean())
        return Forecast(design, parameters, within_20=pooled, detection=detection)


def assess(scenarios: Scenarios, design: Design) -> tuple[Assessment, float]:
    """A design's precision, and the share of its counts that is expected to be too small to use."""
    scans = range(len(design.times))
    n_parameters = len(scenarios.width)
    wells = wells_by_dose(design)
    information = np.zeros((len(scenarios), n_parameters, n_parameters))
    too_small = 0.0  # each well's share of such counts, summed over the wells and the truths
    chunk = max(1, int(_AT_ONCE / (n_parameters * len(scans) ** 2)))
    for first in range(0, len(scenarios), chunk):
        rows = slice(first, first + chunk)
        for arm, replicates in zip(arms_in(design), wells.tolist(), strict=True):
            well = Well(scenarios[rows], design, arm)
            information[rows] += well.information(scans, replicates)
            too_small += replicates * well.few.mean(axis=1).sum()
    return Assessment(scenarios, information), too_small / len(scenarios) / int(wells.sum())


def has_induction(model: Model) -> bool:
    """Whether the drug can raise a transition into a resistant type."""
    inward = {
        str(r.drug) for r in model.reactions if r.drug and r.to in types_with(model, "resistant")
    }
    sizes = [f"b_{stem}" for stem in inward if roles_of(model)[f"b_{stem}"] == "transition"]
    return any(np.max(model.parameters[source_of(model, name)]) > 1 for name in sizes)


def _variances(information: Floats) -> Floats:
    """The diagonal [D, P] of the inverse of the information plus the prior's precision."""
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors**2 / (values.clip(0) + BOX_PRECISION)[:, None]).sum(axis=-1))
