"""The reader's view of memory: the structs of `handles`, and lists of nodes as spans of addresses.

A span is a pair (start, stop) of addresses between which int32 items lie.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, int64, types
from numba.core import cgutils
from numba.extending import intrinsic

from gstore.layer.handles import CHANGES, LISTS, PART, READER, SOURCE, TABLE
from gstore.runtime.bits import popcount
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int64s

Span = tuple[int, int]

ITEM = 4  # Bytes.
RAMP = 8  # Items that `store_ramp` writes.


def struct_at(layout: Any) -> Any:
    """Makes the function that gives the struct at an address."""
    record = from_dtype(layout)

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(record))

    def at(_: Any, address: Any) -> Any:
        return record(int64), generate

    return intrinsic(at)


reader_at = struct_at(READER)
source_at = struct_at(SOURCE)
changes_at = struct_at(CHANGES)
part_at = struct_at(PART)
table_at = struct_at(TABLE)
lists_at = struct_at(LISTS)


@intrinsic
def store_ramp(_: Any, address: Any, first: Any) -> Any:
    """Writes RAMP consecutive numbers in one instruction, so that short runs need no branch."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        item = ir.IntType(32)
        lanes = ir.VectorType(item, RAMP)
        start = builder.insert_element(lanes(None), builder.trunc(args[1], item), item(0))
        ramp = builder.add(builder.shuffle_vector(start, start, lanes(None)), lanes(list(range(RAMP))))
        builder.store(ramp, builder.inttoptr(args[0], lanes.as_pointer()), align=ITEM)
        return context.get_dummy_value()

    return types.none(int64, int64), generate


@intrinsic
def _copy_lanes(_: Any, target: Any, source: Any, addend: Any) -> Any:
    """Copies RAMP items in one instruction, and adds a number to each."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        item = ir.IntType(32)
        lanes = ir.VectorType(item, RAMP)
        target, source = (builder.inttoptr(address, lanes.as_pointer()) for address in args[:2])
        addend = builder.insert_element(lanes(None), builder.trunc(args[2], item), item(0))
        addends = builder.shuffle_vector(addend, addend, lanes(None))
        builder.store(builder.add(builder.load(source, align=ITEM), addends), target, align=ITEM)
        return context.get_dummy_value()

    return types.none(int64, int64, int64), generate


@kernel(inline=True)
def copy_adding(span: Span, out: int, addend: int) -> int:
    """Copies a list with `addend` added, and gives the address after it. Up to RAMP more items are copied."""
    _copy_lanes(out, span[0], addend)
    for done in range(ITEM * RAMP, span[1] - span[0], ITEM * RAMP):
        _copy_lanes(out + done, span[0] + done, addend)
    return out + span[1] - span[0]


@intrinsic
def move_bytes(_: Any, target: Any, source: Any, size: Any) -> Any:
    """C's memmove. On short lists it is faster than a loop, which has to guess where they end."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in args[:2])
        cgutils.raw_memmove(builder, target, source, args[2], 1)
        return context.get_dummy_value()

    return types.none(int64, int64, int64), generate


@intrinsic
def read_field(_: Any, data: Any, position: Any, width: Any) -> Any:
    """The number in `width` bits, at most 56, that starts at bit `position` after the address `data`."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        data, position, width = args
        word = data.type
        address = builder.inttoptr(builder.add(data, builder.ashr(position, word(3))), word.as_pointer())
        bits = builder.lshr(builder.load(address, align=1), builder.and_(position, word(7)))
        return builder.and_(bits, builder.sub(builder.shl(word(1), width), word(1)))

    return int64(int64, int64, int64), generate


_EACH_BYTE = 0x0101010101010101
_PLACE_IN_BYTE = (
    np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.int8).ravel()
)


@kernel(inline=True)
def select_bit(word: int, rank: int) -> int:
    """The place of the set bit with `rank` others below it, among 56 bits (Vigna's broadword select)."""
    counts = word - (word >> 1 & 0x55 * _EACH_BYTE)
    counts = (counts & 0x33 * _EACH_BYTE) + (counts >> 2 & 0x33 * _EACH_BYTE)
    running = ((counts + (counts >> 4)) & 0x0F * _EACH_BYTE) * _EACH_BYTE
    high_bits = _EACH_BYTE << 7
    byte = 8 * popcount((rank * _EACH_BYTE | high_bits) - running & high_bits)
    return byte + _PLACE_IN_BYTE[8 * (word >> byte & 255) + rank - (running << 8 >> byte & 255)]


@kernel(inline=True)
def plain_list(address: int, index: int) -> Span:
    lists = lists_at(address)
    offsets = int64s(lists.offsets)
    return lists.items + ITEM * offsets[index], lists.items + ITEM * offsets[index + 1]
