"""Linear constraints, written as text: `nu_rs + alpha_s - beta_s <= 0.5`."""

import math
import re
from typing import NamedTuple

from fastbranch.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A signed name with an optional factor, as in "-2*beta_r", or a signed constant.
_TERM = re.compile(
    r"(?P<sign>[-+]?)"
    rf"(?:(?:(?P<factor>{_NUMBER})\*)?(?P<name>[A-Za-z_]\w*)|(?P<constant>{_NUMBER}))",
    re.ASCII,
)
_MISSING_OPERATOR = re.compile(r"[\w.]\s+[\w.]")  # as in "2 beta_r"
_MAX_LENGTH = 2000  # characters; it bounds the work that a damaged file can cause


class Constraint(NamedTuple):
    """Σ weights[name] · name <= limit"""

    weights: dict[str, float]
    limit: float
    text: str


def parse(text: str) -> Constraint:
    """Move the names to the left of <= and the constants to the right, or raise `InputError`."""
    problem = InputError(
        f"cannot read the constraint {text!r}; write it like 'alpha_r - 2*beta_r <= 0.1'"
    )
    if not isinstance(text, str) or len(text) > _MAX_LENGTH or _MISSING_OPERATOR.search(text):
        raise problem
    parts = re.split(r"(<=|>=)", "".join(text.split()))
    if len(parts) != 3 or not all(parts):
        raise problem
    left, relation, right = parts
    direction = 1.0 if relation == "<=" else -1.0
    weights: dict[str, float] = {}
    limit = 0.0
    for side, side_sign in ((left, direction), (right, -direction)):
        position = 0
        while position < len(side):
            term = _TERM.match(side, position)
            if term is None or (position > 0 and not term["sign"]):
                raise problem
            amount = side_sign * float(term["sign"] + (term["factor"] or term["constant"] or "1"))
            if name := term["name"]:
                weights[name] = weights.get(name, 0.0) + amount
            else:
                limit -= amount
            position = term.end()
    if not weights or not all(map(math.isfinite, [limit, *weights.values()])):
        raise problem
    return Constraint(weights, limit, text)
