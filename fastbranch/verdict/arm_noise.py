"""How much noise the arms may have, given that a fit takes up some of it.

An arm's wells share errors, as from pipetting. The model with induction has more parameters than a
plate has arms, so it can pass off much of that noise as the drug's effect, and then finds none
left. The test of induction would take those errors for evidence, most of all with few replicates.

The restricted likelihood allows for that, by integrating over the parameters of the curves. Here it
is the Laplace approximation, with their bounds as a weak prior. Its estimate can still be 0, which
no plate's noise is, so a weak prior also keeps the arms' spread in growth rate off that bound.
"""

from __future__ import annotations

import numpy as np

from fastbranch.inference.profiles import BOX_PRECISION
from fastbranch.inference.search import Search
from fastbranch.kernels.tables import Floats
from fastbranch.model.channels import COUNTS
from fastbranch.model.roles import DEVIATIONS

# The prior is this power of sd_dose. At 1 it costs real findings, and at 0 it prevents few false.
_PRIOR_POWER = 0.5
_INSIDE = 1e-6  # of the unit box; a parameter that is nearer to a bound takes up no noise
# As parts of a term's upper bound: where the search starts at the least, and where it may end.
_FIRST, _LEAST, _MOST = 0.01, 1e-4, 0.999


def plausible_bounds(search: Search, u: Floats) -> dict[str, tuple[float, float]]:
    """For each free term of the arms' noise, bounds that begin at its restricted estimate."""
    space = search.space
    names = [term.name for term in COUNTS.at_level("dose") if term.name in space.names]
    if not names:
        return {}
    from scipy.optimize import minimize  # only now, since few screens get this far

    places = [space.names.index(name) for name in names]
    slots, highest, theta = space.box.free[places], space.high[places], space.theta(u)
    of_curves = ~np.isin(space.roles, list(DEVIATIONS)) & (u > _INSIDE) & (u < 1 - _INSIDE)
    slopes = space.slopes(u)[of_curves]
    prior = _PRIOR_POWER * (np.array(names) == "sd_dose")

    def restricted_nll(logs: Floats) -> float:
        """With the curves refitted to this noise by one Newton step."""
        theta[slots] = np.exp(logs) * highest
        gradient, information = search.problem.information(theta)
        gradient = gradient[of_curves] * slopes
        precision = information[np.ix_(of_curves, of_curves)] * np.outer(slopes, slopes)
        precision += BOX_PRECISION * np.eye(len(slopes))
        refitted = search.kernels.value(theta) - gradient @ np.linalg.solve(precision, gradient) / 2
        return float(refitted + np.linalg.slogdet(precision)[1] / 2 - prior @ logs)

    found = minimize(
        restricted_nll,
        np.log((theta[slots] / highest).clip(_FIRST, _MOST)),
        method="L-BFGS-B",
        bounds=[(np.log(_LEAST), np.log(_MOST))] * len(names),
        options={"ftol": 1e-6, "eps": 1e-4},
    )
    lowest = np.maximum(np.exp(found.x) * highest, space.low[places])
    return dict(zip(names, zip(lowest.tolist(), highest.tolist(), strict=True), strict=True))
