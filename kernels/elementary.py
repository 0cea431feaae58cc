"""exp and log as plain arithmetic, for one float or a vector of them.

A call to the C library takes one number at a time, and makes its caller save every vector register.
In a growth curve with derivatives, that costs more than the functions do. These agree with the
library to rounding, and leave it all that is extreme, such as 0, infinity and NaN.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

# log 2 in two parts. The first has so few bits that its multiples are exact.
_LOG_2_HIGH = 0.693147180369123816490
_LOG_2_LOW = 1.90821492927058770002e-10
_ROUNDING = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_MANTISSA = 52  # the bits of a float's fraction, above which its exponent stands
_BIAS = 1023  # what is added to an exponent there
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LARGEST_EXPONENT = 600.0  # within this either way, a result of exp is an ordinary float
# Taylor series, each up to the last term that matters: (exp(r) - 1) / r for |r| <= log(2) / 2, and
# (2 artanh(s) - 2 s) / s³ in s², for |s| <= 0.172.
_OF_EXP = [1 / math.factorial(n) for n in range(1, 14)]
_OF_LOG = [2 / n for n in range(3, 21, 2)]


class _Writer:
    """Writes instructions for numbers of one shape. It allows LLVM no change in their order."""

    def __init__(self, builder: Any, like: Any) -> None:
        self.builder, self.reals = builder, like.type
        self.count = getattr(like.type, "count", 0)
        self.words = ir.VectorType(ir.IntType(64), self.count) if self.count else ir.IntType(64)

    def __call__(self, name: str, *args: Any) -> Any:
        """One instruction. Python's numbers become constants."""
        flags = {"flags": ("contract",)} if name in ("fadd", "fsub", "fmul") else {}
        return getattr(self.builder, name)(*map(self._constant, args), **flags)

    def _constant(self, x: Any) -> Any:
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

    def unless_extreme(self, name: str, x: Any, low: float, high: float, result: Any) -> Any:
        """The result; but the library's own in any lane where x is not between these limits."""
        builder, before = self.builder, self.builder.block
        is_usual = self(
            "and_", self("fcmp_ordered", ">", x, low), self("fcmp_ordered", "<", x, high)
        )
        extreme = builder.bitcast(builder.not_(is_usual), ir.IntType(self.count or 1))
        with builder.if_then(cgutils.is_not_null(builder, extreme), likely=False):
            full_name = f"llvm.{name}.v{self.count}f64" if self.count else f"llvm.{name}.f64"
            kind = ir.FunctionType(self.reals, [self.reals])
            function = cgutils.get_or_insert_function(builder.module, kind, full_name)
            mended, within = (
                builder.select(is_usual, result, builder.call(function, [x])),
                builder.block,
            )
        merged = builder.phi(self.reals)
        merged.add_incoming(result, before)
        merged.add_incoming(mended, within)
        return merged


def exp(builder: Any, x: Any) -> Any:
    """Write exp(x) = 2ⁿ exp(r), for the whole number n that leaves the least r."""
    do = _Writer(builder, x)
    shifted = do("fadd", do("fmul", x, 1 / math.log(2)), _ROUNDING)
    n = do("fsub", shifted, _ROUNDING)
    r = do("fsub", do("fsub", x, do("fmul", n, _LOG_2_HIGH)), do("fmul", n, _LOG_2_LOW))
    power = do("add", do("bitcast", shifted, do.words), _BIAS)
    power = do("bitcast", do("shl", power, _MANTISSA), do.reals)
    result = do("fadd", power, do("fmul", do("fmul", power, r), do.series(r, _OF_EXP)))
    return do.unless_extreme("exp", x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, result)


def log(builder: Any, x: Any) -> Any:
    """Write log(x) = n log(2) + 2 artanh((m - 1) / (m + 1)), for x = 2ⁿ m with m near 1."""
    do = _Writer(builder, x)
    bits = do("bitcast", x, do.words)
    power = do("ashr", do("sub", bits, _ROOT_HALF), _MANTISSA)
    m = do("bitcast", do("sub", bits, do("shl", power, _MANTISSA)), do.reals)
    n = do("sitofp", power, do.reals)
    s = do("fdiv", do("fsub", m, 1.0), do("fadd", m, 1.0))
    square = do("fmul", s, s)
    large = do("fadd", do("fmul", n, math.log(2)), do("fadd", s, s))
    result = do("fadd", large, do("fmul", do("fmul", s, square), do.series(square, _OF_LOG)))
    return do.unless_extreme("log", x, sys.float_info.min, math.inf, result)
