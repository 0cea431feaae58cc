"""Treatments written as text, as in the header "PC9 Erlotinib 300 nM"."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

from fastbranch.readers import units
from fastbranch.readers.counts import Dose, Treatment
from fastbranch.readers.numbers import NUMBER, readings
from fastbranch.readers.roles import dose_unit_in, role_of
from fastbranch.readers.table import MAX_NAME, fold

_CONTROL = (
    r"(?:(?:neg(?:ative)?|vehicle|dmso|solvent|untreated)[ _.-]*)?(?:controls?|ctrl|ctl)"
    r"|dmso|vehicle|veh|untreated|no[ _]?(?:drug|treatment)|mock|none|pbs|water|h2o"
    r"|(?:(?:dmso|tween|aqueous|solvent) )?(?:normali[sz]ation|back.?fill)"
    r"|ethanol|etoh|medium|media"
)
_BLANK = r"blanks?|empty|background|no cells?|cell.free|(?:media|medium) only"
_EDGE = " ,;:_+/&-"


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_PERCENT = rf"(?:{NUMBER} ?%[ )]*)?"
_ONLY_CONTROL = _pattern(rf"{_PERCENT}(?:(?:{_CONTROL})[ _()]*)+{_PERCENT}(?:only|alone)?|[-–—]")
_ONLY_BLANK = _pattern(rf"(?:{_BLANK})(?:[ _(]*(?:control|ctrl|medium|media)\)?)?[ _.-]*\d*")
_POSITIVE = _pattern(r"(?<![a-z])(?:pos(?:itive)?|kill(?:ing)?|death)[ _.-]*(?:control|ctrl|ctl)")
_AMOUNT = rf"{NUMBER} ?{units.DOSE_UNIT}"
_ENDS_IN_CONTROL = _pattern(
    rf"(?:^|[ _,]+)(?:{NUMBER} ?% ?)?(?:{_CONTROL})(?:[ _]*\(?{_AMOUNT}\)?|[ _.]*{NUMBER}"
    rf"|[ _-](?:r?\d\d?|[a-h])| ?\((?:{_CONTROL})\))?$"
)
_REPLICATE = _pattern(r"[ _,(-]+(?:rep(?:licate)?[ _.]?|#)\d+\)?$")
_DOSE = _pattern(rf"(?<![^\s_(=:,])(?<!\d,)({NUMBER})[ _]?({units.DOSE_UNIT})")
_JOINED_DOSE = _pattern(rf"(?<=[a-z]-)({NUMBER})[ _]?({units.DOSE_UNIT})")
_BARE_DOSE = _pattern(rf"(?<![^\s_=:])({NUMBER})()$")
_UNIT_ALONE = _pattern(rf"[(\[]{units.DOSE_UNIT}[)\]]")
_AFTER_UNIT = _pattern(rf"(?<=[\d ])({units.DOSE_UNIT})[ _.-]+\(?(?:r?\d\d?|[a-h])\)?$")
_NUMBERED = _pattern(rf"((.*[ _]){NUMBER})[ _](\d\d?)")
_THOUSANDS = _pattern(rf"(?<!\S)(\d{{1,3}}) (\d{{3}})(?= ?{units.DOSE_UNIT}|$)")
_COUNTERS = ("sample", "group", "condition", "series", "position", "field")
OTHER_CONTROLS = "that are controls of another kind"
_QUANTITY = _pattern(rf"({NUMBER})\s*({units.DOSE_UNIT})")


@lru_cache(maxsize=256)
def is_control(name: str) -> bool:
    return len(name) < 60 and bool(_ONLY_CONTROL.fullmatch(name)) and not is_blank(name)


def is_blank(name: str) -> bool:
    return bool(_ONLY_BLANK.fullmatch(name))


def is_positive_control(name: str) -> bool:
    return bool(_POSITIVE.search(name))


def has_dose(label: str) -> bool:
    """Whether a label says all there is to say: a dose, a control or a blank."""
    forms = _DOSE, _BARE_DOSE, _ENDS_IN_CONTROL
    return len(label) <= MAX_NAME and (is_blank(label) or any(f.search(label) for f in forms))


def has_dose_with_unit(label: str) -> bool:
    """Whether a label has a dose beyond doubt. A bare number may be part of a name."""
    return len(label) <= MAX_NAME and _has_drug(label)


def with_unit(cell: str, heading: str) -> str:
    """A bare dose, with the unit and any drug from a heading such as "Erlotinib (nM)"."""
    if not (unit := dose_unit_in(heading)) or not readings(cell) or _DOSE.search(heading):
        return cell
    named = not role_of(heading) and _UNIT_ALONE.search(heading)
    return f"{_UNIT_ALONE.sub('', heading).strip() if named else ''} {cell} {unit}".strip()


def without_dose(name: str, value: float) -> tuple[str, str]:
    """A drug's name without this dose, where it repeats it as in "Erl 10 nM", and its unit."""
    for found in _DOSE.finditer(name):
        if value in readings(found[1]).values():
            return name.replace(found[0], "", 1).strip(_EDGE), units.dose_unit(found[2])
    return name, ""


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit in text such as "10 nM"."""
    found = _QUANTITY.fullmatch(text)
    return (found[1], units.dose_unit(found[2])) if found else (text, "")


def read_labels(labels: Sequence[str], number: Callable[[str], float]) -> list[Treatment | None]:
    """The treatment that each label spells, or None.

    Labels are read together, since a control may be just what the other labels begin with.
    That beginning, which describes the cells, stands as the cell line.
    """
    texts = _cells_first(_unnumbered(_ungrouped([_tidy(label) for label in labels])))
    stems = {text: _ENDS_IN_CONTROL.sub("", text) for text in texts}
    undosed = {fold(stem) for stem in stems.values() if stem and not _has_drug(stem)}
    beginnings = {text: _beginning(stem, undosed) for text, stem in stems.items()}
    lines = {fold(line) for line in beginnings.values() if line}

    def read(text: str) -> Treatment | None:
        stem, line = stems[text], beginnings[text]
        if is_blank(text):
            return Treatment(omit="blank")
        if is_positive_control(text) and not _has_drug(text):
            return Treatment(omit=OTHER_CONTROLS)
        if fold(stem) in lines:
            return Treatment(line=stem)
        if is_control(text) or (stem != text and not _has_drug(stem)):
            return Treatment(name=text if is_control(text) else stem or text, private=True)
        doses = _doses(stem[len(line) :].strip(_EDGE), number)
        if not doses:
            return None
        given = tuple(dose for dose in doses if dose.value and not is_control(dose.drug))
        return Treatment(given, "" if given else doses[0].drug, line, private=not given)

    found = {text: read(text) for text in stems}
    drugs = {fold(dose.drug) for own in found.values() if own for dose in own.doses}
    controls = {text: own for text, own in found.items() if own and not (own.doses or own.omit)}
    strays = [
        text
        for text, own in controls.items()
        if own.name == stems[text] != text and not any(fold(own.name) in drug for drug in drugs)
    ]
    if len(strays) < len(controls):  # such as "Staurosporine control" beside "DMSO"
        found |= dict.fromkeys(strays, Treatment(omit=OTHER_CONTROLS))
    return [found[text] for text in texts]


def _tidy(label: str) -> str:
    """A label without stray spaces or a replicate's number."""
    text = " ".join(label.split()) if len(label) <= MAX_NAME else ""
    return _AFTER_UNIT.sub(r"\1", _REPLICATE.sub("", text))


