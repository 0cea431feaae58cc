"""Headers as they were written, before pandas or R renamed them."""

from __future__ import annotations

import re
from collections import defaultdict

from fastbranch.readers.words.labels import is_blank, is_control

# R puts X before a number, and a point for a space or a sign: X10, X1e.05, Erl.0.5.nM.
_R_NUMBER = re.compile(r"X(\d[\d.]*)(?:e\.(\d\d)(?:\.\d+)?)?")
_R_LABEL = re.compile(
    r"(?:X|(?P<drug>[^\W\d]\w*(?:\.[^\W\d]\w*)*)[._])(?P<whole>\d+)(?P<fraction>\.\d+)?"
    r"\.?(?P<unit>[munpµμ]M)(?:\.\d+)?"
)


def before_r(names: list[str]) -> list[str] | None:
    """The headers before R's `read.csv` renamed them, or None if they do not look renamed."""
    names = [_without_repeat_number(name) for name in names]
    doses = [name for name in names if name and not (is_control(name) or is_blank(name))]
    if doses and all(map(_R_NUMBER.fullmatch, doses)):
        return as_written([_r_number(name) for name in names], framed=True)
    matches = {name: match for name in doses if (match := _R_LABEL.fullmatch(name))}
    if not doses or len(matches) < len(set(doses)):
        return None
    if not all(re.search(r"^X\d|\.\D|\D\.", name) for name in doses):
        return None  # "Erl_0.5nM" is as it was written
    whole_parts = defaultdict(set)  # of each drug's doses
    for match in matches.values():
        whole_parts[match["drug"]].add(match["whole"] if match["fraction"] else "0")
    if any(drug and len(parts) == 1 and parts != {"0"} for drug, parts in whole_parts.items()):
        return None  # in "OSI.906.5.uM", 906 may be part of the name
    spelled = {
        name: f"{match['drug'] or ''} {match['whole']}{match['fraction'] or ''} {match['unit']}"
        for name, match in matches.items()
    }
    return [spelled.get(name, name).strip() for name in names]


def _without_repeat_number(name: str) -> str:
    """A control's name without the ".1" that R adds to a repeated header."""
    stem = re.sub(r"\.\d+$", "", name)
    return stem if is_control(stem) else name


def _r_number(name: str) -> str:
    """The number that R has made a name of: "10" for "X10", and "1e-05" for "X1e.05"."""
    match = _R_NUMBER.fullmatch(name)
    if match is None:
        return name
    digits, exponent = match.groups()
    # R writes small numbers with an exponent, and no dose is so large as to need one.
    return f"{digits}e-{exponent}" if exponent else digits


def as_written(names: list[str], framed: bool) -> list[str]:
    """Undo what pandas does to empty and repeated headers: "Unnamed: 2", and "Erl 5 nM.1".

    Names that are not `framed`, from a DataFrame, may never have passed through pandas.
    """
    if not any("." in name or name.startswith("Unnamed: ") for name in names):
        return names
    known = set(names)
    whole = {name for name in names if re.search(r"(^|\s)\d+$", name) and "Unnamed" not in name}
    stems = known if _whole_numbers_are_repeated(whole, known, framed) else known - whole
    originals = {}
    for stem in stems:
        repeat = 1
        while f"{stem}.{repeat}" in known:
            originals[f"{stem}.{repeat}"] = stem
            repeat += 1
    for name in known & originals.keys():
        if f"{name}.1" in known:  # it is repeated itself, so it is no repeat
            del originals[name]
    return ["" if name.startswith("Unnamed: ") else originals.get(name, name) for name in names]


def _whole_numbers_are_repeated(whole: set[str], names: set[str], framed: bool) -> bool:
    """Whether ".1" marks a repeat after the names in `whole`, which end in a whole number.

    "0.1" after "0" is a dose, unless every such name has a twin.
    """
    if not framed and (whole <= {"0", "1"} or any(f"{name}.9" in names for name in whole)):
        return False  # doses in steps of 0.1
    if not whole or not all(f"{name}.1" in names for name in whole):
        return False
    # One twin alone may be a dose, unless a name such as "0.5.1" shows that repeats were numbered.
    return len(whole) > 1 or any(re.search(r"\d\.\d+\.1$", name) for name in names)
