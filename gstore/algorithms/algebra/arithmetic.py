"""Arithmetic and array access for kernels.

`add`, `multiply`, `plus` and `times` take int64 or float64, and also tell whether an integer overflowed.
"""

from typing import Any

import numpy as np
from llvmlite import ir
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


@intrinsic
def place(_: Any, index: Any) -> Any:
    """An index that is known not to be negative, which spares numba its test for counting from the end."""

    def generate(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (
            args[0] if index.bitwidth == 64 else builder.zext(args[0], _context.get_value_type(types.uintp))
        )

    return types.uintp(index), generate


@intrinsic
def joined_at(_: Any, first: Any, second: Any, index: Any) -> Any:
    """The item at `index` of two contiguous arrays laid end to end, found without a branch."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        head, tail = (context.make_array(signature.args[nth])(context, builder, args[nth]) for nth in (0, 1))
        at = builder.zext(args[2], head.nitems.type)
        before_tail = builder.gep(tail.data, [builder.neg(head.nitems)])
        base = builder.select(builder.icmp_unsigned("<", at, head.nitems), head.data, before_tail)
        base.set_metadata("unpredictable", builder.module.add_metadata([]))
        return builder.load(builder.gep(base, [at]))

    return first.dtype(first, second, types.int32), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts to bring an item into the cache. The index may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.gep(
            context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]]
        )
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        for_reading, all_caches, as_data = flag(0), flag(3), flag(1)
        builder.call(function, [builder.bitcast(address, byte), for_reading, all_caches, as_data])

    return types.void(array, index), generate


def overflow_error() -> LimitError:
    return LimitError(
        f"integer overflow: a value on the way to this result is past ±{np.iinfo(np.int64).max:,}; "
        "use float weights or vectors for an approximate one"
    )
