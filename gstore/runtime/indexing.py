"""Faster array access for the innermost loops of kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def place(_: Any, index: Any) -> Any:
    """An index that is known not to be negative, which spares numba its test for counting from the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0] if index.bitwidth == 64 else builder.zext(args[0], context.get_value_type(types.uintp))

    return types.uintp(index), generate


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
