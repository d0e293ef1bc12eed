"""A few sparse rows times a layer, in time and space that follow what they touch.

This is Gustavson's product like that of `spgemm`, but it reads the layer's rows as they are packed, and adds
up each result in a hash table of its own size. So it needs no factors, and no array over all nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import overflow_error, plus, times
from gstore.algorithms.algebra.factored import Semiring, SparseRows, require_fit, stack
from gstore.layer.reader import read_row
from gstore.layer.rows import Rows
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks, spans

_SLICE = 1 << 20
_PARALLEL_ROWS = 1 << 11  # The rows to be read that repay waking the threads.
_LEAST_CAPACITY = 1 << 14
_GOLDEN_RATIO = 0x9E3779B1
_OVERFLOWED = -1


class _Right(NamedTuple):
    handle: int
    weights: np.ndarray  # In row order. If empty, each arc has the value `unit`.
    first_arcs: np.ndarray
    unit: int
    tropical: bool


def multiply_rows(
    left: SparseRows, rows: Rows, weights: np.ndarray, semiring: Semiring, budget: Budget
) -> SparseRows:
    """`weights` are those of the arcs of `rows`. If there are none, an arc is one step and counts once."""
    left = left.astype(np.result_type(left.values, weights))
    first_arcs = rows.first_arcs(budget) if len(weights) else left.offsets
    right = _Right(rows.handle, weights, first_arcs, int(semiring is not Semiring.OR_AND), semiring.tropical)

    def job(span: tuple[int, int], _: Worker | None) -> Iterator[SparseRows]:
        (start, stop), scratch = span, rows.borrow_scratch()
        capacity = max(_LEAST_CAPACITY, min(32 * int(left.offsets[stop] - left.offsets[start]), _SLICE))
        while start < stop:
            budget.check()
            offsets, items = np.empty(stop - start + 1, np.int64), np.empty(capacity, np.int32)
            out = SparseRows(offsets, items, np.empty(capacity, left.values.dtype))
            done = _multiply(left, start, right, scratch, np.empty(8 * capacity, np.int32), out)
            if done == _OVERFLOWED:
                raise overflow_error()
            if done:
                yield SparseRows(offsets[: done + 1], items[: offsets[done]], out.values[: offsets[done]])
            start, capacity = start + done, capacity if done and capacity >= _SLICE else 4 * capacity
        rows.return_scratch(scratch)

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
    return stack(tables, semiring) if tables else left


@kernel(inline=True)
def _probe(table: np.ndarray, bits: int, items: np.ndarray, item: int) -> int:
    """The slot that holds one more than the item's place in `items`, or the empty one where it belongs."""
    slot = (item * _GOLDEN_RATIO & 0xFFFFFFFF) << bits >> 32
    while table[place(slot)] and items[place(table[place(slot)] - 1)] != item:
        slot = slot + 1 & (1 << bits) - 1
    return place(slot)


@kernel(inline=True)
def _rehash(table: np.ndarray, bits: int, items: np.ndarray, start: int, stop: int) -> None:
    for slot in range(1 << bits):
        table[slot] = 0
    for at in range(start, stop):
        table[_probe(table, bits, items, items[at])] = at + 1


@kernel(allocates=False)
def _multiply(
    left: SparseRows, first: int, right: _Right, row: np.ndarray, table: np.ndarray, out: SparseRows
) -> int:
    """Fills `out` with the results from row `first` on, for one slice or while they fit.

    Gives their number.
    """
    number, tropical = out.values.dtype.type, right.tropical
    end = work = out.offsets[0] = 0
    for index in range(len(out.offsets) - 1):
        begin, bits, overflowed = end, int64(0), False
        for entry in range(left.offsets[first + index], left.offsets[first + index + 1]):
            node = int64(left.items[entry])
            count = read_row(right.handle, node, row)
            if end + count > len(out.items):
                return index
            if 2 * (end - begin + count) > 1 << bits:
                bits = bit_length(4 * (end - begin + count))
                _rehash(table, bits, out.items, begin, end)
            factor = left.values[entry] if len(left.values) else number(not tropical)
            term, lost = times(tropical, factor, number(0 if len(right.weights) else right.unit))
            for nth in range(count):
                if len(right.weights):
                    term, lost = times(tropical, factor, number(right.weights[right.first_arcs[node] + nth]))
                slot, overflowed = _probe(table, bits, out.items, row[nth]), overflowed | lost
                if table[slot]:
                    at = place(table[slot] - 1)
                    out.values[at], also_lost = plus(tropical, out.values[at], term)
                    overflowed |= also_lost
                else:
                    out.items[place(end)], out.values[place(end)] = row[nth], term
                    table[slot] = end = end + 1
            work += count + 8
        if overflowed:
            return _OVERFLOWED
        out.offsets[index + 1] = end
        if work > _SLICE:
            return index + 1
    return len(out.offsets) - 1
