"""Bounds that are multiples of a screen's own measures, so that a model suits any units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

from fastbranch.errors import InputError, suggest

Bound = float | str  # a number, or text such as "2 * growth" or "0.5 / duration^0.5"

# `data.scans.measures` works these out for a screen.
MEASURES = ("duration", "growth", "lowest_dose", "highest_dose", "largest_count")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
# A factor such as "/ duration^0.5". Its groups are the operator, the measure and the power.
_FACTOR = re.compile(r"\s*([*/])\s*(\w+)(?:\^(\d(?:\.\d+)?))?", re.ASCII)
# How such a bound begins, which tells a mistyped one from the name of a parameter.
_RELATIVE = re.compile(rf"\s*-?{_NUMBER}\s*[*/]")
# A whole bound: a number, then one to four factors.
_BOUND = re.compile(rf"\s*(-?{_NUMBER})((?:{_FACTOR.pattern}){{1,4}})\s*", re.ASCII)


def is_relative(spec: object) -> bool:
    """Whether this is meant as such a multiple, rather than as a number or a parameter's name."""
    return isinstance(spec, str) and _RELATIVE.match(spec) is not None


def checked(name: str, text: object) -> str:
    """The text of a bound of the named parameter. Raises `InputError` if it cannot be read."""
    return _checked(name, text if isinstance(text, str) else repr(text))


@lru_cache(maxsize=256)  # a verdict copies its models a hundred times
def _checked(name: str, text: str) -> str:
    match = _BOUND.fullmatch(text)
    if match is None:
        raise InputError(
            f"parameter {name}: cannot read the bound {text!r}; write a number, or a multiple "
            "such as '2 * growth' or '0.5 / duration'"
        )
    for _, measure, _ in _FACTOR.findall(match[2]):
        if measure not in MEASURES:
            raise InputError(f"parameter {name}: {suggest('measure', measure, MEASURES)}")
    return match.string


def evaluate(bound: Bound, measures: Mapping[str, float]) -> float:
    """The number that a checked bound stands for."""
    if not isinstance(bound, str):
        return bound
    number, powers = _parsed(bound)
    for measure, power in powers:
        number *= measures[measure] ** power
    return number


@lru_cache(maxsize=256)
def _parsed(bound: str) -> tuple[float, list[tuple[str, float]]]:
    """The number, and the power of each measure that multiplies it."""
    powers = [
        (measure, float(power or 1) * (1 if operator == "*" else -1))
        for operator, measure, power in _FACTOR.findall(bound)
    ]
    return float(re.split(r"[*/]", bound)[0]), powers
