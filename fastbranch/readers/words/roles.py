"""What the names of columns mean."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from fastbranch.errors import InputError
from fastbranch.readers.cells.text import fold, listing
from fastbranch.readers.options import ReadOptions, column_flag
from fastbranch.readers.words import units

# The names of each role, without case, punctuation or unit. A name before "|" wins over one after.
_NAMES = {
    "time": "elapsed elapsedtime timeelapsed reltime relativetime | time | timepoint t hours hour "
    "hrs hr h days day minutes treatmentduration duration kineticread kinetictime",
    "count": "count cellcount counts cellcounts numnuclei nuclei nucleicount cells ncells numcells "
    "cellnumber numberofcells totalcells totalcount livecells viablecells objectcount "
    "livecellcount viablecellcount countnuclei countcells numberofnuclei numberofobjects "
    "livecount viablecount | confluence confluency luminescence fluorescence signal "
    "intensity viability rlu | value",
    "dose": "dose conc concentration doses drugconc drugconcentration drugdose "
    "compoundconcentration compoundconc",
    "unit": "unit units doseunit doseunits concunit concunits concentrationunit "
    "concentrationunits drugunit drugunits",
    "drug": "drug agent compound drugname compoundname inhibitor fluid fluidname | treatment",
    "cell_line": "cellline celllinename | line celltype subline",
    "well": "well wellid wellname | uid id",
    "replicate": "replicate rep replicates repl replicateid replicatenumber "
    "| techrep technicalrep techreplicate technicalreplicate",
    "plate": "upid | plate platename plateid barcode platebarcode",
    "schedule": "schedule schedules dosingschedule doseschedule drugschedule treatmentschedule",
    "row": "row wellrow platerow",
    "column": "column col wellcolumn wellcol platecolumn platecol",
    "site": "site field fov tile image imagenumber siteid fieldid fieldofview fieldindex "
    "imageno imageid sitenumber fieldnumber fieldno position",
    "initial_count": "cellcounttime0",
    "control_count": "cellcountctrl",
    "time_unit": "timeunit timeunits",
    "clock": "datetime timestamp date imagetime dateandtime scantime scandate",
    "remark": "note notes comment comments remark remarks",
}
_ROLES = {
    name: (role, rank)
    for role, ranks in _NAMES.items()
    for rank, names in enumerate(ranks.split("|"))
    for name in names.split()
}
# What speaks of dead cells: the word, or cells that a dye for death has stained.
DEAD = (
    r"(?<![a-z])(dead|apopt|non.?viable|(sytox|cytotox|annexin|caspase|draq7|pi|propidium|trypan)"
    r"( green| red| blue| iodide| v| ?3.7)?( ?\+|[ _-]?pos|[ _](count|cells|nuclei|object)))"
)
# Any words before a name, as long as none speaks of dead cells.
_LIVE = r"(?!.*(dead|apopt|death))([a-z]+ )+"
# Longer names, such as "Time after treatment" or "Red object count", each with its rank.
# The lower rank wins. Those of `_NAMES` are 0, 1 and 2, so these fall between them, or last.
_LOOSE_NAMES = {
    ("time", 1.5): r"(time|hours|days) (after|post|since|from)( [a-z]+)+",
    ("time", 9): r"(time|hours|days) (of|in)( [a-z]+)+",
    ("count", 0.5): rf"{_LIVE}(cell|object|nuclei|nuclear) count( per [a-z]+)?",
    ("count", 0.4): rf"{_LIVE}number of (objects|nuclei|cells)",
    ("count", 9): rf"{_LIVE}(count|confluence)( per [a-z]+)?",
}
# What CellProfiler and dispensers put before a name, as in "Metadata_Well" or "Dispensed well".
_PREFIXES = ("metadata", "dispensed", "destination", "dest", "final")
# The roles that say what a well holds, and those that also say which well it is.
CONTENTS = ("cell_line", "treatment", "drug", "dose", "unit", "schedule")
DESCRIBING = (*CONTENTS, "plate", "replicate", "well", "row", "column")
SEEDING = re.compile(r"cells|cell.?(number|count)|densit|seed", re.IGNORECASE)
_LONGEST_NAME = 80  # longer text is taken for prose, and has no role
_DRUG_ROLES = ("drug", "dose", "unit")
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_DOSE_UNIT = re.compile(rf"(?<![^\W_])({units.DOSE_UNIT})", re.IGNORECASE)
_DOSE_WORD = re.compile(r"(?<![a-z])(conc(entrations?)?|doses?)(?![a-z])(\.| of\b)?", re.IGNORECASE)
# Lengths are in µm and nm, which look like doses; and cells have a concentration too.
_NOT_A_DRUG = re.compile(
    r"(?<![a-z])(height|width|length|size|diameter|radius|area|volume|offset|distance|position"
    r"|wavelength|excitation|emission|focus|[xyz]|cells?|stock|plate|map|layout|log\d*"
    r"|[ieg][ci]50)(?![a-z])",
    re.IGNORECASE,
)
# The words for each kind of measure. The first kind that matches wins.
_MEASURES = {
    "confluence": "conflu",
    "per-image": r"per.?(image|field|mm)|/ ?(image|field|mm)",
    "signal": r"lumin|fluoresc|intensity|signal|viability|area|relative|ratio\b|"
    r"normali[sz]|norm(?![a-z])|(?<![a-z])fold|(?<![\d ])%|(?<!\d) %|(/ ?|per )[mµμu]l\b|percent|"
    r"absorb|\b(rlu|rfu|ctg|od|od\d{3})\b",
    "count": "count|nuclei|cells|number",
}


@lru_cache(maxsize=4096)
def _role(name: str) -> tuple[str, float]:
    """The role and rank of a name. A second drug's roles are "drug2", "dose2" and "unit2"."""
    if len(name) > _LONGEST_NAME or "°" in name:  # T° is no time
        return "", 0
    words = re.findall(r"[^\W_]+", _BRACKETED.sub(" ", fold(name)))
    if len(words) > 1 and words[0] in _PREFIXES:
        words = words[1:]
    keys = ["".join(words)]
    if keys[0] in ("conc", "concentration") and "cells" in fold(name):  # as a cell counter gives it
        return "count", 9
    # Try it without a closing unit too, as in "Time in hours" or "conc_nM".
    if len(words) > 1 and (words[-1] in units.TIME_UNITS or _DOSE_UNIT.fullmatch(words[-1])):
        keys.append("".join(words[:-1]).removesuffix("in"))
    for key in keys:
        if key in _ROLES:
            return _ROLES[key]
        if numbered := re.fullmatch(r"(\D+)([1-9])(\D*)", key):
            before, digit, after = numbered.groups()
            role, rank = _ROLES.get(before + after, ("", 0))
            if role in _DRUG_ROLES:
                return (role if digit == "1" else role + digit), rank
    phrase = "" if re.search(DEAD, fold(name)) else " ".join(words)
    for role_and_rank, form in _LOOSE_NAMES.items():
        if re.fullmatch(form, phrase):
            return role_and_rank
    return "", 0


