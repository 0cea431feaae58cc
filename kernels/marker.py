"""What a marker of resistant cells shows, given the cells of each type."""

import math

from fastbranch.kernels import tables as tb
from fastbranch.kernels.jit import inline
from fastbranch.kernels.small import Array, Kind, Number, size
from fastbranch.kernels.tables import SOFTENING, ModelTable


@inline
def chance_of_mark(table: ModelTable, theta: Array, i: int) -> Number:
    """The chance that a cell of type i is seen as marked."""
    if table.traits[tb.RESISTANT, i] > 0.0:
        return 1.0 - theta[table.options[tb.FALSE_NEGATIVE]]
    return theta[table.options[tb.FALSE_POSITIVE]]


@inline
def marked_fraction(kind: Kind, table: ModelTable, theta: Array, cells: Array) -> Number:
    """The expected marked fraction of `cells` [K], which may be numbers or shares."""
    marked, whole = kind[0], kind[0]
    for i in range(size(kind)):
        marked += cells[i] * chance_of_mark(table, theta, i)
        whole += cells[i]
    return marked / whole


@inline
def log_odds(fraction: Number) -> Number:
    """The scale on which fractions are compared."""
    return math.log((fraction + SOFTENING) / (1.0 + SOFTENING - fraction))


@inline
def linearise(
    kind: Kind,
    table: ModelTable,
    theta: Array,
    means: Array,
    count: Number,
    chance: Number,
    lens: Array,
) -> tuple[Number, Number]:
    """The mean of a well's marked log odds, and the variance that measuring them adds.

    The well is expected to hold `count`, in the proportions `means` [K]. lens [K] gets the change
    in its log odds for each further unit of a type. `chance` is the variance of one cell's luck in
    those units, or 0 for a likelihood that ignores such luck.
    """
    fraction = marked_fraction(kind, table, theta, means)
    slope = (1.0 + 2.0 * SOFTENING) / ((fraction + SOFTENING) * (1.0 + SOFTENING - fraction))
    mislabelling, whole = kind[0], kind[0]
    for i in range(size(kind)):
        own = chance_of_mark(table, theta, i)
        lens[i] = slope * (own - fraction) / count
        mislabelling += means[i] * own * (1.0 - own)
        whole += means[i]
    cv, c = theta[table.options[tb.CV_MARKER]], theta[table.options[tb.C_MARKER]]
    of_fraction = c * c + chance * mislabelling / (whole * count)
    return log_odds(fraction), cv * cv + slope * slope * of_fraction
