"""Treatments written as text, as in the header "PC9 Erlotinib 300 nM"."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

from fastbranch.readers.cells.numbers import NUMBER, readings
from fastbranch.readers.cells.text import MAX_NAME, fold
from fastbranch.readers.words import units
from fastbranch.readers.words.roles import dose_unit_in, drug_named_in, role_of
from fastbranch.readers.words.treatment import Dose, Treatment

_CONTROL = (
    r"(?:(?:neg(?:ative)?|vehicle|dmso|solvent|untreated)[ _.-]*)?(?:controls?|ctrl|ctl)"
    r"|dmso|vehicle|veh|solvent|untreated|no[nt][ _-]?treated"
    r"|(?:no|w/o|without)[ _]?(?:drug|treatment|inhibitor|compound)|mock|none|pbs|water|h2o"
    r"|(?:(?:dmso|tween|aqueous|solvent) )?(?:normali[sz]ation|back.?fill)"
    r"|ethanol|etoh|medium|media"
)
_BLANK = r"blanks?|empty|background|no cells?|cell.free|(?:media|medium) only"
_EDGE = " ,;:_+/&-"  # punctuation that is stripped from the ends of a name
_LONG_FOR_A_CONTROL = 60  # characters; a name this long is not matched against the patterns


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_PERCENT = rf"(?:{NUMBER} ?%[ )]*)?"
# "0.1% DMSO", "vehicle only", a dash, or NT or UT, which only stand for "untreated" if alone.
_ONLY_CONTROL = _pattern(
    rf"{_PERCENT}(?:(?:{_CONTROL})[ _()]*)+{_PERCENT}(?:only|alone)?|[-–—]|[nu]t"
)
# "Blank 2", or "no cells (medium)".
_ONLY_BLANK = _pattern(rf"(?:{_BLANK})(?:[ _(]*(?:control|ctrl|medium|media)\)?)?[ _.-]*\d*")
_POSITIVE = _pattern(r"(?<![a-z])(?:pos(?:itive)?|kill(?:ing)?|death)[ _.-]*(?:control|ctrl|ctl)")
AMOUNT = rf"{NUMBER} ?{units.DOSE_UNIT}"
# The end of "PC9 DMSO", "PC9 DMSO (0.1%)" or "PC9 control_2".
_ENDS_IN_CONTROL = _pattern(
    rf"(?:^|[ _,]+)(?:{NUMBER} ?% ?)?(?:{_CONTROL})(?:[ _]*\(?{AMOUNT}\)?|[ _.]*{NUMBER}"
    rf"|[ _-](?:r?\d\d?|[a-h])| ?\((?:{_CONTROL})\))?$"
)
_CONTROL_THEN = _pattern(rf"{_PERCENT}(?:{_CONTROL})[ _,]+(?P<tail>.+)")
# "Erl 10 nM", then "Erl-10nM", then "Erl 10". In each, group 1 is the number and 2 the unit.
_DOSE = _pattern(rf"(?<![^\s_(=:,])(?<!\d[,:])({NUMBER})[ _]?({units.DOSE_UNIT})")
_JOINED_DOSE = _pattern(rf"(?<=[a-z]-)({NUMBER})[ _]?({units.DOSE_UNIT})")
_BARE_DOSE = _pattern(rf"(?<![^\s_=:])(?<!\d:)({NUMBER})()$")
# "(nM)" or "[nM]".
_UNIT_ALONE = _pattern(rf"[(\[]{units.DOSE_UNIT}[)\]]")
# A replicate after the unit, as in "Erl 10 nM_2" or "Erl 10 nM b".
_AFTER_UNIT = _pattern(rf"(?<=[\d ])({units.DOSE_UNIT})[ _.-]+\(?(?:r?\d\d?|[a-h])\)?$")
# "Erl_10_2", whose groups are the treatment "Erl_10", the stem "Erl_" and the replicate "2".
_NUMBERED = _pattern(rf"((.*[ _]){NUMBER})[ _](\d\d?)")
# Where a name may hold no point, 0.5 is written 0p5 or 0_5. The groups are "Erl_", "0" and "5".
_POINT_AS_WORD = _pattern(rf"(?<=\d)(?:pt?|dot|·)(?=\d+[ _]?{units.DOSE_UNIT})")
_POINT_AS_BAR = _pattern(rf"^((?:.*[ _])?)(\d{{1,2}})_(\d+)(?=[ _]?{units.DOSE_UNIT})")
# "2 500 nM".
_THOUSANDS = _pattern(rf"(?<![^\s_])(\d{{1,3}})[ _](\d{{3}})(?= ?{units.DOSE_UNIT}|$)")
# After these words, or a name with one of these roles, a bare number is no dose: "Sample 3".
_COUNTERS = ("sample", "group", "condition", "series", "position", "field")
_COUNTER_ROLES = ("well", "replicate", "column", "count")
OTHER_CONTROLS = "that are controls of another kind"
_QUANTITY = _pattern(rf"({NUMBER})\s*({units.DOSE_UNIT})")


@lru_cache(maxsize=256)
def is_control(name: str) -> bool:
    """Whether the whole name means untreated cells, as "DMSO" and "vehicle control" do."""
    return (
        len(name) < _LONG_FOR_A_CONTROL
        and bool(_ONLY_CONTROL.fullmatch(name))
        and not is_blank(name)
    )


def is_blank(name: str) -> bool:
    """Whether the whole name means a well without cells."""
    return bool(_ONLY_BLANK.fullmatch(name))


def is_positive_control(name: str) -> bool:
    """Whether the name speaks of a control in which the cells are killed."""
    return bool(_POSITIVE.search(name))


def has_dose(label: str) -> bool:
    """Whether a label says all there is to say: a dose, a control or a blank."""
    forms = _DOSE, _POINT_AS_WORD, _BARE_DOSE, _ENDS_IN_CONTROL
    return len(label) <= MAX_NAME and (is_blank(label) or any(form.search(label) for form in forms))


def heads_doses(name: str) -> bool:
    """Whether a name is that of a column of doses, as "Erl (nM)" is and "Erl 10 nM" is not."""
    return role_of(name) == "dose" or (bool(drug_named_in(name)) and not has_dose(name))


def ends_in_control(label: str) -> bool:
    """Whether a label is a control's, such as "DMSO" or "PC9 vehicle"."""
    return is_control(label) or bool(_ENDS_IN_CONTROL.search(label))


