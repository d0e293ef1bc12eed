"""Ranks the nodes of the core as seeds, so that local search finds the few dense spots of a large one early.

The measure is triangles per edge: members of a cluster have many common neighbours, and chance gives few.
"""

import numpy as np

from gstore.algorithms.communities.quasi.peeling import SLICE_WORK, Core
from gstore.runtime import clock
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel


def rank_seeds(core: Core, deadline: float, budget: Budget) -> np.ndarray:
    """The most promising first, by what could be counted until the deadline."""
    marks, triangles = np.zeros(len(core.node), np.bool_), np.zeros(len(core.node))
    slot = 0
    while slot < len(marks) and clock.now() < deadline:
        budget.check()
        slot = _count_triangles(core, slot, marks, triangles)
    # The root makes several fair layers count for more than one rich layer.
    promise = np.bincount(core.node, np.sqrt(triangles / np.diff(core.first_arc)))
    return np.argsort(-promise, kind="stable").astype(np.int32)


@kernel(allocates=False)
def _count_triangles(core: Core, slot: int, marks: np.ndarray, triangles: np.ndarray) -> int:
    """Credits both ends of each edge with its triangles, reading the shorter row. Returns the next slot."""
    work = 0
    while slot < len(marks) and work < SLICE_WORK:
        first, end = core.first_arc[slot], core.first_arc[slot + 1]
        for arc in range(first, end):
            marks[core.arcs[arc]] = True
        for arc in range(first, end):
            other = core.arcs[arc]
            degree = core.first_arc[other + 1] - core.first_arc[other]
            if degree < end - first or (degree == end - first and other < slot):
                common = 0
                for far in range(core.first_arc[other], core.first_arc[other + 1]):
                    common += marks[core.arcs[far]]
                triangles[slot] += common
                triangles[other] += common
                work += degree
        for arc in range(first, end):
            marks[core.arcs[arc]] = False
        slot += 1
    return slot
