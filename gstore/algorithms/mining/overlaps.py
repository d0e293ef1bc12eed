"""Kernels that compare bicliques through the nodes they share, without reading the graph."""

from typing import NamedTuple

import numpy as np

from gstore.runtime.jit import kernel


class Side(NamedTuple):
    """The sources, or the centers, of all blocks. An entry is an index into `items`."""

    offsets: np.ndarray
    items: np.ndarray
    owners: np.ndarray  # The block of each entry.
    node_offsets: np.ndarray
    node_entries: np.ndarray  # Each node's entries, rising.
    kept: np.ndarray  # A flag for each entry.


@kernel(inner=True)
def _is_subset(side: Side, small: int, large: int) -> bool:
    at, stop = side.offsets[large], side.offsets[large + 1]
    for entry in range(side.offsets[small], side.offsets[small + 1]):
        while at < stop and side.items[at] < side.items[entry]:
            at += 1
        if at == stop or side.items[at] != side.items[entry]:
            return False
    return True


@kernel(allocates=False)
def find_inner(sources: Side, centers: Side, first: int, stop: int, inner: np.ndarray) -> None:
    """Flags the blocks of a span that lie inside a later block."""
    entries = sources.node_offsets
    for block in range(first, stop):
        rarest = sources.items[sources.offsets[block]]
        for entry in range(sources.offsets[block], sources.offsets[block + 1]):
            node = sources.items[entry]
            if entries[node + 1] - entries[node] < entries[rarest + 1] - entries[rarest]:
                rarest = node
        for at in range(entries[rarest], entries[rarest + 1]):
            other = sources.owners[sources.node_entries[at]]
            if other > block and _is_subset(centers, block, other) and _is_subset(sources, block, other):
                inner[block] = True
                break


@kernel(inner=True)
def _mark_opposites(side: Side, opposite: Side, block: int, marks: np.ndarray) -> None:
    """Marks the earlier blocks that keep, on their opposite side, a node of this side of the block."""
    for entry in range(side.offsets[block], side.offsets[block + 1]):
        node = side.items[entry]
        for at in range(opposite.node_offsets[node], opposite.node_offsets[node + 1]):
            other = opposite.node_entries[at]
            if opposite.owners[other] >= block:
                break
            if opposite.kept[other]:
                marks[opposite.owners[other]] = block


@kernel(inner=True)
def _keep_clear(side: Side, opposite: Side, block: int, marks: np.ndarray) -> int:
    """Keeps the nodes of this side that no marked block keeps on its opposite side, and counts them."""
    count = 0
    for entry in range(side.offsets[block], side.offsets[block + 1]):
        node = side.items[entry]
        clear = True
        for at in range(opposite.node_offsets[node], opposite.node_offsets[node + 1]):
            other = opposite.node_entries[at]
            if not clear or opposite.owners[other] >= block:
                break
            clear = not (opposite.kept[other] and marks[opposite.owners[other]] == block)
        side.kept[entry] = clear
        count += clear
    return count


@kernel(inner=True)
def _keep_all(side: Side, block: int, kept: bool) -> None:
    for entry in range(side.offsets[block], side.offsets[block + 1]):
        side.kept[entry] = kept


@kernel(allocates=False)
def trim_mirrors(
    sources: Side,
    centers: Side,
    first: int,
    stop: int,
    least_arcs: int,
    marks: np.ndarray,
    more_marks: np.ndarray,
) -> None:
    """Trims each block of a span until no earlier block holds the reverse of one of its arcs.

    A block gives up sources or centers, whichever leaves it more, and is emptied if it gets too small.
    """
    for block in range(first, stop):
        _mark_opposites(centers, sources, block, marks)
        _mark_opposites(sources, centers, block, more_marks)
        clear_sources = _keep_clear(sources, centers, block, marks)
        clear_centers = _keep_clear(centers, sources, block, more_marks)
        by_sources = (
            clear_sources * (centers.offsets[block + 1] - centers.offsets[block]) * (clear_sources > 1)
        )
        by_centers = (
            clear_centers * (sources.offsets[block + 1] - sources.offsets[block]) * (clear_centers > 1)
        )
        large = max(by_sources, by_centers) >= least_arcs
        if by_sources >= by_centers or not large:
            _keep_all(centers, block, large)
        if by_sources < by_centers or not large:
            _keep_all(sources, block, large)
