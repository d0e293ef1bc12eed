"""The kernels that decode a `BlockGraph`: one vertex's list at random, or a span of them in order.

A group becomes its cliques or bicliques, and a bitmap residual arcs.
"""

import numpy as np
from numba import int64

from gstore.layer.blocks import decode_list, find_in_mate, keep_masked, keep_neighbours, read_prefix
from gstore.layer.decoder import LIST_STAGING, MATE_STAGING, decode_node, first_change
from gstore.layer.format import CHUNK_SIZE, GROUP, PLAIN
from gstore.layer.handles import GRAPH, GRAPH_PART
from gstore.layer.merging import copy_all, merge_lists
from gstore.layer.records import locate, read_chunk_head, record_in_chunk
from gstore.layer.structs import (
    ITEM,
    Span,
    copy_adding,
    lists_at,
    part_at,
    read_field,
    reader_at,
    source_at,
    struct_at,
    table_at,
)
from gstore.runtime.bits import trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import call_pointer, int32s, int64s

# Scratch buffers, after the first, which gets the list.
_NEXT_PART, _EARLIER_PARTS, _WITH_BITMAP = 1, 2, 3
_NO_NODE = -1

_graph_at = struct_at(GRAPH)
_graph_part_at = struct_at(GRAPH_PART)


@kernel(allocates=False)
def count_blocks(table: int, counts: np.ndarray) -> None:
    """For each list of a table: 1 for a clique or a side of a biclique, 0 for a bitmap, or a group's size."""
    for index in range(len(counts)):
        prefix = read_prefix(table, index, locate(table, index)[0][0])[0]
        counts[index] = 1 if prefix[0] == PLAIN else prefix[2]


@kernel(inline=True)
def _is_changed(address: int, node: int) -> bool:
    """Whether a delta touches the node's row."""
    graph = _graph_at(address)
    reader = reader_at(graph.rows)
    for index in range(reader.source_count if graph.changed else 0):
        source = source_at(int64s(reader.sources)[index])
        for level in range(source.level_count * source.adds):
            if first_change(int64s(source.levels)[level], node) >= 0:
                return True
    return False


@kernel(inline=True)
def _write_plain(address: int, residual: Span, lists: Span, out: int) -> int:
    """Writes a node's list in one part. Gives the address after it, or 0 if it reads a group or bitmap."""
    side = _graph_part_at(address)
    out = copy_adding(residual, out, 0)
    if not side.blocks:
        return copy_adding(lists, out, side.first_vertex)
    first_block = int64s(lists_at(side.blocks).offsets)
    for at in range(lists[0], lists[1], ITEM):
        packed = int32s(at)[0]
        if first_block[packed + 1] - first_block[packed] != 1:
            return 0
        int32s(out)[0] = side.first_vertex + first_block[packed]
        out += ITEM
    return out


@kernel(inner=True)
def _write_prefixed(
    address: int, node: int, residual: Span, lists: Span, out: int, scratch: int, stride: int
) -> int:
    """The same for any node. Bitmaps come in a first pass, since their nodes precede all blocks."""
    side = _graph_part_at(address)
    first_block, stop = int64s(lists_at(side.blocks).offsets), copy_all(residual, out)
    list_staging, mate_staging = scratch + LIST_STAGING * stride, scratch + MATE_STAGING * stride
    for bitmaps in range(1, -1, -1):
        for at in range(lists[0], lists[1], ITEM):
            packed = int64(int32s(at)[0])
            blocks, mask = first_block[packed + 1] - first_block[packed], 1
            if (blocks == 0) != bitmaps:
                continue
            if blocks != 1:
                span, prefix = decode_list(part_at(side.part).lists, packed, list_staging, stride)
                if bitmaps:
                    span = keep_neighbours(side.part, span, prefix, node, mate_staging, stride)
                    merged = scratch + _WITH_BITMAP * stride
                    stop = copy_all((merged, merge_lists((out, stop), span, node, merged)), out)
                    continue
                place, _, data, payload = find_in_mate(side.part, span, prefix, node, mate_staging, stride)
                mask = read_field(data, payload + place * blocks, blocks)
            while mask:
                int32s(stop)[0] = side.first_vertex + first_block[packed] + trailing_zeros(mask)
                mask, stop = mask & (mask - 1), stop + ITEM
    return stop


