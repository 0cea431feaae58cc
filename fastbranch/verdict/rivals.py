"""The models of the rival explanations. Each adds its own effect to a model of one type."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from fastbranch.data import scans
from fastbranch.data.screen import Screen
from fastbranch.model.files import preset
from fastbranch.model.model import Model
from fastbranch.model.reactions import Reaction
from fastbranch.verdict.hypotheses import EFFECT_TIME, INDUCTION, NULL, hypothesis
from fastbranch.verdict.rows import Rival, Row
from fastbranch.verdict.screening import grows_faster_than_controls

# A drug that harms at high doses may at most double growth at low ones, which is half of the
# fastest growth on its plate. A drug that helps at the highest dose has no such limit.
_MOST_STIMULATION = 0.5
_OF_COUNTED_OBJECTS = {
    "debris": (0, 0.5),  # beyond half of the first count, no one would call it a count of cells
    "mu_sa": 0,
    "b_mu_s": (1, 3),  # as fast as the fastest killing that the presets allow
    "m_mu_s": "m_beta_s",
    "beta_a": (0, "12 / duration"),  # objects that go sooner are as good as dead at once
}


def sharing(*names: str) -> Callable[[Model, Screen], Model]:
    """An effect that the models of the test have too, with the same bounds."""
    if unknown := set(names) - preset("memory-selection").parameters.keys():
        raise ValueError(f"the models of the test have no {', '.join(sorted(unknown))} to share")

    def extend(model: Model, screen: Screen) -> Model:
        shared = hypothesis(NULL, screen).parameters
        return model.with_parameters(**{name: shared[name] for name in names if name in shared})

    return extend


def with_onset(model: Model, screen: Screen) -> Model:
    """A delayed onset, also beside a memory, which otherwise takes its place."""
    delayed = preset("no-induction").parameters
    return model.with_parameters(k=delayed["k"], t0=delayed["t0"])


def with_counted_objects(model: Model, screen: Screen) -> Model:
    """Debris from the start, and cells that the drug arrests or kills but that stay countable."""
    return dataclasses.replace(
        model,
        types=("a", "s"),
        reactions=(
            *model.reactions,
            Reaction("switch", "s", "a", drug=True),
            Reaction("death", "a"),
        ),
        parameters={
            **model.parameters,
            **_OF_COUNTED_OBJECTS,
            "E_mu_s": model.parameters["E_beta_s"],
        },
        start={"s": 1},
        traits={"a": {"resistant": False}},
    )


def with_stimulation(model: Model, screen: Screen) -> Model:
    """Two copies of s that induce each other are one type whose division the drug speeds up."""
    reactions = []
    for parent, other in (("copy", "s"), ("s", "copy")):
        reactions += [
            Reaction("division", parent, rate="alpha_s", drug="alpha_s"),
            Reaction("death", parent, rate="beta_s", drug="beta_s"),
            Reaction("asymmetric", parent, other, rate="nu_sr", drug="nu_s"),
        ]
    of_induction = hypothesis(INDUCTION, screen).parameters
    added = {name: of_induction[name] for name in ("nu_sr", "b_nu_s", "E_nu_s")}
    if not grows_faster_than_controls(screen):
        scales = scans.measures(screen)
        largest_b = np.exp(_MOST_STIMULATION * scales["growth"] * scales["duration"] * EFFECT_TIME)
        added["b_nu_s"] = (1.0, min(float(largest_b), added["b_nu_s"][1]))
    return dataclasses.replace(
        model,
        types=("copy", "s"),
        reactions=reactions,
        parameters={**model.parameters, **added},
        start={"s": 1},
        traits={"copy": {"resistant": False}},
    )


def together(name: str, rows: Iterable[Row]) -> Rival:
    """The rival that has the effects of all those among these rows that combine."""
    parts = [row for row in rows if isinstance(row, Rival) and row.combines]
    each_first = {key: spec for part in parts for key, spec in part.starts[0].items()}

    def extend(model: Model, screen: Screen) -> Model:
        return reduce(lambda extended, part: part.extend(extended, screen), parts, model)

    return Rival(name, extend, ({}, each_first), combines=False)
