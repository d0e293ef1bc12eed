"""Keeping only the blocks, and the members of blocks, that save more than they cost.

A member saves the costs of the arcs that nothing else covers. Any part of a block is a true block, so
costs decide the size of a layer and never its content.
"""

from typing import NamedTuple

import numpy as np

from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR
from gstore.structures.search import gallop

GONE, LEAVING, STAYING = range(3)
_MOST_ROUNDS = 6


class Arcs(NamedTuple):
    graph: CSR
    costs: np.ndarray
    covers: np.ndarray  # The number of blocks on each arc.
    mirrored: bool  # Whether a block also covers each of its arcs turned around.


class Side(NamedTuple):
    """The sources or the centers of all blocks, with a cost, a state and a saving for each member."""

    nodes: CSR
    costs: np.ndarray
    states: np.ndarray
    savings: np.ndarray


class BlockCosts(NamedTuple):
    """The fixed costs of one kind of block, beside those of its members."""

    block: int
    member: int  # On top of a member's own.
    pair: int  # For each pair of a source and a center, as in a bitmap.
    bonus: int  # What an arc in the block is worth beyond its cost.
    one_sided: bool  # Whether sources and centers are one list, which meets each edge twice.


@kernel(inner=True)
def _uncover(arcs: Arcs, arc: int, node: int) -> None:
    arcs.covers[arc] -= arcs.covers[arc] > 0
    if arcs.mirrored:
        offsets, items = arcs.graph
        mirror = gallop(items, offsets[items[arc]], offsets[items[arc] + 1], node)
        arcs.covers[mirror] -= arcs.covers[mirror] > 0


@kernel(inner=True)
def _survey(arcs: Arcs, sources: Side, centers: Side, block: int, fixed: BlockCosts) -> None:
    """Uncovers the arcs of leaving members, and sums what each staying one saves."""
    offsets, items = arcs.graph
    first, last = centers.nodes.offsets[block], centers.nodes.offsets[block + 1]
    for column in range(first, last):
        centers.savings[column] = 0
    for row in range(sources.nodes.offsets[block], sources.nodes.offsets[block + 1]):
        if sources.states[row] == GONE:
            continue
        node, row_saving = sources.nodes.items[row], 0
        at, stop = offsets[node], offsets[node + 1]
        for column in range(first, last):
            state = min(sources.states[row], centers.states[column])
            saving = -fixed.pair if state == STAYING else 0
            at = gallop(items, at, stop, centers.nodes.items[column])
            if at < stop and items[at] == centers.nodes.items[column]:
                if state == LEAVING:
                    _uncover(arcs, at, node)
                elif state == STAYING and arcs.covers[at] == 1:
                    saving += arcs.costs[at] + fixed.bonus
                at += 1
            row_saving += saving
            if not fixed.one_sided:
                centers.savings[column] += saving
        sources.savings[row] = row_saving


@kernel(inner=True)
def _review(side: Side, block: int, penalty: int, all_leave: bool) -> tuple[int, float, int]:
    """Drops members that cost more than they save. Gives their number, and the saving and cost of all."""
    leaving, saving, cost = 0, 0.0, 0
    for at in range(side.nodes.offsets[block], side.nodes.offsets[block + 1]):
        if side.states[at] != STAYING:
            side.states[at] = GONE
            continue
        saving, cost = saving + side.savings[at], cost + side.costs[at] + penalty
        if all_leave or side.savings[at] < side.costs[at] + penalty:
            side.states[at] = LEAVING
            leaving += 1
    return leaving, saving, cost


@kernel(allocates=False)
def prune_blocks(
    arcs: Arcs, sources: Side, centers: Side, blocks: np.ndarray, fixed: BlockCosts, block_costs: np.ndarray
) -> None:
    """Settles the members of `blocks` in turn, and writes each block's total to `block_costs`."""
    for block in blocks:
        doomed = False
        for rounds in range(_MOST_ROUNDS + 2):
            _survey(arcs, sources, centers, block, fixed)
            leaving, saving, cost = _review(sources, block, fixed.member, doomed)
            if fixed.one_sided:
                saving /= 2
            else:
                more_leaving, _, more_cost = _review(centers, block, fixed.member, doomed)
                leaving, cost = leaving + more_leaving, cost + more_cost
            block_costs[block] = cost + fixed.block
            if leaving == 0 and (doomed or saving > block_costs[block]):
                break
            doomed = doomed or leaving == 0 or (rounds == _MOST_ROUNDS - 1 and saving <= block_costs[block])
