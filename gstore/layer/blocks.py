"""Reading the lists of blocks from a packed part: cliques, bicliques, groups and tiles."""

from numba import int64

from gstore.layer.codes import BUCKET_AT
from gstore.layer.format import (
    FIELD_BITS,
    GROUP,
    KIND_BITS,
    MASK_WIDTH_BITS,
    PLAIN,
    PREFIX_BUCKET,
    TILE,
    TILE_TRANSPOSED,
)
from gstore.layer.records import decode_tokens, locate, read_number, token_entry
from gstore.layer.structs import ITEM, Span, part_at, read_field, table_at
from gstore.runtime.bits import trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s

# A list's kind, its mate's number (-1 if it is its own), the width of its masks, and where its payload is.
Prefix = tuple[int, int, int, int]


@kernel(inline=True)
def read_prefix(address: int, index: int, start: int) -> tuple[Prefix, int]:
    """The prefix of the list whose record begins at the bit `start`, and where its tokens begin."""
    table = table_at(address)
    entry = token_entry(table.decoding, read_field(table.data, start, FIELD_BITS))
    if entry >> BUCKET_AT & 63 != PREFIX_BUCKET:
        return (int64(PLAIN), index, int64(0), int64(0)), start
    start += entry & 63
    kind = read_field(table.data, start, KIND_BITS)
    mask_width = read_field(table.data, start + KIND_BITS, MASK_WIDTH_BITS if kind == GROUP else 0)
    mate, start = read_number(table.data, start + KIND_BITS + (MASK_WIDTH_BITS if kind == GROUP else 0))
    payload_size, start = read_number(table.data, start)
    return (kind, mate - 1, mask_width, start), start + payload_size


@kernel(inner=True)
def decode_list(address: int, index: int, staging: int, stride: int) -> tuple[Span, Prefix]:
    """All nodes of a list, and its prefix."""
    (start, stop), origin, _ = locate(address, index)
    prefix, start = read_prefix(address, index, start)
    origins = origin, origin - 1, origin, origin
    return decode_tokens(address, (start, stop), origins, staging, stride)[0], prefix


@kernel(inner=True)
def find_in_mate(
    address: int, own: Span, prefix: Prefix, node: int, staging: int, stride: int
) -> tuple[int, int, int, int]:
    """The place of `node` among a group's or tile's readers, their number, and where their payload lies."""
    part = part_at(address)
    readers, table = own, part.lists
    if prefix[1] >= 0:
        table = part.mates
        readers, prefix = decode_list(table, prefix[1], staging, stride)
    nodes, count, place = int32s(readers[0]), (readers[1] - readers[0]) // ITEM, 0
    for index in range(count):
        place += nodes[index] < node
    return place, count, table_at(table).data, prefix[3]


@kernel(inner=True)
def keep_masked(span: Span, data: int, prefix: Prefix, mask: int) -> Span:
    """Keeps the nodes of a group's list that share a block with `mask`."""
    nodes, kept = int32s(span[0]), 0
    for index in range((span[1] - span[0]) // ITEM):
        nodes[kept] = nodes[index]
        kept += read_field(data, prefix[3] + index * prefix[2], prefix[2]) & mask != 0
    return span[0], span[0] + ITEM * kept


@kernel(inner=True)
def keep_neighbours(address: int, span: Span, prefix: Prefix, node: int, staging: int, stride: int) -> Span:
    """Keeps the nodes of a group's or tile's list that `node` has an arc to."""
    kind, _, mask_width, payload = prefix
    data = table_at(part_at(address).lists).data
    place, reader_count, mate_data, mate_payload = find_in_mate(address, span, prefix, node, staging, stride)
    if kind == GROUP:
        return keep_masked(
            span, data, prefix, read_field(mate_data, mate_payload + place * mask_width, mask_width)
        )

    nodes, count, kept = int32s(span[0]), (span[1] - span[0]) // ITEM, 0
    # The node's bits lie down a column or along a row. In a triangle the row turns into a column.
    if kind == TILE_TRANSPOSED:
        for index in range(count):
            nodes[kept] = nodes[index]
            kept += read_field(mate_data, mate_payload + index * reader_count + place, 1)
        return span[0], span[0] + ITEM * kept
    row, width = (place * count, count) if kind == TILE else (place * (place - 1) // 2, place)
    for first in range(0, width, FIELD_BITS):
        bits = read_field(data, payload + row + first, min(width - first, FIELD_BITS))
        while bits:
            nodes[kept] = nodes[first + trailing_zeros(bits)]
            kept, bits = kept + 1, bits & (bits - 1)
    position = payload + row + width + place
    for index in range(width + 1, count):
        nodes[kept] = nodes[index]
        kept, position = kept + read_field(data, position, 1), position + index
    return span[0], span[0] + ITEM * kept
