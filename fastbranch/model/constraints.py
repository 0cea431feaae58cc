"""Linear constraints, written as text: `nu_rs + alpha_s - beta_s <= 0.5`."""

import math
import re
from typing import NamedTuple

from fastbranch.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"([-+]?)(?:(?:({_NUMBER})\*)?([A-Za-z_]\w*)|({_NUMBER}))", re.ASCII)


class Constraint(NamedTuple):
    """Σ weights[name] · name <= limit"""

    weights: dict[str, float]
    limit: float
    text: str


def parse(text: str) -> Constraint:
    problem = InputError(
        f"cannot read the constraint {text!r}; write it like 'alpha_r - 2*beta_r <= 0.1'"
    )
    if not isinstance(text, str) or len(text) > 2000 or re.search(r"[\w.]\s+[\w.]", text):
        raise problem
    parts = re.split(r"(<=|>=)", "".join(text.split()))
    if len(parts) != 3 or not all(parts):
        raise problem
    weights: dict[str, float] = {}
    limit, direction = 0.0, 1.0 if parts[1] == "<=" else -1.0
    for side, sign in ((parts[0], direction), (parts[2], -direction)):
        at = 0
        while at < len(side):
            term = _TERM.match(side, at)
            if term is None or (at > 0 and not term[1]):
                raise problem
            amount = sign * float(term[1] + (term[2] or term[4] or "1"))
            if term[3]:
                weights[term[3]] = weights.get(term[3], 0.0) + amount
            else:
                limit -= amount
            at = term.end()
    if not weights or not all(map(math.isfinite, [limit, *weights.values()])):
        raise problem
    return Constraint(weights, limit, text)