def has_dose_with_unit(label: str) -> bool:
    """Whether a label has a dose beyond doubt. A bare number may be part of a name."""
    return len(label) <= MAX_NAME and _has_drug(_POINT_AS_WORD.sub(".", label))


def shared_endings(labels: Sequence[str]) -> list[str]:
    """The words that follow both a control and a dose, as in "DMSO 5% O2" and "Erl 1 nM 5% O2"."""
    controls = (_CONTROL_THEN.fullmatch(label) for label in labels if not ends_in_control(label))
    tails = {_DOSE.split(label, 1)[-1].strip(_EDGE) for label in labels if _has_drug(label)}
    return sorted(tails & {match["tail"] for match in controls if match}, key=len, reverse=True)


def with_unit(cell: str, heading: str) -> str:
    """A bare dose, with the unit and any drug from a heading such as "Erlotinib (nM)"."""
    unit = dose_unit_in(heading)
    if not unit or not readings(cell) or _DOSE.search(heading):
        return cell
    drug = ""
    if not role_of(heading) and _UNIT_ALONE.search(heading):
        drug = _UNIT_ALONE.sub("", heading).strip()
    return f"{drug} {cell} {unit}".strip()


def without_dose(name: str, value: float) -> tuple[str, str]:
    """A drug's name without this dose, where it repeats it as in "Erl 10 nM", and its unit."""
    for match in _DOSE.finditer(name):
        if value in readings(match[1]).values():
            return name.replace(match[0], "", 1).strip(_EDGE), units.dose_unit(match[2])
    return name, ""


def amounts_in(labels: Sequence[str]) -> list[str]:
    """The number of each dose that has a unit, as it is written."""
    return [dose[1] for label in labels for dose in _DOSE.finditer(label[:MAX_NAME])]


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit in text such as "10 nM"."""
    match = _QUANTITY.fullmatch(text)
    return (match[1], units.dose_unit(match[2])) if match else (text, "")


def read_labels(labels: Sequence[str], number: Callable[[str], float]) -> list[Treatment | None]:
    """The treatment that each label spells, or None.

    Labels are read together, since a control may be just what the other labels begin with.
    That beginning, which describes the cells, stands as the cell line.
    """
    texts = [_tidy(label) for label in labels]
    for respell in (_ungrouped, _with_points, _unnumbered, _cells_first):
        texts = respell(texts)
    # A stem is a label without the name of a control at its end: "PC9" for "PC9 DMSO".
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
        if is_control(text):
            return Treatment(name=text, private=True)
        if stem != text and not _has_drug(stem):
            return Treatment(name=stem or text, private=True)
        doses = _doses(stem[len(line) :].strip(_EDGE), number)
        if not doses:
            return None
        given = tuple(dose for dose in doses if dose.value and not is_control(dose.drug))
        if given:
            return Treatment(doses=given, line=line)
        return Treatment(name=doses[0].drug, line=line, private=True)

    treatments = {text: read(text) for text in stems}
    for text in _other_controls(treatments, stems):
        treatments[text] = Treatment(omit=OTHER_CONTROLS)
    return [treatments[text] for text in texts]


def _other_controls(treatments: dict[str, Treatment | None], stems: dict[str, str]) -> list[str]:
    """The labels such as "Staurosporine control" beside "DMSO": named after no drug that is dosed.

    There are none if that would leave no control.
    """
    read = {text: treatment for text, treatment in treatments.items() if treatment}
    drugs = {fold(dose.drug) for treatment in read.values() for dose in treatment.doses}
    controls = [text for text, treatment in read.items() if not (treatment.doses or treatment.omit)]
    strays = []
    for text in controls:
        name = read[text].name
        named_by_stem = name == stems[text] and name != text
        if named_by_stem and not any(fold(name) in drug for drug in drugs):
            strays.append(text)
    return strays if len(strays) < len(controls) else []


def _tidy(label: str) -> str:
    """A label without stray spaces or a replicate's number."""
    text = " ".join(label.split()) if len(label) <= MAX_NAME else ""
    return _POINT_AS_WORD.sub(".", _AFTER_UNIT.sub(r"\1", text))


