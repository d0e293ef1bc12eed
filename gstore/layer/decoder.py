"""The one reader: a node's row from residual, blocks, loops and delta, in either encoding.

Scratch space is cut into buffers of `stride` bytes, each long enough for any list. The first gets the row.
"""

from numba import int64

from gstore.layer.blocks import decode_list, keep_neighbours
from gstore.layer.format import NO_ANCHOR, PLAIN
from gstore.layer.handles import REMOVED
from gstore.layer.merging import Marks, clear_marks, copy_all, insert_node, list_marks, mark_list, merge_lists
from gstore.layer.records import Record, decode_tokens, locate
from gstore.layer.structs import (
    ITEM,
    RAMP,
    Span,
    changes_at,
    part_at,
    plain_list,
    read_field,
    reader_at,
    source_at,
)
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s
from gstore.structures.search import seek

# Where each working area starts, in buffers. A staging area has a spare buffer, for its cursors.
_SOURCE_ROW, _UNION, _SPARE, NODE_STAGING, LIST_STAGING, MATE_STAGING, _MARKS = 1, 2, 3, 4, 9, 12, 15
_NO_NODE = -1


def buffer_size(longest: int) -> int:
    """The bytes of a buffer for lists of up to `longest` nodes, in whole words."""
    return ITEM * (longest + 2 * RAMP) + 7 & ~7


def scratch_size(stride: int, node_count: int) -> int:
    """The int32 items of scratch space for buffers of this size."""
    return (_MARKS * stride + 8 * (node_count // 64 + node_count // 4096 + 3)) // ITEM


@kernel(inline=True)
def decode_node(table: int, node: int, record: Record, scratch: int, stride: int) -> tuple[Span, Span]:
    """The residual neighbours in a node's packed record, and the numbers of the lists that it reads."""
    bits, origin, anchor = record
    below, above = (node, node) if anchor == NO_ANCHOR else (anchor, anchor - 1)
    origins = below, above, origin, origin - 1
    return decode_tokens(table, bits, origins, scratch + NODE_STAGING * stride, stride)


@kernel(inline=True)
def _read_node(address: int, node: int, scratch: int, stride: int) -> tuple[Span, Span]:
    """The same from a direction part in either encoding."""
    part = part_at(address)
    if part.packed:
        return decode_node(part.rows, node, locate(part.rows, node), scratch, stride)
    start, stop = plain_list(part.rows, node)
    blocks = stop
    while blocks > start and int32s(blocks)[-1] >= part.first_block:
        blocks -= ITEM
    return (start, blocks), (blocks, stop)


@kernel(inline=True)
def _read_list(address: int, index: int, node: int, scratch: int, stride: int) -> Span:
    """The neighbours that one list gives `node`, which may itself be among them."""
    part = part_at(address)
    if not part.packed:
        return plain_list(part.rows, index)
    span, prefix = decode_list(part.lists, index, scratch + LIST_STAGING * stride, stride)
    if prefix[0] == PLAIN:
        return span
    return keep_neighbours(address, span, prefix, node, scratch + MATE_STAGING * stride, stride)


@kernel(inline=True)
def _read_part(part: int, node: int, out: int, scratch: int, stride: int, marks: Marks) -> int:
    """Writes a node's row in one part to `out`, and gives the address after it. Blocks add no loop."""
    row, lists = _read_node(part, node, scratch, stride)
    count = (lists[1] - lists[0]) // ITEM
    if count == 0:
        return copy_all(row, out)

    # Merging passes over the row once for each list; marks pass over their summary twice.
    by_marks = 4 * count * count > marks[2] + 16
    if by_marks:
        clear_marks(marks)
        mark_list(marks, row)
    for index in range(count):
        span = _read_list(part, int64(int32s(lists[0])[index]), node, scratch, stride)
        if by_marks:
            mark_list(marks, span)
        else:
            # Merges take turns in two buffers, so that the last ends in `out`.
            merged = out if (count - index) & 1 else scratch + _SPARE * stride
            row = merged, merge_lists(row, span, node, merged)
    return list_marks(marks, node, out) if by_marks else row[1]


@kernel(inline=True)
def first_change(address: int, node: int) -> int:
    """The place of a node's first code in one level of a delta, or -1."""
    level = changes_at(address)
    codes = int64s(level.codes)
    at = seek(codes, level.count, int64s(level.starts), level.shift, node << 32)
    return at if at < level.count and codes[at] >> 32 == node else -1


@kernel(inner=True)
def _apply_changes(address: int, at: int, adds: int, row: Span, scratch: int, stride: int) -> int:
    """Applies to `row` the codes of its node in one level, which start `at`. Gives the row's new stop."""
    level = changes_at(address)
    codes, count = int64s(level.codes), level.count
    first_removed = codes[at] >> 32 << 32 | REMOVED
    added = added_stop = scratch + LIST_STAGING * stride
    while at < count and codes[at] < first_removed:
        int32s(added_stop)[0] = codes[at]
        at, added_stop = at + 1, added_stop + ITEM * adds
    kept = kept_stop = scratch + _SPARE * stride
    for item in range(row[0], row[1], ITEM):
        target = int32s(item)[0]
        while at < count and codes[at] < first_removed + target:
            at += 1
        int32s(kept_stop)[0] = target
        kept_stop += ITEM * (at == count or codes[at] != first_removed + target)
    return merge_lists((kept, kept_stop), (added, added_stop), int64(_NO_NODE), row[0])


@kernel(pointer=True)
def decode_row(address: int, node: int, scratch: int) -> int:
    """Writes the union of a node's rows in all sources to the start of `scratch`, and gives its length."""
    reader = reader_at(address)
    stride, words = reader.stride, (reader.node_count >> 6) + 1
    bitmap = scratch + _MARKS * stride + 7 & ~7
    marks = bitmap, bitmap + 8 * words, (words + 63) >> 6
    row_stop = scratch
    for index in range(reader.source_count):
        source = source_at(int64s(reader.sources)[index])
        start = stop = scratch if row_stop == scratch else scratch + _SOURCE_ROW * stride
        if node < source.node_count:
            if source.part:
                stop = _read_part(source.part, node, start, scratch, stride, marks)
            if source.loops and read_field(source.loops, node, 1):
                stop = insert_node(start, stop, node)
        for level in range(source.level_count):
            changes = int64s(source.levels)[level]
            at = first_change(changes, node)
            if at >= 0:
                stop = _apply_changes(changes, at, source.adds, (start, stop), scratch, stride)
        if start == scratch:
            row_stop = stop
        elif stop > start:
            union = scratch + _UNION * stride
            union_stop = merge_lists((scratch, row_stop), (start, stop), int64(_NO_NODE), union)
            row_stop = copy_all((union, union_stop), scratch)
    return (row_stop - scratch) // ITEM
