"""Units of dose and time."""

from __future__ import annotations

import re
from decimal import Decimal
from functools import lru_cache

from fastbranch.errors import InputError

_PREFIXES = {"": 0, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
# Each unit's kind, and its power of ten within that kind.
_DOSE_UNITS = {
    prefix + base: (kind, power + shift)
    for base, kind, shift in (("M", "molar", 0), ("g/mL", "mass", 0), ("g/L", "mass", -3))
    for prefix, power in _PREFIXES.items()
}
_SPELLINGS = {unit.replace("µ", "u").lower(): unit for unit in _DOSE_UNITS}
# A unit within longer text. "Âµ" is how the µ of UTF-8 looks when read as Windows-1252.
DOSE_UNIT = r"(?:(?:Â?[µμ]|[munpf])?(?:mol/l|g/m?l|M)|[kmµμu]?I?U/ml|Gy|%)(?![^\W_])"

# The hours in each unit of time.
HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_TIME_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
TIME_UNITS = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}


def time_unit(text: str) -> str:
    """The usual spelling of a unit of time. An unknown unit is kept as it is."""
    return TIME_UNITS.get(text.casefold(), text)


@lru_cache(maxsize=256)
def dose_unit(text: str) -> str:
    """The usual spelling of a unit. An unknown unit is kept as it is."""
    plain = re.sub("â?μ", "u", text.casefold()).replace("mol/l", "m")
    return _SPELLINGS.get(plain, text)


def finest(units: set[str]) -> str:
    """The smallest of some units of dose, such as nM among µM and nM."""
    return min(sorted(units), key=lambda unit: _DOSE_UNITS.get(unit, ("", 0))[1])


def convert_dose(value: float, unit: str, target: str) -> float:
    """Shift the decimal point, so that 0.3 µM and 300 nM are the very same dose."""
    if unit == target:
        return value
    kind, power = _DOSE_UNITS.get(unit, (unit, 0))  # an unknown unit is a kind of its own
    to_kind, to_power = _DOSE_UNITS.get(target, (target, 0))
    if kind != to_kind:
        raise InputError(f"doses in {unit} cannot be converted to {target}")
    return float(Decimal(repr(value)).scaleb(power - to_power))