def _ungrouped(texts: list[str]) -> list[str]:
    """Close the gap in "2 500 nM", if a dose such as "1 000 nM" shows that it groups digits."""
    grouped = any(found[2][0] == "0" for text in texts for found in _THOUSANDS.finditer(text))
    return [_THOUSANDS.sub(r"\1\2", text) for text in texts] if grouped else texts


def _unnumbered(texts: list[str]) -> list[str]:
    """Drop the replicates' numbers from "Erl_0_1", "Erl_0_2", "Erl_10_1" and "Erl_10_2"."""
    found = {text: own for text in texts if (own := _NUMBERED.fullmatch(text))}
    numbers = defaultdict(set)
    for own in found.values():
        numbers[own[1]].add(int(own[3]))
    counted = all(own == set(range(1, len(own) + 1)) for own in numbers.values())
    if counted and len(numbers) > len({own[2] for own in found.values()}):
        return [found[text][1] if text in found else text for text in texts]
    return texts


def _cells_first(texts: list[str]) -> list[str]:
    """Move to the front whatever follows the dose and also ends a control's label."""

    def tail(text: str) -> str:
        return _DOSE.split(text)[-1].strip(_EDGE)

    endings = {tail(text) for text in texts if not _has_drug(text)} - {""}
    endings &= {tail(text) for text in texts if _has_drug(text)}
    return [
        f"{tail(text)} {text.removesuffix(tail(text))}".strip(_EDGE)
        if tail(text) in endings
        else text
        for text in texts
    ]


def _has_drug(text: str) -> bool:
    return any(found[2] != "%" for found in _DOSE.finditer(text))


def _beginning(text: str, undosed: set[str]) -> str:
    """The longest other label that this one begins with, and follows with a drug and a dose."""
    for gap in reversed(list(re.finditer(r"[ _,]+", text))):
        start, rest = text[: gap.start()], text[gap.end() :]
        dose = (_DOSE.search(rest) or _BARE_DOSE.search(rest)) if fold(start) in undosed else None
        if dose and dose[0] != rest:
            return start
    return ""


def _doses(text: str, number: Callable[[str], float]) -> list[Dose]:
    shared_unit = dose_unit_in(" ".join(_UNIT_ALONE.findall(text)))
    text = _UNIT_ALONE.sub(" ", text).strip()
    searches = (list(form.finditer(text)) for form in (_DOSE, _JOINED_DOSE, _BARE_DOSE))
    found = next(filter(None, searches), [])
    if not found:
        return []
    edges = [0, *(edge for dose in found for edge in dose.span()), len(text)]
    between = [
        text[a:b].rstrip(_EDGE + "(=@").lstrip(_EDGE + ")")
        for a, b in zip(edges[::2], edges[1::2], strict=True)
    ]
    # The name comes before its dose, or else after it, as in "10 nM Erlotinib".
    names = [*between[:-2], " ".join(between[-2:]).strip()] if between[0] else between[1:]
    doses = []
    for name, dose in zip(names, found, strict=True):
        value = number(dose[1])
        counter = fold(name) in _COUNTERS or role_of(name) in (
            "well",
            "replicate",
            "column",
            "count",
        )
        if not value >= 0 or readings(name) or (counter and not dose[2]):
            return []
        drug = "" if role_of(name) == "dose" else name
        doses.append(Dose(drug, value, units.dose_unit(dose[2]) or shared_unit))
    return doses
