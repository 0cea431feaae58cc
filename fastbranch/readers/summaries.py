"""Headers that name a statistic, a replicate's number or a metric, beside the treatment."""

from __future__ import annotations

import re

MEAN, SPREAD = "mean", "spread"
MEANS_NOTE = (
    "The values are means of wells, and each series was taken as one well. "
    "A verdict needs the counts of the single wells."
)

_MEAN = re.compile(r"[ _(]*(?<![a-z])(mean|average|avg)(?![a-z])\)?", re.IGNORECASE)
_SPREAD = re.compile(
    r"(?<![a-z])(std?\.? ?(err|dev)|standard (err|dev)|(s\.?e\.?m?|s\.?d|std|cv|rsd|var(iance)?"
    r"|median|min(imum)?|max(imum)?|(upper|lower)( limit)?|ci|error)\.?( ?\(?%\)?)?\)?$)"
    r"|^(sd|sem)[ _](?!\d+( \d|$))",  # but SD 208 is a drug
    re.IGNORECASE,
)
_SAMPLE_SIZE = re.compile(r"(^|[ _:(.])n\)?$", re.IGNORECASE)
# "Rep 2", "R2", "#2", and Prism's "Y2" and "B:Y2".
_REPLICATE = re.compile(
    r"([a-z]{1,2}: ?)?((bio|tech)\w*[ _.]*)?(rep(l|licate|eat)?|well|[rny#])[ _.#=]*\d{1,3}"
    r"|[a-z]{1,2}: ?\d{1,3}",
    re.IGNORECASE,
)
# What an instrument measures, as in "Red object count per image" or "Confluence (%)".
_METRIC = (
    r"(?:(?:phase|red|green|blue|orange|nir|gfp|rfp|objects?|cell|nuclei|nuclear|live|viable|dead"
    r"|total|integrated)[ _.]+)*"
    r"(?:confluenc[ey]|counts?|area|intensity|luminescence|fluorescence|viability|rlu|rfu|absorbance"
    r"|od\d{3}|(?<=cell )number"
    r"|(?<=live )cells|(?<=dead )cells|(?<=total )cells)"
    r"(?: per \w+)?(?: ?(?:\((?![a-z]\d+\))[^()]*\)|\[[^\[\]]*\]|%))?"
)
_METRIC_IN_LABEL = re.compile(rf"(?<![^\W_])(?:{_METRIC}|live|dead)(?![^\W_])", re.IGNORECASE)
_UNIT_OF_VALUES = re.compile(
    r"[(\[]?(-|#|n|no\.?|number|(cells?|nuclei|objects?|counts?|1)( ?(/|per) ?\S+)?|total|a\.?u\.?"
    r"|od\d*|percent|[mµu]m[²2^]+(/\w+)?|% ?\w*)[)\]]?",
    re.IGNORECASE,
)


def statistic_in(name: str, beside_statistics: bool = False) -> str:
    """MEAN or SPREAD if the name says so, and otherwise "".

    SPREAD stands for whatever is left out. That includes a sample size, though "N" means one only
    `beside_statistics`.
    """
    if _SPREAD.search(name) or (beside_statistics and _SAMPLE_SIZE.search(name)):
        return SPREAD
    return MEAN if _MEAN.search(name) else ""


def without_mean(name: str) -> str:
    """A name without its word for a mean: "Erl 10 nM" for "Erl 10 nM (mean)"."""
    return _MEAN.sub("", name).lstrip(" _")


def is_statistic(cell: str) -> bool:
    """Whether a cell is only the name of a statistic, and so names no treatment."""
    starts_with_one = any(form.match(cell) for form in (_MEAN, _SPREAD, _SAMPLE_SIZE))
    return starts_with_one and len(cell.split()) <= 2


def is_replicate_name(cell: str) -> bool:
    """Whether a cell only numbers a replicate, as "Rep 2" does."""
    return bool(_REPLICATE.fullmatch(cell))


def is_metric(cell: str) -> bool:
    """Whether a cell only says what was measured."""
    return bool(_METRIC_IN_LABEL.fullmatch(cell))


def is_unit_of_values(cell: str) -> bool:
    """Whether a cell could stand in a row of units above counts, as "cells" or "(RLU)" does."""
    return bool(_UNIT_OF_VALUES.fullmatch(cell)) or is_metric(cell) or is_metric(cell[1:-1])


def split_metric(label: str) -> tuple[str, str]:
    """A label without the metric in it, as in "B2 : Phase Confluence (%)", and that metric."""
    match = _METRIC_IN_LABEL.search(label)
    if match is None:
        return label, ""
    before, after = label[: match.start()], label[match.end() :]
    if before.endswith("(") and after.startswith(")"):
        before, after = before[:-1], after[1:]
    parts = (before.strip(" :,;_-"), after.strip(" :,;_-"))
    return " ".join(filter(None, parts)), match[0]
