"""A greedy cover of a symmetric graph's edges by overlapping cliques.

From each uncovered edge a clique grows by the common neighbour that brings most uncovered edges. This never
meets the exponential number of maximal cliques that a dense graph can have.
"""

from collections.abc import Iterator

import numpy as np
from numba import int32, int64

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import CSR, concatenate
from gstore.structures.search import gallop

_STEPS_PER_SLICE = 1 << 21
_ITEMS_PER_SLICE = 1 << 16


@kernel(inner=True)
def _narrow(graph: CSR, covered: np.ndarray, member: int, candidates: np.ndarray, count: int) -> int:
    """Keeps the candidates next to a new member. Each is a node, below the uncovered edges that it brings."""
    at, stop, kept = graph.offsets[member], graph.offsets[member + 1], 0
    for place in range(count):
        node = int32(candidates[place])
        at = gallop(graph.items, at, stop, node)
        if at < stop and graph.items[at] == node:
            candidates[kept] = candidates[place] + ((covered[at] == 0) << 32)
            kept += 1
    return kept


@kernel(inner=True)
def _mark_covered(graph: CSR, covered: np.ndarray, members: np.ndarray) -> None:
    for member in members:
        at, stop = graph.offsets[member], graph.offsets[member + 1]
        for other in members:
            if other != member:
                at = gallop(graph.items, at, stop, other)
                covered[at] = 1


@kernel(inner=True)
def _grow(
    graph: CSR, covered: np.ndarray, node: int, arc: int, candidates: np.ndarray, members: np.ndarray
) -> int:
    """Fills `members`, rising, with a clique around one arc of `node`, and gives its size."""
    count = graph.offsets[node + 1] - graph.offsets[node]
    for place in range(count):
        at = graph.offsets[node] + place
        candidates[place] = graph.items[at] + ((covered[at] == 0) << 32)
    members[0], size, member = node, 1, int64(graph.items[arc])
    while True:
        place = size
        while place and members[place - 1] > member:
            members[place], place = members[place - 1], place - 1
        members[place], size = member, size + 1
        count = _narrow(graph, covered, member, candidates, count)
        best = 0
        for place in range(count):
            best = max(best, candidates[place])
        if best >> 32 == 0:
            return size
        member = best & 0xFFFFFFFF


@kernel(allocates=False)
def _cover_slice(
    graph: CSR, covered: np.ndarray, order: np.ndarray, candidates: np.ndarray, found: CSR
) -> tuple[int, int]:
    """Covers the edges of the first nodes of `order`. Gives the nodes finished and the cliques found."""
    steps = cliques = 0
    for done in range(len(order)):
        node = int64(order[done])
        degree = graph.offsets[node + 1] - graph.offsets[node]
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            if covered[arc]:
                continue
            filled = found.offsets[cliques]
            if steps > _STEPS_PER_SLICE or filled > _ITEMS_PER_SLICE:
                return done, cliques
            size = _grow(graph, covered, node, arc, candidates, found.items[filled:])
            _mark_covered(graph, covered, found.items[filled : filled + size])
            steps += size * degree
            if size > 2:
                cliques += 1
                found.offsets[cliques] = filled + size
    return len(order), cliques


def greedy_cover(graph: CSR, covered: np.ndarray, budget: Budget) -> CSR:
    """Cliques of three nodes or more that cover most of the edges whose uint8 `covered` is 0."""
    degrees = graph.lengths()
    longest = int(degrees.max(initial=0))
    covered = spill.elementwise(np.copy, covered, budget=budget)

    def job(order: np.ndarray, _: Worker) -> Iterator[CSR]:
        candidates = np.empty(longest, np.int64)
        found = CSR(np.zeros(_ITEMS_PER_SLICE, np.int64), np.empty(_ITEMS_PER_SLICE + longest + 2, np.int32))
        while len(order):
            done, count = _cover_slice(graph, covered, order, candidates, found)
            order = order[done:]
            yield CSR(found.offsets[: count + 1].copy(), found.items[: found.offsets[count]].copy())

    # A node of low degree lies in few cliques, so the one grown from it is likely the right one.
    order = np.argsort(degrees, kind="stable").astype(np.int32)
    return concatenate(list(run_tasks(job, [order], budget, "covering with cliques")))