@kernel(inline=True)
def _write_block(address: int, block: int, scratch: int, stride: int) -> int:
    side = _graph_part_at(address)
    table = part_at(side.part).lists
    packed = int64(int32s(lists_at(side.blocks).items)[block]) if side.blocks else block
    span, prefix = decode_list(table, packed, scratch + LIST_STAGING * stride, stride)
    if prefix[0] == GROUP:
        bit = block - int64s(lists_at(side.blocks).offsets)[packed]
        span = keep_masked(span, table_at(table).data, prefix, 1 << bit)
    return copy_all(span, scratch)


@kernel(inline=True)
def _unite(row: Span, more: Span, spare: int) -> int:
    """Merges another part's list into `row`, and gives the new stop."""
    if more[0] == more[1]:
        return row[1]
    return merge_lists((spare, copy_adding(row, spare, 0)), more, int64(_NO_NODE), row[0])


@kernel(pointer=True)
def decode_vertex(address: int, vertex: int, scratch: int) -> int:
    """Writes a vertex's list to the start of `scratch`, and gives its length."""
    graph = _graph_at(address)
    parts, stride, stop = int64s(graph.parts), graph.stride, scratch
    if vertex >= graph.node_count:
        index = graph.part_count - 1
        while _graph_part_at(parts[index]).first_vertex > vertex:
            index -= 1
        block = vertex - _graph_part_at(parts[index]).first_vertex
        return (_write_block(parts[index], block, scratch, stride) - scratch) // ITEM
    if _is_changed(address, vertex):
        return call_pointer(reader_at(graph.rows).entry, graph.rows, vertex, scratch)
    for index in range(graph.part_count):
        side = _graph_part_at(parts[index])
        if vertex < side.node_count:
            table = part_at(side.part).rows
            (first, last), origin, anchor = locate(table, vertex)
            record = (first, min(last, first + graph.most_bits)), origin, anchor
            residual, lists = decode_node(table, vertex, record, scratch, stride)
            out = scratch if stop == scratch else scratch + _NEXT_PART * stride
            end = _write_plain(parts[index], residual, lists, out)
            if not end:
                end = _write_prefixed(parts[index], vertex, residual, lists, out, scratch, stride)
            stop = (
                end
                if out == scratch
                else _unite((scratch, stop), (out, end), scratch + _EARLIER_PARTS * stride)
            )
    return (stop - scratch) // ITEM


@kernel(inline=True)
def _write_in_order(address: int, node: int, heads: np.ndarray, out: int, scratch: int) -> int:
    """A node's list from the heads of its chunk. Gives the address after it, or 0 where that will not do."""
    graph = _graph_at(address)
    parts, stride, stop = int64s(graph.parts), graph.stride, out
    for index in range(graph.part_count):
        side = _graph_part_at(parts[index])
        if node < side.node_count:
            (first, last), origin, anchor = record_in_chunk(heads[index], node)
            record = (first, min(last, first + graph.most_bits)), origin, anchor
            residual, lists = decode_node(part_at(side.part).rows, node, record, scratch, stride)
            start = out if stop == out else scratch + _NEXT_PART * stride
            end = _write_plain(parts[index], residual, lists, start)
            if not end:
                return 0
            stop = (
                end if start == out else _unite((out, stop), (start, end), scratch + _EARLIER_PARTS * stride)
            )
    return stop


@kernel(allocates=False)
def decode_vertices(
    address: int, first: int, heads: np.ndarray, buffers: np.ndarray, offsets: np.ndarray, items: np.ndarray
) -> int:
    """Fills `offsets` and `items` with as many lists from `first` on as fit, and gives their number.

    `heads` has a row for each part. `items` is at least as long as one scratch buffer.
    """
    graph = _graph_at(address)
    scratch, start = int64(buffers.ctypes.data), int64(items.ctypes.data)
    out, limit = start, start + ITEM * len(items) - graph.stride
    offsets[0] = 0
    for nth in range(len(offsets) - 1):
        vertex, stop = first + nth, 0
        if out > limit:
            return nth
        if nth == 0 or vertex % CHUNK_SIZE == 0:
            for index in range(graph.part_count):
                side = _graph_part_at(int64s(graph.parts)[index])
                if vertex < side.node_count:
                    read_chunk_head(part_at(side.part).rows, vertex, heads[index])
        if vertex < graph.node_count and not _is_changed(address, vertex):
            stop = _write_in_order(address, vertex, heads, out, scratch)
        if not stop:
            count = call_pointer(graph.entry, address, vertex, scratch)
            stop = copy_all((scratch, scratch + ITEM * count), out)
        out, offsets[nth + 1] = stop, (stop - start) // ITEM
    return len(offsets) - 1
