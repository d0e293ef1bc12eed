"""Core numbers and a degeneracy order, by peeling nodes of least degree (Batagelj and Zaversnik 2003).

Each row is decoded once. In the order, no node has more later neighbours than its core number, and core
numbers never fall.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.reader import read_row
from gstore.layer.rows import Rows
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import offsets_of

_SLICE_ARCS = 1 << 21


class _Queue(NamedTuple):
    """The nodes sorted by their degree among those not yet peeled. A peeled node's degree is its core."""

    order: np.ndarray
    places: np.ndarray  # The inverse of `order`.
    degrees: np.ndarray
    firsts: np.ndarray  # Where each degree starts in `order`.


def degeneracy(rows: Rows, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in degeneracy order, and each node's core number. Rows are symmetric and have no loops."""
    degrees = rows.degrees(budget).astype(np.int32)
    queue = _Queue(np.empty_like(degrees), np.empty_like(degrees), degrees, offsets_of(np.bincount(degrees)))
    _fill(queue, queue.firsts.copy())
    scratch = rows.scratch()
    peeled = 0
    while peeled < rows.node_count:
        budget.check()
        progress.report("finding cores", peeled, rows.node_count)
        peeled = _peel(rows.handle, scratch, queue, peeled)
    return queue.order, degrees


@kernel(allocates=False)
def _fill(queue: _Queue, free: np.ndarray) -> None:
    for node in range(len(queue.order)):
        place = free[queue.degrees[node]]
        queue.order[place], queue.places[node] = node, place
        free[queue.degrees[node]] += 1


@kernel(allocates=False)
def _peel(handle: int, row: np.ndarray, queue: _Queue, peeled: int) -> int:
    """Peels for one slice, and returns how many nodes are peeled by then."""
    order, places, degrees, firsts = queue
    work = 0
    while peeled < len(order) and work < _SLICE_ARCS:
        node = int64(order[peeled])
        core = degrees[node]
        count = read_row(handle, node, row)
        for nth in range(count):
            neighbor = row[nth]
            degree = degrees[neighbor]
            if degree > core:
                # It swaps to the front of its degree's nodes, which then becomes the back of those below.
                front = firsts[degree]
                displaced = order[front]
                order[places[neighbor]], places[displaced] = displaced, places[neighbor]
                order[front], places[neighbor] = neighbor, front
                firsts[degree] += 1
                degrees[neighbor] -= 1
        work += count + 8
        peeled += 1
    return peeled
