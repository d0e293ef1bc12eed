"""Kernels that find the edge-disjoint bicliques of a cluster in its prefix tree.

Each row is a path of its tokens, most frequent first. The rows below a vertex share the path down to it,
so cutting the tree into stretches of paths gives bicliques with no arc in common. The cuts are chosen to
save the most entries. A stretch may hold blocks among its tokens: the new block then copies their centers,
and takes their place in its rows.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.mining.tokens import NONE, Batch, ClusterMatrix, Cover, tabulate
from gstore.runtime.jit import kernel

# A run of tokens with no branch in it.
VERTEX = np.dtype(
    [
        ("parent", np.int32),
        ("rows", np.int32),  # How many rows pass through.
        ("depth", np.int32),  # The tokens from the root to its end.
        ("cost", np.int32),  # What they take as centers.
        ("refund", np.int32),  # The centers of the blocks in its own run that have no other rows.
        ("hits", np.int32),  # Its rows that hold the column being inserted,
        ("child", np.int32),  # and where they go.
        ("block", np.int32),  # The block that ends here, or NONE, or _UNCUT.
        ("founder", np.int32),  # The block's first row.
        ("owner", np.int32),  # The block that takes its run from the row being written.
    ],
    align=True,
)
# The most vertices in a stretch.
REACH = 16
_UNCUT = -2


class Tree(NamedTuple):
    vertices: np.ndarray  # The root is 0, and a child comes after its parent.
    ends: np.ndarray  # The vertex at which each row's path ends.
    savings: np.ndarray  # [v, reach]: the most that can be saved below v if it is not cut; [v, 0] if it is.


class Known(NamedTuple):
    """The blocks so far: how many centers and how many sources each has."""

    lengths: np.ndarray
    usage: np.ndarray


class Found(NamedTuple):
    """New blocks, as rows of (block, node) and of (block, index of a token in the batch)."""

    sources: np.ndarray
    centers: np.ndarray
    counts: np.ndarray  # Of blocks, sources and centers.


@kernel(inner=True)
def _grow(batch: Batch, first_row: int, shared: int, table: ClusterMatrix, known: Known, tree: Tree) -> int:
    """Inserts all rows at once, column by column, and returns the number of vertices.

    A token that no other row at the same vertex holds is passed over, so that its row stays with the rest.
    """
    cells, by_column, vertices, ends = table.cells, table.by_column, tree.vertices, tree.ends
    root = vertices[0]
    root.parent = root.rows = root.depth = root.cost = root.hits = 0
    size = 1
    start = 0
    while start < shared:
        column = table.columns[cells[by_column[start]].column]
        token = batch.tokens[batch.offsets[first_row] + column.first]
        block = token - batch.node_count
        for at in range(start, column.stop):
            vertices[ends[cells[by_column[at]].row]].hits += 1
        for at in range(start, column.stop):
            cell = cells[by_column[at]]
            here = ends[cell.row]
            vertex = vertices[here]
            if vertex.hits == 1:
                vertex.child = NONE
            elif vertex.hits > 1:
                vertex.child = here
                if vertex.hits != vertex.rows:
                    vertex.child = size
                    size += 1
                    child = vertices[vertex.child]
                    child.parent, child.rows, child.hits, child.refund = here, vertex.hits, 0, 0
                    child.depth, child.cost = vertex.depth, vertex.cost
                child = vertices[vertex.child]
                child.depth += 1
                child.cost += 1 if block < 0 else known.lengths[block]
                if block >= 0 and known.usage[block] == child.rows:
                    child.refund += known.lengths[block]
            vertex.hits = 0
            if vertex.child != NONE:
                ends[cell.row] = cell.vertex = vertex.child
                # A row's own node is no arc, so covering it saves nothing.
                vertices[vertex.child].cost += batch.places[batch.offsets[first_row] + by_column[at]] == NONE
        start = column.stop
    return size


@kernel(inner=True)
def _saving(vertices: np.ndarray, above: int, end: int, threshold: int, least_arcs: int) -> int:
    """The entries saved by the block of the stretch from below `above` down to `end`; 0 if it is not kept."""
    top, bottom = vertices[above], vertices[end]
    rows, cost = int64(bottom.rows), bottom.cost - top.cost
    if rows * cost < least_arcs or bottom.depth - top.depth < 2:
        return 0
    return max(rows * (bottom.depth - top.depth - 1) - cost + bottom.refund - threshold, 0)


@kernel(inner=True)
def _cut(tree: Tree, size: int, threshold: int, least_arcs: int, blocks: int) -> int:
    """Chooses the best cuts by dynamic programming, and numbers the new blocks from `blocks` on."""
    vertices, savings = tree.vertices, tree.savings
    for number in range(size):
        for reach in range(REACH + 1):
            savings[number, reach] = 0
    for number in range(size - 1, 0, -1):
        parent = above = int64(vertices[number].parent)
        for reach in range(REACH):
            best = _saving(vertices, above, number, threshold, least_arcs) + savings[number, 0]
            savings[parent, reach] += max(best, savings[number, reach + 1])
            if above == 0:
                break
            above = int64(vertices[above].parent)
    vertices[0].block = NONE
    for number in range(1, size):
        vertex = vertices[number]
        above = int64(vertex.parent)
        reach = 0
        while vertices[above].block == _UNCUT:
            above = int64(vertices[above].parent)
            reach += 1
        saving = _saving(vertices, above, number, threshold, least_arcs)
        if saving + savings[number, 0] < savings[number, reach + 1]:
            vertex.block = _UNCUT
        elif saving == 0:
            vertex.block = NONE
        else:
            vertex.block, vertex.founder = blocks, NONE
            blocks += 1
    return blocks


@kernel(inner=True)
def _write_row(
    batch: Batch, first_row: int, row: int, table: ClusterMatrix, tree: Tree, cover: Cover, found: Found
) -> None:
    """Makes a row a source of the blocks on its path, and covers their tokens."""
    vertices, counts = tree.vertices, found.counts
    owner = NONE
    number = tree.ends[row - first_row]
    while number != 0:
        vertex = vertices[number]
        if vertex.block == NONE:
            owner = NONE
        elif vertex.block != _UNCUT:
            owner = number
            found.sources[counts[1], 0], found.sources[counts[1], 1] = vertex.block, batch.nodes[row]
            counts[1] += 1
            if vertex.founder == NONE:
                vertex.founder = row
        vertex.owner = owner
        number = vertex.parent
    for at in range(batch.offsets[row], batch.offsets[row + 1]):
        number = table.cells[at - batch.offsets[first_row]].vertex
        if number == NONE or vertices[number].owner == NONE:
            continue
        end = vertices[vertices[number].owner]
        if end.founder == row:
            found.centers[counts[2], 0], found.centers[counts[2], 1] = end.block, at
            counts[2] += 1
        if batch.tokens[at] >= batch.node_count:
            cover.memberships[batch.places[at]].block = NONE
        elif batch.places[at] != NONE:
            cover.covered[batch.places[at]] = True


@kernel(allocates=False)
def mine_clusters(
    batch: Batch,
    bounds: np.ndarray,
    table: ClusterMatrix,
    tree: Tree,
    known: Known,
    threshold: int,
    least_arcs: int,
    cover: Cover,
    found: Found,
) -> None:
    """Extracts from each cluster the blocks that save more than `threshold` entries."""
    for cluster in range(len(bounds) - 1):
        first_row, stop_row = bounds[cluster], bounds[cluster + 1]
        shared = tabulate(batch, first_row, stop_row, table)
        for row in range(stop_row - first_row):
            tree.ends[row] = 0
        size = _grow(batch, first_row, shared, table, known, tree)
        blocks = _cut(tree, size, threshold, least_arcs, found.counts[0])
        if blocks > found.counts[0]:
            found.counts[0] = blocks
            for row in range(first_row, stop_row):
                _write_row(batch, first_row, row, table, tree, cover, found)
