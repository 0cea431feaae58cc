"""Words which say that numbers are logarithms, normalised, or in units such as thousands."""

from __future__ import annotations

import re
from functools import lru_cache

from fastbranch.errors import InputError
from fastbranch.readers.cells.text import MAX_NAME
from fastbranch.readers.options import flag
from fastbranch.readers.words.marks import without

LOGARITHM, NORMALISED, SCALED = "logarithms", "normalised", "scaled"

_QUANTITY = r"(?:cell|count|nucle|number|conflu|lumin|fluor|signal|value|dos|conc|fold|rlu)"
_LOG = r"(?:log|(?-i:ln|Ln|lg))"  # LN is in the names of cell lines
_BASELINE = (
    r"(?:control|ctrl|untreated|baseline|initial|start|first|max|(?:t|d|day|time)[ =]*0|0 ?h)"
)
_REFERENCE = rf"(?:the )?(?:{_BASELINE}|vehicle|dmso)\w*"
# What leads up to the reference in "ratio to day 0" or "relative luminescence vs DMSO".
_COMPARED = r"(?:relative|ratio|rel\.?|fc|index|scaled)(?:[ _][a-z]+){0,2}[ _(]+(?:to|vs\.?)[ _]"
_POWER = r"(?:10 ?(?:\^|\*\*|e) ?\(?[-+−]?\d+\)?|10[⁻⁰¹²³⁴-⁹]+|1(?:\.0)?e[-+]?\d+)"
# A group marks the part of a match that is the transform.
_PATTERNS = {
    LOGARITHM: rf"(?<![a-z])(?<!mid[ -])(?:log[ _]?(?:10|2|₁₀|₂)(?!\d)|loge\b|logarithm\w*"
    rf"|natural log|{_LOG}[ _-]?(?:transformed|scale|(?=[(\[]|of\b|{_QUANTITY}|[munpµ]?M\b))"
    rf"|(?:^|(?<=[(\[_])){_LOG}(?=$|[)\]_])|(?:LN|lg)(?=\()|population doublings)"
    rf"|{_QUANTITY}\w*[ _,.]+(?P<mark>{_LOG})$",
    NORMALISED: r"(?<![a-z])(?<!not )(?<!non[ -])(?<!un-)(?!(?<=dmso )\w+ to \d)"
    rf"(?:normali[sz](?:ed|iert|é)(?: to {_REFERENCE})?|norm(?:ed)?(?![a-z]| (?!{_QUANTITY})[a-z])"
    r"|z[ -]?scores?|gr[ _-]?values?|sqrt|square.root|x.fold|change (?:from|vs|over)\b"
    rf"|a(?:rc)?sinh|transform of|poc$|(?:delta|Δ)[ _]?(?={_QUANTITY})|baseline.(?:corr|subtr)\w*"
    r"|(?:n|t|counts?|cells) ?/ ?(?:n|t|counts?|cells)[ _(]*(?:at )?t?=?0"
    rf"|(?:^|(?<=\()|(?<=, )|(?<=to )){_REFERENCE} (?:=|set to) ?(?:100 ?%?|1)\)?$"
    r"|fold(?:[ _-]?(?:change|growth|increase|expansion|over)|(?<![\d-]fold)(?<!\d fold)(?=$|\)))"
    rf"|{_COMPARED}{_REFERENCE}|divided by {_REFERENCE}"
    r"|(?:relative|rel\.)[ _](?=cell|count|growth|viab|conflu|number|prolif|surviv)"
    rf"|(?:percent(?:age)?|pct|fraction)[ _](?:of[ _])?{_REFERENCE}"
    r"|(?:percent|pct)[ _](?:viab|inhib|surviv|growth|change)\w*"
    r"|(?:viability|inhibition|survival) ?[(\[]?%[)\]]?)"
    rf"|(?<!\d)(?<!\d )%[ _]?(?:(?:of[ _])?{_REFERENCE}|(?:viabil|inhib|surviv|growth|change)\w*)",
    # After a number, as in "5 x 10^3 cells", a power of ten is part of that number.
    SCALED: rf"(?<![\d.])(?<!\d )(?:(?<![a-z])x|[×*]) ?"
    rf"(?:{_POWER}|1(?:[, ]?000)+0*|10[3-6]\b)(?!\d)"
    r"|(?:(?<![a-z])in |(?<=[(\[])|^)(?:thousands|millions|1,?000'?s)(?![a-z])"
    r"|^(?:thousand|million)(?= cells)|(?<=^unit: )1(?:,?000)+(?= cells)"
    rf"|(?:^[(\[]|^(?=\S+ cells$)|{_QUANTITY}\w*(?: ?[(\[]|,? in )|(?:counts?|cells)_)"
    rf"(?P<mark>{_POWER}|(?-i:[kK])(?=[)\]]))"
    rf"|{_QUANTITY}\w* ?(?P<divisor>/ ?(?:{_POWER}|1000+))",
}
_TRANSFORMS = {kind: re.compile(pattern, re.IGNORECASE) for kind, pattern in _PATTERNS.items()}
# In the name of a column, unlike in prose, the word alone is enough.
_LOG_IN_NAME = re.compile(r"(?<![a-z])log(?![a-z])", re.IGNORECASE)
# A power of ten beside these words is not the unit of the values.
_OTHER_AMOUNT = re.compile(r"seed|plated|plating|densit|stock|dilut|dmso", re.IGNORECASE)
_OF_DOSES = re.compile(r"dos(e|ing)|conc|(?<![\d ]) ?\b(?-i:[munpµμ]?M)\b", re.IGNORECASE)
_PLAIN_DIGITS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
_LARGEST_POWER = 9  # no well holds more cells than ten to this


