"""A model in the form that the kernels take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fastbranch.data.schedule import CONSTANT, Schedule, first_added
from fastbranch.errors import InputError, suggest
from fastbranch.kernels import tables as tb
from fastbranch.kernels.descent import induced_share
from fastbranch.kernels.growth import growth_curve
from fastbranch.kernels.moments import first_mix, moments, rates_at
from fastbranch.kernels.tables import Floats
from fastbranch.model.model import (
    Model,
    is_number,
    left_out_of_stable,
    options_of,
    roles_of,
    source_of,
    starts_stable,
)
from fastbranch.model.reactions import KINDS
from fastbranch.model.roles import ROLES

_EFFECTS = {"cytotoxic": tb.CYTOTOXIC, "transition": tb.TRANSITION, "cytostatic": tb.CYTOSTATIC}
_DESCENT_STEPS = 50  # the steepest onset that the presets allow takes two of them


class Compiled:
    """The reaction table of a model, and the slot of each parameter in `theta`.

    Each generation of a type is a type of its own here; `members` [K, model types] sums them.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        specs = model.parameters
        owners = [name for name in specs if source_of(model, name) == name]
        self.slots = {name: 2 + owners.index(source_of(model, name)) for name in specs}
        self.free = np.array([self.slots[name] for name in model.names], np.int64)
        roles = {name: ROLES[roles_of(model)[name]] for name in specs}
        self.rules = {name: (self.slots[name], role.low, role.high) for name, role in roles.items()}
        self._needed = set(self.free.tolist())
        self._shares = [self.slots[name] for name in specs if roles_of(model)[name] == "share"]
        values = [0.0, 1.0, *(np.nan if name in model.names else specs[name] for name in owners)]

        stages = [(t, g) for t in model.types for g in range(model.generations.get(t, 0) + 1)]
        k = max(2, len(stages))  # one type runs on the two-type kernels, beside an empty one
        self.members = np.zeros((k, len(model.types)))
        start = np.array([[tb.ZERO, 0]] * k, np.int64)
        for i, (name, generation) in enumerate(stages):
            self.members[i, model.types.index(name)] = 1
            start[i, tb.ENTRY] = i - generation
            if generation == 0 and isinstance(model.start, Mapping):
                start[i, tb.SHARE] = len(values)
                values.append(model.start.get(name, 0.0))
            elif generation == 0:
                start[i, tb.SHARE] = self.slots.get(f"p_{name}", tb.REST)
        defaults = {"scale": tb.ONE, "crowding": tb.ONE, "effect_time": len(values)}
        self.template = np.array([*values, model.effect_time], np.float64)

        options = [
            self.slots[name] if name in options_of(model) else defaults.get(name, tb.ZERO)
            for name in tb.OPTIONS
        ]
        reactions, changes, rates = self._reactions(stages, k)
        stable_reactions = reactions.copy()
        stable_reactions[np.isin(rates, left_out_of_stable(model)), tb.RATE] = tb.ZERO
        self.table = tb.ModelTable(
            (0, 0) if k == 2 else k,
            reactions,
            changes,
            np.array(options, np.int64),
            start,
            starts_stable(model) and len(model.types) > 1,
            stable_reactions,
            self.members[:, 0] * (len(model.types) > 1),
        )
        self.size = k
        # Whether divisions lag or crowd. `moments` then describes a well in which they do not,
        # and `curve` the real one.
        self.modulated = not options_of(model).isdisjoint(tb.DIVISION_OPTIONS)

    def _reactions(
        self, stages: list[tuple[str, int]], k: int
    ) -> tuple[tb.Ints, Floats, list[str]]:
        """The rows of the table, their changes in counts, and the names of their rates."""
        rows, changes, rates = [], [], []
        for reaction in self.model.reactions:
            kind = KINDS[reaction.kind]
            effect = _EFFECTS[kind.effect] if reaction.drug else tb.NO_EFFECT
            hill = [self.slots.get(f"{letter}_{reaction.drug}", tb.ONE) for letter in "bEm"]
            for parent, (name, generation) in enumerate(stages):
                if name != reaction.type:
                    continue
                change = np.zeros(k)
                if reaction.kind == "division" and name in self.model.generations:
                    if generation == self.model.generations[name]:
                        continue
                    change[parent : parent + 2] = -1, 2
                else:
                    change[parent] = kind.parent
                    change[stages.index((reaction.to or name, 0))] += kind.target
                rows.append([parent, effect, self.slots[reaction.rate], *hill])
                changes.append(change)
                rates.append(reaction.rate)
        if not rows:
            raise InputError(
                "the model has no reaction left: its only division is limited to G = 0"
            )
        return np.array(rows, np.int64), np.array(changes), rates

    def theta(self, params: Mapping[str, float]) -> Floats:
        """Check users' values and lay them out. They may lie outside the search bounds."""
        if not hasattr(params, "items"):
            raise InputError("params must map the names of parameters to numbers")
        theta, given = self.template.tolist(), dict[int, str]()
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
            theta[slot], given[slot] = value, name
        if not self._needed <= given.keys():
            missing = [name for name in self.model.names if self.slots[name] not in given]
            raise InputError(f"model {self.model.name} needs a value for {', '.join(missing)}")
        if not self.shares_fit(theta):
            raise InputError("the starting shares add up to more than 1")
        return np.array(theta, np.float64)

    def shares_fit(self, theta: Any) -> bool:
        return len(self._shares) < 2 or sum(theta[slot] for slot in self._shares) <= 1 + 1e-8

    def params(self, theta: Floats) -> dict[str, float]:
        return {name: float(theta[slot]) for name, slot in self.slots.items()}

    def option(self, theta: Floats, which: int) -> float:
        return float(theta[self.table.options[which]])

    def mix(self, theta: Floats) -> Floats:
        """The share of each of the K types at time 0."""
        return first_mix(self.table, theta)

    def rates(self, theta: Floats, dose: float, elapsed: float = np.inf) -> Floats:
        return rates_at(self.table, theta, float(dose), float(elapsed))[0]

    def generator(self, theta: Floats, dose: float) -> Floats:
        """A [K, K], once the drug acts in full."""
        parents = np.eye(self.size)[self.table.reactions[:, tb.PARENT]]
        return np.asarray((parents.T * self.rates(theta, dose)) @ self.table.change)

    def moments(
        self,
        theta: Floats,
        dose: float,
        times: Any,
        schedule: Schedule = CONSTANT,
        mix: Any = (),
        averaged: bool = False,
    ) -> tuple[Floats, Floats, Floats]:
        """Mean [T, K], step matrices and step noises, from `mix` or the model's at times[0]."""
        steps, times, mix = (np.array(x, np.float64) for x in (schedule.steps, times, mix))
        mix = mix if len(mix) else self.mix(theta)
        return moments(self.table, theta, steps, float(dose), times, mix, averaged)

    def curve(
        self,
        theta: Floats,
        dose: float,
        times: Any,
        schedule: Schedule,
        count: float,
        counted_at: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """log N(t) / N(0) [T] and the shares [T, K], in a well with this count at `counted_at`."""
        grid, index = _grid_with(counted_at, np.asarray(times, np.float64).tobytes())
        steps, log_count = np.array(schedule.steps), math.log(max(count, 1e-300))
        logs, shares = growth_curve(
            self.table, theta, steps, float(dose), grid, int(index[0]), log_count
        )
        return logs[index[1:]], shares[index[1:]]

    def chances_of_mark(self, theta: Floats) -> Floats:
        """For each of the K types, the chance that a marker shows one of its cells as resistant."""
        positive, negative = theta[self.table.options[[tb.FALSE_POSITIVE, tb.FALSE_NEGATIVE]]]
        return np.asarray(np.where(self.table.resistant > 0, 1 - negative, positive))

    def induced_share(
        self,
        theta: Floats,
        dose: float,
        end: float,
        schedule: Schedule,
        count: float,
        counted_at: float = 0.0,
    ) -> float:
        """The part of a well's resistant cells at `end` that descends from induced ones."""
        changes = [time for time, _ in schedule.steps if time < end]
        edges = np.union1d(np.linspace(0, end, _DESCENT_STEPS + 1), changes)
        middles = (edges[1:] + edges[:-1]) / 2
        logs, shares = self.curve(
            theta, dose, np.r_[0, counted_at, middles], schedule, count, counted_at
        )
        log_counts = math.log(count) + np.where(middles > counted_at, logs[2:] - logs[1], 0)
        steps = np.array(schedule.steps)
        doses = dose * steps[np.searchsorted(steps[:, 0], middles, "right") - 1, 1]
        found = induced_share(
            self.table, theta, shares[0], edges, doses, log_counts, first_added(schedule)
        )
        return min(max(found, 0.0), 1.0)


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
    letter, _, stem = str(name).partition("_")
    if letter in ("b", "E", "m"):
        return params.get(f"b_{stem}") == 1 or (letter == "m" and params[str(name)] == 1)
    return letter in {kind.symbol for kind in KINDS.values()} and params[str(name)] == 0
