"""Kernels on the arcs of plain rows: turning them around, and finding those that a block covers."""

import numpy as np

from gstore.layer.lists import Bicliques, Lists, offsets_of
from gstore.runtime.jit import kernel


@kernel
def _count_items(items: np.ndarray, counts: np.ndarray) -> None:
    for item in items:
        counts[item] += 1


@kernel
def _scatter_owners(lists: Lists, cursors: np.ndarray, owners: np.ndarray) -> None:
    for owner in range(len(lists.offsets) - 1):
        for at in range(lists.offsets[owner], lists.offsets[owner + 1]):
            item = lists.items[at]
            owners[cursors[item]] = owner
            cursors[item] += 1


def item_counts(lists: Lists, size: int) -> np.ndarray:
    """How often each of `size` items occurs. np.bincount would first copy the items to int64."""
    counts = np.zeros(size, np.int64)
    _count_items(lists.items, counts)
    return counts


def transpose(lists: Lists, size: int) -> Lists:
    """For each of `size` items, the lists that hold it, rising."""
    offsets, owners = offsets_of(item_counts(lists, size)), np.empty(len(lists.items), np.int32)
    _scatter_owners(lists, offsets.copy(), owners)
    return Lists(offsets, owners)


@kernel
def _select_items(lists: Lists, keep: np.ndarray, kept: Lists) -> None:
    count = 0
    for owner in range(len(lists.offsets) - 1):
        for at in range(lists.offsets[owner], lists.offsets[owner + 1]):
            if keep[at]:
                kept.items[count] = lists.items[at]
                count += 1
        kept.offsets[owner + 1] = count


def select(lists: Lists, keep: np.ndarray) -> Lists:
    """`Lists.where` for whole graphs: it needs no memory beyond its result."""
    count = np.count_nonzero(keep)
    if count == len(keep):
        return lists
    kept = Lists(np.zeros(lists.size + 1, np.int64), np.empty(count, np.int32))
    _select_items(lists, keep, kept)
    return kept


@kernel(inner=True)
def seek(items: np.ndarray, at: int, stop: int, target: int) -> int:
    """The first place from `at` on whose item is at least `target`, or `stop`. Near places are found fastest."""
    step = 1
    while at + step <= stop and items[at + step - 1] < target:
        at, step = at + step, 2 * step
    while step > 1:
        step >>= 1
        if at + step <= stop and items[at + step - 1] < target:
            at += step
    return at


@kernel
def _mark_shared(graph: Lists, other: Lists, shared: np.ndarray) -> None:
    for node in range(len(graph.offsets) - 1):
        at, stop = other.offsets[node], other.offsets[node + 1]
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            at = seek(other.items, at, stop, graph.items[arc])
            shared[arc] = at < stop and other.items[at] == graph.items[arc]


def shared_arcs(graph: Lists, other: Lists) -> np.ndarray:
    """For each arc of `graph`, whether `other` has it too."""
    shared = np.empty(len(graph.items), np.bool_)
    _mark_shared(graph, other, shared)
    return shared


def split_loops(graph: Lists) -> tuple[Lists, np.ndarray]:
    """The graph without its loops, and the nodes that had one."""
    diagonal = Lists(np.arange(graph.size + 1), np.arange(graph.size, dtype=np.int32))
    has_loop = shared_arcs(diagonal, graph)
    return (select(graph, ~shared_arcs(graph, diagonal)) if has_loop.any() else graph), has_loop


@kernel
def count_covers(graph: Lists, readers: Lists, lists: Lists, covers: np.ndarray) -> None:
    """Adds 1, up to 255, to the uint8 `covers` of the arcs from each list of `readers` to its like in `lists`."""
    for block in range(len(lists.offsets) - 1):
        for reader in range(readers.offsets[block], readers.offsets[block + 1]):
            node = readers.items[reader]
            at, stop = graph.offsets[node], graph.offsets[node + 1]
            for place in range(lists.offsets[block], lists.offsets[block + 1]):
                at = seek(graph.items, at, stop, lists.items[place])
                if at < stop and graph.items[at] == lists.items[place]:
                    covers[at] += covers[at] < 255
                    at += 1


@kernel
def _fill_bitmaps(graph: Lists, covered: np.ndarray, tiles: Bicliques, lower: bool, bitmaps: Lists) -> None:
    sources, centers = tiles
    for tile in range(len(sources.offsets) - 1):
        bit = bitmaps.offsets[tile]
        for row in range(sources.offsets[tile], sources.offsets[tile + 1]):
            node = sources.items[row]
            at, stop = graph.offsets[node], graph.offsets[node + 1]
            for column in range(centers.offsets[tile], row if lower else centers.offsets[tile + 1]):
                at = seek(graph.items, at, stop, centers.items[column])
                bitmaps.items[bit] = (
                    at < stop and graph.items[at] == centers.items[column] and not covered[at]
                )
                bit += 1


def bitmaps_of(graph: Lists, covered: np.ndarray, tiles: Bicliques, lower: bool) -> Lists:
    """Each tile's uncovered arcs as bits, row by row: all of them, or those below the diagonal."""
    heights = tiles.sources.lengths()
    offsets = offsets_of(heights * (heights - 1) // 2 if lower else heights * tiles.centers.lengths())
    bitmaps = Lists(offsets, np.empty(offsets[-1], np.int32))
    if len(heights):
        _fill_bitmaps(graph, covered, tiles, lower, bitmaps)
    return bitmaps
