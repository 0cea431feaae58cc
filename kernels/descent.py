"""Which of the resistant cells owe their resistance to the drug.

The cells that have no induced ancestor follow the same linear equations as all cells, except that
what the drug adds to the making of resistant cells gives none of theirs.
"""

import math

import numpy as np
from fastbranch.kernels import tables as tb
from fastbranch.kernels.growth import awake, is_division, room
from fastbranch.kernels.jit import helper, kernel
from fastbranch.kernels.rates import hill, onset, rate
from fastbranch.kernels.tables import Floats, ModelTable

_TERMS = 10  # of the exponential's series; with rates times a step of up to 1, that errs by 3e-8
_MOST_PARTS = 1000.0  # of one step; rates that need more are no cells' rates


@helper
def _advance(cells: Floats, generator: Floats, length: float) -> None:
    """cells = cells exp(length generator)"""
    k, fastest = len(cells), 0.0
    for i in range(k):
        for j in range(k):
            fastest = max(fastest, abs(generator[i, j]))
    parts = int(min(k * fastest * length, _MOST_PARTS)) + 1
    term, following = np.empty(k), np.empty(k)
    for _ in range(parts):
        for i in range(k):
            term[i] = cells[i]
        for order in range(1, _TERMS + 1):
            for j in range(k):
                following[j] = 0.0
                for i in range(k):
                    following[j] += term[i] * generator[i, j]
            for j in range(k):
                term[j] = following[j] * length / (parts * order)
                cells[j] += term[j]


@kernel
def induced_share(
    table: ModelTable,
    theta: Floats,
    mix: Floats,
    edges: Floats,
    doses: Floats,
    log_counts: Floats,
    added: float,
) -> float:
    """The part of the resistant cells at edges[-1] that descends from cells that the drug induced.

    The well has the shares `mix` at edges[0]. Half way between each two edges it has one of the
    `doses` and of the `log_counts`. The drug was first `added` at that time.
    """
    k, options = len(mix), table.options
    every, uninduced, excess = mix.copy(), mix.copy(), np.empty(len(table.reactions))
    generators = np.empty((2, k, k))
    for step in range(len(doses)):
        middle = 0.5 * (edges[step] + edges[step + 1])
        hill(table, theta, doses[step], excess)
        action = onset(table, theta, middle - added) if options[tb.ONSET_K] != tb.ZERO else 1.0
        fullness = log_counts[step] - math.log(theta[options[tb.CAPACITY]])
        pace = awake(table, theta, middle) * room(table, theta, fullness)
        generators.fill(0.0)
        for j in range(len(table.reactions)):
            parent, factor = table.reactions[j, tb.PARENT], pace if is_division(table, j) else 1.0
            actual = rate(table, theta, j, excess[j] * action)
            spontaneous = min(actual, rate(table, theta, j, 0.0))
            for x in range(k):
                induces = table.resistant[x] > table.resistant[parent]
                change = factor * table.change[j, x]
                generators[0, parent, x] += change * actual
                generators[1, parent, x] += change * (spontaneous if induces else actual)
        _advance(every, generators[0], edges[step + 1] - edges[step])
        _advance(uninduced, generators[1], edges[step + 1] - edges[step])
        whole = every.sum()  # only the ratio matters, and this keeps both in range
        for i in range(k):
            every[i], uninduced[i] = every[i] / whole, uninduced[i] / whole
    resistant, of_others = 0.0, 0.0
    for i in range(k):
        resistant += every[i] * table.resistant[i]
        of_others += uninduced[i] * table.resistant[i]
    return 1.0 - of_others / resistant if resistant > 0.0 else 0.0
