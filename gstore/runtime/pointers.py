"""Raw memory for kernels that are reached through a function pointer.

Nothing here checks bounds or keeps memory alive: whoever hands out an address holds its array.
"""

from typing import Any

from llvmlite import ir
from numba import int64, types
from numba.extending import intrinsic


def _pointer_to(item: Any) -> Any:
    pointer = types.CPointer(item)

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(pointer))

    def at(_: Any, address: Any) -> Any:
        return pointer(int64), generate

    return intrinsic(at)


# Each gives the items at an address, to be indexed like an array.
int32s = _pointer_to(types.int32)
int64s = _pointer_to(types.int64)


@intrinsic
def load_word(_: Any, address: Any) -> Any:
    """The eight bytes at an address that need not be aligned."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], args[0].type.as_pointer()), align=1)

    return int64(int64), generate


@intrinsic
def call_pointer(_: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    """Calls the `pointer` kernel of three arguments that is at `address`."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = args[0].type
        function = builder.inttoptr(args[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(function, args[1:])

    return int64(int64, int64, int64, int64), generate
