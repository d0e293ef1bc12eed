"""A few sparse rows times a layer, in time and space that follow what they touch.

This is Gustavson's product like that of `spgemm`, but it reads the layer as it is stored, and adds up each
result in a hash table of its own size. So it needs no factors, and no array over all nodes.

Without weights, a block is opened once for each result, with the sum of its *readers*: the entries of the
left row whose nodes are its sources. A reader that is also a target gets the sum of those before and after
it, so nothing is subtracted.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import overflow_error, plus, times
from gstore.algorithms.algebra.factored import Semiring, SparseRows, require_fit, stack
from gstore.layer.block_graph import BlockGraph
from gstore.layer.reader import Lists, read_list, read_row
from gstore.layer.rows import Rows
from gstore.layer.structs import read_field
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.search import find, lower_bound

_SLICE = 1 << 20
_PARALLEL_ROWS = 1 << 12  # The rows to be read that repay waking the threads.
_LEAST_CAPACITY = 1 << 12
_GOLDEN_RATIO = 0x9E3779B1
_OVERFLOWED = _NONE = -1
# The words of `_Sums.status`: where the present row begins and ends, the table's size, and two flags.
_BEGIN, _END, _BITS, _IS_FULL, _HAS_OVERFLOWED = range(5)
# The rows of `_Readers.links`. By reader: its node, the one before it, and its place among the targets. By
# block: its last reader.
_NODE, _EARLIER, _PLACE, _LAST = range(4)


class _Right(NamedTuple):
    """A layer. If `node_count` is 0, only its `rows` are read, and else the lists of its block graph too."""

    rows: int
    node_count: int
    overlapping: bool
    loops: int  # The address of a bitmap, or 0.
    unit: int  # The value of an arc without a weight.
    tropical: bool


class _Sums(NamedTuple):
    """A value for each distinct item. A slot of the hash `table` is one more than an item's place, or 0."""

    table: np.ndarray
    items: np.ndarray
    values: np.ndarray
    status: np.ndarray


class _Readers(NamedTuple):
    links: np.ndarray
    values: np.ndarray  # By reader: its own value, and the sum of those before it.


