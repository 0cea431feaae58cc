"""Marks: words in a label that are no part of a treatment, such as "rep 2", "mean" or "Image 1".

Each kind has one pattern, which serves wherever the words stand.
"""

from __future__ import annotations

import re

from fastbranch.readers.cells.numbers import NUMBER
from fastbranch.readers.cells.text import MAX_NAME, line_of
from fastbranch.readers.words.labels import AMOUNT, ends_in_control, has_dose, has_dose_with_unit
from fastbranch.readers.words.units import DOSE_UNIT

MEAN, SPREAD = "mean", "spread"

_MEAN = r"(?<![a-z])(?:mean|average|avg)(?![a-z])"
# These name a spread wherever they stand, unless they begin a drug's name such as SD 208.
_SURE_SPREAD = (
    r"(?<![a-z])(?:std?\.? ?(?:err|dev)|standard (?:err|dev))"
    r"|(?<![a-z])(?:s\.?d|s\.?e\.?m|std|cv)(?![a-z]|-?\d|[ _]\d+(?:[ _]\d|$))"
)
# These do so only at the end of a label.
_SPREAD = (
    rf"{_SURE_SPREAD}|(?<![a-z])(?:s\.?e|rsd|var(?:iance)?|median|(?<!\d)(?<!\d )min(?:imum)?"
    r"|max(?:imum)?|(?:upper|lower)(?: limit)?|ci|error)\.?(?: ?\(?%\)?)?\)?$"
)
_SAMPLE_SIZE = r"(?:^|(?<=[ _:(.]))n\)?$"
# What an instrument measures, as in "Red object count per image" or "Confluence (%)".
_METRIC = (
    r"(?:(?:phase|red|green|blue|orange|nir|gfp|rfp|objects?|cell|nuclei|nuclear|live|viable|dead"
    r"|total|integrated)[ _.]+)*"
    r"(?:confluenc[ey]|counts?|area|intensity|luminescence|fluorescence|viability|rlu|rfu|absorbance"
    r"|od\d{3}|(?<=cell )number"
    r"|(?<=live )cells|(?<=dead )cells|(?<=total )cells)"
    r"(?: per \w+)?(?: ?(?:\((?![a-z]\d+\))[^()]*\)|\[[^\[\]]*\]|%))?"
)
# What follows a word such as "replicate": 2, B or II, but not a dose.
_COUNTER = (
    r"(?:(?:[ _.#:=]*|[ _](?:no|nr)\.? ?)\d{1,3}|[ _.#:=]+(?:[a-h]|[ivx]{1,4})|(?-i:[A-H]))"
    rf"(?![^\W_]|[.,]\d| ?{DOSE_UNIT})"
)
_REPLICATE = r"(?:(?:bio|tech)[a-z]*[ _.-]*)?(?:rep(?:l|licate|lica|eat)?-?|dup|(?:du|tri)plicate)"
_SOLVENT = r"(?:dmso|ethanol|etoh|methanol|meoh|dmf|pbs|water|h2o|saline|vehicle|medium|media)"
_SHARE = rf"{NUMBER} ?%(?: ?\(?v/v\)?)?"
_PATTERNS = {
    "statistic": rf"{_SPREAD}|{_MEAN}",
    "sample size": _SAMPLE_SIZE,
    # What an instrument logs beside the wells.
    "instrument": r"^T ?(?:°|Â°|º).*|^[\d. (]*°C\)?$"
    r"|^(?:temp(?:erature)?|c?o2|humidity|cycle|scan|frame)(?![^\W_]).*",
    "site": r"(?<![a-z])(?:image|site|field|tile|fov)[ _]?\d+$",
    "metric": rf"(?<![^\W_])(?:{_METRIC}|live|dead)(?![^\W_])",
    "raw": r"(?<![a-z])raw(?:[ _](?:data|values))?(?![a-z])",
    # What people write around a dose: "Erl conc. 10 nM final", "Erl low (10 nM)", "10 nM treated*".
    "filler": r"(?<=[ (,])(?:final(?: conc\w*\.?)?(?![^\W_])|conc(?:\.|entration)?(?=[ :=]+\d)"
    r"|(?:low|mid|medium|high)(?: dose(?= \(?\d)|(?= \(\d)))"
    r"|(?:(?<=M[ -])|(?<=M\) ))(?:treated|only|alone)$|(?<=[M)])\*+$",
    # The dose of the solution that a well's was made from.
    "stock": rf"(?<![\w.])(?:1 ?: ?\d+ (?:from|of) {AMOUNT}(?: stock)?"
    rf"|(?:from )?(?:stock:? {AMOUNT}|{AMOUNT} stock))",
    "plate": rf"(?<![a-z])plate{_COUNTER}",
    # Words that number a block or a sheet, and those that number a well.
    "run": rf"(?<![a-z])(?:{_REPLICATE}|run|plate|exp(?:t|eriment)?|set|block|trial){_COUNTER}"
    rf"|(?<![a-z])(?:\d(?:st|nd|rd|th)|first|second|third) (?:{_REPLICATE}|run|plate)(?![a-z])",
    "replicate": rf"(?<![a-z]){_REPLICATE}{_COUNTER}",
    "well number": rf"(?<![a-z])(?:well|sample|dish|flask|tube|culture|col|column){_COUNTER}"
    r"|(?<=M[ _-])(?:[bt]r|y)\d\d?$|(?:(?<=dmso[ _-])|(?<=control[ _-]))(?:[bt]r|y)\d\d?$"
    r"|\[\d\d?\]$|(?:(?<=M )|(?<=dmso )|(?<=control )|(?<=vehicle ))\(\d(?:/\d)?\)$"
    r"|(?:#|(?<=[ _,(])(?:n ?= ?|n|no\.? ?)|(?<=\()r)\d{1,2}\)?$",
    "schedule": rf"(?<![\w:.]){NUMBER}:{NUMBER}(?:, ?{NUMBER}:{NUMBER})+",
    "temperature": rf"(?:at )?(?<![\w.]){NUMBER} ?(?:°|Â°|º|deg) ?C\b",
    # A dilution is of a hundredfold or more, whereas 1:4 may be a mixture of cells.
    "dilution": r"(?<![\w.:/])(?:1 ?(?::|/|in) ?(?:\d{3,}|\d+,000)|\d+00 ?x)(?![\w.:])"
    r"(?: dil(?:ution|\.)?)?|(?:(?<=%)|(?<=% ))\(?v/v\)?"
    rf"|{_SOLVENT}[ _(]*(?P<mark>1 ?: ?\d+|{NUMBER} ?(?:[µμun]l|pct))(?![^\W_])",
    "solvent": rf"(?:(?:[+,/&;]|(?<![a-z])(?:(?:dissolved |diluted )?in|with|w/|plus)[ _]"
    rf"|(?<=[(\[]))[ _]*(?:{_SHARE}[ _]*)?"
    rf"|(?<![\w.]){_SHARE}[ _]*|(?<=M[ _])){_SOLVENT}(?:[ _]*{_SHARE}| \({_SHARE}\))?(?![^\W_])",
}
_PATTERNS["drug's solvent"] = _PATTERNS["solvent"]  # where the dose is in another cell
_MARKS = {kind: re.compile(pattern, re.IGNORECASE) for kind, pattern in _PATTERNS.items()}
_VEHICLE = re.compile(rf"{_SOLVENT}|control|ctrl", re.IGNORECASE)
_MEAN_WORD = re.compile(_MEAN, re.IGNORECASE)
_SPREAD_WORD = re.compile(_SPREAD, re.IGNORECASE)
_SURE_SPREAD_WORD = re.compile(_SURE_SPREAD, re.IGNORECASE)
# "R2", "#2", and Prism's "Y2" and "B:Y2".
_SHORT_REPLICATE = re.compile(
    r"([a-z]{1,2}: ?)?(rep|[rny#])[ _.#=]*\d{1,3}|[a-z]{1,2}: ?\d{1,3}", re.IGNORECASE
)
_UNIT_OF_VALUES = re.compile(
    r"[(\[]?(-|#|n|no\.?|number|(cells?|nuclei|objects?|counts?|1)( ?(/|per) ?\S+)?|total|a\.?u\.?"
    r"|od\d*|percent|[mµu]m[²2^]+(/\w+)?|% ?\w*)[)\]]?",
    re.IGNORECASE,
)
_WAVELENGTH = r"[2-9]\d\d(/\d\d)?"  # in nm, with any bandwidth
_READ = re.compile(
    rf"read ?\d+( ?:.*)?|lum"
    rf"|((gfp|rfp|dapi|od|abs) ?: ?)?{_WAVELENGTH}([,/] ?{_WAVELENGTH})?( ?nm)?",
    re.IGNORECASE,
)
_EDGE = " :,;_-"  # punctuation that is left where a mark stood


