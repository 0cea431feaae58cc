"""What is said of each of a verdict's checks. A new check needs an entry in `WORDINGS`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from fastbranch.verdict.analysis import Check, Tested


class Wording(NamedTuple):
    """The words for one check. `passed` and `failed` are filled in from its `Tested.facts`."""

    title: str  # a check is named after its failure, but beside "passed" stands what was hoped for
    passed: str
    failed: str | Mapping[str, str]  # or one sentence for each `Tested.cause`
    advice: str  # it ends the sentence "What would help: ..."


def _enough(things: str, what: str, advice: str) -> Wording:
    sentence = f"The number of {what} is {{found:,}}; a verdict needs {{needed}}."
    return Wording(f"Enough {things}", sentence, sentence, advice)


_MISFIT = (
    "The doses' mean counts are typically {misfit:.0%} off the curves of the model {model!r} "
    "(limit {limit:.0%})."
)
WORDINGS = {
    "too-few-doses": _enough(
        "doses", "doses, any control included,", "a wider dilution series, with a drug-free control"
    ),
    "too-few-times": _enough(
        "times", "times with usable counts", "more scans, until treated wells regrow"
    ),
    "too-few-replicates": _enough(
        "replicates",
        "replicates at a typical dose",
        "the counts of the single wells, with at least two at each dose",
    ),
    "too-few-cells": _enough(
        "cells",
        "cells in a typical count",
        "more cells in each well or, if these are not counts, the option --measure",
    ),
    "growth-stimulated": Wording(
        title="Not mere stimulation",
        passed="A drug that merely speeds the growth of all cells does not explain the counts.",
        failed="The counts fit about as well if the drug merely speeds the growth of all cells at "
        "some doses, with no resistant type.",
        advice="higher doses, and a check that the values are live cells",
    ),
    "poor-fit": Wording(
        title="Goodness of fit",
        passed=f"The model follows the counts. {_MISFIT}",
        failed=f"The model does not follow the counts. {_MISFIT}",
        advice="a look at where the curves miss. If that is late, as when full wells shed cells, "
        "analyse the earlier times with --time-window; if the drug was washed out, give --schedule",
    ),
    "no-drug-effect": Wording(
        title="The drug acts",
        passed="The drug has a clear effect on growth.",
        failed="The drug has no clear effect on growth at these doses, so resistance cannot show.",
        advice="higher doses, or a longer experiment",
    ),
    "not-converged": Wording(
        title="Convergence",
        passed="The fits converged.",
        failed={
            "unfinished": "A fit did not converge.",
            "no-fit": "No model could be fitted to these counts.",
        },
        advice="another --seed, or a look at the counts for a fault",
    ),
    "marker-disagrees": Wording(
        title="The marker fits",
        passed="The counts and the measured shares fit together.",
        failed={
            "stated-share": "The marked fractions at time 0 contradict the starting share that "
            "was given.",
            "no-rise": "Treated wells recover, but the drug does not raise their marked fraction.",
            "as-sensitive": "The counts do not show that the cells measured as resistant are less "
            "sensitive.",
            "off-curves": "The marked fractions are typically {points:.0f} points off even the "
            "fullest model's curves (limit {limit:.0f}).",
            "no-joint-fit": "No model gives both the counts and the resistant shares that were "
            "measured.",
        },
        advice="a check of the gate and of any starting share, and that the marked cells are the "
        "ones that survive. To analyse the totals alone, give --column resistant_fraction= or "
        "--column resistant_count=, and no --starting-share",
    ),
    "too-little-induction": Wording(
        title="Enough induction",
        passed="Too many of the resistant cells are induced for a small fault to explain them.",
        failed="The data favour some induction, but it may account for as little as {least:.0%} "
        "of the final resistant cells. A plate's small faults can fake {limit:.0%}.",
        advice="a screen of sorted sensitive cells, in which even a little induction would make "
        "all of the resistant ones",
    ),
    "hangs-on-one-dose": Wording(
        title="No single dose decides",
        passed="Some evidence for induction remains whichever dose is set aside. The least is left "
        "without the dose {arm} (p = {p:.2g}; this check asks only for a trace, so under "
        "{limit:g} is enough).",
        failed="The evidence for induction rests on one dose: with the dose {arm} "
        "set aside, none is left (p = {p:.2g}). One mispipetted dose would look the same.",
        advice="a repeat with fresh dilutions, and more doses near that one",
    ),
}
# Only analyses that earlier releases saved have these checks.
_FORMER_TITLES = {
    "edge-of-doses": "Within the doses",
    "hangs-on-bound": "Free of the bounds",
    "sudden-drop": "No sudden loss of cells",
}


def described(tested: Tested) -> Check:
    """A check as users get it."""
    wording = WORDINGS[tested.name]
    template = wording.passed if tested.passed else wording.failed
    if not isinstance(template, str):
        template = template[tested.cause]
    detail = template.format(**tested.facts)
    return Check(tested.name, bool(tested.passed), detail)


def title(name: str) -> str:
    """The heading of a check in a table."""
    return WORDINGS[name].title if name in WORDINGS else _FORMER_TITLES.get(name, name)