def _ungrouped(texts: list[str]) -> list[str]:
    """Close the gap in "2 500 nM", if a dose such as "1 000 nM" shows that it groups digits."""
    grouped = any(match[2][0] == "0" for text in texts for match in _THOUSANDS.finditer(text))
    return [_THOUSANDS.sub(r"\1\2", text) for text in texts] if grouped else texts


def _with_points(texts: list[str]) -> list[str]:
    """Read "Erl_0_5uM" as 0.5, unlike "Compound_2_5uM" beside "Compound_2_50uM"."""
    fractions: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for match in filter(None, map(_POINT_AS_BAR.match, texts)):
        fractions[match[1]][match[2]].add(match[3])
    if not fractions:
        return texts
    with_whole_doses = {text[: dose.start()] for text in texts if (dose := _DOSE.search(text))}

    def is_decimal(stem: str) -> bool:
        wholes = fractions[stem]
        one_each = all(len(own) == 1 and min(own)[-1] != "0" for own in wholes.values())
        return "0" in wholes or stem in with_whole_doses or (one_each and len(wholes) > 1)

    stems = set(filter(is_decimal, fractions))
    return [
        _POINT_AS_BAR.sub(lambda m: f"{m[1]}{m[2]}.{m[3]}" if m[1] in stems else m[0], text)
        for text in texts
    ]


def _unnumbered(texts: list[str]) -> list[str]:
    """Drop the replicates' numbers from "Erl_0_1", "Erl_0_2", "Erl_10_1" and "Erl_10_2"."""
    matches = {text: match for text in texts if (match := _NUMBERED.fullmatch(text))}
    replicates = defaultdict(set)
    stems = set()
    for match in matches.values():
        treatment, stem, replicate = match.groups()
        replicates[treatment].add(int(replicate))
        stems.add(stem)
    run_from_one = all(
        numbers == set(range(1, len(numbers) + 1)) for numbers in replicates.values()
    )
    if run_from_one and len(replicates) > len(stems):
        return [matches[text][1] if text in matches else text for text in texts]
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
    """Whether the text has a dose with a unit. A percentage may be that of the solvent."""
    return any(match[2] != "%" for match in _DOSE.finditer(text))


def _beginning(text: str, undosed: set[str]) -> str:
    """The longest other label that this one begins with, and follows with a drug and a dose."""
    for gap in reversed(list(re.finditer(r"[ _,]+", text))):
        start, rest = text[: gap.start()], text[gap.end() :]
        if fold(start) not in undosed:
            continue
        dose = _DOSE.search(rest) or _BARE_DOSE.search(rest)
        if dose and dose[0] != rest:
            return start
    return ""


def _doses(text: str, number: Callable[[str], float]) -> list[Dose]:
    """The doses in text such as "Erl 10 nM + Tram 1 nM", or none if any cannot be read."""
    shared_unit = dose_unit_in(" ".join(_UNIT_ALONE.findall(text)))
    text = _UNIT_ALONE.sub(" ", text).strip()
    searches = (list(form.finditer(text)) for form in (_DOSE, _JOINED_DOSE, _BARE_DOSE))
    matches = next(filter(None, searches), [])
    if not matches:
        return []
    edges = [0, *(edge for dose in matches for edge in dose.span()), len(text)]
    between = [
        text[start:end].rstrip(_EDGE + "(=@").lstrip(_EDGE + ")")
        for start, end in zip(edges[::2], edges[1::2], strict=True)
    ]
    # The name comes before its dose, or else after it, as in "10 nM Erlotinib".
    name_comes_first = bool(between[0])
    last_name = " ".join(between[-2:]).strip()  # with whatever follows the last dose
    names = [*between[:-2], last_name] if name_comes_first else between[1:]
    doses = []
    for name, dose in zip(names, matches, strict=True):
        amount, unit = dose.groups()
        value = number(amount)
        is_counter = fold(name) in _COUNTERS or role_of(name) in _COUNTER_ROLES
        is_counter |= bool(_CONTROL_THEN.match(name)) and not is_control(name)
        is_cut = readings(name) or name.endswith((" 0", "_0"))  # as in "Erl 0 5 uM"
        if not value >= 0 or is_cut or (is_counter and not unit):
            return []
        drug = "" if role_of(name) == "dose" else name
        doses.append(Dose(drug, value, units.dose_unit(unit) or shared_unit))
    return doses
