"""Regions of the adjacency matrix that are dense enough for a bitmap, which serves both directions."""

from typing import NamedTuple

import numpy as np

from gstore.compression.cost_model import BIT
from gstore.compression.subgraph import Subgraph
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import spans
from gstore.structures.csr import CSR, Bicliques, csr_from_pairs, offsets_of

_LARGEST_TRIANGLE = 256
_TILE_BITS = 5
_TILE_SIDE = 1 << _TILE_BITS
_LEAST_TILE_COST = _TILE_SIDE**2 * BIT // 2
_NODES_PER_SLICE = 1 << 16


class _Plan(NamedTuple):
    gains: np.ndarray  # For each prefix of the nodes, the most that triangles gain on it.
    starts: np.ndarray  # Where the last of those triangles starts.
    within: np.ndarray  # The cost of the edges among the nodes from each start to the present one.


@kernel(allocates=False)
def _extend_plan(
    graph: CSR, costs: np.ndarray, member_cost: int, nodes: tuple[int, int], plan: _Plan
) -> None:
    gains, starts, within = plan
    for node in range(*nodes):
        gains[node + 1], starts[node + 1] = gains[node], node
        first, at = graph.offsets[node], graph.offsets[node + 1] - 1
        while at >= first and graph.items[at] > node:
            at -= 1
        if at < first or graph.items[at] <= node - _LARGEST_TRIANGLE:
            continue  # No triangle would end here.
        row = 0
        for start in range(node - 1, max(node - _LARGEST_TRIANGLE, -1), -1):
            if at >= first and graph.items[at] == start:
                row, at = row + costs[at], at - 1
            within[start] += row
            size = node + 1 - start
            gain = within[start] - size * (size - 1) // 2 * BIT - (size + 3) * member_cost
            if gains[start] + gain > gains[node + 1]:
                gains[node + 1], starts[node + 1] = gains[start] + gain, start


@kernel(allocates=False)
def _trace_back(starts: np.ndarray, triangle_of: np.ndarray) -> None:
    stop = len(triangle_of)
    while stop:
        for node in range(starts[stop], stop):
            triangle_of[node] = starts[stop]
        stop = starts[stop]


def dense_triangles(subgraph: Subgraph, costs: np.ndarray, member_cost: int) -> CSR:
    """The runs of nodes on a mutual subgraph's diagonal that gain most as bitmaps, by dynamic programming."""
    plan = _Plan(*np.zeros((3, subgraph.graph.size + 1), np.int64))
    for nodes in spans(subgraph.graph.size, _NODES_PER_SLICE):
        subgraph.budget.check()
        _extend_plan(subgraph.graph, costs, member_cost, nodes, plan)
    triangle_of = np.empty(subgraph.graph.size, np.int64)
    _trace_back(plan.starts, triangle_of)
    sizes = np.bincount(triangle_of)
    return CSR(offsets_of(sizes[sizes > 1]), np.flatnonzero(sizes[triangle_of] > 1).astype(np.int32))


@kernel(allocates=False)
def _dense_cells(
    graph: CSR, costs: np.ndarray, nodes: tuple[int, int], sums: np.ndarray, cells: np.ndarray
) -> int:
    """Fills `cells` with the row and column of each grid cell that may pay, and gives their number."""
    count = 0
    for node in range(nodes[0], nodes[1], _TILE_SIDE):
        arcs = range(graph.offsets[node], graph.offsets[min(node + _TILE_SIDE, nodes[1])])
        for arc in arcs:
            sums[graph.items[arc] >> _TILE_BITS] += costs[arc]
        for arc in arcs:
            column = graph.items[arc] >> _TILE_BITS
            if sums[column] > _LEAST_TILE_COST:
                cells[count, 0], cells[count, 1] = node >> _TILE_BITS, column
                count += 1
            sums[column] = 0
    return count


def dense_tiles(subgraph: Subgraph, costs: np.ndarray) -> Bicliques:
    """Squares of a fixed grid whose arcs cost at least half a bitmap. Pruning trims their emptier lines."""
    graph, found = subgraph.graph, []
    sums = np.zeros((graph.size >> _TILE_BITS) + 1, np.int64)
    for first, last in spans(graph.size, _NODES_PER_SLICE):
        subgraph.budget.check()
        most = int(costs[graph.offsets[first] : graph.offsets[last]].sum()) // _LEAST_TILE_COST
        cells = np.empty((most + 1, 2), np.int64)
        found.append(cells[: _dense_cells(graph, costs, (first, last), sums, cells)].copy())
    cells = np.concatenate(found)
    if subgraph.mutual:
        cells = cells[cells[:, 1] < cells[:, 0]]
    tiles = np.repeat(np.arange(len(cells)), _TILE_SIDE)
    sides = [(corners[:, None] * _TILE_SIDE + np.arange(_TILE_SIDE)).ravel() for corners in cells.T]
    return Bicliques(*(csr_from_pairs(len(cells), tiles, np.minimum(side, graph.size - 1)) for side in sides))
