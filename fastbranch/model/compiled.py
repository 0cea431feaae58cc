"""A model in the form that the kernels take.

The kernels know no names. They take all values in one vector, `theta`, and tables of indices into
it, called slots. `theta` holds, in order:

    the constants 0 and 1, for whatever the model lacks
    the parameters; those that share a value share a slot
    the starting shares, if the model fixes them
    the model's `effect_time`

In the shapes of arrays, K counts the kernels' types, J the rows of reactions and T the times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.data.schedule import Schedule, level_at
from fastbranch.errors import InputError, suggest
from fastbranch.kernels import tables as tb
from fastbranch.kernels.growth import growth_curve
from fastbranch.kernels.moments import first_mix, moments, rates_at
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import (
    TRAITS,
    Model,
    is_number,
    left_out_of_stable,
    options_of,
    roles_of,
    source_of,
    starts_stable,
    types_with,
)
from fastbranch.model.reactions import KINDS, Reaction, hill_names
from fastbranch.model.roles import ROLES

_EFFECTS = {"cytotoxic": tb.CYTOTOXIC, "transition": tb.TRANSITION, "cytostatic": tb.CYTOSTATIC}

_CONSTANTS = (0.0, 1.0)  # at the slots tb.ZERO and tb.ONE
_SHARE_TOLERANCE = 1e-8  # by which rounding may take the sum of the starting shares over 1
_SMALLEST_COUNT = 1e-300  # keeps the log of an empty well finite


class _Stage(NamedTuple):
    """One of the kernels' types. A type whose divisions are not limited has only generation 0."""

    type: str
    generation: int


class _Rule(NamedTuple):
    """Where a parameter's value goes in `theta`, and the range that its role allows."""

    slot: int
    low: float
    high: float