def without(text: str, match: re.Match[str] | None) -> tuple[str, str]:
    """A text without what a pattern has matched and any brackets around that, and the match."""
    if match is None:
        return text, ""
    start, end = match.span(match.lastgroup or 0)
    before, mark, after = text[:start].rstrip(), text[start:end], text[end:].lstrip()
    if before.endswith(("(", "[")) and (after.startswith((")", "]")) or mark.endswith(")")):
        before, after = before[:-1], after[after.startswith((")", "]")) :]
    gap = "" if after.startswith((")", "]")) else " "
    return line_of([before.strip(_EDGE), after.strip(_EDGE)], gap), mark


def split_mark(text: str, kind: str) -> tuple[str, str]:
    """A label without its mark of one kind, and that mark or ""."""
    if len(text) > MAX_NAME or not (match := _MARKS[kind].search(text)):
        return text, ""
    rest, mark = without(text, match)
    if kind == "solvent":  # "PC9 (DMSO)" is a control
        is_dosed = has_dose_with_unit(rest) or (text.endswith(mark) and has_dose(rest))
        applies = is_dosed and not ends_in_control(rest)
    elif kind == "drug's solvent":
        applies = bool(rest) and not ends_in_control(rest)
    elif kind == "stock":
        applies = has_dose_with_unit(rest)
    elif kind == "dilution":  # in "Erl 1:1000", it stands for the dose
        applies = bool(_VEHICLE.search(rest)) or has_dose_with_unit(rest)
    else:
        applies = kind != "instrument" or not has_dose_with_unit(text)
    return (rest, mark) if applies else (text, "")


