"""A model: types, reactions, parameters and a starting mix."""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from fastbranch.display import ShownInNotebooks
from fastbranch.errors import InputError, suggest
from fastbranch.kernels.tables import LIKELIHOODS, OPTIONS
from fastbranch.model import bounds
from fastbranch.model import constraints as linear
from fastbranch.model.reactions import KINDS, Reaction
from fastbranch.model.roles import ROLES
from fastbranch.model.toml_files import model_arguments, read_toml

MAX_TYPES = 32
_STABLE_WITHOUT = "stable without "
Spec = float | tuple[bounds.Bound, bounds.Bound] | str
# A reaction of an existing model may have named its rate like any other option, and keeps it.
_RESERVED = (
    "k",
    "t0",
    "c",
    "cv",
    "cv_first",
    "sd_well",
    "sd_dose",
    "drift1",
    "drift2",
    "scale",
    "n0",
)
_PAIRED_OPTIONS = {
    "a delayed onset": ("k", "t0"),
    "a lag": ("lag", "lag_time"),
}


@dataclass(frozen=True)
class Model(ShownInNotebooks, shown_by="input_text.of_model"):
    """A multi-type branching process under a drug.

    Parameters
    ----------
    types : sequence of str
        The names of the cell types. The first is reported as the resistant one.
    reactions : sequence of Reaction
        What the cells do.
    parameters : mapping
        For each name, its search bounds `(low, high)`, a fixed value, or the name of another
        parameter whose value it shares. A bound or a value may be a multiple of a measure of the
        screen, such as "2 * growth".
    start : str or mapping, default "stable"
        The mix at time 0: "stable"; "stable without alpha_s", the stable proportion if those rates
        were 0; "estimated", with parameters `p_r` and so on for all types but the last; or fixed
        shares by type.
    constraints : sequence of str, optional
        Linear inequalities, such as "alpha_r <= alpha_s".
    generations : mapping, optional
        The most times that a type divides, as in `{"s": 3}`.
    likelihood : {"clt", "lln", "lln-averaged", "log"}, default "clt"
        The one that `fit` uses unless told otherwise.
    effect_time : float, default 1
        A drug's log H is a rate per this much time.
    name : str, default "model"
        A label for results.

    Raises
    ------
    InputError
        If a part is missing or not valid. The message names it.
    """

    types: Sequence[str]
    reactions: Sequence[Reaction]
    parameters: Mapping[str, Any]
    _: KW_ONLY
    start: str | Mapping[str, float] = "stable"
    constraints: Sequence[str] = ()
    generations: Mapping[str, int] = field(default_factory=dict)
    likelihood: str = "clt"
    effect_time: float = 1.0
    name: str = "model"

    def __post_init__(self) -> None:
        for key in ("types", "reactions", "constraints"):
            if not isinstance(getattr(self, key), list | tuple):
                raise InputError(f"{key} must be a list")
            object.__setattr__(self, key, tuple(getattr(self, key)))
        for key in ("parameters", "generations"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must be a table of names and values")
        specs = {name: _spec(name, spec) for name, spec in self.parameters.items()}
        object.__setattr__(self, "parameters", specs)
        if not isinstance(self.name, str):
            raise InputError("name must be text")
        if not (is_number(self.effect_time) and self.effect_time > 0):
            raise InputError("effect_time must be a number above 0")
        check_likelihood(self.likelihood)
        self._check_types()
        self._check_start()
        self._check_parameters()

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> Model:
        """Read a model file.

        Parameters
        ----------
        path : path
            A TOML file with the arguments of `Model` as its keys.

        Returns
        -------
        Model
            It is named after the file, unless that gives a name.

        Raises
        ------
        InputError
            If the file cannot be read, or describes no valid model.
        """
        table = {"name": Path(path).stem} | read_toml(path)
        try:
            return cls(**model_arguments(table))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return tuple(name for name, spec in self.parameters.items() if isinstance(spec, tuple))

    def with_parameters(self, **specs: Any) -> Model:
        """A copy with parameters added, or with other bounds or fixed values.

        Parameters
        ----------
        **specs
            For each name, bounds, a value or another name, as in `cv=(0, 0.2)`.

        Returns
        -------
        Model
            The copy.

        Raises
        ------
        InputError
            If the model cannot take such a parameter or value.
        """
        return dataclasses.replace(self, parameters={**self.parameters, **specs})

    @cached_property
    def _roles(self) -> dict[str, str]:
        """The role of every parameter that the model can take."""
        roles = {name: name for name in _RESERVED}
        wanted = [(f"p_{name}", "share") for name in self.types[:-1] if self.start == "estimated"]
        for reaction in self.reactions:
            wanted.append((reaction.rate, "rate"))
            if reaction.drug:
                hill = zip("bEm", (KINDS[reaction.kind].effect, "E", "m"), strict=True)
                wanted += [(f"{letter}_{reaction.drug}", role) for letter, role in hill]
        for name, role in wanted:
            if roles.setdefault(name, role) != role:
                raise InputError(f"parameter {name} is used both as {roles[name]} and as {role}")
        return roles | {name: name for name in OPTIONS if name not in roles}

    @cached_property
    def _options(self) -> frozenset[str]:
        """The options that the model lists."""
        return frozenset(self.parameters.keys() & {n for n in OPTIONS if self._roles[n] == n})

    @cached_property
    def _constraints(self) -> list[linear.Constraint]:
        shares = [name for name, role in self._roles.items() if role == "share"]
        whole = [" + ".join(shares) + " <= 1"] if len(shares) > 1 else []
        return [linear.parse(text) for text in (*self.constraints, *whole)]

    def _check_types(self) -> None:
        for name in self.types:
            if not isinstance(name, str) or not re.fullmatch(r"\w+", name, re.ASCII):
                raise InputError(f"types: {name!r} must be a name of letters, digits and _")
        if not self.types or len(set(self.types)) != len(self.types):
            raise InputError("types must list at least one type, and each only once")
        for name, limit in self.generations.items():
            if name not in self.types:
                raise InputError(f"generations: {suggest('type', name, self.types)}")
            if type(limit) is not int or limit < 0:
                raise InputError(f"generations: G of {name} must be a whole number of 0 or more")
        if len(self.types) + sum(self.generations.values()) > MAX_TYPES:
            raise InputError(f"a model has at most {MAX_TYPES} cell types, generations included")
        if not self.reactions:
            raise InputError("reactions must list at least one reaction")
        for number, reaction in enumerate(self.reactions, 1):
            if not isinstance(reaction, Reaction):
                raise InputError(f"reaction {number} must be a Reaction")
            for name in {reaction.type, reaction.to or reaction.type} - set(self.types):
                raise InputError(f"reaction {number}: {suggest('type', name, self.types)}")
            if reaction in self.reactions[: number - 1]:
                raise InputError(f"reaction {number} is listed twice")
            for other in self.reactions[: number - 1]:
                joined = other.type + other.to == reaction.type + reaction.to
                if joined and other.type != reaction.type and other.rate == reaction.rate:
                    raise InputError(f"reaction {number}: {other.rate} is ambiguous; name its rate")

    def _check_start(self) -> None:
        if not isinstance(self.start, Mapping):
            if not (starts_stable(self) or self.start == "estimated"):
                raise InputError(
                    'start must be "stable", "stable without RATE", "estimated" or shares such as '
                    "{s = 1}"
                )
            rates = [reaction.rate for reaction in self.reactions]
            if unknown := [name for name in left_out_of_stable(self) if name not in rates]:
                raise InputError(f"start: {suggest('rate', unknown[0], rates)}")
            return
        for name, share in self.start.items():
            if name not in self.types:
                raise InputError(f"start: {suggest('type', name, self.types)}")
            if not (is_number(share) and share >= 0):
                raise InputError(f"start: the share of {name} must be a number of 0 or more")
        if not math.isclose(sum(self.start.values()), 1):
            raise InputError("start: the shares must add up to 1")

    def _check_parameters(self) -> None:
        specs, roles = self.parameters, self._roles
        for name, spec in specs.items():
            if name not in roles:
                raise InputError(f"parameters: {suggest('parameter', name, roles)}")
            if isinstance(spec, str) and isinstance(specs.get(spec, spec), str):
                raise InputError(f"parameter {name} shares {spec!r}, which needs bounds or a value")
            held, role = specs[source_of(self, name)], ROLES[roles[name]]
            for value in held if isinstance(held, tuple) else [held]:
                if not isinstance(value, str) and not role.allows(value):
                    raise InputError(f"parameter {name} must be {role.describe()}, not {value:g}")
        for name, kind in roles.items():
            if name not in specs and kind not in (*OPTIONS, "m"):
                raise InputError(f"parameters: {name} needs bounds [low, high] or a fixed value")
        for what, (one, other) in _PAIRED_OPTIONS.items():
            if (one in self._options) != (other in self._options):
                raise InputError(f"parameters: {what} needs both {one} and {other}")
        if "crowding" in self._options and "capacity" not in self._options:
            raise InputError("parameters: crowding needs a capacity")
        for constraint in self._constraints:
            for name in constraint.weights.keys() - specs.keys():
                problem = suggest("parameter", name, specs)
                raise InputError(f"constraint {constraint.text!r}: {problem}")


# The functions below are for the rest of the package. As methods they would be public for good.


def roles_of(model: Model) -> dict[str, str]:
    """For every parameter that the model can take, its key in `roles.ROLES`."""
    return model._roles  # noqa: SLF001


def options_of(model: Model) -> frozenset[str]:
    """The options that the model lists, such as `cv` or `capacity`."""
    return model._options  # noqa: SLF001


def constraints_of(model: Model) -> list[linear.Constraint]:
    """The model's constraints as weights and limits, with that on the sum of its shares."""
    return model._constraints  # noqa: SLF001


def source_of(model: Model, name: str) -> str:
    """The parameter that holds the named one's value: itself, unless it shares another's."""
    spec = model.parameters[name]
    return spec if isinstance(spec, str) else name


def starts_stable(model: Model) -> bool:
    """Whether the mix at time 0 is a stable proportion."""
    return model.start == "stable" or bool(left_out_of_stable(model))


def left_out_of_stable(model: Model) -> list[str]:
    """The rates that a start such as "stable without alpha_s, nu_sr" takes as 0."""
    if not (isinstance(model.start, str) and model.start.startswith(_STABLE_WITHOUT)):
        return []
    return [name.strip() for name in model.start.removeprefix(_STABLE_WITHOUT).split(",")]


def is_number(value: Any) -> bool:
    real = type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    return real and bool(-1e300 < value < 1e300)


def check_likelihood(name: str) -> int:
    if name not in LIKELIHOODS:
        raise InputError(suggest("likelihood", name, LIKELIHOODS))
    return LIKELIHOODS.index(name)


def _spec(name: str, spec: Any) -> Spec:
    if type(spec) is float and is_number(spec):  # the usual cases, since models are often copied
        return spec
    if (
        type(spec) is tuple
        and [*map(type, spec)] == [float] * 2
        and -1e300 < spec[0] < spec[1] < 1e300
    ):
        return spec
    if bounds.is_relative(spec):  # it counts as free until a screen gives it its value
        spec = spec, spec
    if isinstance(spec, str):
        return spec
    if is_number(spec):
        return float(spec)
    spec = spec.tolist() if hasattr(spec, "tolist") else spec
    is_pair = isinstance(spec, list | tuple) and len(spec) == 2
    if is_pair and any(map(bounds.is_relative, spec)):
        low, high = (float(end) if is_number(end) else bounds.checked(name, end) for end in spec)
        return low, high
    if is_pair and all(map(is_number, spec)):
        if spec[0] > spec[1]:
            raise InputError(f"parameter {name}: the lower bound {spec[0]} is above {spec[1]}")
        return (float(spec[0]), float(spec[1])) if spec[0] < spec[1] else float(spec[0])
    raise InputError(
        f"parameter {name} must be bounds [low, high], a number or another name, not {spec!r}"
    )
