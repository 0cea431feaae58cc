"""The page's controls: what each is called, how it is read, and which one a refusal is about."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from werkzeug.datastructures import MultiDict

from fastbranch.api.flags import options_from
from fastbranch.errors import InputError
from fastbranch.readers.options import FLAGS, LAYOUTS, ROLES, ReadOptions
from fastbranch.web.plate import DIRECTIONS

Typed = MultiDict[str, str]
NO_COLUMN = "(none)"
_MEASURES = ("count", "confluence", "per-image", "signal")
_SCHEDULE = (
    "Pairs of a time and the part of the dose from then on. 0:1,24:0 is a washout at 24, and "
    "0:1,24:0,48:1 gives the drug again at 48."
)
# A flag as messages give it, with any role or name that follows, and its spelling in Python.
_FLAG = re.compile(
    r"(?<![\w-])--(?P<name>[a-z]+(?:-[a-z]+)*)(?: (?P<key>\w+)=(?P<value>NAME)?)?"
    r"(?: \(\w+= in Python\)| or plate_map\(\))?"
)


def _number(text: str) -> float:
    if "_" in text or not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _dilution(text: str) -> float:
    return _number(re.sub(r"^1 ?[:/]", "", text))


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in re.split(r",\s+|;", text)]


_EXPECTED = {
    _number: "a number with no unit, such as 2.5",
    _dilution: "a number, such as 3",
    _numbers: "numbers with a comma and a space between them, such as 0.5, 2",
    int: "a whole number",
}


class Field(NamedTuple):
    """A control. It is named after the keyword that it fills, which is how refusals name it too.

    `choices` are those of a menu, or the key under which the reading of a file lists them.
    """

    name: str
    label: str
    help: str = ""
    read: Callable[[str], Any] = str
    choices: Sequence[str] | str = ()
    unit: str = ""  # "dose" or "time", for a number in the screen's unit


_ROLES = {"resistant_count": "resistant cells", "resistant_fraction": "resistant fractions"}
_READING = {
    "layout": Field("", "Layout", "How the counts are arranged.", choices=LAYOUTS),
    "sheet": Field("", "Sheets", "Several are joined as replicate plates.", choices="sheet"),
    "endpoint": Field("", "Each count is from a different well", choices=("yes", "no")),
    "doses": Field("", "Doses of the columns", "For a table with no header, as in 0,1,10."),
    "times": Field("", "Times of the rows", "For a table with no header, or a GR assay's end."),
    "drug": Field("", "Only this drug"),
    "cell_line": Field("", "Only this cell line"),
    "condition": Field("", "Only this condition", "As in serum=10. Join several with a /."),
    "pool": Field("", "Pool wells across", "The names of conditions, with ; between them."),
    "time_window": Field("", "Times to keep", "As in 0:72, on the file's clock."),
    "drug_added": Field("", "When the drug was added", "On the file's clock, or as a date."),
    "schedule": Field("", "Schedule of all wells", _SCHEDULE),
    "feeding_times": Field("", "Feeding times", "When the drug was renewed, as in 48,96."),
    "encoding": Field("", "Text encoding", "Such as utf-8 or cp1252."),
    "decimal": Field("", "Decimal mark", choices=("point", "comma")),
    "time_unit": Field("", "Unit of time", "Where the file has none, such as h."),
    "dose_unit": Field("", "Unit of dose", "Where the file has none, such as µM."),
    "measure": Field("", "What the values are", choices=_MEASURES),
    "scale": Field("", "Cells per unit", FLAGS["scale"].help, _number),
    "starting_share": Field("", "Known resistant share", FLAGS["starting_share"].help),
    "false_positive": Field("", "Marker's false positives", FLAGS["false_positive"].help, _number),
    "false_negative": Field("", "Marker's false negatives", FLAGS["false_negative"].help, _number),
}
_MEANINGS: dict[str, dict[str, object]] = {
    "endpoint": {"yes": True, "no": False},
    "decimal": {"point": ".", "comma": ","},
}
PLATE_MAP = Field(
    "plate_map", "Plate map", "The drug and dose of each well, if the counts lack them."
)
COUNTS = Field(
    "counts", "Counts", "CSV, text or Excel. Several files are joined as replicate plates."
)
SAVED = Field("saved", "Saved result", "A download of this page, or a result.json.")
SEED = Field("seed", "Seed", "For the random parts of the search. The usual one is 0.", int)
READING = [
    *(field._replace(name=name) for name, field in _READING.items()),
    *(
        Field(
            f"column_{role}",
            f"Column of {_ROLES.get(role, role.replace('_', ' ') + 's')}",
            choices="column",
        )
        for role in ROLES
    ),
]
MARKING = [
    Field("wells", "Wells", "Tick them on the plate, or type a block such as B2:D11."),
    Field("marked_drug", "Drug"),
    Field("first_dose", "First dose", "The highest of the series.", _number),
    Field("marked_unit", "Unit", "Such as µM or nM."),
    Field("dilution", "Dilution", "3 for 1:3 at each step. 1 keeps the dose.", _dilution),
    Field("direction", "The dose falls from", choices=tuple(DIRECTIONS)),
    Field(
        "schedule",
        "Changes of dose",
        "Times, each with the part of the dose: 0:1,24:0 is a washout at 24.",
    ),
]
_HIGHEST = Field("max_dose", "Highest dose allowed", read=_number, unit="dose")
_DURATION = Field("duration", "Duration", read=_number, unit="time")
QUESTIONS = {
    "predict": [
        Field("dose", "Doses", "One, or several as in 0.5, 2.", _numbers, unit="dose"),
        Field("schedule", "Schedule", _SCHEDULE),
        _DURATION,
        Field("cells", "Cells at the start", read=_number),
    ],
    "schedule": [
        _HIGHEST,
        _DURATION,
        Field("step", "Time between changes", "A day, if the unit is known.", _number, unit="time"),
        Field("total_dose", "Limit on the total dose", "The sum of dose × time.", _number),
        Field("stay_under", "Stay under this count", "For as long as possible.", _number),
    ],
    "plan": [
        Field("wells", "Wells", read=int),
        Field("scans", "Scans", read=int),
        _DURATION,
        Field("cells", "Cells at the start", read=int),
        Field("min_dose", "Lowest dose allowed", read=_number, unit="dose"),
        _HIGHEST,
        Field("confirm", "Screens to simulate", "A check on the forecast. It is slow.", int),
    ],
}
_LABELS = {field.name: field.label for field in (*QUESTIONS["plan"], *READING, PLATE_MAP, SEED)}


def values_of(fields: Sequence[Field], typed: Typed) -> dict[str, Any]:
    """The value of each of these controls that is not empty."""
    values = {}
    for field in fields:
        if text := typed.get(field.name, "").strip():
            if isinstance(field.choices, tuple) and field.choices and text not in field.choices:
                raise InputError(f"{field.name} must be one of {', '.join(field.choices)}")
            try:
                values[field.name] = field.read(text)
            except ValueError:
                expected = _EXPECTED[field.read]
                raise InputError(f"{field.name} must be {expected}, not {text!r}") from None
    return values


def read_options(typed: Typed) -> ReadOptions:
    """The options that the controls of `READING` stand for."""
    flags: dict[str, list[Any]] = {"columns": []}
    for name, value in values_of(READING, typed).items():
        if name.startswith("column_"):
            role = name.removeprefix("column_")
            flags["columns"].append(f"{role}={'' if value == NO_COLUMN else value}")
        elif name == "pool":
            flags[name] = [part.strip() for part in value.split(";")]
        else:
            flags[name] = [_MEANINGS.get(name, {}).get(value, value)]
    return options_from(flags | {"sheet": typed.getlist("sheet")})


class Refusal(NamedTuple):
    """A message in the page's own terms, and the names of the controls that it is about."""

    text: str = ""
    about: tuple[str, ...] = ()