class RowMultiplier:
    """Multiplies by the union of some layers.

    If there are no `weights`, an arc is one step and counts once.
    """

    def __init__(
        self, rows: Rows, graph: BlockGraph, loops: bool, weights: np.ndarray, semiring: Semiring
    ) -> None:
        self._rows, self._graph, self._weights, self._semiring = rows, graph, weights, semiring
        layers = [layer for layer, _ in graph.layers]
        with_loops = [layer for layer in layers if loops and (layer.loops or layer.stored.loops)]
        self._loops = with_loops[0].loop_bitmap() if with_loops else None
        self._uses_blocks = (
            graph.vertex_count > graph.node_count == layers[0].stored.node_count
            and len(layers) == 1
            and not len(weights)
            and not (with_loops and layers[0].changed)
        )
        self._right = _Right(
            rows.handle,
            graph.node_count * self._uses_blocks,
            graph.overlapping,
            0 if self._loops is None else self._loops.ctypes.data,
            int(semiring is not Semiring.OR_AND),
            semiring.tropical,
        )

    def multiply(self, left: SparseRows, budget: Budget) -> SparseRows:
        left = left.astype(np.result_type(left.values, self._weights))
        first_arcs = self._rows.first_arcs(budget) if len(self._weights) else left.offsets

        def job(span: tuple[int, int], _: Worker | None) -> Iterator[SparseRows]:
            return self._batches(left, first_arcs, *span, budget)

        if len(left.items) < _PARALLEL_ROWS:
            batches = job((0, left.size), None)
        else:
            tasks = spans(left.size, left.size // (4 * budget.threads) + 1)
            batches = run_tasks(job, tasks, budget, "multiplying", ordered=True)
        tables, total = [], 0
        for table in batches:
            tables.append(table)
            total += len(table.items)
            require_fit(total, budget)
        return stack(tables, self._semiring) if tables else left

    def _batches(
        self, left: SparseRows, first_arcs: np.ndarray, start: int, stop: int, budget: Budget
    ) -> Iterator[SparseRows]:
        source = self._graph if self._uses_blocks else self._rows
        lists = self._graph.lists if self._uses_blocks else Lists.packed(self._rows.handle)
        scratch, dtype = source.scratch(), left.values.dtype
        capacity = max(_LEAST_CAPACITY, min(16 * int(left.offsets[stop] - left.offsets[start]), _SLICE))
        while start < stop:
            budget.check()
            offsets, status = np.empty(stop - start + 1, np.int64), np.zeros((2, 5), np.int64)
            sums = _Sums(
                np.empty(8 * capacity, np.int32),
                np.empty(capacity, np.int32),
                np.empty(capacity, dtype),
                status[0],
            )
            size = capacity // 2 * self._uses_blocks
            blocks = _Sums(
                np.empty(8 * size, np.int32), np.empty(size, np.int32), np.empty(size, dtype), status[1]
            )
            readers = _Readers(np.empty((4, size), np.int32), np.empty((size, 2), dtype))
            done = _multiply(
                left,
                start,
                self._right,
                lists,
                self._weights,
                first_arcs,
                scratch,
                sums,
                blocks,
                readers,
                offsets,
            )
            if done == _OVERFLOWED:
                raise overflow_error()
            if done:
                yield SparseRows(
                    offsets[: done + 1], sums.items[: offsets[done]], sums.values[: offsets[done]]
                )
            start, capacity = start + done, capacity if done and capacity >= _SLICE else 4 * capacity


@kernel(inline=True)
def _probe(sums: _Sums, bits: int, item: int) -> int:
    """The item's slot, or the empty one where it belongs."""
    table, slot = sums.table, (item * _GOLDEN_RATIO & 0xFFFFFFFF) << bits >> 32
    while table[place(slot)] and sums.items[place(table[place(slot)] - 1)] != item:
        slot = slot + 1 & (1 << bits) - 1
    return place(slot)


@kernel(inner=True)
def _reserve(sums: _Sums, count: int) -> bool:
    """Makes the table large enough for `count` more items, and tells whether they fit at all."""
    status = sums.status
    if status[_END] + count > len(sums.items):
        status[_IS_FULL] = True
    elif 2 * (status[_END] - status[_BEGIN] + count) > 1 << status[_BITS]:
        bits = status[_BITS] = bit_length(4 * (status[_END] - status[_BEGIN] + count))
        for slot in range(1 << bits):
            sums.table[slot] = 0
        for at in range(status[_BEGIN], status[_END]):
            sums.table[_probe(sums, bits, sums.items[at])] = at + 1
    return not status[_IS_FULL]


@kernel(inline=True)
def _plus(sums: _Sums, tropical: bool, left: Any, right: Any) -> Any:
    total, overflowed = plus(tropical, left, right)
    if overflowed:
        sums.status[_HAS_OVERFLOWED] = True
    return total


@kernel(inline=True)
def _add(sums: _Sums, tropical: bool, item: int, term: Any) -> None:
    slot = _probe(sums, sums.status[_BITS], item)
    if sums.table[slot]:
        at = place(sums.table[slot] - 1)
        sums.values[at] = _plus(sums, tropical, sums.values[at], term)
    else:
        at = place(sums.status[_END])
        sums.items[at], sums.values[at] = item, term
        sums.table[slot] = sums.status[_END] = sums.status[_END] + 1


@kernel(inline=True)
def _join_block(blocks: _Sums, readers: _Readers, tropical: bool, reader: int, block: int, term: Any) -> None:
    slot = _probe(blocks, blocks.status[_BITS], block)
    at = blocks.table[slot] - 1 if blocks.table[slot] else blocks.status[_END]
    readers.links[_EARLIER, reader] = readers.links[_LAST, at] if blocks.table[slot] else _NONE
    readers.values[reader, 0], readers.values[reader, 1] = term, blocks.values[at]
    readers.links[_LAST, at] = reader
    _add(blocks, tropical, block, term)


@kernel(inline=True)
def _open_block(
    right: _Right, lists: Lists, scratch: np.ndarray, sums: _Sums, blocks: _Sums, readers: _Readers, at: int
) -> int:
    (links, values), tropical = readers, right.tropical
    items, start, stop = read_list(lists, int64(blocks.items[at]), scratch)
    count = stop - start
    if not _reserve(sums, count):
        return count
    for nth in range(count):
        scratch[nth] = items[place(start + nth)]
    last = reader = links[_LAST, at]
    after = values[last, 0]
    while reader != _NONE:
        links[_PLACE, reader] = find(scratch, 0, count, links[_NODE, reader])
        has_before = links[_EARLIER, reader] != _NONE
        if links[_PLACE, reader] >= 0 and (has_before or reader != last):
            others = values[reader, 1] if reader == last else after
            if has_before and reader != last:
                others = _plus(sums, tropical, values[reader, 1], after)
            _add(sums, tropical, links[_NODE, reader], others)
        after = after if reader == last else _plus(sums, tropical, after, values[reader, 0])
        reader = links[_EARLIER, reader]
    while last != _NONE:
        if links[_PLACE, last] >= 0:
            scratch[links[_PLACE, last]] = _NONE
        last = links[_EARLIER, last]
    for nth in range(count):
        if scratch[nth] != _NONE:
            _add(sums, tropical, scratch[nth], blocks.values[at])
    return count


@kernel(allocates=False)
def _multiply(
    left: SparseRows,
    first: int,
    right: _Right,
    lists: Lists,
    weights: np.ndarray,
    first_arcs: np.ndarray,
    scratch: np.ndarray,
    sums: _Sums,
    blocks: _Sums,
    readers: _Readers,
    offsets: np.ndarray,
) -> int:
    """Makes the results from row `first` on, for one slice or while they fit. Gives their number."""
    number, tropical = sums.values.dtype.type, right.tropical
    work = offsets[0] = 0
    for index in range(len(offsets) - 1):
        sums.status[_BEGIN], sums.status[_BITS] = sums.status[_END], 0
        reader = blocks.status[_END] = blocks.status[_BITS] = 0
        for entry in range(left.offsets[first + index], left.offsets[first + index + 1]):
            node, factor = (
                int64(left.items[entry]),
                left.values[entry] if len(left.values) else number(not tropical),
            )
            items, start, stop = read_list(lists, node, scratch)
            split = lower_bound(items, start, stop, right.node_count) if right.node_count else stop
            if right.overlapping and stop - split > 1:
                items, start, stop = scratch, int64(0), read_row(right.rows, node, scratch)
                split, has_loop = stop, False
            else:
                has_loop = right.node_count > 0 and right.loops != 0 and read_field(right.loops, node, 1) != 0
            work += stop - start + 8
            if not _reserve(sums, split - start + has_loop) or reader + stop - split > readers.links.shape[1]:
                return index
            for at in range(start, stop if len(weights) else start):
                term, overflowed = times(tropical, factor, number(weights[first_arcs[node] + at]))
                sums.status[_HAS_OVERFLOWED] |= overflowed
                _add(sums, tropical, items[at], term)
            if len(weights) or not (stop > start or has_loop):
                continue
            term, overflowed = times(tropical, factor, number(right.unit))
            sums.status[_HAS_OVERFLOWED] |= overflowed
            if has_loop:
                _add(sums, tropical, node, term)
            for at in range(start, split):
                _add(sums, tropical, items[place(at)], term)
            _reserve(blocks, stop - split)
            for at in range(split, stop):
                readers.links[_NODE, reader] = node
                _join_block(blocks, readers, tropical, reader, items[at], term)
                reader += 1
        for at in range(blocks.status[_END]):
            work += _open_block(right, lists, scratch, sums, blocks, readers, at)
        if sums.status[_HAS_OVERFLOWED] or blocks.status[_HAS_OVERFLOWED]:
            return _OVERFLOWED
        if sums.status[_IS_FULL]:
            return index
        offsets[index + 1] = sums.status[_END]
        if work > _SLICE:
            return index + 1
    return len(offsets) - 1