def role_of(name: str) -> str:
    """The role that a column of this name plays, such as "time" or "dose", or "" if none."""
    return _role(name)[0]


def rank_of(name: str) -> float:
    """How well a name fits its role: the lower, the better."""
    return _role(name)[1]


@lru_cache(maxsize=256)
def drug_named_in(name: str) -> str:
    """The drug whose doses a column holds, by a name like "Erlotinib (nM)", or "" if none."""
    unit = dose_unit_in(name)
    if role_of(name) or _NOT_A_DRUG.search(name) or unit == "%":
        return ""
    if not unit and not _DOSE_WORD.search(name):
        return ""
    drug = _DOSE_WORD.sub(" ", _DOSE_UNIT.sub(" ", name))
    drug = " ".join(re.sub(r"[(（\[]\s*[)）\]]|[\[\]]", " ", drug).split()).strip(" _.,:/-")
    return drug if re.search(r"[^\W\d_]", drug) and not role_of(drug) else ""


def unclaimed(names: Sequence[str], options: ReadOptions) -> list[str]:
    """The names, with those blank that the options use as conditions and so can have no role."""
    pairs = options.condition.split(" / ") if options.condition else ()
    claimed = set(map(fold, options.pool))
    claimed |= {fold(pair.split("=")[0]) for pair in pairs if "=" in pair}
    return ["" if fold(name) in claimed else name for name in names]


def chosen_place(names: Sequence[str], role: str, name: str) -> int:
    """The place of the column that the user has named for a role."""
    places = [place for place, own in enumerate(names) if fold(own) == fold(str(name))]
    if len(places) != 1:
        raise InputError(
            f"the {role} column {name!r} must be exactly one of {listing(filter(None, names))}"
        )
    return places[0]


def find_roles(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The column that plays each role. A role that is chosen as "" has none."""
    roles = {role: chosen_place(names, role, name) for role, name in chosen.items() if name != ""}
    claims: dict[str, list[tuple[float, int]]] = {}
    for place, (role, rank) in enumerate(map(_role, names)):
        if role and role not in chosen and place not in roles.values():
            claims.setdefault(role, []).append((rank, place))
    for role, ranked in claims.items():
        best = [place for rank, place in ranked if rank == min(ranked)[0]]
        if len(best) > 1 and role not in ("clock", "remark", "site"):
            raise tie_error(role, [names[place] for place in best])
        roles[role] = best[0]
    return roles


def tie_error(role: str, names: Sequence[str]) -> InputError:
    """The error for columns that have an equal claim to a role."""
    advice = f"Pick one with {column_flag(role)}"
    if len(set(map(fold, names))) == 1:
        advice = "Rename one, or put each table in a file or sheet of its own"
    return InputError(f"the columns {listing(names)} could each be the {role}. {advice}")


@lru_cache(maxsize=256)
def dose_unit_in(name: str) -> str:
    """The unit of dose in a name such as "Conc (nM)", or ""."""
    match = _DOSE_UNIT.search(name)
    return units.dose_unit(match[1]) if match else ""


def time_unit_in(name: str) -> str:
    """The unit of time in a name such as "Time (hours)", or ""."""
    words = re.findall(r"[a-z]+", name.casefold())
    return next((units.TIME_UNITS[word] for word in words if word in units.TIME_UNITS), "")


@lru_cache(maxsize=256)
def measure_in(name: str) -> str:
    """What a column or metric of this name measures, or "" if it does not say."""
    kinds = (kind for kind, words in _MEASURES.items() if re.search(words, name.casefold()))
    return next(kinds, "")
