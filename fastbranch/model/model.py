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
from fastbranch.errors import InputError, check_keys, suggest
from fastbranch.kernels.tables import LIKELIHOODS, OPTIONS
from fastbranch.model import bounds
from fastbranch.model import constraints as linear
from fastbranch.model.reactions import KINDS, Reaction, hill_names
from fastbranch.model.roles import HUGE, ROLES
from fastbranch.model.toml_files import model_arguments, model_table

MAX_TYPES = 32  # generations included; the exact simulator packs two bits a type into 64
_STABLE_WITHOUT = "stable without "
# What a model says of a parameter: a fixed value, search bounds, or the name of one that it shares.
Spec = float | tuple[bounds.Bound, bounds.Bound] | str
# The options whose names no rate may take. A rate may be named like any other option, so that a
# new option never breaks a model file; that model then cannot use the option.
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
    "a memory": ("k_on", "k_off"),
}
TRAITS = ("resistant", "counted", "takes_room")  # in the order of `ModelTable.traits`


@dataclass(frozen=True)
class Model(ShownInNotebooks, shown_by="input_text.of_model"):
    """A multi-type branching process under a drug.

    Parameters
    ----------
    types : sequence of str
        The names of the cell types. The first is the resistant one, unless `traits` differ.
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
    traits : mapping, optional
        For any type, whether it is "resistant", is "counted" and "takes_room", as in
        `{"dead": {"takes_room": False}}`. By default all are counted and take up room.
    washes : sequence of float, optional
        Times at which every well loses cells as in a change of medium, although its schedule has
        no step then. The drug is not renewed.

    Raises
    ------
    InputError
        If a part is missing or not valid. The message names it.

    Examples
    --------
    Sensitive cells divide, die faster under the drug, and switch to a resistant type. A pair gives
    search bounds, a number fixes a value, and a name shares that parameter's value.

    >>> import fastbranch as fb
    >>> model = fb.Model(
    ...     types=["r", "s"],
    ...     reactions=[
    ...         fb.Reaction("division", "r"),
    ...         fb.Reaction("division", "s"),
    ...         fb.Reaction("death", "s", drug=True),
    ...         fb.Reaction("switch", "s", to="r"),
    ...     ],
    ...     parameters={
    ...         "alpha_s": (0, 0.1),
    ...         "alpha_r": "alpha_s",
    ...         "beta_s": 0.01,
    ...         "b_beta_s": (0.5, 1),
    ...         "E_beta_s": (0.01, 10),
    ...         "mu_sr": (0, 0.001),
    ...     },
    ...     start={"s": 1},
    ... )
    >>> model.names
    ('alpha_s', 'b_beta_s', 'E_beta_s', 'mu_sr')
    >>> model.with_parameters(mu_sr=0).names
    ('alpha_s', 'b_beta_s', 'E_beta_s')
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
    traits: Mapping[str, Mapping[str, bool]] = field(default_factory=dict)
    washes: Sequence[float] = ()

    def __post_init__(self) -> None:
        for key in ("types", "reactions", "constraints", "washes"):
            if not isinstance(getattr(self, key), list | tuple):
                raise InputError(f"{key} must be a list")
            object.__setattr__(self, key, tuple(getattr(self, key)))
        for key in ("parameters", "generations", "traits"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must be a table of names and values")
        specs = {name: _spec(name, spec) for name, spec in self.parameters.items()}
        object.__setattr__(self, "parameters", specs)
        if not isinstance(self.name, str):
            raise InputError("name must be text")
        if not (is_number(self.effect_time) and self.effect_time > 0):
            raise InputError("effect_time must be a number above 0")
        check_likelihood(self.likelihood)
        if not all(is_number(time) and time > 0 for time in self.washes):
            raise InputError("washes must be times above 0")
        self._check_types()
        self._check_traits()
        self._check_reactions()
        self._check_start()
        self._check_parameters()
        self._check_options()
        self._check_constraints()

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
        table = {"name": Path(path).stem} | model_table(Path(path))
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
        needed = []
        if self.start == "estimated":
            needed += [(f"p_{name}", "share") for name in self.types[:-1]]
        for reaction in self.reactions:
            needed.append((reaction.rate, "rate"))
            if reaction.drug:
                b, e, m = hill_names(reaction.drug)
                needed += [(b, KINDS[reaction.kind].effect), (e, "E"), (m, "m")]
        for name, role in needed:
            if roles.setdefault(name, role) != role:
                raise InputError(f"parameter {name} is used both as {roles[name]} and as {role}")
        return roles | {name: name for name in OPTIONS if name not in roles}

    @cached_property
    def _options(self) -> frozenset[str]:
        """The options that the model lists."""
        available = {name for name in OPTIONS if self._roles[name] == name}  # not taken by a rate
        return frozenset(self.parameters.keys() & available)

    @cached_property
    def _constraints(self) -> list[linear.Constraint]:
        shares = [name for name, role in self._roles.items() if role == "share"]
        texts = list(self.constraints)
        if len(shares) > 1:
            texts.append(" + ".join(shares) + " <= 1")
        return [linear.parse(text) for text in texts]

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

    def _check_traits(self) -> None:
        for name, traits in self.traits.items():
            if name not in self.types:
                raise InputError(f"traits: {suggest('type', name, self.types)}")
            check_keys(traits, f"traits of {name}", (), TRAITS)
            if not all(isinstance(has, bool) for has in traits.values()):
                raise InputError(f"traits of {name} must be true or false")
        if self.traits and not types_with(self, "counted"):
            raise InputError("traits: at least one type must be counted")

    def _check_reactions(self) -> None:
        if not self.reactions:
            raise InputError("reactions must list at least one reaction")
        for number, reaction in enumerate(self.reactions, 1):
            if not isinstance(reaction, Reaction):
                raise InputError(f"reaction {number} must be a Reaction")
            for name in (reaction.type, reaction.to or reaction.type):
                if name not in self.types:
                    raise InputError(f"reaction {number}: {suggest('type', name, self.types)}")
            earlier = self.reactions[: number - 1]
            if reaction in earlier:
                raise InputError(f"reaction {number} is listed twice")
            for other in earlier:
                # Switches from a to bc and from ab to c would both be called mu_abc.
                spelled_alike = other.type + other.to == reaction.type + reaction.to
                if spelled_alike and other.type != reaction.type and other.rate == reaction.rate:
                    raise InputError(f"reaction {number}: {other.rate} is ambiguous; name its rate")

    def _check_start(self) -> None:
        if isinstance(self.start, Mapping):
            self._check_fixed_shares(self.start)
            return
        if not (starts_stable(self) or self.start == "estimated"):
            raise InputError(
                'start must be "stable", "stable without RATE", "estimated" or shares such as '
                "{s = 1}"
            )
        rates = [reaction.rate for reaction in self.reactions]
        for name in left_out_of_stable(self):
            if name not in rates:
                raise InputError(f"start: {suggest('rate', name, rates)}")

    def _check_fixed_shares(self, shares: Mapping[str, float]) -> None:
        for name, share in shares.items():
            if name not in self.types:
                raise InputError(f"start: {suggest('type', name, self.types)}")
            if not (is_number(share) and share >= 0):
                raise InputError(f"start: the share of {name} must be a number of 0 or more")
        if not math.isclose(sum(shares.values()), 1):
            raise InputError("start: the shares must add up to 1")

    def _check_parameters(self) -> None:
        specs = self.parameters
        roles = self._roles
        for name, spec in specs.items():
            if name not in roles:
                raise InputError(f"parameters: {suggest('parameter', name, roles)}")
            if isinstance(spec, str) and isinstance(specs.get(spec, spec), str):
                raise InputError(f"parameter {name} shares {spec!r}, which needs bounds or a value")
            role = ROLES[roles[name]]
            source_spec = specs[spec] if isinstance(spec, str) else spec
            values = source_spec if isinstance(source_spec, tuple) else (source_spec,)
            for value in values:
                # A bound such as "2 * growth" has no value until there is a screen.
                if not isinstance(value, str) and not role.allows(value):
                    raise InputError(f"parameter {name} must be {role.describe()}, not {value:g}")
        for name, role_name in roles.items():
            # A Hill exponent that is not given is 1.
            if name not in specs and role_name not in OPTIONS and role_name != "m":
                raise InputError(f"parameters: {name} needs bounds [low, high] or a fixed value")

    def _check_options(self) -> None:
        for feature, (first, second) in _PAIRED_OPTIONS.items():
            if (first in self._options) != (second in self._options):
                raise InputError(f"parameters: {feature} needs both {first} and {second}")
        for option, needed in (("crowding", "capacity"), ("lag_drug", "lag")):
            if option in self._options and needed not in self._options:
                raise InputError(f"parameters: {option} needs a {needed}")

    def _check_constraints(self) -> None:
        for constraint in self._constraints:
            unknown = constraint.weights.keys() - self.parameters.keys()
            if unknown:
                problem = suggest("parameter", next(iter(unknown)), self.parameters)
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


def types_with(model: Model, trait: str) -> list[str]:
    """The types that have one of the TRAITS. A lone type has none that it could be resistant to."""
    usual = model.types if trait != "resistant" else model.types[: len(model.types) > 1]
    return [name for name in model.types if model.traits.get(name, {}).get(trait, name in usual)]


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
    """Whether this is a real number of a usable size. True, False, NaN and infinity are not."""
    real = type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    return real and bool(-HUGE < value < HUGE)


def check_likelihood(name: str) -> int:
    """The kernels' number for a likelihood. Raises `InputError` if there is none of that name."""
    if name not in LIKELIHOODS:
        raise InputError(suggest("likelihood", name, LIKELIHOODS))
    return LIKELIHOODS.index(name)