def unmarked(label: str) -> str:
    """A label without the marks that may stand after its treatment, and would hide that."""
    for kind in ("filler", "temperature", "run", "well number"):
        label = split_mark(label, kind)[0]
    return label


def is_mark(text: str, *kinds: str) -> bool:
    """Whether a text is nothing but a mark of one of these kinds."""
    return any(_MARKS[kind].fullmatch(text) for kind in kinds)


def statistic_in(name: str, beside_statistics: bool = False) -> str:
    """MEAN or SPREAD if the name says so, and otherwise "".

    SPREAD stands for whatever is left out. That includes a sample size, though "N" means one only
    `beside_statistics`.
    """
    if _SPREAD_WORD.search(name) or (beside_statistics and _MARKS["sample size"].search(name)):
        return SPREAD
    return MEAN if _MEAN_WORD.search(name) else ""


def is_statistic(cell: str) -> bool:
    """Whether a cell is only the name of a statistic, and so names no treatment."""
    starts_with_one = _MARKS["statistic"].match(cell) or is_mark(cell, "sample size")
    return bool(starts_with_one) and len(cell.split()) <= 2


def titles_a_spread(line: str) -> bool:
    """Whether a line of prose says that the values below it are spreads, unlike "mean and SD"."""
    if is_statistic(line):
        return statistic_in(line, beside_statistics=True) == SPREAD and not _MEAN_WORD.search(line)
    return bool(_SURE_SPREAD_WORD.search(line)) and not re.search(r"(?i)mean\b.+|.±|.\+/-", line)


def is_replicate_name(cell: str) -> bool:
    """Whether a cell only numbers a replicate, as "Rep 2" does."""
    return bool(_SHORT_REPLICATE.fullmatch(cell)) or is_mark(cell, "run", "well number")


def is_read_name(line: str) -> bool:
    """Whether a line names one of a plate reader's reads: "Read 2:Lum", "600" or "485,528"."""
    return bool(_READ.fullmatch(line))


def is_unit_of_values(cell: str) -> bool:
    """Whether a cell could stand in a row of units above counts, as "cells" or "(RLU)" does."""
    bare = cell[1:-1] if cell.startswith(("(", "[")) else cell
    return bool(_UNIT_OF_VALUES.fullmatch(cell)) or is_mark(bare, "metric", "raw")
