"""Times and ratios of times, where asv does not take them."""

import timeit
from statistics import median


def seconds(call, number=1, repeat=3):
    return min(timeit.repeat(call, number=number, repeat=repeat)) / number


def paired(first, second, count=10):
    """The median ratio of times taken in turn, since a shared machine's speed drifts."""
    return median(seconds(first, repeat=1) / seconds(second, repeat=1) for _ in range(count))
