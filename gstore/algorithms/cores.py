"""Core numbers and a degeneracy order, by peeling all nodes of least degree, one core at a time.

A peeled node lowers the degrees of its residual neighbours at once, but only counts itself in its blocks.
When no node is left to peel, each block lowers its targets by its count, so it is read once for many sources.

In the order, no node has more later neighbours than its core number, and core numbers never fall.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.reader import Lists, read_list
from gstore.layer.rows import Rows
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR, empty_csr

_SLICE = 1 << 21
_LOOKAHEAD = 4
# A block's count starts here and falls, so that one instruction serves nodes and blocks.
_UNTOUCHED = -1
# The words of `_Peeling.status`: the core at hand, the ends of the queue, and the lengths of two lists.
_CORE, _HEAD, _TAIL, _REMAINING, _TOUCHED = range(5)


class _Peeling(NamedTuple):
    # By node, its degree among those not yet peeled. By block, _UNTOUCHED less the peeled sources that its
    # targets have yet to lose.
    degrees: np.ndarray
    order: np.ndarray  # The queue, with one spare place.
    cores: np.ndarray
    remaining: np.ndarray  # The nodes that were not queued when this core began.
    touched: np.ndarray  # The blocks with a count, and one spare place.
    status: np.ndarray


def degeneracy(rows: Rows, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in degeneracy order, and each node's core number. Rows are symmetric and have no loops."""
    return peel(Lists.packed(rows.handle), empty_csr(), rows.degrees(budget), rows.scratch(), budget)


def peel(
    rows: Lists, blocks: CSR, degrees: np.ndarray, scratch: np.ndarray, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """The same for rows in which the item `len(degrees) + b` stands for block `b`. No arc may come twice."""
    count = len(degrees)
    peeling = _Peeling(
        np.concatenate([degrees, np.full(blocks.size, _UNTOUCHED)], dtype=np.int32),
        np.empty(count + 1, np.int32),
        np.empty(count, np.int32),
        np.arange(count, dtype=np.int32),
        np.empty(blocks.size + 1, np.int32),
        np.array([-1, 0, 0, count, 0]),
    )
    while peeling.status[_HEAD] < count:
        budget.check()
        progress.report("finding cores", int(peeling.status[_HEAD]), count)
        _peel(rows, blocks, scratch, peeling)
    return peeling.order[:count], peeling.cores


@kernel(inline=True)
def _begin_core(peeling: _Peeling, core: int, tail: int) -> tuple[int, int]:
    """Queues the remaining nodes of least degree. Gives that degree, and the new tail."""
    degrees, remaining, kept, least = peeling.degrees, peeling.remaining, 0, len(peeling.degrees)
    for at in range(peeling.status[_REMAINING]):
        remaining[place(kept)] = node = remaining[at]
        degree = degrees[place(node)]
        kept, least = kept + (degree > core), min(least, degree if degree > core else least)
    for at in range(kept):
        peeling.order[place(tail)] = remaining[at]
        tail += degrees[place(remaining[at])] == least
    peeling.status[_REMAINING] = kept
    return least, tail


@kernel(allocates=False)
def _peel(rows: Lists, blocks: CSR, scratch: np.ndarray, peeling: _Peeling) -> None:
    """Peels for one slice."""
    degrees, order, status, node_count = peeling.degrees, peeling.order, peeling.status, len(peeling.cores)
    core, head, tail, touched, work = status[_CORE], status[_HEAD], status[_TAIL], status[_TOUCHED], 0
    while head < node_count and work < _SLICE:
        if head < tail:
            if not rows.reader and head + 2 * _LOOKAHEAD < tail:
                prefetch(rows.offsets, order[place(head + 2 * _LOOKAHEAD)])
                prefetch(rows.items, rows.offsets[place(order[place(head + _LOOKAHEAD)])])
            node = int64(order[place(head)])
            peeling.cores[place(node)], head = core, head + 1
            if tail == node_count:
                continue
            items, start, stop = read_list(rows, node, scratch)
            for at in range(start, stop):
                order[place(tail)] = peeling.touched[place(touched)] = item = items[place(at)]
                degree = degrees[place(item)]
                degrees[place(item)] = degree - 1
                tail, touched = tail + (degree == core + 1), touched + (degree == _UNTOUCHED)
            work += stop - start + 8
        elif touched:
            for item in peeling.touched[:touched]:
                start, stop = blocks.offsets[item - node_count], blocks.offsets[item - node_count + 1]
                lost, degrees[item] = _UNTOUCHED - degrees[item], _UNTOUCHED
                for at in range(start, stop):
                    order[place(tail)] = target = blocks.items[place(at)]
                    degree = degrees[place(target)]
                    degrees[place(target)] = degree - lost
                    tail += (degree > core) & (degree - lost <= core)
                work += stop - start
            touched = 0
        else:
            work += status[_REMAINING]
            core, tail = _begin_core(peeling, core, tail)
    status[_CORE], status[_HEAD], status[_TAIL], status[_TOUCHED] = core, head, tail, touched
