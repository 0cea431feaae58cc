"""The two families of likelihood: of counts, and of log counts.

All that depends on the likelihood is a method of its family; `family.py` lists them. Callers ask
the family, and never its name.
"""

from fastbranch.inference.families.counts import Counts
from fastbranch.inference.families.family import Family
from fastbranch.inference.families.logs import LogCounts
from fastbranch.model.model import check_likelihood

_FAMILIES: dict[str, type[Family]] = {
    name: family for family in (Counts, LogCounts) for name in family.names
}


def family_of(likelihood: str) -> type[Family]:
    """The family of a likelihood. Raises `InputError` if there is none of that name."""
    check_likelihood(likelihood)
    return _FAMILIES[likelihood]
