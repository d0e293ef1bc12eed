"""Kernels that read what is left of rows, and number what a cluster of rows has in common.

While a graph is mined, a row is a set of *tokens*: the targets of its arcs that no block covers yet, and
`node_count + b` for each block `b` that it is a source of. Unless weights must agree, a row also holds
its own node, loop or no loop, so that a clique looks like a biclique.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.reader import read_row
from gstore.runtime.bits import bit_length, scramble
from gstore.runtime.jit import kernel

NONE = -1

# One row's membership of one block, and the row's membership before it. `block` is NONE once it has ended.
MEMBERSHIP = np.dtype([("node", np.int32), ("block", np.int32), ("earlier", np.int32)], align=True)
# A token with one weight, as a cluster holds it: how many times, first where, and its place in `by_column`.
COLUMN = np.dtype([("frequency", np.int32), ("first", np.int32), ("stop", np.int32)], align=True)
# One token of one row of a cluster. `vertex` is free for the miner's use.
CELL = np.dtype([("row", np.int32), ("column", np.int32), ("vertex", np.int32)], align=True)


class Cover(NamedTuple):
    """Which arcs are covered, and by which blocks."""

    starts: np.ndarray  # Each row's first arc, in row order.
    covered: np.ndarray  # A flag for each arc.
    latest: np.ndarray  # Each row's latest membership, or NONE.
    memberships: np.ndarray


class Batch(NamedTuple):
    """Some rows as tokens. A token's place is its arc, or its membership, or NONE for the row's own node."""

    nodes: np.ndarray
    offsets: np.ndarray
    tokens: np.ndarray
    places: np.ndarray
    weights: np.ndarray  # Of all the graph's arcs, as bit patterns. Empty where they need not agree.
    node_count: int


class ClusterMatrix(NamedTuple):
    """A cluster as a sparse matrix. Cell `i` is the cluster's `i`th token; `slots` is a hash table."""

    cells: np.ndarray
    columns: np.ndarray
    by_column: np.ndarray
    slots: np.ndarray


@kernel(allocates=False)
def read_tokens(handle: int, row: np.ndarray, cover: Cover, batch: Batch) -> None:
    """Fills the batch, whose arrays have one spare entry."""
    tokens, places, covered = batch.tokens, batch.places, cover.covered
    weighted = len(batch.weights) > 0
    filled = 0
    for index in range(len(batch.nodes)):
        node = int64(batch.nodes[index])
        first_arc = cover.starts[node]
        for nth in range(read_row(handle, node, row)):
            tokens[filled] = row[nth]
            places[filled] = first_arc + nth
            filled += (not covered[first_arc + nth]) & (weighted | (row[nth] != node))
        if not weighted:
            tokens[filled] = node
            places[filled] = NONE
            filled += 1
        link = cover.latest[node]
        while link != NONE:
            membership = cover.memberships[link]
            if membership.block != NONE:
                tokens[filled] = batch.node_count + membership.block
                places[filled] = link
                filled += 1
            link = membership.earlier
        batch.offsets[index + 1] = filled


@kernel(allocates=False)
def min_hash(
    offsets: np.ndarray, tokens: np.ndarray, seed: int, favored: int, pivots: np.ndarray, sizes: np.ndarray
) -> None:
    """Each list's token of least hash, and its number of tokens. Entries of NONE are gaps.

    Two lists get the same pivot with a probability that is their Jaccard similarity. But a token
    from `favored` on beats all tokens below.
    """
    for index in range(len(pivots)):
        least = (1 << 63) - 1
        size = 0
        for at in range(offsets[index], offsets[index + 1]):
            if tokens[at] != NONE:
                rank = (tokens[at] < favored) << 31 | scramble(seed << 32 | tokens[at]) >> 32
                least = min(least, rank << 31 | tokens[at])
                size += 1
        pivots[index] = least & 0x7FFFFFFF
        sizes[index] = size


@kernel(allocates=False)
def link_memberships(latest: np.ndarray, memberships: np.ndarray, first: int) -> None:
    """Puts the memberships from `first` on into their rows' chains."""
    for link in range(first, len(memberships)):
        membership = memberships[link]
        membership.earlier = latest[membership.node]
        latest[membership.node] = link


@kernel(inner=True)
def sort_first(values: np.ndarray, count: int) -> None:
    """Shell's sort, which compiles in a fraction of the time that numba's own takes."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for start in range(gap, count):
            value = values[start]
            at = start
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value


@kernel(inner=True)
def _weight(batch: Batch, at: int) -> int:
    if len(batch.weights) == 0 or batch.tokens[at] >= batch.node_count:
        return 0
    return batch.weights[batch.places[at]]


@kernel(inner=True)
def tabulate(batch: Batch, first_row: int, stop_row: int, table: ClusterMatrix) -> int:
    """Lays out a cluster's cells in `by_column`, most frequent column first, and returns their number.

    Columns that only one row holds are left out. Rows are numbered from the cluster's first.
    """
    cells, columns, by_column, slots = table
    tokens = batch.tokens
    base = batch.offsets[first_row]
    mask = (2 << bit_length(batch.offsets[stop_row] - base)) - 1
    for slot in range(mask + 1):
        slots[slot] = NONE
    column_count = 0
    for row in range(first_row, stop_row):
        for at in range(batch.offsets[row], batch.offsets[row + 1]):
            weight = _weight(batch, at)
            slot = scramble(weight * 0x100000001 + tokens[at]) & mask
            while slots[slot] != NONE:
                other = base + columns[slots[slot]].first
                if tokens[other] == tokens[at] and _weight(batch, other) == weight:
                    break
                slot = (slot + 1) & mask
            if slots[slot] == NONE:
                slots[slot] = column_count
                columns[column_count].frequency = 0
                columns[column_count].first = at - base
                column_count += 1
            columns[slots[slot]].frequency += 1
            cell = cells[at - base]
            cell.row, cell.column, cell.vertex = row - first_row, slots[slot], NONE

    # A counting sort by frequency, for which the hash table is free again.
    for frequency in range(stop_row - first_row + 1):
        slots[frequency] = 0
    for number in range(column_count):
        slots[columns[number].frequency] += columns[number].frequency
    shared = 0
    for frequency in range(stop_row - first_row, 1, -1):
        slots[frequency], shared = shared, shared + slots[frequency]
    for number in range(column_count):
        column = columns[number]
        column.stop = slots[column.frequency]
        slots[column.frequency] += column.frequency
    for at in range(batch.offsets[stop_row] - base):
        column = columns[cells[at].column]
        if column.frequency > 1:
            by_column[column.stop] = at
            column.stop += 1
    return shared
