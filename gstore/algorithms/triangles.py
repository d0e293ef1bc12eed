"""Triangles and clustering at each node, on factors.

Triangles are those of the simple undirected graph beneath the layers. Each edge is looked at from its end of
higher degree: that end's neighbours are marked, and the other end's row is checked against the marks. A block
is checked once for each marking, however many of the neighbours share it.

Clustering is Graphalytics's: the arcs among a node's neighbours, over the most that there could be. On an
undirected graph that is the usual coefficient.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.adjacency import Adjacency
from gstore.algorithms.algebra.factored import Factored
from gstore.algorithms.algebra.vectors import row_lengths
from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR

# Entries read in one slice.
_SLICE = 1 << 22
_TASK_NODES = 1 << 11
# A mark is 1 for a neighbour, plus this if the marking node has an arc to it.
_ARC = 1 << 31


class Triangles(NamedTuple):
    """For each node."""

    degrees: np.ndarray
    triangles: np.ndarray
    clustering: np.ndarray


class _Graph(NamedTuple):
    """One level of factors, and the sums of the marks in the blocks that the node `checked_for` needed."""

    rows: CSR
    blocks: CSR
    block_marks: np.ndarray
    checked_for: np.ndarray

    @staticmethod
    def of(factors: Factored) -> "_Graph":
        count = factors.blocks.size
        return _Graph(
            factors.rows.lists, factors.blocks.lists, np.empty(count, np.int64), np.full(count, -1, np.int32)
        )


class _Tally(NamedTuple):
    """One thread's scratch space, and its share of the sums, in which each triangle counts twice."""

    marks: np.ndarray
    neighbors: np.ndarray
    triangles: np.ndarray
    arcs: np.ndarray  # Among each node's neighbours; empty for an undirected graph.


@kernel(inline=True)
def _mark_row(graph: _Graph, node: int, mark: int, tally: _Tally, count: int) -> int:
    """Adds `mark` to the row's nodes, and appends those that had none to the `count` neighbours."""
    node_count = len(tally.marks)
    for entry in range(graph.rows.offsets[node], graph.rows.offsets[node + 1]):
        block = graph.rows.items[entry] - node_count
        items, start, stop = graph.rows.items, entry, entry + 1
        if block >= 0:
            items, start, stop = (
                graph.blocks.items,
                graph.blocks.offsets[block],
                graph.blocks.offsets[block + 1],
            )
        for at in range(start, stop):
            tally.neighbors[place(count)] = target = items[place(at)]
            count += tally.marks[place(target)] == 0
            tally.marks[place(target)] += mark
    return count


@kernel(inline=True)
def _sum_marks(graph: _Graph, node: int, marks: np.ndarray, marker: int) -> int:
    """The sum of the marks on a node's row, which are those of the node `marker`."""
    total = 0
    for entry in range(graph.rows.offsets[place(node)], graph.rows.offsets[place(node + 1)]):
        item = graph.rows.items[place(entry)]
        if item < len(marks):
            total += marks[place(item)]
            continue
        block = place(item - len(marks))
        if graph.checked_for[block] != marker:
            in_block = 0
            for at in range(graph.blocks.offsets[block], graph.blocks.offsets[place(item - len(marks) + 1)]):
                in_block += marks[place(graph.blocks.items[place(at)])]
            graph.checked_for[block], graph.block_marks[block] = marker, in_block
        total += graph.block_marks[block]
    return total


@kernel(allocates=False)
def _count(both: _Graph, out: _Graph, degrees: np.ndarray, tally: _Tally, node: int, stop: int) -> int:
    """Counts at the edges whose higher end is in one slice of nodes, and returns the next node."""
    marks, directed = tally.marks, len(tally.arcs) > 0
    work = 0
    while node < stop and work < _SLICE:
        count = _mark_row(both, node, int64(1), tally, int64(0))
        if directed:
            _mark_row(out, node, int64(_ARC), tally, count)
        for nth in range(count):
            other = int64(tally.neighbors[nth])
            if degrees[other] > count or (degrees[other] == count and other > node):
                continue
            common = _sum_marks(both, other, marks, node)
            tally.triangles[node] += common % _ARC
            tally.triangles[other] += common % _ARC
            if directed and common:
                tally.arcs[other] += common // _ARC
                tally.arcs[node] += _sum_marks(out, other, marks, node) % _ARC
            work += degrees[other]
        for nth in range(count):
            marks[tally.neighbors[nth]] = 0
        work += count + 1
        node += 1
    return node


def count_triangles(layers: Sequence[Layer], node_count: int, budget: Budget, *, directed: bool) -> Triangles:
    """Loops and parallel edges are ignored. Unless `directed`, so are directions, for clustering too."""
    directed = directed and any(layer.directed for layer in layers)
    both = Adjacency(layers, node_count, "both", loops=False)
    out = Adjacency(layers, node_count, loops=False) if directed else both
    factors = [matrix.factored(budget) for matrix in (both, out)]
    degrees = row_lengths(factors[0])
    budget.require(budget.threads * 28 * node_count, "counting triangles")
    tallies: list[_Tally] = []

    def new_scratch() -> tuple[list[_Graph], _Tally]:
        marks, triangles, arcs = (
            np.zeros(size, np.int64) for size in (node_count, node_count, node_count * directed)
        )
        tallies.append(tally := _Tally(marks, np.empty(node_count + 1, np.int32), triangles, arcs))
        return [_Graph.of(matrix) for matrix in factors], tally

    def count(task: tuple[int, int], worker: Worker) -> Iterator[None]:
        (either, out), tally = worker.scratch(new_scratch)
        node, stop = task
        while node < stop:
            node = _count(either, out, degrees, tally, node, stop)
            yield None

    for _ in run_tasks(count, spans(node_count, _TASK_NODES), budget, "counting triangles"):
        pass
    nothing = np.zeros(node_count, np.int64)
    triangles = sum((tally.triangles for tally in tallies), nothing) // 2
    arcs = sum((tally.arcs for tally in tallies), nothing) if directed else 2 * triangles
    return Triangles(degrees, triangles, arcs / np.maximum(degrees * (degrees - 1), 1))
