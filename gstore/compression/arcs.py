"""Passes over the arcs of plain rows. Each works by parts, and its result spills to disk if it is large."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numba import int32

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, map_tasks, run_tasks
from gstore.structures.csr import CSR, Bicliques, offsets_of
from gstore.structures.search import gallop

MOST = 255  # Where the uint8 counts and costs of arcs stop.

_ACTIVITY = "compressing"
_ITEMS_PER_PART = 1 << 20
_MOST_PASSES_OVER_BLOCKS = 64
_FRACTION_BITS = 8


def parts_of(offsets: np.ndarray, items_each: int = _ITEMS_PER_PART) -> list[tuple[int, int]]:
    """Spans of whole lists with about so many items."""
    cuts = np.searchsorted(offsets, np.arange(items_each, offsets[-1], items_each))
    return list(itertools.pairwise(sorted({0, *cuts.tolist(), len(offsets) - 1})))


def in_parts(work: Callable[[int, int], object], lists: CSR, budget: Budget) -> None:
    """Calls `work(first, last)` on spans of the lists, in parallel."""
    map_tasks(lambda part: work(*part), parts_of(lists.offsets), budget, _ACTIVITY)


@kernel(allocates=False)
def _count_items(items: np.ndarray, counts: np.ndarray) -> None:
    for item in items:
        counts[item] += 1


@kernel(allocates=False)
def _scatter(
    lists: CSR, part: tuple[int, int], wanted: tuple[int, int], cursors: np.ndarray, owners: np.ndarray
) -> None:
    for owner in range(*part):
        stop = lists.offsets[owner + 1]
        at = gallop(lists.items, lists.offsets[owner], stop, int32(wanted[0]))
        while at < stop and lists.items[at] < wanted[1]:
            owners[cursors[lists.items[at]]] = owner
            cursors[lists.items[at]] += 1
            at += 1


def transpose(lists: CSR, size: int, budget: Budget) -> CSR:
    """For each of `size` items, the lists that hold it. Lists are rising, in and out."""
    counts, parts = np.zeros(size, np.int64), parts_of(lists.offsets)
    for first, last in parts:
        budget.check()
        _count_items(lists.items[lists.offsets[first] : lists.offsets[last]], counts)
    offsets, owners = offsets_of(counts), spill.zeros(len(lists.items), np.int32, budget)
    counts[:] = offsets[:-1]

    def job(wanted: tuple[int, int], _: Worker) -> Iterator[None]:
        for part in parts:
            yield _scatter(lists, part, wanted, counts, owners)

    # A task passes over all lists for one range of items, whose part of the result stays in memory meanwhile.
    items_each = min(len(owners), spill.resident_limit(budget) // 8) // budget.threads
    list(run_tasks(job, parts_of(offsets, max(items_each, _ITEMS_PER_PART) + 1), budget, _ACTIVITY))
    return CSR(offsets, owners)


def select(lists: CSR, flags: np.ndarray, budget: Budget, wanted: bool = True) -> CSR:
    """The same lists with only the items whose flag is set, or else only those whose flag is not."""
    parts = parts_of(lists.offsets)
    bounds = lists.offsets[[0, *(last for _, last in parts)]]
    flagged = offsets_of(
        np.array([np.count_nonzero(flags[slice(*span)]) for span in itertools.pairwise(bounds)], int)
    )
    before = flagged if wanted else bounds - flagged
    if before[-1] == len(flags):
        return lists
    kept = CSR(np.zeros(lists.size + 1, np.int64), spill.zeros(before[-1], lists.items.dtype, budget))

    def fill(number: int) -> None:
        (first, last), start, stop = parts[number], bounds[number], bounds[number + 1]
        keep = (flags[start:stop] != 0) == wanted
        part = CSR(lists.offsets[first : last + 1] - start, lists.items[start:stop]).where(keep)
        kept.offsets[first + 1 : last + 1] = part.offsets[1:] + before[number]
        kept.items[before[number] : before[number + 1]] = part.items

    map_tasks(fill, range(len(parts)), budget, _ACTIVITY)
    return kept


@kernel(allocates=False)
def _mark_shared(first: int, last: int, lists: CSR, other: CSR, shared: np.ndarray) -> None:
    for owner in range(first, last):
        at, stop = lists.offsets[owner], lists.offsets[owner + 1]
        for place in range(other.offsets[owner], other.offsets[owner + 1]):
            at = gallop(lists.items, at, stop, other.items[place])
            if at < stop and lists.items[at] == other.items[place]:
                shared[at] = True


def shared_items(lists: CSR, other: CSR, budget: Budget) -> np.ndarray:
    """For each item, whether the list with the same number in `other` has it too."""
    shared = spill.zeros(len(lists.items), np.bool_, budget)
    in_parts(lambda first, last: _mark_shared(first, last, lists, other, shared), lists, budget)
    return shared


def loop_arcs(graph: CSR, budget: Budget) -> np.ndarray:
    """For each arc, whether it is a loop."""
    return shared_items(graph, CSR(np.arange(graph.size + 1), np.arange(graph.size, dtype=np.int32)), budget)


@kernel(allocates=False)
def _add_to_arcs(
    graph: CSR, part: tuple[int, int], blocks: Bicliques, amounts: np.ndarray, values: np.ndarray
) -> None:
    sources, centers = blocks
    owed = 0
    for block in range(len(amounts)):
        first = gallop(sources.items, sources.offsets[block], sources.offsets[block + 1], int32(part[0]))
        for row in range(first, gallop(sources.items, first, sources.offsets[block + 1], int32(part[1]))):
            at, stop = graph.offsets[sources.items[row]], graph.offsets[sources.items[row] + 1]
            for column in range(centers.offsets[block], centers.offsets[block + 1]):
                at = gallop(graph.items, at, stop, centers.items[column])
                if at < stop and graph.items[at] == centers.items[column]:
                    owed += amounts[block]
                    values[at] = min(values[at] + (owed >> _FRACTION_BITS), MOST)
                    owed, at = owed & ((1 << _FRACTION_BITS) - 1), at + 1


def add_to_arcs(
    graph: CSR, blocks: Bicliques, amounts: "float | np.ndarray", values: np.ndarray, budget: Budget
) -> None:
    """Adds each block's amount to the uint8 `values` of its arcs, rounding so that sums come out right."""
    if not blocks.sources.size:
        return
    fixed = np.full(blocks.sources.size, amounts * (1 << _FRACTION_BITS)).astype(np.int64)
    parts = parts_of(graph.offsets, max(len(values) // _MOST_PASSES_OVER_BLOCKS, _ITEMS_PER_PART))
    map_tasks(lambda part: _add_to_arcs(graph, part, blocks, fixed, values), parts, budget, _ACTIVITY)


@kernel(allocates=False)
def _fill_bitmaps(graph: CSR, covers: np.ndarray, tiles: Bicliques, lower: bool, bitmaps: CSR) -> None:
    sources, centers = tiles
    for tile in range(len(sources.offsets) - 1):
        bit = bitmaps.offsets[tile]
        for row in range(sources.offsets[tile], sources.offsets[tile + 1]):
            node = sources.items[row]
            at, stop = graph.offsets[node], graph.offsets[node + 1]
            for column in range(centers.offsets[tile], row if lower else centers.offsets[tile + 1]):
                at = gallop(graph.items, at, stop, centers.items[column])
                bitmaps.items[bit] = at < stop and graph.items[at] == centers.items[column] and not covers[at]
                bit += 1


def bitmaps_of(graph: CSR, covers: np.ndarray, tiles: Bicliques, lower: bool) -> CSR:
    """Each tile's uncovered arcs as bits, row by row: all of them, or those below the diagonal."""
    heights = tiles.sources.lengths()
    offsets = offsets_of(heights * (heights - 1) // 2 if lower else heights * tiles.centers.lengths())
    bitmaps = CSR(offsets, np.empty(offsets[-1], np.int32))
    if len(heights):
        _fill_bitmaps(graph, covers, tiles, lower, bitmaps)
    return bitmaps
