"""The estimates that come with a verdict, each with a profile-likelihood interval."""

from __future__ import annotations

import numpy as np

from fastbranch.inference.profiles import Curvature, ranges
from fastbranch.inference.search import Outcome, Search
from fastbranch.inference.uncertainty import Estimate, settled_profiles
from fastbranch.kernels.tables import Floats
from fastbranch.model import derived

RISE = 1.92  # in the nll, for a 95% interval
_SHARE_TIMES = 9


def measures(search: Search, theta: Floats) -> dict[str, float]:
    """What a biologist asks of a fit. Rates are at the highest dose, once the drug acts in full."""
    compiled, screen = search.space.compiled, search.objective.screen
    top = screen.doses[-1] * max(level for _, level in screen.schedule.steps)
    free, treated = compiled.generator(theta, 0.0), compiled.generator(theta, top)
    times = share_times(search)
    means = compiled.moments(theta, screen.doses[-1], times, screen.schedule)[0]
    control = compiled.moments(theta, 0.0, times[[0, -1]])[0]
    values = {
        "induction_rate": treated[1, 0] - free[1, 0],
        "induction_dose": derived._gr50(compiled, theta, top).get("nu_s", np.nan),
        "growth_rate": np.log(control[1].sum()) / times[-1],
        "kill_rate": free[1, 1] - treated[1, 1],
        "advantage": treated[0].sum() - treated[1, 1],
    }
    return values | {f"share[{i}]": share for i, share in enumerate(means[:, 0] / means.sum(1))}


def share_times(search: Search) -> Floats:
    return np.linspace(0, search.objective.screen.time.max(), _SHARE_TIMES)


def estimate(
    search: Search, best: Outcome, names: list[str], dispersion: float, n_jobs: int
) -> tuple[Outcome, dict[str, Estimate], dict[str, tuple[bool, bool]]]:
    """The optimum, the measures, and whether the data close each end of the named profiles."""
    which, rise = [search.space.names.index(name) for name in names], RISE * dispersion
    best, profiles = settled_profiles(search, best, which, rise, n_jobs)

    def quantities(theta: Floats) -> dict[str, float]:
        return measures(search, theta)

    bounds = ranges(search, Curvature(search, best.u), profiles, best.nll + rise, rise, quantities)
    values = quantities(search.space.theta(best.u))
    estimates = {
        name: Estimate(float(value), float(low), float(high))
        for (name, value), (low, high) in zip(values.items(), bounds, strict=True)
    }
    return best, estimates, {name: one.closed for name, one in zip(names, profiles, strict=True)}
