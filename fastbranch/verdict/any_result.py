"""What a fit, its intervals and an analysis have in common, for whatever takes any of them."""

from __future__ import annotations

import threading

import numpy as np

from fastbranch.data.screen import arms_of
from fastbranch.errors import InputError
from fastbranch.inference import plausible
from fastbranch.inference.plausible import Plausible
from fastbranch.inference.result import FitResult
from fastbranch.inference.uncertainty import Intervals
from fastbranch.kernels.tables import Floats
from fastbranch.verdict.analysis import Analysis, named_fits

Result = FitResult | Intervals | Analysis
_RESULTS_REMEMBERED = 4  # users turn between a few; each holds some MB
_remembered: dict[object, tuple[Plausible, Result]] = {}
_remembering = threading.Lock()


def fit_of(result: object) -> FitResult:
    """The one fit that a result stands for."""
    fit = result.fit if isinstance(result, Analysis | Intervals) else result
    if isinstance(result, Analysis) and fit is None:
        raise InputError("this analysis holds no fit, because its screen allowed no test")
    if not isinstance(fit, FitResult):
        raise InputError("this needs one result of fit, intervals or analyze")
    return fit


def dispersion_of(result: object) -> float:
    """The factor by which lack of fit widens every variance."""
    return max(1.0, result.dispersion or 1.0) if isinstance(result, Analysis) else 1.0


def plausible_values(result: Result, level: float, n_jobs: int) -> Plausible:
    """The models and values that a result allows. They take seconds, and so are remembered."""
    fit = fit_of(result)
    changeable = repr(fit.params.values()), fit.screen.measure, arms_of(fit.screen)  # by users
    key = id(result), level, changeable
    with _remembering:
        if key in _remembered:
            return _remembered[key][0]
    found = _plausible_values(result, level, n_jobs)
    with _remembering:
        _remembered[key] = found, result  # the result is kept, so that its id is not reused
        if len(_remembered) > _RESULTS_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return found


def _plausible_values(result: Result, level: float, n_jobs: int) -> Plausible:
    """From the result's bootstrap, or else from chains.

    As in an analysis itself, estimates from the plain mixture get the general null's ranges. Rivals
    that it has not ruled out count as much as its own fit.
    """
    fit = fit_of(result)
    if isinstance(result, Intervals) and result.samples:
        return plausible.from_samples(fit, bootstrap_samples(result))
    general, rivals = fit, []
    if isinstance(result, Analysis):
        fits = named_fits(result)
        general = fits.null if fits.mixture else fit
        standing = {rival.name for rival in result.explanations if not rival.ruled_out}
        rivals = [rival for rival in result.rivals if rival.name in standing]
    return plausible.from_chains(fit, general, rivals, dispersion_of(result), level, n_jobs)


def bootstrap_samples(result: Intervals) -> Floats:
    """The free parameters [refits, P]."""
    columns = [result.samples.get(name, []) for name in result.fit.model.names]
    if len(set(map(len, columns))) > 1 or not all(columns):
        raise InputError("the saved bootstrap samples are incomplete")
    return np.array(columns).T