def _spec(name: str, spec: Any) -> Spec:
    """What a user gave for a parameter, checked and in its standard form."""
    # Models are often copied, and then every spec is in its standard form already.
    if type(spec) is tuple and len(spec) == 2:
        low, high = spec
        if type(low) is float and type(high) is float and -HUGE < low < high < HUGE:
            return low, high
    elif type(spec) is float and -HUGE < spec < HUGE:
        return spec
    if bounds.is_relative(spec):  # it counts as free until a screen gives it its value
        spec = spec, spec
    if isinstance(spec, str):
        return spec
    if is_number(spec):
        return float(spec)
    if hasattr(spec, "tolist"):  # a NumPy array
        spec = spec.tolist()
    is_pair = isinstance(spec, list | tuple) and len(spec) == 2
    if is_pair and any(map(bounds.is_relative, spec)):
        low, high = (float(end) if is_number(end) else bounds.checked(name, end) for end in spec)
        return low, high
    if is_pair and all(map(is_number, spec)):
        low, high = spec
        if low > high:
            raise InputError(f"parameter {name}: the lower bound {low} is above {high}")
        return (float(low), float(high)) if low < high else float(low)
    raise InputError(
        f"parameter {name} must be bounds [low, high], a number or another name, not {spec!r}"
    )
