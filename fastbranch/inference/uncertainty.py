"""Confidence intervals for parameters and derived quantities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastbranch import parallel
from fastbranch.display import Displayed
from fastbranch.errors import FitError, InputError, suggest, whole_number
from fastbranch.inference import bootstrap
from fastbranch.inference.fitting import conclude, resume
from fastbranch.inference.profiles import Curvature, Profile, Quantities, profile, ranges, rise_for
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import SAME_OPTIMUM, Outcome, Search, best_of
from fastbranch.inference.units import unit_of
from fastbranch.kernels.tables import Floats
from fastbranch.model import derived
from fastbranch.model.channels import BETWEEN_PLATES, COUNTS
from fastbranch.model.model import is_number, options_of, source_of
from fastbranch.model.roles import ROLES

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("bootstrap", "parametric", "profile")
_FEWEST_RESAMPLES, _MOST_RESAMPLES = 10, 1_000_000  # fewer give no percentiles worth the name
_LARGEST_SUBSAMPLE = 10_000  # wells at one dose; far more than any plate holds
_MOST_OF_RANGE = 0.9  # an interval that fills this much of the search range says nothing
_RESTARTS = 3  # how often profiles may start afresh from a better optimum
_CLEARLY_BETTER = 5 * SAME_OPTIMUM  # the fall in nll that is worth such a restart
_FEW_WELLS = 4  # at a dose; fewer give a bootstrap very few different resamples
_ON_BOUND = 1e-6  # in the unit box


class Estimate(NamedTuple):
    """A value with its interval.

    Attributes
    ----------
    value : float
        The best estimate; NaN if the quantity is not defined for this fit.
    low, high : float
        The ends of the interval.
    determined : bool
        Whether the data set the interval. If not, the search bounds shape it.
    unit : str
        The unit of all three numbers, or "" if they have none. Shares run from 0 to 1.
    """

    value: float
    low: float
    high: float
    determined: bool = True
    unit: str = ""


def estimate_frame(estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """A pandas DataFrame with a row for each named estimate."""
    import pandas as pd

    rows = [(name, *estimate) for name, estimate in estimates.items()]
    return pd.DataFrame(rows, columns=["name", *Estimate._fields])


@dataclass(frozen=True, repr=False)
class Intervals(Displayed, shown_by="fit_text.of_intervals"):
    """Confidence intervals, as `intervals` returns them. Index it by a quantity's name.

    Attributes
    ----------
    fit : FitResult
        The fit that they describe: a better one than was given, if a profile found it.
    method : str
        How they were found.
    level : float
        Their confidence level.
    estimates : dict
        The `value`, `low`, `high`, `determined` and `unit` of each free parameter, and then of each
        derived quantity.
    samples : dict
        Each free parameter's value in each refit of a bootstrap.
    profiles : dict
        For each free parameter, pairs of a value and the rise in the nll there.
    failed : int
        The number of refits that failed and were left out.
    seed : int
        The seed that was used.
    warnings : list of str
        What to know before using them.
    """

    fit: FitResult
    method: str
    level: float
    estimates: dict[str, Estimate]
    samples: dict[str, list[float]]
    profiles: dict[str, list[tuple[float, float]]]
    failed: int
    seed: int
    warnings: list[str]

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.estimates:
            raise KeyError(suggest("quantity", name, self.estimates))
        return self.estimates[name]

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a pandas DataFrame, with a row for each quantity."""
        return estimate_frame(self.estimates)


