"""Kernels that make rows join the known blocks whose centers they hold.

Min-hash scatters the sources of a biclique over several clusters. Once one cluster has found its centers,
this step gathers the rest. Each block is filed under one of its centers, its anchor, and a row tries only
the blocks anchored at its own tokens, longest first.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.mining.tokens import NONE, Batch, sort_first
from gstore.runtime.jit import kernel

# Keeps the work linear where very many blocks have the same few centers.
_MOST_PER_ANCHOR = 64


class Catalog(NamedTuple):
    """The blocks on offer. A block's rank is its place in `offered`, which is longest first."""

    offsets: np.ndarray
    centers: np.ndarray
    arcs: np.ndarray  # For each center, an arc that has its weight.
    offered: np.ndarray
    first_rank: np.ndarray  # For each node, the first block anchored there, or NONE.
    next_rank: np.ndarray


@kernel(allocates=False)
def anchor_blocks(catalog: Catalog, crowding: np.ndarray) -> None:
    """Files each block under its center of least `crowding`."""
    for rank in range(len(catalog.offered) - 1, -1, -1):
        block = catalog.offered[rank]
        anchor = catalog.centers[catalog.offsets[block]]
        for at in range(catalog.offsets[block], catalog.offsets[block + 1]):
            if crowding[catalog.centers[at]] < crowding[anchor]:
                anchor = catalog.centers[at]
        catalog.next_rank[rank] = catalog.first_rank[anchor]
        catalog.first_rank[anchor] = rank


@kernel(inner=True)
def _holds(batch: Batch, row: int, where: np.ndarray, catalog: Catalog, block: int) -> bool:
    """Whether the row has every center of the block. Stale entries of `where` fail the test."""
    for nth in range(catalog.offsets[block], catalog.offsets[block + 1]):
        at = where[catalog.centers[nth]]
        if not batch.offsets[row] <= at < batch.offsets[row + 1] or batch.tokens[at] != catalog.centers[nth]:
            return False
        if len(batch.weights) and batch.weights[batch.places[at]] != batch.weights[catalog.arcs[nth]]:
            return False
    return True


@kernel(allocates=False)
def join_blocks(
    batch: Batch,
    catalog: Catalog,
    covered: np.ndarray,
    where: np.ndarray,
    ranks: np.ndarray,
    joined: np.ndarray,
) -> int:
    """Writes the new memberships as rows of (block, node), and returns their number.

    In the batch, a block's token takes the place of one center, and the others become NONE.
    """
    tokens, places = batch.tokens, batch.places
    count = 0
    for row in range(len(batch.nodes)):
        start, stop = batch.offsets[row], batch.offsets[row + 1]
        candidates = int64(0)
        for at in range(start, stop):
            rank = catalog.first_rank[tokens[at]] if tokens[at] < batch.node_count else NONE
            most = candidates + _MOST_PER_ANCHOR
            while rank != NONE and candidates < most:
                ranks[candidates] = rank
                candidates += 1
                rank = catalog.next_rank[rank]
        if candidates == 0:
            continue
        for at in range(start, stop):
            if tokens[at] < batch.node_count:
                where[tokens[at]] = at
        sort_first(ranks, candidates)
        for candidate in range(candidates):
            block = catalog.offered[ranks[candidate]]
            if not _holds(batch, row, where, catalog, block):
                continue
            token = batch.node_count + block
            for nth in range(catalog.offsets[block], catalog.offsets[block + 1]):
                at = where[catalog.centers[nth]]
                if places[at] != NONE:
                    covered[places[at]] = True
                    tokens[at], token = token, NONE
            joined[count, 0], joined[count, 1] = block, batch.nodes[row]
            count += 1
    return count
