"""Weighted distances from one node (Dijkstra 1959), on factors.

A block is a vertex like any node: its sources reach it at no cost, and it reaches its targets at their
weights. So its arcs are relaxed once, from its nearest source. Weights are never negative.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import add, overflow_error
from gstore.algorithms.algebra.factored import Factored, Semiring, SparseRows
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel

# Entries read in one slice.
_SLICE = 1 << 19
_UNREACHED, _SETTLED, _PAST_RANGE = -1, -2, -3


class _Heap(NamedTuple):
    """A binary heap of vertices by distance. `places` finds a vertex in it, or says why it is not there."""

    vertices: np.ndarray
    places: np.ndarray
    distances: np.ndarray


@kernel(inner=True)
def _rise(heap: _Heap, vertex: int, at: int) -> None:
    """Puts `vertex` in the hole at `at`, or as far above it as it belongs."""
    while at > 0 and heap.distances[vertex] < heap.distances[heap.vertices[(at - 1) >> 1]]:
        parent = heap.vertices[(at - 1) >> 1]
        heap.vertices[at], heap.places[parent] = parent, at
        at = (at - 1) >> 1
    heap.vertices[at], heap.places[vertex] = vertex, at


@kernel(inner=True)
def _remove_nearest(heap: _Heap, size: int) -> None:
    """Sinks the root's hole to a leaf, and fills it with the last vertex. `size` is what will be left."""
    heap.places[heap.vertices[0]] = _SETTLED
    at, child = 0, 1
    while child < size:
        if (
            child + 1 < size
            and heap.distances[heap.vertices[child + 1]] < heap.distances[heap.vertices[child]]
        ):
            child += 1
        heap.vertices[at], heap.places[heap.vertices[child]] = heap.vertices[child], at
        at, child = child, 2 * child + 1
    if size:
        _rise(heap, int64(heap.vertices[size]), int64(at))


@kernel(inner=True)
def _relax(heap: _Heap, size: int, table: SparseRows, index: int, distance: Any) -> int:
    for entry in range(table.offsets[index], table.offsets[index + 1]):
        target = int64(table.items[entry])
        at = int64(heap.places[target])
        reach, overflowed = add(distance, table.values[entry])
        if overflowed:
            heap.places[target] = _PAST_RANGE if at == _UNREACHED else at
        elif at != _SETTLED and (at < 0 or reach < heap.distances[target]):
            heap.distances[target] = reach
            if at < 0:
                at, size = size, size + 1
            _rise(heap, target, at)
    return size


@kernel(allocates=False)
def _settle(rows: SparseRows, blocks: SparseRows, heap: _Heap, size: int) -> int:
    """Settles the nearest vertices for one slice, and returns how many are left in the heap."""
    node_count, work = len(rows.offsets) - 1, 0
    while size and work < _SLICE:
        vertex = int64(heap.vertices[0])
        _remove_nearest(heap, size - 1)
        table, index = (rows, vertex) if vertex < node_count else (blocks, vertex - node_count)
        size = _relax(heap, size - 1, table, index, heap.distances[vertex])
        work += table.offsets[index + 1] - table.offsets[index] + 8
    return size


def shortest_distances(lengths: Factored, source: int, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that the source reaches, in rising order, and their distances in a `min_plus` matrix."""
    rows, blocks = (
        table._replace(values=table.coefficients(Semiring.MIN_PLUS))
        for table in (lengths.rows, lengths.blocks)
    )
    count = rows.size + blocks.size
    heap = _Heap(
        np.empty(count, np.int32), np.full(count, _UNREACHED, np.int32), np.zeros(count, lengths.dtype)
    )
    heap.vertices[0], heap.places[source] = source, 0
    size = 1
    while size:
        budget.check()
        size = _settle(rows, blocks, heap, size)
    if (heap.places == _PAST_RANGE).any():
        raise overflow_error()
    nodes = np.flatnonzero(heap.places[: rows.size] == _SETTLED).astype(np.int32)
    return nodes, heap.distances[nodes]
