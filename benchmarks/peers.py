"""The same wells in rebop and GillesPy2. Both are given the rates that fastbranch computes."""

import os
import sys

import numpy as np

from fastbranch import Model
from fastbranch.model.compiled import Compiled

from .screens import DESIGN


def _systems(model: Model, params: dict[str, float]):
    """For each dose: the starting cells by name, and (rate, parent, products) for each reaction."""
    compiled = Compiled(model)
    theta, names = compiled.theta(params), [f"x{i}" for i in range(compiled.size)]
    start = np.round(DESIGN.cells * compiled.mix(theta)).astype(int).tolist()
    for dose in DESIGN.doses:
        reactions = []
        table = compiled.table
        for rate, row, change in zip(
            compiled.rates(theta, dose), table.reactions, table.change, strict=True
        ):
            after = (change + np.eye(compiled.size)[row[0]]).astype(int)
            if rate > 0:
                reactions.append((float(rate), names[row[0]], np.repeat(names, after).tolist()))
        yield dict(zip(names, start, strict=True)), reactions


def rebop_call(model: Model, params: dict[str, float], replicates: int):
    import rebop

    systems = []
    for start, reactions in _systems(model, params):
        system = rebop.Gillespie()
        for rate, parent, products in reactions:
            system.add_reaction(rate, [parent], products)
        systems.append((system, start))

    def call() -> None:
        for system, start in systems:
            for seed in range(replicates):
                system.run(start, tmax=DESIGN.times[-1], nb_steps=len(DESIGN.times) - 1, rng=seed)

    return call


def gillespy_call(model: Model, params: dict[str, float], replicates: int):
    """GillesPy2's C++ solver. Building it is not timed."""
    import gillespy2 as gp

    os.environ["PATH"] += os.pathsep + os.path.dirname(sys.executable)  # where it finds SCons

    systems = list(_systems(model, params))
    start, reactions = max(systems, key=lambda system: len(system[1]))
    system = gp.Model()
    system.add_species([gp.Species(name=n, initial_value=x) for n, x in start.items()])
    keys = {(parent, *products): f"k{j}" for j, (_, parent, products) in enumerate(reactions)}
    for (parent, *products), key in keys.items():
        system.add_parameter(gp.Parameter(name=key, expression=1))
        made = {name: products.count(name) for name in products}
        system.add_reaction(gp.Reaction(f"r{key}", reactants={parent: 1}, products=made, rate=key))
    system.timespan(np.array(DESIGN.times))
    solver = gp.SSACSolver(model=system, variable=True)

    def call() -> None:
        for _, reactions in systems:
            rates = dict.fromkeys(keys.values(), 0.0)
            rates |= {keys[parent, *products]: rate for rate, parent, products in reactions}
            solver.run(number_of_trajectories=replicates, seed=1, variables=rates)

    return call
