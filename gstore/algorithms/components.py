"""Weak and strong components, on the block graph. A block costs its two lists in place of their product.

Both functions give each node a label that it shares with exactly the nodes of its component.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.block_graph import BlockGraph
from gstore.layer.rows import Rows
from gstore.runtime.atomics import compare_and_swap
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import CSR

_ACTIVITY = "finding components"
# From this many items a node on, a pass over a sample of each list is much cheaper than a whole one.
_SAMPLED_DEGREE = 16
_SAMPLED_ITEMS, _ALL_ITEMS = 2, 1 << 40
_PROBES = 1024
# Items that the depth-first search reads in one slice.
_SLICE = 1 << 21
_FIRST_LABEL = np.iinfo(np.int32).max


def weak_components(graph: BlockGraph, budget: Budget) -> np.ndarray:
    """Union-find without locks, on all threads. Each node's label is the lowest node of its component.

    In a dense graph a few neighbours of each node already join most of the largest component, and the other
    arcs of its nodes need not be read (Afforest: Sutton, Ben-Nun and Barak 2018).
    """
    graph.expect_pass(budget)
    parents, count = np.arange(graph.vertex_count, dtype=np.int32), graph.node_count
    if graph.entries > _SAMPLED_DEGREE * count > 0:
        _unite_all(graph, parents, budget, sample=True)
        labels, times = np.unique(parents[: count : count // _PROBES + 1], return_counts=True)
        if 2 * times.max() > times.sum():
            rest = np.flatnonzero(parents[:count] != labels[times.argmax()])
            either_way = Rows([(layer, "both") for layer, _ in graph.layers], False, count)
            for nodes, lists in either_way.batches(budget, rest):
                _unite(nodes, lists, _ALL_ITEMS, count, parents)
            _flatten(parents)
            return parents[:count]
    _unite_all(graph, parents, budget, sample=False)
    return parents[:count]


def _unite_all(graph: BlockGraph, parents: np.ndarray, budget: Budget, sample: bool) -> None:
    def job(span: tuple[int, int], worker: Worker) -> Iterator[None]:
        few = sample and span[0] < graph.node_count
        for first, lists in graph.read_span(span, worker.scratch(graph.span_buffers), few):
            vertices = np.arange(first, first + lists.size, dtype=np.int32)
            _unite(vertices, lists, _SAMPLED_ITEMS if few else _ALL_ITEMS, graph.node_count, parents)
            yield None

    for start, stop in [(0, graph.node_count), (graph.node_count, graph.vertex_count)]:
        list(run_tasks(job, graph.tasks(start, stop), budget, _ACTIVITY))
    _flatten(parents)


@kernel(inline=True)
def _root(parents: np.ndarray, vertex: int) -> int:
    """Halves the path. Racing threads may undo each other's shortcuts, but every one leads to an ancestor."""
    parent = int64(parents[place(vertex)])
    while parents[place(parent)] != parent:
        parents[place(vertex)] = grandparent = parents[place(parent)]
        vertex = int64(grandparent)
        parent = int64(parents[place(vertex)])
    return parent


@kernel(allocates=False)
def _unite(vertices: np.ndarray, lists: CSR, most: int, node_count: int, parents: np.ndarray) -> None:
    """Joins each vertex with at most `most` items of its list. A parent is never higher than its child."""
    offsets, items = lists
    for index in range(len(vertices)):
        root = _root(parents, int64(vertices[index]))
        if root >= node_count:
            continue  # A block that no node has joined does not join its targets.
        for at in range(offsets[index], min(offsets[index + 1], offsets[index] + most)):
            other = int64(parents[place(items[place(at)])])
            while other != root:
                root, other = _root(parents, root), _root(parents, other)
                high, low = max(root, other), min(root, other)
                if high == low or compare_and_swap(parents, high, high, low):
                    root = other = low


@kernel(allocates=False)
def _flatten(parents: np.ndarray) -> None:
    for vertex in range(len(parents)):
        parents[vertex] = parents[place(parents[vertex])]


class _Tarjan(NamedTuple):
    """The state of Tarjan's (1972) depth-first search, with the recursion unrolled into a path."""

    # Zero before a vertex's visit, then one more than its place in `unassigned`, and last its label.
    # Labels count down from above all ranks, so an arc into a finished component lowers nothing.
    ranks: np.ndarray
    unassigned: np.ndarray  # Visited vertices that have no component yet, in the order of their visits.
    path: np.ndarray
    cursors: np.ndarray  # By depth: the next item to follow.
    lows: np.ndarray  # By depth: the lowest rank known to be reachable.
    status: np.ndarray  # The next node to start from, the heights of `path` and `unassigned`, the next label.


def strong_components(graph: BlockGraph, budget: Budget) -> np.ndarray:
    if graph.symmetric:
        return weak_components(graph, budget)
    lists, count = graph.unpacked(budget), graph.vertex_count
    budget.require(24 * count, "the search for strong components")
    unassigned, path, lows = np.empty((3, count), np.int32)
    status = np.array([0, 0, 0, _FIRST_LABEL])
    search = _Tarjan(np.zeros(count, np.int32), unassigned, path, np.empty(count, np.int64), lows, status)
    while not _search(lists, graph.node_count, search):
        budget.check()
    return _FIRST_LABEL - search.ranks[: graph.node_count]


@kernel(allocates=False)
def _search(lists: CSR, node_count: int, search: _Tarjan) -> bool:
    """Searches for one slice, and tells whether all nodes are done."""
    (offsets, items), (ranks, unassigned, path, cursors, lows, status) = lists, search
    start, depth, pending, label, work = status[0], status[1], status[2], status[3], 0
    while work < _SLICE and (depth or start < node_count):
        if depth:
            top = place(depth - 1)
            vertex, at, low = int64(path[top]), cursors[top], int64(lows[top])
            stop, work = offsets[place(vertex + 1)], work - at + 8
            while at < stop and ranks[place(items[place(at)])]:
                low, at = min(low, ranks[place(items[place(at)])]), at + 1
            work += at
            if at == stop:
                depth -= 1
                if low < ranks[place(vertex)]:
                    lows[place(depth - 1)] = min(lows[place(depth - 1)], low)
                    continue
                while pending >= low:
                    pending -= 1
                    ranks[place(unassigned[place(pending)])] = label
                label -= 1
                continue
            cursors[top], lows[top], vertex = at + 1, low, int64(items[place(at)])
        else:
            vertex, start = start, start + 1
            if ranks[place(vertex)]:
                continue
        top = place(depth)
        unassigned[place(pending)] = path[top] = vertex
        ranks[place(vertex)] = lows[top] = pending = pending + 1
        cursors[top], depth = offsets[place(vertex)], depth + 1
    status[0], status[1], status[2], status[3] = start, depth, pending, label
    return not depth and start == node_count


def numbered_in_order(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each node of `order`, the number of its component: from 0, as they first occur."""
    numbers = np.empty(len(order), np.int64)
    order = np.require(order, np.int32, ["C", "W"])
    _number(labels, order, np.zeros(labels.max(initial=0) + 1, np.int32), numbers)
    return numbers


@kernel(allocates=False)
def _number(labels: np.ndarray, order: np.ndarray, known: np.ndarray, numbers: np.ndarray) -> None:
    count = 0
    for index in range(len(order)):
        label = place(labels[place(order[index])])
        count += known[label] == 0
        known[label] = known[label] if known[label] else count
        numbers[index] = known[label] - 1