@lru_cache(maxsize=1024)
def split_transform(text: str, is_name: bool = False) -> tuple[str, str, str]:
    """A label without any words for a transform; those words; and the kind of transform.

    `is_name` says that the text is the name of a column.
    """
    if len(text) <= MAX_NAME and not text.removeprefix("X").isdecimal():  # R writes 1000 as X1000
        for kind, pattern in _TRANSFORMS.items():
            match = pattern.search(text)
            if is_name and kind == LOGARITHM:
                match = match or _LOG_IN_NAME.search(text)
            if match and not (kind == SCALED and _OTHER_AMOUNT.search(text)):
                return *without(text, match), kind
    return text, "", ""


def factor_of(words: str) -> float:
    """What values in a unit such as "x10^4" must be multiplied by."""
    plain = re.sub(r"^10(?=[⁰¹²³⁴-⁹⁻])", "10^", words.lstrip("xX×*/ ")).translate(_PLAIN_DIGITS)
    if power := re.search(r"(?:\^|\*\*|[\d ]e) ?\(?([-+]?\d+)", plain, re.IGNORECASE):
        exponent = int(power[1])
    else:
        exponent = 6 if "illion" in plain.casefold() else plain.count("0") or 3
    if not 0 < exponent <= _LARGEST_POWER or re.fullmatch(r"10[3-6]", plain):
        raise InputError(
            f"the values are scaled by {words!r}, which can be read in two ways. Give the cells "
            f"per unit with {flag('scale')}"
        )
    return 10.0**exponent


def refuse_transformed_doses(text: str, is_name: bool = False) -> None:
    """Refuse doses if their column's name, or a title about them, says they are transformed."""
    kind = split_transform(text, is_name)[2]
    if kind and (is_name or (kind == LOGARITHM and is_about_doses(text))):
        raise InputError(f"{text!r} says that the doses are {kind}. Give the doses themselves")


def is_about_doses(text: str) -> bool:
    """Whether a text speaks of doses or names their unit."""
    return bool(_OF_DOSES.search(text))
