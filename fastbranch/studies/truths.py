"""The ranges from which a study draws its true parameters."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from fastbranch import parallel
from fastbranch.errors import InputError, check_keys, suggest
from fastbranch.model.model import is_number


class Range(NamedTuple):
    """A value from `low` to `high`, added to that of the parameter `anchor` if there is one."""

    low: float
    high: float
    log: bool = False
    anchor: str = ""

    def at(self, level: float) -> float:
        """The quantile at a level from 0 to 1, without the anchor."""
        if self.log:
            value = float(self.low ** (1 - level) * self.high**level)
        else:
            value = self.low + level * (self.high - self.low)
        return min(max(value, self.low), self.high)

    def written(self) -> Any:
        """As a study file has it."""
        span = [self.low, self.high]
        if self.anchor:
            return {"equal": self.anchor, "plus": span}
        return {"log_uniform": span} if self.log else span


class Truths:
    """The `truth` table of a study file, checked: a `Range` for each parameter."""

    def __init__(self, table: Any) -> None:
        if not isinstance(table, Mapping):
            raise InputError("truth must be a table of parameters")
        self.ranges = {name: _range(f"truth.{name}", spec) for name, spec in table.items()}
        for name, span in self.ranges.items():
            if not isinstance(name, str):
                raise InputError(f"truth: {name!r} is not the name of a parameter")
            if span.anchor and span.anchor not in table:
                raise InputError(f"truth.{name}: {suggest('parameter', span.anchor, table)}")
        # An anchor must be drawn before the parameters that are added to it.
        needs = {name: [span.anchor] if span.anchor else [] for name, span in self.ranges.items()}
        try:
            self._order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(f"truth: {' = '.join(error.args[1])} is circular") from None

    def draw(self, seed: int, *task: int) -> dict[str, float]:
        """Each name has its own stream, so adding or moving a parameter changes no other."""

        def random_level(name: str) -> float:
            stream_of_name = zlib.crc32(ascii(name).encode())
            return parallel.stream(seed, *task, stream_of_name).random()

        return self._at(random_level)

    def extremes(self) -> tuple[dict[str, float], dict[str, float]]:
        """The lowest value that each parameter can take, and the highest."""
        return self._at(lambda _: 0.0), self._at(lambda _: 1.0)

    def _at(self, level: Callable[[str], float]) -> dict[str, float]:
        """Each parameter's value, at the quantile that `level` gives for its name."""
        values: dict[str, float] = {}
        for name in self._order:
            span = self.ranges[name]
            values[name] = span.at(level(name)) + (values[span.anchor] if span.anchor else 0.0)
        return {name: values[name] for name in self.ranges}


def _range(key: str, spec: Any) -> Range:
    """Read a number, [low, high], another's name, or a table with `log_uniform` or `equal`."""
    if isinstance(spec, str):
        spec = {"equal": spec}
    if not isinstance(spec, Mapping):
        return Range(*_span(key, spec))
    if "log_uniform" in spec:
        check_keys(spec, key, ["log_uniform"], [])
        low, high = _span(f"{key}.log_uniform", spec["log_uniform"])
        if low <= 0:
            raise InputError(f"{key}.log_uniform must start above 0")
        return Range(low, high, log=True)
    check_keys(spec, key, ["equal"], ["plus", "log_uniform"])
    if not (isinstance(spec["equal"], str) and spec["equal"]):
        raise InputError(f"{key} must name the parameter that it equals")
    return Range(*_span(f"{key}.plus", spec.get("plus", 0)), anchor=spec["equal"])


def _span(key: str, spec: Any) -> tuple[float, float]:
    pair = spec if isinstance(spec, list | tuple) else [spec, spec]
    if not (len(pair) == 2 and all(map(is_number, pair)) and pair[0] <= pair[1]):
        raise InputError(f"{key} must be a number or a range [low, high], not {spec!r}")
    return float(pair[0]), float(pair[1])
