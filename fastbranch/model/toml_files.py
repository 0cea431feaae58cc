"""Reading TOML files, and the arguments of a model from one."""

from __future__ import annotations

import tomllib
from os import PathLike
from typing import Any

from fastbranch.errors import InputError, check_keys
from fastbranch.model.reactions import Reaction

FORMAT_VERSION = 1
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
