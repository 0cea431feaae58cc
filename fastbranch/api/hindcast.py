"""`analyze --check-predictions`: hide some of a screen's counts, and predict them."""

from __future__ import annotations

from functools import partial

import numpy as np

from fastbranch import parallel
from fastbranch.api.analyze import analyze
from fastbranch.api.predict import predict
from fastbranch.data.screen import Screen, arms_with, changed_screen, rows_of_arm, totals_only
from fastbranch.verdict.hindcast import Hindcast, compared, hidings

_TIMES = 41  # enough for a smooth curve


def check_predictions(
    screen: Screen, seed: int, n_jobs: int = 1, progress: parallel.Progress = None
) -> list[Hindcast]:
    """A comparison for each arm that could be predicted from the rest of the screen."""
    screen = totals_only(screen)
    work = partial(_predicted, screen, seed)
    found = parallel.run_in_processes(work, list(hidings(screen)), n_jobs, progress)
    return [hindcast for part in found for hindcast in part]


def _predicted(screen: Screen, seed: int, hidden: np.ndarray) -> list[Hindcast]:
    """Nothing, if what is left allows no fit."""
    if hidden.all():
        return []
    seen = changed_screen(screen, ~hidden)
    analysis = analyze(seen, seed)
    if not (analysis.fit and analysis.fit.converged):
        return []
    arms, times = arms_with(screen, hidden), np.linspace(0, screen.time[hidden].max(), _TIMES)
    is_first = screen.time <= screen.time[hidden].min()
    cells = None  # as in the wells that were seen
    if not rows_of_arm(seen, arms[0]).any() and not screen.endpoint:
        cells = float(np.median(screen.count[hidden & is_first])) or None
    doses = [arm.dose for arm in arms]
    table = predict(
        analysis, doses, times, schedule=arms[0].schedule, cells=cells, rng=seed
    ).to_frame()
    totals = table[table["quantity"] == "total"][["estimate", "well_low", "well_high"]]
    curves = totals.to_numpy().reshape(len(arms), _TIMES, 3)
    return [
        compared(screen, seen, arm, times, own.T)
        for arm, own in zip(arms, curves, strict=True)
        if len(set(screen.time[rows_of_arm(screen, arm)])) > 1
    ]
