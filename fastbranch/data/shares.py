"""Checks of the shares that users state. Imports nothing heavy, so options can use it."""

from __future__ import annotations

from typing import Any

from fastbranch.errors import InputError

_USELESS_MARKER = 0.5  # one that is wrong this often about both kinds of cell is a coin toss


def checked_share_range(name: str, value: Any) -> tuple[float, float] | None:
    """A share, or a range of shares as a pair or as text such as "0.02:0.05", as (low, high)."""
    if value is None:
        return None
    ends = value.split(":") if isinstance(value, str) else value
    try:
        ends = list(ends)
    except TypeError:
        ends = [ends]
    numbers = [_number(end) for end in ends]
    if len(numbers) not in (1, 2) or not 0 <= numbers[0] <= numbers[-1] <= 1:
        raise InputError(
            f"{name} must be a share from 0 to 1, such as 0.03, or a rising range of them, such as "
            f"0.02:0.05; not {':'.join(map(str, ends))}"
        )
    return numbers[0], numbers[-1]


def checked_error_rate(name: str, value: Any) -> float | None:
    """The part of one kind of cell that a marker gets wrong."""
    if value is None:
        return None
    if not 0 <= _number(value) < _USELESS_MARKER:
        raise InputError(
            f"{name} must be a share from 0 to under {_USELESS_MARKER}, such as 0.02; not {value!r}"
        )
    return _number(value)


def _number(value: Any) -> float:
    """A number, or text such as "0.03" or "3%", as a float. Anything else gives NaN."""
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            return float(value.strip()[:-1]) / 100
        return float("nan") if isinstance(value, bool) else float(value) + 0.0
    except (TypeError, ValueError, OverflowError):
        return float("nan")
