"""The nodes that a variable-length pattern reaches, where the paths themselves do not matter.

A breadth-first search is right where paths need at most one edge, since a shortest path uses no edge twice.
"""

from collections.abc import Iterator

import numpy as np

from gstore.query.execution.operators import Batches, Results, extended, in_row_order
from gstore.query.execution.trails import edge_words
from gstore.query.execution.walks import Walker
from gstore.query.expressions.batch import Batch
from gstore.query.plan import nodes
from gstore.structures.hash_table import WordHashTable
from gstore.vectors.graph import NodeVector

_PAIRS_PER_SEARCH = 1 << 20


def reach(node: nodes.Reach, walker: Walker, outer: Batch, batches: Batches) -> Batches:
    context, start = outer.context, node.walk.start
    walker, end, width = walker.limited(context), node.walk.edge.other_end(start), 1

    def tested_search(batch: Batch) -> Iterator[Results]:
        """For so many rows at once as reach a bounded number of nodes."""
        nonlocal width
        starts = batch.nodes(start).numbers
        waiting = walker.admitted(batch, starts)
        while len(waiting):
            chosen, waiting, reached = waiting[:width], waiting[width:], 0
            for rows, ends in _breadth_first(walker, batch, chosen, starts[chosen]):
                reached += len(rows)
                yield rows, {end: NodeVector(ends)}
            width = max(min(2 * width, _PAIRS_PER_SEARCH * len(chosen) // (reached + 1)), 1)

    for batch in batches if walker.least <= walker.most else ():
        if (traversal := walker.traversal(context)) is None:
            yield from in_row_order(batch, tested_search, node.ordered)
            continue
        starts = batch.nodes(start).numbers
        for rows, (ends, hops) in traversal.search_each(starts, context.budget, walker.most):
            found: Batch | None = extended(batch, rows, {end: NodeVector(ends)})
            if walker.least and found:
                is_end, origins = hops > 0, rows[hops == 0]
                is_end[~is_end] = cycle_lengths(walker, batch, origins, starts[origins]) > 0
                found = found.where(is_end)
            yield from found.pieces() if found else ()


def _breadth_first(
    walker: Walker, batch: Batch, first_rows: np.ndarray, starts: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    seen, rows, frontier, length = WordHashTable(batch.context.budget, 2), first_rows, starts, 0
    seen.insert(np.stack([rows, frontier]))
    while len(rows) and length < walker.most:
        level, length = [(rows[:0], frontier[:0])], length + 1
        for steps in walker.follow(batch, rows, frontier, False):
            if len(new := seen.insert(np.stack([rows[steps.rows], steps.ends]))[1]):
                level.append((rows[steps.rows[new]], steps.ends[new]))
                yield level[-1]
        rows, frontier = map(np.concatenate, zip(*level, strict=True))
    home = (
        np.full(len(starts), True)
        if walker.least == 0
        else cycle_lengths(walker, batch, first_rows, starts) > 0
    )
    if home.any():
        yield first_rows[home], starts[home]


def cycle_lengths(walker: Walker, batch: Batch, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each start, the length of its shortest way back over different edges, or 0 if none is short enough.

    The way back must not end with the edge that it began with. So the search lets each node be reached by two
    different first edges: whichever edge then leads home, one of the two differs from it.
    """
    lengths, budget = np.zeros(len(starts), np.int64), batch.context.budget
    once, twice = WordHashTable(budget, 2), WordHashTable(budget, 2)
    first_edges = np.empty((2, 0), np.int64)  # Their `edge_words`.
    first_arrivals = np.empty(0, np.int64)
    owners, frontier, origins, length = np.arange(len(starts)), starts, np.empty(0, np.int64), 0
    while len(owners) and length < walker.most:
        level, length = [(owners[:0], frontier[:0], origins[:0])], length + 1
        for places, ends, edges in walker.follow(batch, rows[owners], frontier, True):
            assert edges is not None
            owner, is_home = owners[places], ends == starts[owners[places]]
            words = np.stack(np.broadcast_arrays(*edge_words(edges)))
            if length == 1:
                origin = np.arange(len(ends)) + first_edges.shape[1]
                first_edges = np.hstack([first_edges, words])
                lengths[owner[is_home]] = length
            else:
                origin, home = origins[places], is_home.nonzero()[0]
                lengths[owner[home[(words[:, home] != first_edges[:, origin[home]]).any(axis=0)]]] = length
            if length == walker.most:
                continue
            onward = ~is_home & (lengths[owner] == 0)
            owner, ends, origin = owner[onward], ends[onward], origin[onward]
            numbers, new = once.insert(np.stack([owner, ends]))
            first_arrivals = np.concatenate([first_arrivals, origin[new]])
            other = np.flatnonzero(first_arrivals[numbers] != origin)
            new = np.concatenate([new, other[twice.insert(np.stack([owner[other], ends[other]]))[1]]])
            level.append((owner[new], ends[new], origin[new]))
        owners, frontier, origins = map(np.concatenate, zip(*level, strict=True))
        owners, frontier, origins = (part[lengths[owners] == 0] for part in (owners, frontier, origins))
    return lengths
