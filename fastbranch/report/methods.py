"""How a screen was analysed, in a paragraph to adapt for a paper."""

from __future__ import annotations

from fastbranch._version import __version__
from fastbranch.data.screen import Screen, has_marker
from fastbranch.verdict.estimation import SMALL_PART
from fastbranch.verdict.gates import LEAST_INDUCED_SHARE, LEVEL_WITHOUT_A_DOSE
from fastbranch.verdict.limits import LEVEL
from fastbranch.verdict.rows import RIVAL_LEVEL

_METHOD = (
    "Sensitive and resistant cells were modelled as a two-type branching process with crowding, "
    "lags after seeding and dosing, and Hill dose responses of division and death. The drug could "
    "decay, and had a delayed onset or, if a dose was lowered, an action that built up and wore "
    "off at rates of its own. Changes of medium could wash off cells. Log counts were taken to be "
    "Gaussian, with noise of wells (estimated from replicates), doses, scans and plates, and the "
    "models were fitted by maximum likelihood. Resistance was claimed only if treated wells "
    "regrew, and if two types beat each of several models with no resistant cells, and their "
    f"combination, at p < {RIVAL_LEVEL} (stimulated growth: {LEVEL}). The null model then allowed "
    "resistant cells from the start and spontaneous transitions; the alternative added "
    "drug-induced switching and asymmetric division. Their likelihood ratio was referred to a "
    "chi-squared distribution with three degrees of freedom. A significant p-value was raised, "
    "where that was larger, to the one with the doses' noise no lower than its restricted "
    "estimate, to the one with dead cells and debris counted as well, to the "
    "largest against a model with no resistant cells, or to a hundredth of the largest without "
    f"one dose. Induction was called at p < {LEVEL}, provided that p < {LEVEL_WITHOUT_A_DOSE} "
    "without any one dose. Intervals are 95% profile-likelihood intervals, widened for the number "
    "of fitted parameters."
)
_METHOD_WITH_MARKER = (
    " The resistant share was measured too. Marked fractions were taken to be Gaussian in their "
    "log odds, with noise of wells, doses and times, and the marker's error rates were estimated "
    "unless stated; the starting share was held in any stated range. Induction had a free Hill "
    "slope, which makes four degrees of freedom. A rise in the marked fraction also counted as "
    "the emergence of resistance, if marked cells were significantly less sensitive. Induction "
    "was called only if the interval for the induced part of the final resistant cells began above "
    f"{LEAST_INDUCED_SHARE:.0%}, and selection if its one-sided limit was under {SMALL_PART:.0%}."
)


def paragraph(screen: Screen, seed: int, reason: str) -> str:
    """The method of an analysis, which is inconclusive if it has a `reason`."""
    text = (
        f"Cell numbers in {screen.wells} wells at {len(screen.doses)} doses were analysed with "
        f"fastbranch {__version__} (seed {seed}), which builds on the branching-process "
        "framework of Wu, Gunnarsson, Foo and Leder. "
    )
    if reason:
        return text + f"The screen did not allow a sound test of induction ({reason})."
    return text + _METHOD + (_METHOD_WITH_MARKER if has_marker(screen) else "")
