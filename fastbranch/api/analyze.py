"""`analyze` and `analyze_many`: does the drug induce resistance?"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from fastbranch import parallel
from fastbranch.data.screen import Screen
from fastbranch.errors import FitError, InputError, raise_if_interrupted
from fastbranch.report import check_sentences, methods, rival_sentences, verdict_sentences
from fastbranch.verdict.analysis import Analysis
from fastbranch.verdict.decision import decide
from fastbranch.verdict.ranking import RankedScreen, Ranking, rank

if TYPE_CHECKING:
    from fastbranch.readers.read import Reading


def analyze(
    screen: Screen, rng: parallel.Rng = None, n_jobs: int = 1, *, progress: parallel.Progress = None
) -> Analysis:
    """Test for induced resistance, with the checks that the answer rests on.

    Parameters
    ----------
    screen : Screen
        The counts of one cell line under one drug, with any marker of resistant cells.
    rng : int, numpy.random.Generator or None
        The seed of the random starting points that the searches add to their fixed ones.
    n_jobs : int
        The number of threads, or -1 for every core. It does not change the result.
    progress : callable, optional
        Called with the stages done and their total.

    Returns
    -------
    Analysis
        Its `finding` says what the screen showed. Its verdict is "inconclusive" if the screen is
        too small or any check fails.

    Raises
    ------
    InputError
        If `screen` is not a `Screen`, or `rng` or `n_jobs` is not valid.

    Examples
    --------
    >>> import fastbranch as fb
    >>> fb.analyze(fb.example("simulated"), rng=0).finding
    'induced'
    """
    if not isinstance(screen, Screen):
        raise InputError("analyze takes a Screen; get one from read_screen")
    seed = parallel.seed_of(rng)
    parallel.workers(n_jobs)  # which refuses a number that is not valid
    decision = decide(screen, seed, n_jobs, progress)

    checks = [check_sentences.described(tested) for tested in decision.checks]
    failed = [check for check in checks if not check.passed]
    reason = failed[0].name if failed else ""
    explanations = list(map(rival_sentences.explained, decision.weighed))
    estimated, p_value = decision.estimated, decision.p_value
    if estimated is None or p_value is None:
        summary = verdict_sentences.inconclusive(failed, decision.emergence)
    else:
        summary = verdict_sentences.summary(decision.screen, p_value, estimated, explanations)
    return Analysis(
        screen=screen,
        verdict=decision.verdict,
        finding=estimated.finding if estimated else "",
        p_value=p_value,
        reason=reason,
        summary=summary,
        estimates=estimated.estimates if estimated else {},
        resistant_share=estimated.shares if estimated else [],
        checks=checks,
        models=list(decision.fits),
        likelihood_ratio=decision.likelihood_ratio,
        # Lack of fit is part of the model's noise, so nothing is rescaled.
        dispersion=1.0 if decision.fits else None,
        seed=seed,
        warnings=decision.warnings,
        explanations=explanations,
        rivals=list(decision.rival_fits),
        method=methods.paragraph(screen, seed, reason),
    )


def analyze_many(
    screens: Iterable[Screen],
    rng: parallel.Rng = None,
    n_jobs: int = 1,
    *,
    scheduler: str | None = None,
    progress: parallel.Progress = None,
) -> Ranking:
    """Analyse many screens and rank them, with control of the false discovery rate.

    Every screen gets the same seed, so its analysis is what `analyze` gives for it alone. A screen
    that fails is listed with its error, and the others go on.

    Parameters
    ----------
    screens : iterable of Screen
        As `read_screens` gives them.
    rng : int, numpy.random.Generator or None
        The seed. The result records the one that was used.
    n_jobs : int, default 1
        The number of workers, or -1 for every core. It does not change the result.
    scheduler : str, optional
        The address of a Dask scheduler, to do the work on its cluster.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Ranking
        Its `screens` have the strongest evidence first, each with a `q_value` and a `discovery`.

    Raises
    ------
    InputError
        If there is no screen, or the scheduler cannot be used.
    """
    given = list(screens) if isinstance(screens, Iterable) else []
    if not given or not all(isinstance(screen, Screen) for screen in given):
        raise InputError("pass a list of one or more screens, such as read_screens() gives")
    seed = parallel.seed_of(rng)
    entries = []
    for entry in parallel.spread(partial(_attempt, seed), given, n_jobs, scheduler):
        entries.append(entry)
        if progress:
            progress(len(entries), len(given))
    return rank(entries, seed)


def has_many(contents: Reading) -> bool:
    """Whether a file gets a ranking. Screens that could not be read count too."""
    return len(contents.screens) + len(contents.problems) > 1


def analyze_file(
    contents: Reading,
    seed: int,
    n_jobs: int,
    scheduler: str | None = None,
    progress: parallel.Progress = None,
) -> Analysis | Ranking:
    """The analysis of a file's one screen, or the ranking of all, with those that are unread."""
    if not has_many(contents):
        return analyze(contents.screens[0], seed, n_jobs, progress=progress)
    ranking = analyze_many(contents.screens, seed, n_jobs, scheduler=scheduler, progress=progress)
    unread = [RankedScreen(name, None, message) for name, message in contents.problems]
    return rank(ranking.screens + unread, seed)


def _attempt(seed: int, screen: Screen) -> RankedScreen:
    """One screen's analysis, or its error."""
    try:
        return RankedScreen(screen.name, analyze(screen, seed))
    except (InputError, FitError) as error:
        return RankedScreen(screen.name, None, str(error))
    except Exception as error:  # whatever one screen does, the others must finish
        raise_if_interrupted(error)
        return RankedScreen(screen.name, None, f"{type(error).__name__}: {error}")
