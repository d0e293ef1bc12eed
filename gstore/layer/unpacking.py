"""Turning a packed part into plain lists. A group becomes its blocks, and a tile residual arcs."""

from numba import int64

from gstore.layer.blocks import decode_list, find_in_mate, keep_masked, keep_neighbours
from gstore.layer.decoder import LIST_STAGING, MATE_STAGING, read_node
from gstore.layer.format import GROUP, PLAIN
from gstore.layer.handles import UNPACKER
from gstore.layer.merging import copy_all, merge_lists
from gstore.layer.structs import ITEM, lists_at, part_at, read_field, struct_at, table_at
from gstore.runtime.bits import trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s

# What is wanted: of a packed list, its own number once for each plain block in it; of a plain block, its
# nodes; of a node, its plain blocks, or its residual row.
BLOCKS, TARGETS, MEMBERSHIPS, RESIDUAL = range(4)

_unpacker_at = struct_at(UNPACKER)


@kernel(inner=True)
def _unpack_list(address: int, index: int, scratch: int) -> int:
    unpacker = _unpacker_at(address)
    lists, stride = part_at(unpacker.part).lists, unpacker.stride
    packed = index if unpacker.wanted == BLOCKS else int32s(lists_at(unpacker.blocks).items)[index]
    span, prefix = decode_list(lists, packed, scratch + LIST_STAGING * stride, stride)
    if unpacker.wanted == BLOCKS:
        count = 1 if prefix[0] == PLAIN else prefix[2]
        for place in range(count):
            int32s(scratch)[place] = index
        return scratch + ITEM * count
    if prefix[0] == GROUP:
        bit = index - int64s(lists_at(unpacker.blocks).offsets)[packed]
        span = keep_masked(span, table_at(lists).data, prefix, 1 << bit)
    return copy_all(span, scratch)


@kernel(inner=True)
def _unpack_node(address: int, node: int, scratch: int) -> int:
    unpacker = _unpacker_at(address)
    part, stride = unpacker.part, unpacker.stride
    first_block = int64s(lists_at(unpacker.blocks).offsets)
    residual, lists = read_node(part, node, scratch, stride)
    stop = copy_all(residual, scratch) if unpacker.wanted == RESIDUAL else scratch
    for at in range(lists[0], lists[1], ITEM):
        packed = int64(int32s(at)[0])
        blocks = first_block[packed + 1] - first_block[packed]
        if (blocks == 0) != (unpacker.wanted == RESIDUAL):
            continue
        mask = 1
        if blocks != 1:
            span, prefix = decode_list(part_at(part).lists, packed, scratch + LIST_STAGING * stride, stride)
            if blocks == 0:
                span = keep_neighbours(part, span, prefix, node, scratch + MATE_STAGING * stride, stride)
                merged = merge_lists((scratch, stop), span, node, scratch + stride)
                stop = copy_all((scratch + stride, merged), scratch)
                continue
            place, _, data, payload = find_in_mate(
                part, span, prefix, node, scratch + MATE_STAGING * stride, stride
            )
            mask = read_field(data, payload + place * blocks, blocks)
        while mask:
            int32s(stop)[0] = first_block[packed] + trailing_zeros(mask)
            mask, stop = mask & (mask - 1), stop + ITEM
    return stop


@kernel(pointer=True)
def unpack(address: int, index: int, scratch: int) -> int:
    """Writes one plain list to the start of `scratch`, and gives its length."""
    if _unpacker_at(address).wanted <= TARGETS:
        return (_unpack_list(address, index, scratch) - scratch) // ITEM
    return (_unpack_node(address, index, scratch) - scratch) // ITEM