def intervals(
    result: FitResult,
    method: str = "bootstrap",
    *,
    level: float = 0.95,
    resamples: int = 200,
    subsample: int | None = None,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    progress: parallel.Progress = None,
) -> Intervals:
    """Confidence intervals for a fit's parameters, and for what follows from them.

    Parameters
    ----------
    result : FitResult
        A fit that converged.
    method : {"bootstrap", "parametric", "profile"}, default "bootstrap"
        Resample the wells of each arm, refit screens simulated from the fit, or profile the
        likelihood.
    level : float, default 0.95
        The probability that each interval should hold the truth.
    resamples : int, default 200
        The number of refits for either bootstrap.
    subsample : int, optional
        Draw this many wells at each dose without rescaling. The paper draws 13 of 20.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Intervals
        Index it by name for an estimate with its `low` and `high`.

    Raises
    ------
    InputError
        If an argument is not valid, or a dose has too few wells to resample.
    FitError
        If the fit did not converge, or most refits fail.

    Examples
    --------
    >>> import fastbranch as fb
    >>> model = fb.preset("free-initial").with_parameters(cv=(0, 0.2))
    >>> result = fb.fit(model, fb.example("simulated"), starts=4, rng=0)
    >>> effect = fb.intervals(result, resamples=20, rng=0)["b_beta_s"]
    >>> effect.low < effect.value < effect.high < 1  # b = 1 would be no effect of the drug
    True
    """
    if not isinstance(result, FitResult):
        raise InputError("intervals takes one fit: from fit, or one entry of what compare returns")
    check_options(method, level, resamples, subsample)
    if not result.converged:
        raise FitError("the fit did not converge, so it has no intervals")
    seed = parallel.seed_of(rng)
    search, best = resume(result)
    space = search.space
    doses = result.screen.doses

    def quantities(theta: Floats) -> dict[str, float]:
        """The free parameters, and then the derived quantities."""
        free = dict(zip(space.names, theta[space.box.free].tolist(), strict=True))
        return free | derived.quantities(space.compiled, theta, doses)

    samples: dict[str, list[float]] = {}
    curves: dict[str, list[tuple[float, float]]] = {}
    warnings: list[str] = []
    failed = 0
    if method == "profile":
        rise = rise_for(level)
        given = best
        best, profiles = _settled_profiles(search, given, rise, n_jobs, progress)
        if best is not given:
            warnings.append(
                f"a profile found a fit better by {given.nll - best.nll:.3g}; it is used"
            )
            result = conclude(search, [best], result.seed)
        curvature = Curvature(search, best.u)
        bounds = ranges(search, curvature, profiles, best.nll + rise, rise, quantities)
        for i, (name, curve) in enumerate(zip(space.names, profiles, strict=True)):
            slot = space.box.free[i]
            bounds[i] = [space.theta(end)[slot] for end in curve.ends]
            curves[name] = [
                (float(space.theta(point.u)[slot]), point.nll - best.nll) for point in curve.points
            ]
    else:
        count = int(resamples)
        if method == "parametric":
            make: bootstrap.Maker = search.problem.at(space.theta(best.u)).simulated
            z = NormalDist().inv_cdf(0.5 + level / 2)
        else:
            make = bootstrap.resampler(result.screen, subsample)
            z, warnings = _for_few_wells(result, level)
        refits = bootstrap.refit(search, best.u, make, quantities, count, seed, n_jobs, progress)
        by_quantity = np.array([values for values in refits if values is not None]).T
        curvature = Curvature(search, best.u)
        failed = refits.count(None)
        if failed > count / 2:
            raise FitError(f"{failed} of {count} refits failed, which leaves no sound interval")
        if failed:
            warnings.append(f"{failed} of {count} refits failed and were left out")
        bounds = np.array([_percentiles(values, z) for values in by_quantity])
        samples = dict(zip(space.names, by_quantity.tolist(), strict=False))

    estimates = _estimates(result, curvature, quantities, bounds)
    undetermined = [name for name in space.names if not estimates[name].determined]
    if undetermined:
        warnings.append(f"the data do not determine {', '.join(undetermined)}")
    return Intervals(
        fit=result,
        method=method,
        level=level,
        estimates=estimates,
        samples=samples,
        profiles=curves,
        failed=failed,
        seed=seed,
        warnings=warnings,
    )


def _estimates(
    result: FitResult, curvature: Curvature, quantities: Quantities, bounds: Floats
) -> dict[str, Estimate]:
    """Each quantity at the optimum, with its interval from `bounds` [n, 2]."""
    determined = _determined(curvature, quantities, bounds)
    low, high = bounds.T.tolist()
    at_optimum = quantities(curvature.space.theta(curvature.u))
    estimates = {}
    for n, (name, value) in enumerate(at_optimum.items()):
        unit = unit_of(result.model, result.screen, name)
        estimates[name] = Estimate(value, low[n], high[n], bool(determined[n]), unit)
    return estimates


