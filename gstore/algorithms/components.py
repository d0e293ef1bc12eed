"""Weak and strong components, on factors.

A block is a vertex like any node, with arcs from its sources and to its targets. That keeps which nodes reach
which, and costs its two lists in place of their product. Both functions give each node a label that it shares
with exactly the nodes of its component.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.adjacency import Adjacency
from gstore.algorithms.algebra.factored import balanced_spans
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

# Steps of the depth-first search in one slice.
_SLICE = 1 << 21


@kernel(inner=True)
def _root(parents: np.ndarray, vertex: int) -> int:
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


@kernel(allocates=False)
def _unite(lists: CSR, start: int, stop: int, first: int, parents: np.ndarray) -> None:
    """Joins vertex `first + i` with the items of list `i`. A parent is never higher than its child."""
    for index in range(start, stop):
        root = _root(parents, first + index)
        for entry in range(lists.offsets[index], lists.offsets[index + 1]):
            other = _root(parents, int64(lists.items[entry]))
            parents[max(root, other)] = root = min(root, other)


def weak_components(matrix: Adjacency, budget: Budget) -> np.ndarray:
    node_count = matrix.shape[0]
    factors = matrix.factored_if_it_fits(budget)
    parents = np.arange(node_count + (factors.blocks.size if factors else 0), dtype=np.int32)
    for first, table in (
        [(0, factors.rows), (node_count, factors.blocks)] if factors else matrix.strips(budget)
    ):
        for start, stop in balanced_spans(table.offsets, 0, table.size):
            budget.check()
            _unite(table.lists, start, stop, first, parents)
    while not np.array_equal(grandparents := parents[parents], parents):
        parents = grandparents
    return parents[:node_count]


class _Search(NamedTuple):
    """The state of Tarjan's (1972) depth-first search, with the recursion unrolled into `path`."""

    path: np.ndarray
    unassigned: np.ndarray  # Visited vertices that have no component yet, in the order of their visits.
    ranks: np.ndarray  # One more than a vertex's place in `unassigned`, and zero before its visit.
    lows: np.ndarray  # The lowest rank known to be reachable from it.
    followed: np.ndarray  # How many of its arcs have been followed.
    labels: np.ndarray  # Negative until assigned.


@kernel(allocates=False)
def _search(
    rows: CSR, blocks: CSR, search: _Search, start: int, depth: int, pending: int
) -> tuple[int, int, int]:
    """Searches for one slice. Takes and returns the next node to start from and the two stacks' heights."""
    path, unassigned, ranks, lows, followed, labels = search
    node_count = len(rows.offsets) - 1
    for _ in range(_SLICE):
        if depth == 0:
            if start == node_count:
                break
            path[0], depth = start, int64(ranks[start] == 0)
            start += 1
            continue
        vertex = int64(path[depth - 1])
        if ranks[vertex] == 0:
            unassigned[pending] = vertex
            ranks[vertex] = lows[vertex] = pending = pending + 1
        lists, index = (rows, vertex) if vertex < node_count else (blocks, vertex - node_count)
        entry = lists.offsets[index] + followed[vertex]
        if entry == lists.offsets[index + 1]:
            while lows[vertex] == ranks[vertex] and pending >= ranks[vertex]:
                pending -= 1
                labels[unassigned[pending]] = vertex
            depth -= 1
        elif ranks[lists.items[entry]] == 0:
            # The arc is looked at again on the way back, and counted then.
            path[depth] = lists.items[entry]
            depth += 1
        else:
            if labels[lists.items[entry]] < 0:
                lows[vertex] = min(lows[vertex], lows[lists.items[entry]])
            followed[vertex] += 1
    return start, depth, pending


def strong_components(matrix: Adjacency, budget: Budget) -> np.ndarray:
    factors = matrix.factored(budget)
    count = factors.width + factors.blocks.size
    budget.require(4 * len(_Search._fields) * count, "the search for strong components")
    search = _Search(*(np.zeros(count, np.int32) for _ in _Search._fields))
    search.labels.fill(-1)
    start = depth = pending = 0
    while start < factors.width or depth:
        budget.check()
        start, depth, pending = _search(
            factors.rows.lists, factors.blocks.lists, search, start, depth, pending
        )
    return search.labels[: factors.width]
