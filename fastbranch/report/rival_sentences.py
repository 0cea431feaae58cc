"""What is said of each rival of resistance. A new rival needs an entry in `WORDINGS`."""

from __future__ import annotations

from typing import NamedTuple

from fastbranch.verdict.analysis import Explanation, Weighed
from fastbranch.verdict.rows import RIVAL_LEVEL


class Wording(NamedTuple):
    """The words for one rival. Neither begins with a capital, or ends with a full stop."""

    title: str  # it follows "it could be that"
    experiment: str  # what to do, to settle it


WORDINGS = {
    "drug-acts-late-or-lingers": Wording(
        "the drug acts late or lingers",
        "follow the wells for longer, with the drug washed out of some and kept on in others",
    ),
    "drug-wears-off": Wording(
        "the drug wears off",
        "give fresh drug to wells that have recovered; resistant cells would grow on",
    ),
    "cells-are-washed-off": Wording(
        "cells are washed off",
        "count the wells just before and just after each change of medium",
    ),
    "dosing-stalls-wells": Wording(
        "dosing stalls all treated wells for a while",
        "give the controls the same solvent and the same handling as the treated wells",
    ),
    "objects-are-counted": Wording(
        "dead, arrested or spurious objects are counted",
        "stain for live and for dividing cells, or follow the treated wells for longer",
    ),
    "drug-stimulates-growth": Wording(
        "the drug stimulates growth",
        "add higher doses, and check that the values are live cells",
    ),
    "several-together": Wording(
        "several everyday effects act together",
        "renew the drug on time, and stain for live cells",
    ),
}


def explained(weighed: Weighed) -> Explanation:
    """A rival as users get it."""
    return Explanation(*weighed, "" if weighed.ruled_out else WORDINGS[weighed.name].experiment)


def title(name: str) -> str:
    """A rival in words. One that this release does not know keeps its name."""
    return WORDINGS[name].title if name in WORDINGS else name


def standing(explanations: list[Explanation]) -> list[Explanation]:
    """The rivals that are not ruled out, the likeliest first.

    Several together are named only if no single one stands by its own fit, but at most by a gate.
    """
    left = sorted((one for one in explanations if not one.ruled_out), key=lambda one: -one.p_value)
    single = [one for one in left if one.name != "several-together"]
    only_together_fit = single and single[0].p_value < RIVAL_LEVEL <= left[0].p_value
    return left if only_together_fit else single or left
