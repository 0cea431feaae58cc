"""How far the drug acts on each reaction, as time goes by.

Each step of a schedule puts a dose c₀ into the medium, where it may decay. The *aim* is the action,
from 0 to 1, that the drug in the medium would have if cells followed it at once:

    c = c₀ exp(-k_decay (t - renewed))
    aim = onset(t) / (1 + (E / c)^m)

Without a memory, the *action* is the aim. With one, it follows the aim at a rate of its own:

    action' = k (aim - action),    where k is k_on while it rises and k_off while it falls

That is solved exactly for an aim that is constant or changes along a straight line. A `drug` is an
array [2 J] that holds the J actions, and then, if there is a memory, the J aims.
"""

import math

from fastbranch.kernels import tables as tb
from fastbranch.kernels.jet import value
from fastbranch.kernels.jit import borrowing, helper, inline
from fastbranch.kernels.rates import MAX_EXPONENT, logistic, repeats_curve
from fastbranch.kernels.side_by_side import largest
from fastbranch.kernels.small import Array, Kind, Number, many
from fastbranch.kernels.tables import Floats, ModelTable

COMPLETE = 25.0  # k (t - t0) beyond which the onset differs from 1 by under 1e-10
_SLOW = 1e-4  # for k h below this, a series stands in for a quotient of two small numbers
# The dose c₀, when it was renewed, when the drug was first added, and `hill` [2 J] of c₀.
Medium = tuple[Number, float, float, Array]


@helper
def scratch_for(kind: Kind, table: ModelTable) -> Array:
    """Room for three arrays [2 J], in which one well after another can be followed."""
    return many(kind, 0, 6 * len(table.reactions))


@inline
def larger(a: Number, b: Number) -> Number:
    """The larger of two numbers, with its derivatives."""
    return b if value(b) > value(a) else a


@inline
def drug_added(schedule: Floats) -> float:
    """The time from which the onset counts."""
    for i in range(len(schedule)):
        if schedule[i, tb.LEVEL] > 0.0:
            return float(schedule[i, tb.BEGINS])
    return 0.0


@inline
def since_onset(table: ModelTable, theta: Array, elapsed: Number) -> Number:
    """k (t - t0), this long after the drug was first added."""
    return theta[table.options[tb.ONSET_K]] * (elapsed - theta[table.options[tb.ONSET_T0]])


@inline
def onset(table: ModelTable, theta: Array, elapsed: Number) -> Number:
    """How far the drug has come into action: 1 / (1 + exp(k (t0 - t)))."""
    return logistic(since_onset(table, theta, elapsed))


@inline
def _followed(rate: Number, span: Number) -> tuple[Number, Number]:
    """The parts of a gap to the aim, and of a steady change in it, that are made up in a span."""
    reach = rate * span
    of_gap = 1.0 - math.exp(-reach)
    if value(reach) < _SLOW:
        return of_gap, reach * (0.5 - reach / 6.0)
    return of_gap, 1.0 - of_gap / reach


@borrowing
def act(
    table: ModelTable,
    theta: Array,
    medium: Medium,
    time: Number,
    span: Number,
    before: Array,
    drug: Array,
) -> None:
    """Fill `drug` for this time, given what it was a `span` earlier. It may be `before` itself.

    Call it with a span of 0 when the medium has been changed.
    """
    _, renewed, added, in_full = medium
    options, r, count = table.options, table.reactions, len(table.reactions)
    begun = aim = fall = theta[tb.ONE]
    if options[tb.ONSET_K] != tb.ZERO:
        begun = onset(table, theta, time - added)
    decayed, steepness = (
        theta[options[tb.K_DECAY]] * (time - renewed),
        -1,
    )  # the slot of m in `fall`
    k_on, k_off = theta[options[tb.K_ON]], theta[options[tb.K_OFF]]
    on = off = begun, begun
    if options[tb.K_ON] != tb.ZERO:
        on, off = _followed(k_on, span), _followed(k_off, span)
    for j in range(count):
        if r[j, tb.EFFECT] == tb.NO_EFFECT:
            aim = theta[tb.ZERO]
        elif options[tb.K_DECAY] == tb.ZERO:
            aim = begun * in_full[j]
        elif not repeats_curve(table, j):
            if (
                r[j, tb.HILL_M] != steepness
            ):  # the factor by which the odds of the action have fallen
                steepness, exponent = r[j, tb.HILL_M], theta[r[j, tb.HILL_M]] * decayed
                fall = math.exp(exponent if value(exponent) < MAX_EXPONENT else MAX_EXPONENT)
            aim = begun * in_full[j] / (in_full[j] + in_full[count + j] * fall)
        if options[tb.K_ON] == tb.ZERO:
            drug[j] = aim
            continue

        # The slope is the larger of those for the two rates if k_on is the faster, and else the
        # smaller. The same choice between the two solutions keeps the result continuous.
        gap, change = before[count + j] - before[j], aim - before[count + j]
        rising, falling = gap * on[0] + change * on[1], gap * off[0] + change * off[1]
        rises = (value(rising) > value(falling)) == (value(k_on) > value(k_off))
        if value(k_on) == value(k_off):
            rises = value(rising) > 0.0
        drug[j], drug[count + j] = before[j] + (rising if rises else falling), aim


@inline
def is_setting_in(table: ModelTable, theta: Array, medium: Medium, time: Number) -> bool:
    """Whether a delayed onset is still under way."""
    is_delayed = table.options[tb.ONSET_K] != tb.ZERO and largest(medium[0]) > 0.0
    return bool(is_delayed and value(since_onset(table, theta, time - medium[2])) < COMPLETE)


@borrowing
def pace_of_decay(table: ModelTable, theta: Array, medium: Medium) -> Number:
    """The fastest rate at which decay can change the log odds of an aim."""
    steepest = theta[tb.ZERO]
    if table.options[tb.K_DECAY] != tb.ZERO and largest(medium[0]) > 0.0:
        for j in range(len(table.reactions)):
            steepest = larger(steepest, theta[table.reactions[j, tb.HILL_M]])
    return steepest * theta[table.options[tb.K_DECAY]]


@inline
def pace_of_memory(table: ModelTable, theta: Array, medium: Medium, time: Number) -> Number:
    """The faster of the memory's rates just after a change of medium, and less as that recedes."""
    _, renewed, added, _ = medium
    if table.options[tb.K_ON] == tb.ZERO or renewed < added:
        return theta[tb.ZERO]
    fastest = larger(theta[table.options[tb.K_ON]], theta[table.options[tb.K_OFF]])
    return fastest / (1.0 + 0.4 * fastest * (time - renewed))


@inline
def straight_span(table: ModelTable, theta: Array, medium: Medium, time: float) -> float:
    """How long a memory can take the aim to be straight, for an error of under 1e-5 in it."""
    if table.options[tb.K_ON] == tb.ZERO:
        return math.inf
    pace = value(pace_of_decay(table, theta, medium))
    if is_setting_in(table, theta, medium, time):
        distance = abs(value(since_onset(table, theta, time - medium[2])))
        pace += value(theta[table.options[tb.ONSET_K]]) / (1.0 + 0.3 * distance * distance)
    return 0.015 / pace if pace > 0.0 else math.inf


@borrowing
def washed_off(table: ModelTable, theta: Array, drug: Array) -> Number:
    """What a change of medium takes off the log count: more where the drug acts on any rate."""
    strongest = theta[tb.ZERO]
    for j in range(len(table.reactions)):
        strongest = larger(strongest, drug[j])
    return theta[table.options[tb.WASH]] + theta[table.options[tb.WASH_DRUG]] * strongest
