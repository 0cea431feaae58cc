"""Text that every layer writes: users' own words made harmless, and doses with their units."""

import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PREFIXES = ("", "m", "µ", "n", "p", "f")  # each a thousandth of the one before
_CONCENTRATION = re.compile(f"([{''.join(_PREFIXES)}]?)(M|g/mL|g/L)")
# People write 0.05 µM as readily as 50 nM, and the screen's own unit is the one in their file.
_READABLE = (0.01, 1000)


def printable(text: str) -> str:
    """Spell out the control characters that a terminal or a plot would obey."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)


def dose_text(dose: float, unit: str = "", digits: int = 3) -> str:
    """A dose with its unit as people write it: "18.7 pM" for 1.869e-05 µM.

    Parameters
    ----------
    dose : float
        The dose, in `unit`.
    unit : str, optional
        A concentration such as "µM" or "ng/mL" gets another prefix if the number would be very
        small or large. Any other unit stays as it is.
    digits : int, default 3
        The significant digits to keep.

    Returns
    -------
    str
        The number, and the unit if there is one.
    """
    number = float(f"{dose:.{digits}g}")  # first, since 999.9 nM rounds to 1 µM
    known = _CONCENTRATION.fullmatch(unit)
    if known and 0 < number < math.inf and not _READABLE[0] <= number < _READABLE[1]:
        given = _PREFIXES.index(known[1])
        chosen = min(max(given - math.floor(math.log10(number) / 3), 0), len(_PREFIXES) - 1)
        number, unit = number * 1000.0 ** (chosen - given), _PREFIXES[chosen] + known[2]
    return f"{number:.{max(digits, 6)}g} {unit}".strip()  # six digits spell 20000 in full
