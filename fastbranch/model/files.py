"""Models as TOML files and plain tables, and the presets that ship with the package."""

from __future__ import annotations

import dataclasses
from itertools import pairwise
from pathlib import Path
from typing import Any

from fastbranch.errors import InputError, whole_number
from fastbranch.model.model import MAX_TYPES, Model
from fastbranch.model.reactions import Reaction
from fastbranch.model.toml_files import SELDOM_USED, model_arguments, model_table, preset_path


def from_table(table: Any) -> Model:
    """The model that a plain table describes, as in a model file or a saved result."""
    return Model(**model_arguments(table))


def to_table(model: Model) -> dict[str, Any]:
    """The reverse of `from_table`."""
    table = dataclasses.asdict(model)
    table = {key: value for key, value in table.items() if value or key not in SELDOM_USED}
    return table | {"reactions": list(table["reactions"])}


def preset(name: str, **options: int) -> Model:
    """A published model, or one of the verdict's.

    Parameters
    ----------
    name : str
        Such as "base" or "induction". docs/models.md lists them.
    **options : int
        `G`, the most divisions, for "limited-division"; `K`, the number of types, for "mixture".

    Returns
    -------
    Model
        The model, with its search bounds.

    Raises
    ------
    InputError
        If there is no such preset or option.
    """
    model = from_table(model_table(preset_path(name)) | {"name": name})
    for key, value in options.items():
        if (name, key) == ("limited-division", "G"):
            limit = whole_number("G", value, 0, MAX_TYPES - 2)
            model = dataclasses.replace(model, generations={"s": limit})
            if limit == 0:  # the cells never divide, so there is no rate to estimate
                model = model.with_parameters(alpha_s=0)
        elif (name, key) == ("mixture", "K"):
            model = _mixture(model, whole_number("K", value, 1, MAX_TYPES))
        else:
            raise InputError(f"preset {name} has no option {key!r}")
        model = dataclasses.replace(model, name=f"{name}:{key}={value}")
    return model


def resolve(text: str, folder: Path = Path()) -> Model:
    """A model from a file's name, a preset's name, or `name:G=3`."""
    if text.lower().endswith(".toml") or (folder / text).is_file():
        return Model.from_toml(folder / text)
    name, _, option = text.partition(":")
    if not option:
        return preset(name)
    key, _, value = option.partition("=")
    if not (value.isdecimal() and len(value) < 9 and key in ("G", "K")):
        raise InputError(f"cannot read {text!r}; write limited-division:G=3 or mixture:K=3")
    return preset(name, **{key: int(value)})


def _mixture(two_types: Model, type_count: int) -> Model:
    """The two-type mixture with more or fewer types, each built like its r and ordered by E."""
    resistant = ["r" if i == 1 else f"r{i}" for i in range(1, type_count)]
    types = [*resistant, "s"]
    specs: dict[str, Any] = {}
    for name, spec in two_types.parameters.items():
        if name.endswith("_r"):
            stem = name.removesuffix("_r")
            specs |= {f"{stem}_{cell_type}": spec for cell_type in resistant}
        else:
            specs[name] = spec
    reactions = [
        Reaction(reaction.kind, cell_type, drug=bool(reaction.drug))
        for cell_type in types
        for reaction in two_types.reactions
        if reaction.type == "r"
    ]
    return dataclasses.replace(
        two_types,
        types=types,
        reactions=reactions,
        parameters=specs,
        constraints=[f"E_beta_{higher} >= E_beta_{lower}" for higher, lower in pairwise(types)],
    )
