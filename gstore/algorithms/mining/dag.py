"""Kernels that find the overlapping dense subgraphs of a cluster in Mella's DAG.

The DAG has a vertex for each column, most frequent first, with the set of rows that hold it, and an arc
between columns that follow each other in some row. A *traveler* gives each vertex one parent. From each
vertex, a walk through the parents takes every center that improves the *objective*; the sources are the
rows that hold all centers taken.

Subgraphs are kept largest first, and only if enough of their arcs are new. So none lies inside an
earlier one, and the output is linear in the input.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.mining.tokens import NONE, Batch, ClusterMatrix, sort_first, tabulate
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.jit import kernel

OBJECTIVES = ("arcs", "clique", "intersection")
TRAVELERS = ("deepest", "sharing")
_ARCS, _CLIQUE, _INTERSECTION = range(3)
_DEEPEST, _SHARING = range(2)

# A subgraph brings at least one new arc for this many of its sources and centers, and of their pairs.
ENTRIES_PER_NEW_ARC = 8
_PAIRS_PER_NEW_ARC = 32
# Walks are cut short where together they would read more than this many words for each cell of the cluster.
_WORDS_PER_CELL = 256
_LEAST_STEPS = 64

VERTEX = np.dtype(
    [
        ("node", np.int32),
        ("start", np.int32),  # Its cells are `by_column[start:start + frequency]`.
        ("frequency", np.int32),
        ("own_row", np.int32),  # The cluster's row of its node, or NONE.
        ("parent", np.int32),
        ("depth", np.int32),  # Of the longest path from a root.
        ("idle", np.bool_),  # No walk starts here: it has no new arc, or a child with the same rows walks.
    ],
    align=True,
)


class Method(NamedTuple):
    objective: int
    traveler: int
    least_arcs: int


class Dag(NamedTuple):
    """Sets of rows are bitsets; those of vertex `v` start at word `v * words`."""

    vertices: np.ndarray
    holders: np.ndarray  # The rows that hold each vertex,
    taken: np.ndarray  # and those whose arc to it is in a kept subgraph.
    last_vertex: np.ndarray  # Of each row, while the DAG is built.
    queue: np.ndarray


class Subgraph(NamedTuple):
    """The result of the latest walk."""

    sources: np.ndarray
    inner: np.ndarray  # The rows whose nodes are centers.
    centers: np.ndarray


class Found(NamedTuple):
    """Subgraphs, as rows of (subgraph, node)."""

    sources: np.ndarray
    centers: np.ndarray
    counts: np.ndarray  # Of subgraphs, sources and centers.


@kernel(inner=True)
def _build(
    batch: Batch,
    base: int,
    shared: int,
    table: ClusterMatrix,
    traveler: int,
    dag: Dag,
    words: int,
    covered: np.ndarray,
) -> int:
    """Makes vertices of as many columns as there is room for, and returns their number."""
    vertices, holders = dag.vertices, dag.holders
    size = start = 0
    while start < shared and (size + 1) * words <= len(holders):
        column = table.columns[table.cells[table.by_column[start]].column]
        vertex = vertices[size]
        vertex.node, vertex.start, vertex.frequency = (
            batch.tokens[base + column.first],
            start,
            column.frequency,
        )
        vertex.own_row = vertex.parent = NONE
        vertex.depth, vertex.idle = 0, True
        for word in range(size * words, (size + 1) * words):
            holders[word] = dag.taken[word] = 0
        for at in range(start, column.stop):
            row = table.cells[table.by_column[at]].row
            holders[size * words + (row >> 6)] |= 1 << (row & 63)
            place = batch.places[base + table.by_column[at]]
            if place == NONE:
                vertex.own_row = row
            if place == NONE or covered[place]:
                dag.taken[size * words + (row >> 6)] |= 1 << (row & 63)
            else:
                vertex.idle = False
        best, most_shared, tried = -1, 0, NONE
        for at in range(start, column.stop):
            row = table.cells[table.by_column[at]].row
            parent = dag.last_vertex[row]
            dag.last_vertex[row] = size
            if parent in (NONE, tried):
                continue
            tried = parent
            in_common = 0
            for word in range(words):
                in_common += popcount(holders[size * words + word] & holders[parent * words + word])
            merit = vertices[parent].depth if traveler == _DEEPEST else in_common
            if merit > best:
                best, most_shared, vertex.parent = merit, in_common, parent
            vertex.depth = max(vertex.depth, vertices[parent].depth + 1)
        if vertex.parent != NONE and not vertex.idle:
            above = vertices[vertex.parent]
            if most_shared == above.frequency and (vertex.own_row != NONE or above.own_row == NONE):
                above.idle = True
        size += 1
        start = column.stop
    return size


@kernel(inner=True)
def _walk(
    dag: Dag, words: int, number: int, steps: int, objective: int, subgraph: Subgraph
) -> tuple[int, int]:
    """Grows a subgraph from a vertex. Returns its number of centers, and of pairs: 0 if it is worthless."""
    sources, inner = subgraph.sources, subgraph.inner
    for word in range(words):
        sources[word], inner[word] = -1, 0
    centers = arcs = 0
    value = -1
    while number != NONE and steps > 0:
        vertex = dag.vertices[number]
        left = both = 0
        for word in range(words):
            kept = sources[word] & dag.holders[number * words + word]
            left += popcount(kept)
            both += popcount(kept & inner[word])
        own_word, own_bit = vertex.own_row >> 6, 1 << (vertex.own_row & 63)
        if vertex.own_row != NONE and sources[own_word] & own_bit:
            both += 1
        if objective == _ARCS:
            offer = left * (centers + 1)
        else:
            offer = both if objective == _INTERSECTION or both == centers + 1 else 0
        if objective == _CLIQUE and centers == 0 and offer == 0:
            break
        if offer > value and left > 1:
            for word in range(words):
                sources[word] &= dag.holders[number * words + word]
            if vertex.own_row != NONE:
                inner[own_word] |= own_bit
            subgraph.centers[centers] = number
            centers += 1
            value, arcs = offer, left * centers
        number = int64(vertex.parent)
        steps -= 1
    return centers, arcs if centers > 1 and value > 0 else 0


@kernel(inner=True)
def _keep_if_new(
    batch: Batch, first_row: int, dag: Dag, words: int, subgraph: Subgraph, centers: int, found: Found
) -> None:
    sources, counts = subgraph.sources, found.counts
    rows = new_arcs = 0
    for word in range(words):
        rows += popcount(sources[word])
        for nth in range(centers):
            new_arcs += popcount(sources[word] & ~dag.taken[subgraph.centers[nth] * words + word])
    if new_arcs * ENTRIES_PER_NEW_ARC < rows + centers or new_arcs * _PAIRS_PER_NEW_ARC < rows * centers:
        return
    for nth in range(centers):
        number = subgraph.centers[nth]
        for word in range(words):
            dag.taken[number * words + word] |= sources[word]
        found.centers[counts[2], 0], found.centers[counts[2], 1] = counts[0], dag.vertices[number].node
        counts[2] += 1
    for word in range(words):
        rest = sources[word]
        while rest != 0:
            node = batch.nodes[first_row + word * 64 + trailing_zeros(rest)]
            found.sources[counts[1], 0], found.sources[counts[1], 1] = counts[0], node
            counts[1] += 1
            rest &= rest - 1
    counts[0] += 1


@kernel(inner=True)
def _cover(
    batch: Batch, base: int, table: ClusterMatrix, dag: Dag, size: int, words: int, covered: np.ndarray
) -> None:
    for number in range(size):
        vertex = dag.vertices[number]
        for at in range(vertex.start, vertex.start + vertex.frequency):
            row = table.cells[table.by_column[at]].row
            if row != vertex.own_row and dag.taken[number * words + (row >> 6)] >> (row & 63) & 1:
                covered[batch.places[base + table.by_column[at]]] = True


@kernel(allocates=False)
def mine_clusters(
    batch: Batch,
    bounds: np.ndarray,
    table: ClusterMatrix,
    method: Method,
    dag: Dag,
    subgraph: Subgraph,
    covered: np.ndarray,
    found: Found,
) -> None:
    """Finds each cluster's subgraphs, and covers their arcs."""
    for cluster in range(len(bounds) - 1):
        first_row, stop_row = bounds[cluster], bounds[cluster + 1]
        shared = tabulate(batch, first_row, stop_row, table)
        if shared < method.least_arcs:
            continue
        base, words = batch.offsets[first_row], (stop_row - first_row + 63) >> 6
        for row in range(stop_row - first_row):
            dag.last_vertex[row] = NONE
        size = _build(batch, base, shared, table, method.traveler, dag, words, covered)
        walks = 0
        for number in range(size):
            walks += not dag.vertices[number].idle
        steps = max(_WORDS_PER_CELL * shared // (walks * words + 1), _LEAST_STEPS)
        queued = int64(0)
        for number in range(size):
            if not dag.vertices[number].idle:
                _, arcs = _walk(dag, words, number, steps, method.objective, subgraph)
                dag.queue[queued] = -arcs << 32 | number
                queued += arcs >= method.least_arcs
        sort_first(dag.queue, queued)
        for nth in range(queued):
            centers, _ = _walk(dag, words, dag.queue[nth] & 0xFFFFFFFF, steps, method.objective, subgraph)
            _keep_if_new(batch, first_row, dag, words, subgraph, centers, found)
        if queued:
            _cover(batch, base, table, dag, size, words, covered)
