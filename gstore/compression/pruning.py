"""Keeping only the blocks, and the members of blocks, that save more than they cost.

A member saves the prices of the arcs that nothing else covers. Any part of a block is a true block, so
prices decide the size of a layer and never its content.
"""

from typing import NamedTuple

import numpy as np

from gstore.compression.arcs import seek
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

GONE, LEAVING, STAYING = range(3)
_MOST_ROUNDS = 6


class Arcs(NamedTuple):
    graph: CSR
    prices: np.ndarray
    covers: np.ndarray  # The number of blocks on each arc.
    mirrored: bool  # Whether a block also covers each of its arcs turned around.


class Side(NamedTuple):
    """The sources or the centers of all blocks, with a price, a state and a saving for each member."""

    nodes: CSR
    prices: np.ndarray
    states: np.ndarray
    savings: np.ndarray


class Terms(NamedTuple):
    """Prices beside those of the members."""

    block: int
    member: int  # On top of a member's own.
    pair: int  # For each pair of a source and a center, as in a bitmap.
    bonus: int  # What an arc in the block is worth beyond its price.
    one_sided: bool  # Whether sources and centers are one list, which meets each edge twice.


@kernel(inner=True)
def _uncover(arcs: Arcs, arc: int, node: int) -> None:
    arcs.covers[arc] -= arcs.covers[arc] > 0
    if arcs.mirrored:
        offsets, items = arcs.graph
        mirror = seek(items, offsets[items[arc]], offsets[items[arc] + 1], node)
        arcs.covers[mirror] -= arcs.covers[mirror] > 0


@kernel(inner=True)
def _survey(arcs: Arcs, sources: Side, centers: Side, block: int, terms: Terms) -> None:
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
            saving = -terms.pair if state == STAYING else 0
            at = seek(items, at, stop, centers.nodes.items[column])
            if at < stop and items[at] == centers.nodes.items[column]:
                if state == LEAVING:
                    _uncover(arcs, at, node)
                elif state == STAYING and arcs.covers[at] == 1:
                    saving += arcs.prices[at] + terms.bonus
                at += 1
            row_saving += saving
            if not terms.one_sided:
                centers.savings[column] += saving
        sources.savings[row] = row_saving


@kernel(inner=True)
def _review(side: Side, block: int, toll: int, all_leave: bool) -> tuple[int, float, int]:
    """Sends away the members that do not pay. Gives their number, and the saving and price of all."""
    leaving, saving, price = 0, 0.0, 0
    for at in range(side.nodes.offsets[block], side.nodes.offsets[block + 1]):
        if side.states[at] != STAYING:
            side.states[at] = GONE
            continue
        saving, price = saving + side.savings[at], price + side.prices[at] + toll
        if all_leave or side.savings[at] < side.prices[at] + toll:
            side.states[at] = LEAVING
            leaving += 1
    return leaving, saving, price


@kernel(allocates=False)
def prune_blocks(
    arcs: Arcs, sources: Side, centers: Side, blocks: np.ndarray, terms: Terms, costs: np.ndarray
) -> None:
    """Settles the members of `blocks`, one block after another, and gives each its total price in `costs`."""
    for block in blocks:
        doomed = False
        for rounds in range(_MOST_ROUNDS + 2):
            _survey(arcs, sources, centers, block, terms)
            leaving, saving, price = _review(sources, block, terms.member, doomed)
            if terms.one_sided:
                saving /= 2
            else:
                more_leaving, _, more_price = _review(centers, block, terms.member, doomed)
                leaving, price = leaving + more_leaving, price + more_price
            costs[block] = price + terms.block
            if leaving == 0 and (doomed or saving > costs[block]):
                break
            doomed = doomed or leaving == 0 or (rounds == _MOST_ROUNDS - 1 and saving <= costs[block])