def refusal_of(message: str, fields: Sequence[Field]) -> Refusal:
    """Find the controls that a message names, as flags or as keywords."""
    labels = {field.name: field.label for field in fields}
    about = [_field_of(match) for match in _FLAG.finditer(message)]
    text = in_own_terms(message)
    if message.startswith("plate map"):
        about.insert(0, PLATE_MAP.name)
    elif "schedule" in message.split()[:6]:  # as in "the times of a schedule must increase"
        about.append("step" if "step" in labels and "step" in message else "schedule")
    elif "overflow" in message:
        about.append("duration")
    for name, label in labels.items():
        keyword = rf"\b{name}\b" if "_" in name else rf"^{name}(?=:| must| needs| of \d)"
        text, found = re.subn(keyword, f"“{label}”", text)
        about += [name] * bool(found)
    return Refusal(text, tuple(name for name in dict.fromkeys(about) if name in labels))


def in_own_terms(text: str) -> str:
    """A text in which each flag is replaced by the label of its control."""

    def replaced(match: re.Match[str]) -> str:
        if match[0].endswith("plate_map()"):
            return "the button below"
        if (name := _field_of(match)) not in _LABELS:
            return match[0]
        if match["key"] and match["name"] != "column":
            return f"“{_LABELS[name]}”, as in {match['key']}=…"
        is_emptied = match["key"] and not match["value"]
        return f"“{_LABELS[name]}”" + (f" set to {NO_COLUMN}" if is_emptied else "")

    return _FLAG.sub(replaced, text)


def _field_of(flag: re.Match[str]) -> str:
    name = flag["name"].replace("-", "_")
    return f"column_{flag['key']}" if name == "column" else name
