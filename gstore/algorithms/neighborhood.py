"""Breadth-first search: the nodes within some hops of one, and how many hops each takes.

A search begins on packed rows, so a small neighbourhood costs only the rows in it. One that grows large goes
on over the layer's factors, where each block is opened once however many of its sources are reached.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.adjacency import Adjacency
from gstore.layer.layer import Layer
from gstore.layer.reader import read_row
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR, empty_csr

# Entries read in one slice.
_SLICE = 1 << 19
# A search turns to the factors when it has read this share of the arcs.
_LARGE_SEARCH = 1 / 8


class _Graph(NamedTuple):
    """Packed rows, or else, with a `handle` of zero, the lists of factors that are one level deep."""

    handle: int
    row: np.ndarray
    rows: CSR
    blocks: CSR
    opened: np.ndarray


class _Search(NamedTuple):
    queue: np.ndarray
    depths: np.ndarray  # One more than the hops to a node, and zero until it is reached.
    most_hops: int


@kernel(inner=True)
def _reach(search: _Search, node: int, depth: int, tail: int) -> int:
    if search.depths[place(node)]:
        return tail
    search.depths[place(node)], search.queue[place(tail)] = depth, node
    return tail + 1


@kernel(allocates=False)
def _advance(graph: _Graph, search: _Search, head: int, tail: int) -> tuple[int, int]:
    """Follows the arcs of queued nodes for one slice. The search is over when head meets tail."""
    node_count, work = len(search.depths), 0
    while head < tail and work < _SLICE:
        node = int64(search.queue[head])
        depth = search.depths[node] + 1
        if depth - 1 > search.most_hops:
            return tail, tail
        if graph.handle:
            items = graph.row[: read_row(graph.handle, node, graph.row)]
        else:
            items = graph.rows.items[graph.rows.offsets[node] : graph.rows.offsets[node + 1]]
        for item in items:
            block = item - node_count
            if block < 0:
                tail = _reach(search, item, depth, tail)
            elif not graph.opened[block]:
                graph.opened[block] = True
                for entry in range(graph.blocks.offsets[block], graph.blocks.offsets[block + 1]):
                    tail = _reach(search, graph.blocks.items[entry], depth, tail)
                    work += 1
        work += len(items) + 1
        head += 1
    return head, tail


def breadth_first(
    layers: Sequence[Layer], node_count: int, direction: str, source: int, most_hops: int, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes within `most_hops` of the source, which is one of them, in rising order, and their hops."""
    matrix = Adjacency(layers, node_count, direction)
    graph = _Graph(matrix.rows.handle, matrix.rows.scratch(), empty_csr(), empty_csr(), np.empty(0, np.bool_))
    search = _Search(
        np.empty(node_count, np.int32), np.zeros(node_count, np.int32), min(most_hops, node_count)
    )
    search.queue[0], search.depths[source] = source, 1
    head, tail, work = 0, 1, 0
    while head < tail:
        budget.check()
        # Factors are kept only for a single layer, and one search does not repay deriving them.
        large = graph.handle and len(layers) == 1 and work > _LARGE_SEARCH * layers[0].arcs
        if large and (factors := matrix.factored_if_it_fits(budget)):
            opened = np.zeros(factors.blocks.size, np.bool_)
            graph = _Graph(0, graph.row, factors.rows.lists, factors.blocks.lists, opened)
        head, tail = _advance(graph, search, head, tail)
        work += _SLICE
    nodes = np.sort(search.queue[:tail])
    return nodes, search.depths[nodes] - 1


def within_hops(layers: Sequence[Layer], direction: str, node: int, hops: int, budget: Budget) -> np.ndarray:
    """The nodes 1 to `hops` steps from `node`, rising. As at one hop, only a loop makes it one of them."""
    if not layers:
        return np.empty(0, np.int32)
    node_count = max(layer.node_count for layer in layers)
    nodes, _ = breadth_first(layers, node_count, direction, node, hops, budget)
    return nodes if node in Adjacency(layers, node_count).rows.row(node) else nodes[nodes != node]
