"""Arithmetic for kernels.

`add`, `multiply`, `plus` and `times` take int64 or float64, and also tell whether an integer overflowed.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gstore.errors import LimitError
from gstore.runtime.jit import kernel


def _checked(on_integers: str, on_floats: str) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(left, types.Float):
                parts = [getattr(builder, on_floats)(*args), context.get_constant(types.boolean, False)]
            else:
                pair = getattr(builder, on_integers)(*args)
                parts = [builder.extract_value(pair, 0), builder.extract_value(pair, 1)]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.Tuple((left, types.boolean))(left, left), generate

    return intrinsic(operation)


add = _checked("sadd_with_overflow", "fadd")
multiply = _checked("smul_with_overflow", "fmul")


@kernel(inner=True)
def plus(tropical: bool, left: Any, right: Any) -> tuple[Any, bool]:
    if tropical:
        return (left if left < right else right), False
    return add(left, right)


@kernel(inner=True)
def times(tropical: bool, left: Any, right: Any) -> tuple[Any, bool]:
    return add(left, right) if tropical else multiply(left, right)


@intrinsic
def add_in_any_order(_: Any, total: Any, term: Any) -> Any:
    """Adds floats, and lets the compiler regroup a loop of such sums to take several at a time."""
    signature = types.float64(types.float64, types.float64)
    return signature, lambda _context, builder, _signature, args: builder.fadd(
        *args, flags=["reassoc", "nsz"]
    )


def overflow_error() -> LimitError:
    return LimitError(
        f"integer overflow: a value on the way to this result is past ±{np.iinfo(np.int64).max:,}; "
        "use float weights or vectors for an approximate one"
    )
