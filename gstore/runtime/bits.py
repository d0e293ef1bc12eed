"""Bit operations for kernels.

Words are int64 throughout: numba turns a variable that holds both uint64 and int64 into a float.
"""

from typing import Any

from llvmlite import ir
from numba import int64
from numba.extending import intrinsic

from gstore.runtime.jit import kernel

_ZERO_IS_DEFINED = ir.Constant(ir.IntType(1), 0)


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return int64(int64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The place of the lowest set bit, or 64."""
    return int64(int64), lambda _context, builder, _signature, args: builder.cttz(args[0], _ZERO_IS_DEFINED)


@intrinsic
def bit_length(_: Any, word: Any) -> Any:
    """One more than the place of the highest set bit, or 0."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.sub(args[0].type(64), builder.ctlz(args[0], _ZERO_IS_DEFINED))

    return int64(int64), generate


@intrinsic
def shift_right(_: Any, word: Any, places: Any) -> Any:
    """Shifts in zeros, where `>>` would copy the sign. `places` is below 64."""
    return int64(int64, int64), lambda _context, builder, _signature, args: builder.lshr(*args)


@kernel(inner=True)
def scramble(value: int) -> int:
    """A non-negative hash (the SplitMix64 finaliser). On a counter it serves as a random generator."""
    word = int64(value) - 0x61C8864680B583EB
    word = (word ^ shift_right(word, 30)) * -0x40A7B892E31B1A47
    word = (word ^ shift_right(word, 27)) * -0x6B2FB644ECCEEE15
    return shift_right(word ^ shift_right(word, 31), 1)
