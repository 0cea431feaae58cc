"""What a marker of resistant cells, or a known starting share, adds to a verdict."""

from __future__ import annotations

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen, arms_of, arms_with, marked_fractions
from fastbranch.inference.families.log_layout import lay_out_logs
from fastbranch.kernels.tables import Floats
from fastbranch.model.channels import MARKER, fraction_of, log_odds
from fastbranch.verdict.hypotheses import (
    INDUCTION,
    MARKER_ERRORS,
    MIXTURE,
    NULL,
    in_proportion_to_killing,
)
from fastbranch.verdict.rival_fits import RivalFits

# In softened log odds: from 5% to 8%, or from 50% to 60%. Staining varies less than this.
LEAST_ENRICHMENT = 0.4
_LATE = 0.5  # of the duration; the drug may not act before then
# No marker is taken to show fewer of the sensitive cells than this, unless the user says so:
# a gate is seldom set to let fewer of an unmarked control through.
_FEWEST_FALSE_POSITIVES = 0.002
# Starting values for a marker's noise, generous so that a search can cross between optima.
_STARTING_NOISE = {"cv_marker_dose": 0.15, "cv_marker_plate": 0.1}


class MarkedFits(RivalFits):
    """The null and the induction model on counts and marker together, helped by `totals`."""

    def __init__(self, screen: Screen, totals: RivalFits) -> None:
        super().__init__(screen, totals.seed, totals.n_jobs)
        self.totals = totals
        self.most_false_positives: float | None = None  # unless that rate is estimated

    def fit_all(self) -> None:
        """Start from the fits to the totals, both as they are and with the marker's first share."""
        for name in (MIXTURE, NULL):
            fitted = self.totals.params(name) | _STARTING_NOISE
            self.fit_from(NULL, fitted, fitted | self._first_share())
        self.fit_from_random(NULL, starts=6, kept=2)
        self.fit_from(
            INDUCTION, self.totals.params(INDUCTION) | _STARTING_NOISE | self._first_share()
        )
        self.fit_from(INDUCTION, self._in_disguise(), *self.starts_with_induction())
        self.fit_from_random(INDUCTION, starts=6, kept=2)
        self.reconcile()
        if "false_positive" in self.search(NULL).space.names:
            self._limit_false_positives()

    def _limit_false_positives(self) -> None:
        """Allow no more false positives than the fit without induction needs, or very few.

        They hide just as much induction in proportion to killing, so no data can limit both.
        """
        self.most_false_positives = max(
            self.params(NULL)["false_positive"], _FEWEST_FALSE_POSITIVES
        )
        self.refit_with_bounds(false_positive=(0.0, self.most_false_positives))

    def random_starts(
        self, name: str, count: int, rng: np.random.Generator
    ) -> list[dict[str, float]]:
        """Those of the totals, with the marker's noise and its first share."""
        starts = self.totals.random_starts(name, count, rng)
        return [start | _STARTING_NOISE | self._first_share() for start in starts]

    def plain_start(self) -> dict[str, float]:
        """The mixture, which is fitted to the totals only."""
        return self.totals.params(MIXTURE) | _STARTING_NOISE

    def _first_share(self) -> dict[str, float]:
        """A rough starting share: the earliest fractions, at the lowest dose that has them."""
        screen = self.screen
        if screen.starting_share:
            return {"p_r": float(np.mean(screen.starting_share))}
        curves = lay_out_logs(screen, MARKER).curves.T
        return {"p_r": float(fraction_of(curves[np.isfinite(curves)])[0])}

    def _in_disguise(self) -> dict[str, float]:
        """The mixture's totals, from the marker's share and switching in proportion to killing."""
        mixture = self.totals.params(MIXTURE)
        share = self._first_share()["p_r"]
        # The part of the unmarked cells that must switch to make up the mixture's resistant share.
        escaping = (mixture["p_r"] - share) / max(1 - share, 1e-9)
        escaping = float(np.clip(escaping, 0.01, 0.9))
        return in_proportion_to_killing(mixture, escaping) | _STARTING_NOISE | {"p_r": share}


def follows_treated_wells(screen: Screen, totals: Screen) -> bool:
    """Whether the marker was measured late, at a dose with at least half of the drug's effect."""
    growth = scans.growth_by_arm(totals)
    is_strong = growth <= (growth.max() + growth.min()) / 2
    strong = {arm for arm, chosen in zip(arms_of(totals), is_strong, strict=True) if chosen}
    late = (screen.time >= _LATE * totals.time.max()) & (screen.dose > 0)
    return not strong.isdisjoint(arms_with(screen, late & ~np.isnan(marked_fractions(screen))))


def contradicts_stated_share(screen: Screen) -> bool:
    """Whether the fractions at time 0 are further from a stated share than errors explain."""
    fractions = marked_fractions(screen)
    at_start = fractions[(screen.time == 0) & ~np.isnan(fractions)]
    if screen.starting_share is None or len(at_start) == 0:
        return False
    least_false_positive, most_false_positive = _error_range(screen, "false_positive")
    least_false_negative, most_false_negative = _error_range(screen, "false_negative")
    low, high = screen.starting_share
    least_marked = (1 - low) * least_false_positive + low * (1 - most_false_negative)
    most_marked = (1 - high) * most_false_positive + high * (1 - least_false_negative)
    lowest, highest = log_odds(np.array([least_marked, most_marked]))
    measured = log_odds(at_start).mean()
    return not lowest - LEAST_ENRICHMENT < measured < highest + LEAST_ENRICHMENT


def _error_range(screen: Screen, name: str) -> tuple[float, float]:
    """The least and the most that one of a marker's error rates can be."""
    stated = getattr(screen, name)
    return MARKER_ERRORS[name] if stated is None else (stated, stated)


def enrichment(rivals: RivalFits) -> float:
    """The most by which a dose raises the marked log odds, both as measured and as fitted.

    That is against the controls at that time or, where they were not measured, the fitted ones.
    """
    with_induction = rivals.fitted(INDUCTION)
    layout = with_induction.layout(MARKER)
    doses, measured = layout.data.doses, layout.curves
    if not (doses > 0).any():
        return 0.0
    # Row 0 is for no drug, whether or not that was measured.
    fitted = log_odds(
        with_induction.fractions_at_nodes([layout.arms[0]._replace(dose=0), *layout.arms])
    )
    controls: Floats = fitted[0]
    if doses[0] == 0:
        controls = np.where(np.isnan(measured[0]), controls, measured[0])
    smaller_rise = np.minimum(measured - controls, fitted[1:] - fitted[0])
    return float(np.nan_to_num(smaller_rise[doses > 0]).max())
