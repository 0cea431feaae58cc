"""Reading TOML files, and the arguments of a model from one."""

from __future__ import annotations

import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from fastbranch.errors import InputError, check_keys, suggest
from fastbranch.model.reactions import Reaction

FORMAT_VERSION = 1
_PRESETS = Path(__file__).with_name("presets")
_MAX_BYTES = 1_000_000  # a model or a study takes a few thousand
_REQUIRED = ("types", "reactions", "parameters")
# Saved models have these only if they are used, so that earlier releases can read the others.
SELDOM_USED = ("traits", "washes")
_OPTIONAL = (
    "start",
    "constraints",
    "generations",
    "likelihood",
    "effect_time",
    "name",
    *SELDOM_USED,
)


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The table in a model file or a study file, less its `format_version`."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError("it is over 1 MB")
        table = tomllib.loads(data.decode("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None
    if table.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: this release reads only format_version {FORMAT_VERSION}")
    return table


def model_table(path: Path) -> dict[str, Any]:
    """The table of a model file. One that `extends` presets has only what it adds, or changes.

    The parameters that it names in `without` are taken away.
    """
    own = read_toml(path)
    presets, without = own.pop("extends", []), own.pop("without", [])
    if not (isinstance(presets, list) and isinstance(without, list)):
        raise InputError("extends and without must be lists of names")
    if not (presets or without):
        return own
    table: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    reactions = {}
    for part in (*(model_table(preset_path(name)) for name in presets), own):
        table |= part
        try:
            parameters |= part.get("parameters", {})
            for entry in part.get("reactions", ()):
                reactions[entry.get("kind"), entry.get("type"), entry.get("to")] = entry
        except (TypeError, ValueError, AttributeError):
            raise InputError("parameters must be a table, and reactions a list of tables") from None
    parameters = {key: spec for key, spec in parameters.items() if key not in without}
    return table | {"reactions": list(reactions.values()), "parameters": parameters}


def preset_path(name: object) -> Path:
    """The file of a preset."""
    names = sorted(path.stem for path in _PRESETS.glob("*.toml"))
    if name not in names:
        raise InputError(suggest("preset", name, names))
    return _PRESETS / f"{name}.toml"


def model_arguments(table: Any) -> dict[str, Any]:
    """The arguments of `Model` that a plain table stands for."""
    check_keys(table, "model", _REQUIRED, _OPTIONAL)
    if not isinstance(table["reactions"], list):
        raise InputError("reactions must be a list")
    reactions = []
    for number, entry in enumerate(table["reactions"], 1):
        check_keys(entry, f"reaction {number}", ("kind", "type"), ("to", "rate", "drug"))
        try:
            reactions.append(Reaction(**entry))
        except InputError as error:
            raise InputError(f"reaction {number}: {error}") from None
    return {**table, "reactions": reactions}
