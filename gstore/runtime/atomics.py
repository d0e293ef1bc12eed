"""Atomic operations for kernels whose threads write to the same memory."""

from typing import Any

from numba import boolean, int64, void
from numba.extending import intrinsic


@intrinsic
def compare_and_swap(_: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    """Sets an item of an integer array if it is as expected, and tells whether it was."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])
        return builder.extract_value(builder.cmpxchg(item, args[2], args[3], "seq_cst", "seq_cst"), 1)

    return boolean(array, int64, array.dtype, array.dtype), generate


# The rest work on the int64 at an address.


def _word_at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, address.type.as_pointer())


@intrinsic
def load_published(_: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load_atomic(_word_at(builder, args[0]), "acquire", 8)

    return int64(int64), generate


@intrinsic
def publish(_: Any, address: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store_atomic(args[1], _word_at(builder, args[0]), "release", 8)
        return context.get_dummy_value()

    return void(int64, int64), generate


@intrinsic
def fetch_and_add(_: Any, address: Any, amount: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _word_at(builder, args[0]), args[1], "monotonic")

    return int64(int64, int64), generate
