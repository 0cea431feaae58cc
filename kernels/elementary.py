"""exp and log as plain arithmetic, for one float or a vector of them.

A call to the C library takes one number at a time, and makes its caller save every vector register.
In a growth curve with derivatives, that costs more than the functions do. These err by under 3e-16
of the result, and treat infinity, NaN and 0 as the library does.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

# log 2 in two parts. The first has so few bits that its multiples are exact.
_LOG_2_HIGH = 0.693147180369123816490
_LOG_2_LOW = 1.90821492927058770002e-10
_ROUNDING = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_BEYOND_FLOATS = 746.0  # exp gives 0 or infinity from here on
_MANTISSA, _BIAS = 52, 1023  # the bits of a float's fraction, and the offset of its exponent
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LEAST_NORMAL = 2.0**-1022  # smaller floats have no exponent of their own
# Taylor series, each up to the last term that matters: (exp(r) - 1 - r) / r² for |r| <= log(2) / 2,
# and (2 artanh(s) - 2 s) / s³ in s², for |s| <= 0.172.
_OF_EXP = [1 / math.factorial(n) for n in range(2, 14)]
_OF_LOG = [2 / n for n in range(3, 23, 2)]


class _Writer:
    """Writes instructions for numbers of one shape. It allows LLVM no change in their order."""

    def __init__(self, builder: Any, like: Any) -> None:
        self.builder, self.reals = builder, like.type
        self.count = getattr(like.type, "count", 0)
        self.words = ir.VectorType(ir.IntType(64), self.count) if self.count else ir.IntType(64)

    def __call__(self, name: str, *args: Any) -> Any:
        """One instruction. Python's numbers become constants."""
        flags = {"flags": ("contract",)} if name in ("fadd", "fsub", "fmul") else {}
        return getattr(self.builder, name)(*map(self.constant, args), **flags)

    def constant(self, x: Any) -> Any:
        if not isinstance(x, int | float):
            return x
        kind = self.reals if isinstance(x, float) else self.words
        return kind([x] * self.count if self.count else x)

    def series(self, x: Any, factors: Sequence[Any]) -> Any:
        """Σ factors[n] xⁿ, in pairs and pairs of pairs, which need not wait for each other."""
        while len(factors) > 1:
            pairs = zip(factors[::2], factors[1::2], strict=False)
            sums = [self("fadd", low, self("fmul", x, high)) for low, high in pairs]
            factors, x = [*sums, *factors[2 * len(sums) :]], self("fmul", x, x)
        return factors[0]


def exp(builder: Any, x: Any) -> Any:
    """Write exp(x) = 2ⁿ exp(r), for the whole number n that leaves the least r."""
    do = _Writer(builder, x)
    for test, limit in ((">", _BEYOND_FLOATS), ("<", -_BEYOND_FLOATS)):
        x = do("select", do("fcmp_ordered", test, x, limit), limit, x)
    shifted = do("fadd", do("fmul", x, 1 / math.log(2)), _ROUNDING)
    n = do("fsub", shifted, _ROUNDING)
    r = do("fsub", do("fsub", x, do("fmul", n, _LOG_2_HIGH)), do("fmul", n, _LOG_2_LOW))
    result = do("fadd", 1.0, do("fadd", r, do("fmul", do("fmul", r, r), do.series(r, _OF_EXP))))
    bits = do("add", do("bitcast", shifted, do.words), 2 * _BIAS)
    half = do("lshr", bits, 1)
    for power in (half, do("sub", bits, half)):  # in two steps, since 2ⁿ itself may be no float
        result = do("fmul", result, do("bitcast", do("shl", power, _MANTISSA), do.reals))
    return result


def log(builder: Any, x: Any) -> Any:
    """Write log(x) = n log(2) + 2 artanh((m - 1) / (m + 1)), for x = 2ⁿ m with m near 1."""
    do = _Writer(builder, x)
    is_tiny = do("fcmp_ordered", "<", x, _LEAST_NORMAL)
    bits = do("bitcast", do("select", is_tiny, do("fmul", x, 2.0**_MANTISSA), x), do.words)
    power = do("ashr", do("sub", bits, _ROOT_HALF), _MANTISSA)
    m = do("bitcast", do("sub", bits, do("shl", power, _MANTISSA)), do.reals)
    n = do("sitofp", do("sub", power, do("select", is_tiny, _MANTISSA, 0)), do.reals)
    s = do("fdiv", do("fsub", m, 1.0), do("fadd", m, 1.0))
    square = do("fmul", s, s)
    small = do("fmul", do("fmul", s, square), do.series(square, _OF_LOG))
    result = do("fadd", do("fadd", small, do("fmul", n, _LOG_2_LOW)), do("fadd", s, s))
    result = do("fadd", result, do("fmul", n, _LOG_2_HIGH))
    result = do("select", do("fcmp_ordered", "<", x, math.inf), result, x)
    not_above_0 = do("select", do("fcmp_ordered", "==", x, 0.0), -math.inf, math.nan)
    return do("select", do("fcmp_ordered", ">", x, 0.0), result, not_above_0)