def check_options(
    method: str = "bootstrap",
    level: float = 0.95,
    resamples: int = 200,
    subsample: int | None = None,
) -> None:
    """Refuse options that `intervals` cannot take. Commands and studies ask before they fit."""
    if method not in METHODS:
        raise InputError(suggest("method", method, METHODS))
    check_level(level)
    if method != "profile":
        whole_number("resamples", resamples, _FEWEST_RESAMPLES, _MOST_RESAMPLES)
    if subsample is not None:
        if method != "bootstrap":
            raise InputError('subsample needs method = "bootstrap"')
        whole_number("subsample", subsample, 1, _LARGEST_SUBSAMPLE)


def check_level(level: float) -> None:
    """Refuse a probability that no interval can have."""
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}")


def _settled_profiles(
    search: Search,
    best: Outcome,
    rise: float,
    n_jobs: int,
    progress: parallel.Progress = None,
) -> tuple[Outcome, list[Profile]]:
    """Profiles around the optimum. They start afresh if one of them finds a better optimum."""
    for attempt in range(_RESTARTS + 1):
        curvature = Curvature(search, best.u)

        def profile_of(i: int, best: Outcome = best, curvature: Curvature = curvature) -> Profile:
            return profile(search, best, curvature, i, rise)

        profiles = parallel.run(profile_of, range(len(best.u)), n_jobs, progress)
        lowest = best_of([best, *(point for curve in profiles for point in curve.points)])
        if lowest.nll > best.nll - _CLEARLY_BETTER or attempt == _RESTARTS:
            break
        best = search.local(lowest.u)
    return best, profiles


def _for_few_wells(result: FitResult, level: float) -> tuple[float, list[str]]:
    """Widen the percentiles to Student's t, and say what a bootstrap over wells cannot see."""
    from scipy.special import stdtrit

    groups = bootstrap.strata(result.screen)
    warnings = []
    if min(map(len, groups)) < _FEW_WELLS:
        warnings.append("with under four wells at a dose, prefer the profile or parametric method")
    if _has_shared_noise(result):
        warnings.append(
            "resampling wells misses the variation between doses; use the profile or parametric "
            "method"
        )
    degrees_of_freedom = sum(len(group) - 1 for group in groups)
    return float(stdtrit(degrees_of_freedom, 0.5 + level / 2)), warnings


def _has_shared_noise(result: FitResult) -> bool:
    """Whether the fit has more than a trace of noise that a dose's or a plate's wells share."""
    model = result.model
    shared = {term.name for term in (*COUNTS.at_level("dose", "plate"), BETWEEN_PLATES)}
    for name in shared & options_of(model):
        upper_bound = np.max(model.parameters[source_of(model, name)])
        if result.params[name] > 1e-6 * upper_bound:
            return True
    return False


def _percentiles(values: Floats, z: float) -> Floats:
    """The percentiles of the finite values that would be at -z and z if they were normal."""
    values = values[np.isfinite(values)]
    tail = NormalDist().cdf(-z)
    if len(values) == 0:
        return np.full(2, np.nan)
    return np.quantile(values, [tail, 1 - tail], method="weibull")


def _determined(curvature: Curvature, quantities: Quantities, bounds: Floats) -> np.ndarray:
    """Refits stay put along a flat direction, so a narrow interval alone proves nothing."""
    space = curvature.space
    n_free = len(curvature.u)  # the free parameters come first among the quantities
    gradients = curvature.gradients(quantities)
    gradients[:n_free] = np.eye(n_free)
    determined = curvature.determined(gradients)
    widths = space.unit(bounds[:n_free, 1]) - space.unit(bounds[:n_free, 0])
    determined[:n_free] &= widths < _MOST_OF_RANGE
    # An estimate that a search bound holds, or that no refit moved, has only the bound's precision.
    for i, role in enumerate(ROLES[name] for name in space.roles):
        held_below = curvature.u[i] < _ON_BOUND and space.low[i] not in (role.low, role.inert)
        held_above = curvature.u[i] > 1 - _ON_BOUND and space.high[i] != role.inert
        if held_below or held_above:
            determined[i] = False
    stuck = np.isclose(bounds[:, 0], bounds[:, 1], rtol=1e-7, atol=0) & gradients.any(axis=1)
    return np.asarray(determined & ~stuck)
