"""Regions of the adjacency matrix that are dense enough for a bitmap, which serves both directions at once."""

import numpy as np

from gstore.compression.prices import BIT
from gstore.layer.lists import Bicliques, Lists, lists_from_pairs, offsets_of
from gstore.runtime.jit import kernel

_LARGEST_TRIANGLE = 256
_TILE_BITS = 5
_TILE_SIDE = 1 << _TILE_BITS


@kernel
def _best_triangles(
    graph: Lists, prices: np.ndarray, member_price: int, gains: np.ndarray, starts: np.ndarray
) -> None:
    """For each prefix of the nodes, the most that triangles gain on it, and where the last of them starts."""
    within = np.zeros(len(gains), np.int64)  # The price of the edges between a start and the present node.
    for node in range(len(gains) - 1):
        gains[node + 1], starts[node + 1] = gains[node], node
        first, at = graph.offsets[node], graph.offsets[node + 1] - 1
        while at >= first and graph.items[at] > node:
            at -= 1
        row = 0
        for start in range(node - 1, max(node - _LARGEST_TRIANGLE, -1), -1):
            if at >= first and graph.items[at] == start:
                row, at = row + prices[at], at - 1
            within[start] += row
            size = node + 1 - start
            gain = within[start] - size * (size - 1) // 2 * BIT - (size + 3) * member_price
            if gains[start] + gain > gains[node + 1]:
                gains[node + 1], starts[node + 1] = gains[start] + gain, start


@kernel
def _trace_back(starts: np.ndarray, triangle_of: np.ndarray) -> None:
    stop = len(triangle_of)
    while stop:
        for node in range(starts[stop], stop):
            triangle_of[node] = starts[stop]
        stop = starts[stop]


def dense_triangles(graph: Lists, prices: np.ndarray, member_price: int) -> Lists:
    """The runs of nodes along a symmetric graph's diagonal that gain most as bitmaps, by dynamic programming."""
    gains, starts = np.zeros((2, graph.size + 1), np.int64)
    _best_triangles(graph, prices, member_price, gains, starts)
    triangle_of = np.empty(graph.size, np.int64)
    _trace_back(starts, triangle_of)
    sizes = np.bincount(triangle_of)
    return Lists(offsets_of(sizes[sizes > 1]), np.flatnonzero(sizes[triangle_of] > 1).astype(np.int32))


@kernel
def _dense_cells(graph: Lists, prices: np.ndarray, below_diagonal: bool, cells: np.ndarray) -> int:
    """Fills `cells` with the row and column of each grid cell that a bitmap might pay for. Gives their number."""
    node_count = len(graph.offsets) - 1
    sums = np.zeros((node_count >> _TILE_BITS) + 1, np.int64)
    count = 0
    for band in range(len(sums)):
        first, last = (
            graph.offsets[band << _TILE_BITS],
            graph.offsets[min(band + 1 << _TILE_BITS, node_count)],
        )
        for arc in range(first, last):
            sums[graph.items[arc] >> _TILE_BITS] += prices[arc]
        for arc in range(first, last):
            column = graph.items[arc] >> _TILE_BITS
            if sums[column] > _TILE_SIDE**2 * BIT // 2 and (column < band or not below_diagonal):
                cells[count, 0], cells[count, 1] = band, column
                count += 1
            sums[column] = 0
    return count


def dense_tiles(graph: Lists, prices: np.ndarray, symmetric: bool) -> Bicliques:
    """Squares of a fixed grid whose arcs cost at least half a bitmap. Pruning then trims their emptier lines."""
    cells = np.empty((int(prices.sum()) // (_TILE_SIDE**2 * BIT // 2) + 1, 2), np.int64)
    cells = cells[: _dense_cells(graph, prices, symmetric, cells)]
    tiles = np.repeat(np.arange(len(cells)), _TILE_SIDE)
    sides = [(corners[:, None] * _TILE_SIDE + np.arange(_TILE_SIDE)).ravel() for corners in cells.T]
    return Bicliques(
        *(lists_from_pairs(len(cells), tiles, np.minimum(side, graph.size - 1)) for side in sides)
    )
