"""The test of induction.

The likelihood ratio is taken twice. On the wells it is efficient, but induction can gain there by
explaining how replicates scatter, or a quirk that they all share. On the doses' summed curves the
noise is estimated from those curves themselves, so neither counts. The curves decide; the wells,
which know the noise better, may temper their evidence but never add to it.
"""

from __future__ import annotations

import math

from fastbranch.inference.verdict import curves
from fastbranch.inference.verdict.contest import Contest
from fastbranch.inference.verdict.hypotheses import INDUCTION, NULL
from fastbranch.inference.verdict.misfit import Misfit, misfit
from fastbranch.screen import Screen

LEVEL = 0.05
_LEAST_CRITICAL = -2 * math.log(LEVEL)
_SHAPE_PARAMETERS = 12  # roughly how many parameters the mean curves use up
_WIDER = 3.0
_SECOND_LOOKS = 3


class Evidence:
    def __init__(self, screen: Screen, seed: int, n_jobs: int, room: float = 1.0) -> None:
        self.wells = Contest(screen, seed, n_jobs, False, room)
        self.curves = Contest(curves.pooled(screen), seed, n_jobs, True, room)
        self._misfits: dict[bytes, Misfit] = {}  # by optimum

    def gather(self, contest: Contest) -> None:
        contest.explore(NULL, 4, 2)
        if contest is self.wells:
            contest.follow(NULL, _for_wells(self.curves, NULL))
        contest.follow(INDUCTION, *contest.with_induction(1.01))
        contest.explore(INDUCTION, 3, 1)
        if contest is self.wells:
            contest.follow(INDUCTION, _for_wells(self.curves, INDUCTION))
        contest.reconcile()

    def challenge(self) -> None:
        """While the evidence stands, give the null more chances to explain it away."""
        for name in (NULL, INDUCTION):
            self.curves.follow(name, self.wells.params(name))
        self.curves.reconcile()
        for _ in range(_SECOND_LOOKS):
            if (before := self.statistic) < _LEAST_CRITICAL:
                return
            for contest in (self.curves, self.wells):
                contest.explore(NULL, 6, 2)
                contest.reconcile()
            if self.statistic > before - 0.1:
                return

    def widened(self) -> Evidence:
        """The same fits, carried on within much wider bounds."""
        wide = Evidence(self.wells.screen, self.wells.seed, self.wells.n_jobs, _WIDER)
        for old, new in ((self.wells, wide.wells), (self.curves, wide.curves)):
            for name in (NULL, INDUCTION):
                new.follow(name, old.params(name))
            new.reconcile()
        return wide

    @property
    def misfit(self) -> Misfit:
        search, u = self.wells.search(INDUCTION), self.wells.best(INDUCTION).u
        if (key := u.tobytes()) not in self._misfits:
            residuals = search.objective._residuals(search.space.theta(u))
            self._misfits[key] = misfit(self.wells.screen, residuals)
        return self._misfits[key]

    @property
    def dispersion(self) -> float:
        return max(1.0, self.misfit.shared)

    @property
    def statistic(self) -> float:
        """The tempered ratio, shrunk for few counts on the curves and for lack of fit."""
        counts = self.curves.search(NULL).objective._counts
        on_curves = self.curves.ratio() * max(0.0, 1 - _SHAPE_PARAMETERS / counts)
        return min(on_curves, (on_curves + self.wells.ratio()) / 2) / self.dispersion

    @property
    def p_value(self) -> float:
        """A chi-squared tail, with two degrees of freedom for b and E of the induction, or four.

        Where r turns back into s within the experiment, the null is barely identified, and
        induction gains more by chance. Neither is the statistic's exact law, since under the null
        b is on its bound and E is undefined; scripts/calibration.py measures how they hold.
        """
        half = self.statistic / 2
        returning = self.wells.params(NULL)["nu_rs"] * self.wells.screen.time.max() > 1
        return max(math.exp(-half) * (1 + half if returning else 1), 1e-300)


def _for_wells(contest: Contest, name: str) -> dict[str, float]:
    """The curves' estimate as a start for the wells, whose noise is larger."""
    params = contest.params(name)
    if contest.screen.measure == "count":
        del params["scale"]
    return params | {"c": 0.0, "cv": 0.05, "cv_first": 0.05}
