"""Comparing models by information criteria."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import permutations

import numpy as np

from fastbranch import parallel
from fastbranch.data.screen import Screen
from fastbranch.display import ShownInNotebooks
from fastbranch.errors import InputError, suggest
from fastbranch.inference.fitting import conclude, multistart
from fastbranch.inference.problem import Problem
from fastbranch.inference.result import FitResult
from fastbranch.inference.search import SAME_OPTIMUM, Outcome, Search, best_of
from fastbranch.kernels import tables as tb
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import Model

CRITERIA = ("aic", "aicc", "bic")
_ROUNDS = 10  # the most rounds of `exchange`, which ends sooner once no model improves


class Comparison(list[FitResult], ShownInNotebooks, shown_by="fit_text.of_comparison"):
    """A list of fits with the best first, as `compare` returns it. A notebook shows it as a table.

    Parameters
    ----------
    fits : iterable of FitResult
        The fits, in their order.
    criterion : {"aic", "aicc", "bic"}, default "aic"
        What they were ranked by.
    """

    def __init__(self, fits: Iterable[FitResult] = (), criterion: str = "aic") -> None:
        super().__init__(fits)
        self._criterion = _checked(criterion)


def criterion_of(fits: Comparison) -> str:
    """The name of the criterion by which these fits were ranked."""
    return fits._criterion  # noqa: SLF001


def compare(
    models: Iterable[Model],
    screen: Screen,
    starts: int = 20,
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    *,
    likelihood: str | None = None,
    criterion: str = "aic",
    progress: parallel.Progress = None,
) -> Comparison:
    """Fit several models to one screen, and rank them by an information criterion.

    Each model is also started from the others' optima, so none fits worse than one nested in it
    whose parameters have the same names.

    Parameters
    ----------
    models : iterable of Model
        The models to compare.
    screen : Screen
        The counts, with any marker.
    starts : int, default 20
        The number of random starting points for each model.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    likelihood : {"clt", "lln", "lln-averaged", "log"}, optional
        By default, the model's own.
    criterion : {"aic", "aicc", "bic"}, default "aic"
        What to rank by. None is a calibrated test of induction; `analyze` is.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Comparison
        A list of the fits, with the lowest criterion first.

    Raises
    ------
    InputError
        If an argument is not valid, or the models' likelihoods cannot be compared.
    FitError
        If a model gives the counts no finite likelihood.

    Examples
    --------
    >>> import fastbranch as fb
    >>> models = [fb.preset(name).with_parameters(cv=(0, 0.2)) for name in ("base-null", "base")]
    >>> fits = fb.compare(models, fb.example("simulated"), starts=4, rng=0)
    >>> [fit.name for fit in fits]  # the best first
    ['base', 'base-null']
    """
    if not isinstance(models, Iterable):
        raise InputError("compare takes a list of models, and then a screen")
    _checked(criterion)
    seed = parallel.seed_of(rng)
    searches = [Search(Problem(model, screen, likelihood)) for model in models]
    if not searches:
        raise InputError("give at least one model to compare")
    if len({search.problem.family for search in searches}) > 1:
        raise InputError(
            "the likelihood of log counts cannot be compared with one of counts; give all the "
            "models one likelihood, such as with --likelihood log"
        )
    if len({tuple(search.problem.model.washes) for search in searches}) > 1:
        raise InputError("models can be compared only if they have the same washes")
    outcomes = []
    for search in searches:
        outcomes.append(multistart(search, starts, seed, n_jobs))
        if progress:
            progress(len(outcomes), len(searches))
    exchange(searches, outcomes)
    results = [conclude(*pair, seed) for pair in zip(searches, outcomes, strict=True)]
    return Comparison(sorted(results, key=lambda result: getattr(result, criterion)), criterion)


def _checked(criterion: str) -> str:
    if criterion not in CRITERIA:
        raise InputError(suggest("criterion", criterion, CRITERIA))
    return criterion


def exchange(searches: list[Search], outcomes: list[list[Outcome]]) -> None:
    """Start each model from every other's optimum until none improves, adding to `outcomes`."""
    offered: dict[tuple[int, int], float] = {}  # the giver's nll when it last offered a start
    for _ in range(_ROUNDS):
        before = dict(offered)
        for giver, taker in permutations(range(len(searches)), 2):
            givers_best = best_of(outcomes[giver])
            takers_best = best_of(outcomes[taker])
            if givers_best.nll < offered.get((giver, taker), np.inf) - 0.1 * SAME_OPTIMUM:
                offered[giver, taker] = givers_best.nll
                start = carry_over(searches[giver], givers_best.u, searches[taker], takers_best.u)
                refit = searches[taker].local(start)
                if refit.nll < takers_best.nll:
                    outcomes[taker].append(refit)
        if offered == before:
            return


def carry_over(giver: Search, u: Floats, taker: Search, fill: Floats) -> Floats:
    """The point of one model that is most like another's point u."""
    compiled = giver.space.compiled
    theta = giver.space.theta(u)
    shares = compiled.mix(theta) @ compiled.members
    params = {f"p_{name}": share for name, share in zip(compiled.model.types, shares, strict=True)}
    params |= compiled.params(theta)
    if compiled.table.options[tb.ONSET_K] == tb.ZERO:  # the nearest thing to no delay
        params |= {"k": np.inf, "t0": -np.inf}
    if compiled.table.options[tb.K_ON] == tb.ZERO:  # and to no memory
        params |= {"k_on": np.inf, "k_off": np.inf}
    return taker.space.nearest(params, fill)