class Compiled:
    """The reaction table of a model, and the slot of each parameter in `theta`.

    Each generation of a type is a type of its own here.

    Attributes
    ----------
    size : int
        K, the number of the kernels' types.
    members : [K, model types]
        1 where a kernel's type is a generation of a model's type, and else 0.
    slots, rules : dict
        For each parameter, its slot; and that slot with the lowest and highest value allowed.
    free : array of int
        The slots of the free parameters, in the order of `model.names`.
    template : array
        A `theta` with NaN for each free parameter.
    table : ModelTable
        What the kernels take.

    Notes
    -----
    `moments` describes a well in which divisions neither lag nor crowd, and `curve` the real one.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._stages = [
            _Stage(name, generation)
            for name in model.types
            for generation in range(model.generations.get(name, 0) + 1)
        ]
        # One type runs on the two-type kernels, beside an empty one.
        self.size = max(2, len(self._stages))
        self.members = np.zeros((self.size, len(model.types)))
        for i, stage in enumerate(self._stages):
            self.members[i, model.types.index(stage.type)] = 1

        values = self._assign_slots()
        start, fixed_shares = self._start_table(first_slot=len(values))
        self.template = np.array([*values, *fixed_shares, model.effect_time], np.float64)
        options = self._option_slots(effect_time_slot=len(self.template) - 1)

        reactions, changes, rate_names = self._reaction_tables()
        is_left_out = np.isin(rate_names, left_out_of_stable(model))
        has_several_types = len(model.types) > 1
        has = [[name in types_with(model, trait) for name in model.types] for trait in TRAITS]
        traits = np.array(has, float) @ self.members.T
        traits[[tb.COUNTED, tb.TAKES_ROOM], len(self._stages) :] = 1  # an empty type is like any
        self.table = tb.ModelTable(
            # A pair selects the kernels that are compiled for two types; see kernels/small.py.
            types=(0, 0) if self.size == 2 else self.size,
            reactions=reactions,
            change=changes,
            options=options,
            start=start,
            stable=starts_stable(model) and has_several_types,
            stable_rates=np.where(is_left_out, tb.ZERO, reactions[:, tb.RATE]),
            traits=traits,
        )
        self.resistant, self.counted, _ = traits

    def _assign_slots(self) -> list[float]:
        """Give each parameter its slot. Returns `theta` up to the last, with NaN where free."""
        model = self.model
        specs = model.parameters
        roles = roles_of(model)
        owners = [name for name in specs if source_of(model, name) == name]
        self.slots = {
            name: len(_CONSTANTS) + owners.index(source_of(model, name)) for name in specs
        }
        self.free = np.array([self.slots[name] for name in model.names], np.int64)
        self.rules: dict[str, _Rule] = {}
        for name, slot in self.slots.items():
            role = ROLES[roles[name]]
            self.rules[name] = _Rule(slot, role.low, role.high)
        self._free_slots = set(self.free.tolist())
        self._share_slots = [self.slots[name] for name in specs if roles[name] == "share"]
        return [*_CONSTANTS, *(np.nan if name in model.names else specs[name] for name in owners)]

    def _start_table(self, first_slot: int) -> tuple[tb.Ints, list[float]]:
        """`ModelTable.start`, and any fixed shares, which belong in `theta` from `first_slot`."""
        start = np.array([[tb.ZERO, 0]] * self.size, np.int64)
        fixed_shares: list[float] = []
        for i, stage in enumerate(self._stages):
            start[i, tb.ENTRY] = i - stage.generation  # every cell starts in generation 0
            if stage.generation > 0:
                continue
            if isinstance(self.model.start, Mapping):
                start[i, tb.SHARE] = first_slot + len(fixed_shares)
                fixed_shares.append(self.model.start.get(stage.type, 0.0))
            else:
                start[i, tb.SHARE] = self.slots.get(f"p_{stage.type}", tb.REST)
        return start, fixed_shares

    def _option_slots(self, effect_time_slot: int) -> tb.Ints:
        """`ModelTable.options`. An option that the model does not list is 0, but for these few."""
        defaults = {"scale": tb.ONE, "crowding": tb.ONE, "effect_time": effect_time_slot}
        listed = options_of(self.model)
        slots = [
            self.slots[name] if name in listed else defaults.get(name, tb.ZERO)
            for name in tb.OPTIONS
        ]
        return np.array(slots, tb.SLOT)

    def _reaction_tables(self) -> tuple[tb.Ints, Floats, list[str]]:
        """`ModelTable.reactions`, `ModelTable.change`, and the name of each row's rate.

        A reaction has a row for each generation of its type that can take part in it.
        """
        rows, changes, rate_names = [], [], []
        for reaction in self.model.reactions:
            effect = _EFFECTS[KINDS[reaction.kind].effect] if reaction.drug else tb.NO_EFFECT
            hill_slots = [self.slots.get(name, tb.ONE) for name in hill_names(reaction.drug)]
            for parent, stage in enumerate(self._stages):
                if stage.type != reaction.type:
                    continue
                change = self._change_in_counts(reaction, parent)
                if change is None:
                    continue
                divides = change.sum() > 0
                rows.append([parent, effect, self.slots[reaction.rate], *hill_slots, divides])
                changes.append(change)
                rate_names.append(reaction.rate)
        if not rows:
            raise InputError(
                "the model has no reaction left: its only division is limited to G = 0"
            )
        return np.array(rows, tb.SLOT), np.array(changes), rate_names

    def _change_in_counts(self, reaction: Reaction, parent: int) -> Floats | None:
        """What one event in a cell of the type `parent` adds [K]; None if it cannot happen."""
        stage = self._stages[parent]
        change = np.zeros(self.size)
        if reaction.kind == "division" and stage.type in self.model.generations:
            if stage.generation == self.model.generations[stage.type]:
                return None  # the last generation does not divide
            change[parent] = -1
            change[parent + 1] = 2  # both daughters are of the next generation
            return change
        kind = KINDS[reaction.kind]
        change[parent] = kind.parent_change
        if reaction.to:
            target = self._stages.index(_Stage(reaction.to, generation=0))
            change[target] = kind.target_change
        return change

    def theta(self, params: Mapping[str, float]) -> Floats:
        """Check users' values and lay them out. They may lie outside the search bounds."""
        if not hasattr(params, "items"):
            raise InputError("params must map the names of parameters to numbers")
        theta = self.template.tolist()
        given: dict[int, str] = {}  # for each slot that has been filled, the name that filled it
        for name, value in params.items():
            if name not in self.rules:
                if _is_inert(name, params):
                    continue
                problem = suggest("parameter", name, self.slots)
                raise InputError(f"model {self.model.name}: {problem}")
            slot, low, high = self.rules[name]
            if not ((isinstance(value, float) or is_number(value)) and low <= value <= high):
                need = ROLES[roles_of(self.model)[name]].describe()
                raise InputError(f"parameter {name} must be {need}, not {value}")
            if slot in given and theta[slot] != value:
                raise InputError(f"{name} and {given[slot]} are shared, so they need one value")
            theta[slot] = value
            given[slot] = name
        if not self._free_slots <= given.keys():
            missing = [name for name in self.model.names if self.slots[name] not in given]
            raise InputError(f"model {self.model.name} needs a value for {', '.join(missing)}")
        if not self.shares_fit(theta):
            raise InputError("the starting shares add up to more than 1")
        return np.array(theta, np.float64)

    def shares_fit(self, theta: Any) -> bool:
        """Whether the estimated starting shares add up to at most 1."""
        if len(self._share_slots) < 2:
            return True
        return bool(sum(theta[slot] for slot in self._share_slots) <= 1 + _SHARE_TOLERANCE)

    def params(self, theta: Floats) -> dict[str, float]:
        """The value of every parameter by name, fixed and shared ones included."""
        values = theta.tolist()
        return {name: values[slot] for name, slot in self.slots.items()}

    def option(self, theta: Floats, which: int) -> float:
        """The value of an option, given its index in `tb.OPTIONS`, such as `tb.SCALE`."""
        return float(theta[self.table.options[which]])

    def mix(self, theta: Floats) -> Floats:
        """The share of each of the K types at time 0."""
        return first_mix(self.table, theta)

    def rates(self, theta: Floats, dose: float, elapsed: float = np.inf) -> Floats:
        """The rate per cell of each reaction [J], this long after the drug was first added."""
        return rates_at(self.table, theta, float(dose), float(elapsed))[0]

    def generator(self, theta: Floats, dose: float) -> Floats:
        """The matrix A [K, K] of d mean / dt = mean · A, once the drug acts in full."""
        parents = np.eye(self.size)[self.table.reactions[:, tb.PARENT]]
        return np.asarray((parents.T * self.rates(theta, dose)) @ self.table.change)

    def steps(self, schedule: Schedule) -> Floats:
        """A schedule as the kernels take it [steps, 3], with a step for each of the `washes`."""
        return _steps(schedule, tuple(self.model.washes))

    def moments(
        self, theta: Floats, arm: Arm, times: Any, mix: Any = (), averaged: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Mean [T, K], step matrices and step noises, from `mix` or the model's at times[0]."""
        times, mix = np.array(times, np.float64), np.array(mix, np.float64)
        if len(mix) == 0:
            mix = self.mix(theta)
        steps = self.steps(arm.schedule)
        return moments(self.table, theta, steps, float(arm.dose), times, mix, averaged)

    def curve(
        self,
        theta: Floats,
        arm: Arm,
        times: Any,
        count: float,
        counted_at: float = 0.0,
        table: tb.ModelTable | None = None,
    ) -> tuple[Floats, Floats]:
        """log N(t) / N(0) [T] and the shares [T, K], in a well with this count at `counted_at`."""
        grid, index = _grid_with(counted_at, np.asarray(times, np.float64).tobytes())
        steps = self.steps(arm.schedule)
        log_count = math.log(max(count, _SMALLEST_COUNT))
        logs, shares = growth_curve(
            table or self.table, theta, steps, float(arm.dose), grid, int(index[0]), log_count
        )
        return logs[index[1:]], shares[index[1:]]

    def chances_of_mark(self, theta: Floats) -> Floats:
        """For each of the K types, the chance that a marker shows one of its cells as resistant."""
        false_positive = self.option(theta, tb.FALSE_POSITIVE)
        false_negative = self.option(theta, tb.FALSE_NEGATIVE)
        return np.asarray(np.where(self.resistant > 0, 1 - false_negative, false_positive))

    def induced_share(
        self, theta: Floats, arm: Arm, end: float, count: float, counted_at: float = 0.0
    ) -> float:
        """The part of a well's resistant cells at `end` that descends from induced ones."""
        is_raised = tuple(self.rates(theta, arm.peak) > self.rates(theta, 0.0))
        if is_raised not in self._tables_with_descendants:
            self._tables_with_descendants[is_raised] = self._with_descendants(is_raised)
        table = self._tables_with_descendants[is_raised]
        # One more slot for each reaction, with the opposite of its rate without drug.
        theta = np.r_[theta, -theta[self.table.reactions[:, tb.RATE]]]
        _, shares = self.curve(theta, arm, [end], count, counted_at, table)
        others, descendants = shares.reshape(2, self.size) @ self.resistant
        return (
            float(np.clip(descendants / (others + descendants), 0, 1)) if descendants > 0 else 0.0
        )

    @cached_property
    def _tables_with_descendants(self) -> dict[tuple[bool, ...], tb.ModelTable]:
        return {}

    def _with_descendants(self, is_raised: tuple[bool, ...]) -> tb.ModelTable:
        """The table with each type again, for the cells that have an induced ancestor.

        All cells that are made resistant by a reaction whose rate `is_raised` by the drug count
        among those. Two further rows then move back the ones that would have arisen without it.
        """
        table, size = self.table, self.size
        assert not table.stable  # the copies would share in a stable proportion
        rows, changes = [], []
        for j, (row, change) in enumerate(zip(table.reactions, table.change, strict=True)):
            is_gain = (self.resistant > self.resistant[row[tb.PARENT]]) & is_raised[j]
            induced = change * is_gain
            rows += [row, row + size * (np.arange(len(row)) == tb.PARENT)]
            changes += [np.r_[change - induced, induced], np.r_[0 * change, change]]
            if induced.any():
                for slot in (row[tb.RATE], len(self.template) + j):
                    rows.append(np.r_[row[tb.PARENT], tb.NO_EFFECT, slot, row[tb.HILL_B :]])
                changes += [np.r_[change, 0 * change], np.r_[change - induced, induced]]
        start = np.vstack([table.start, np.full((size, 2), tb.ZERO)])
        return replace(
            table,
            types=2 * size,
            reactions=np.array(rows, tb.SLOT),
            change=np.array(changes),
            start=start,
            traits=np.tile(table.traits, 2),
        )


def schedules_of(arms: Sequence[Arm], washes: Sequence[float]) -> Floats:
    """The `Compiled.steps` of each arm [arms, steps, 3], under a model with these washes."""
    steps = [_steps(arm.schedule, tuple(washes)) for arm in arms]
    table = np.zeros((len(arms), max(map(len, steps), default=1), 3))
    table[..., tb.BEGINS] = np.inf
    for row, own in zip(table, steps, strict=True):
        row[: len(own)] = own
    return table


@lru_cache(maxsize=256)
def _steps(schedule: Schedule, washes: tuple[float, ...]) -> Floats:
    begins = [time for time, _ in schedule.steps]
    return np.array(
        [
            (time, level_at(schedule, time), max(begin for begin in begins if begin <= time))
            for time in sorted({*begins, *washes})
        ]
    )


@lru_cache(maxsize=16)  # profiles and chains ask for the same few grids thousands of times
def _grid_with(first: float, times: bytes) -> tuple[Floats, tb.Ints]:
    """A sorted grid that holds `first` and then these times, and the place of each in it."""
    return np.unique(np.append(first, np.frombuffer(times)), return_inverse=True)


def at_values(model: Model, params: Mapping[str, float]) -> tuple[Compiled, Floats]:
    """A model and its theta. Options among the values, such as those a fit added, are taken on."""
    if not isinstance(model, Model):
        raise InputError("the first argument must be a Model, such as preset('base')")
    given = dict(params.items()) if hasattr(params, "items") else {}
    extra = {name: given[name] for name in tb.OPTIONS if name in given.keys() - model.parameters}
    compiled = Compiled(model.with_parameters(**extra) if extra else model)
    return compiled, compiled.theta(params)


def _is_inert(name: object, params: Mapping[str, float]) -> bool:
    """Whether a value for a parameter that the model lacks would change nothing anyway."""
    prefix, _, stem = str(name).partition("_")
    if prefix in ("b", "E", "m"):  # of a Hill curve, which is flat if b is 1; m is 1 by default
        has_no_effect = params.get(f"b_{stem}") == 1
        return has_no_effect or (prefix == "m" and params[str(name)] == 1)
    is_rate = prefix in {kind.symbol for kind in KINDS.values()}
    return is_rate and params[str(name)] == 0
