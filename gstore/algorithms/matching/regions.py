"""Finds the first matches of a large pattern in a graph that is too large for the solver.

The join is complete, but one poor early choice can keep it from any match for hours. While it has found
none, it takes turns with the solver, which searches dense regions of the graph. If a region has a match,
all of that region's matches come first, and the join's follow without them: so none is lost or repeated.
"""

import copy
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gstore.algorithms.matching.join import distinct_as_order, join_mappings
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.algorithms.matching.solver import solver_candidates, solver_mappings
from gstore.runtime.budget import Budget

_SLICES_PER_TURN = 4
_REGIONS = 48
_NODES_PER_PATTERN_NODE = (3, 10, 30)
_LEAST_NODES, _MOST_NODES = 64, 4096
_GROWTH = 0.25


def large_graph_mappings(
    shape: Shape, domains: Sequence[Domain], distinct: bool, budget: Budget
) -> Iterator[np.ndarray]:
    """What `join_mappings` gives, in another order."""
    joined = join_mappings(shape, domains, distinct, budget)
    # Which mapping stands for a class must not depend on who finds it.
    regional = distinct_as_order(shape, domains, budget) if distinct else shape
    regions = _regions(shape, domains, budget)
    local = copy.copy(budget)
    local.cluster = None  # A turn is over before a cluster would have started on it.
    for turn in range(_REGIONS):
        slices = _SLICES_PER_TURN * (1 + turn // len(_NODES_PER_PATTERN_NODE))
        batch = _first_found(joined, slices)
        if batch is None:
            return
        if len(batch) or (region := next(regions, None)) is None:
            yield batch
            break
        within = {domain: domain.where(region[domain.nodes()]) for domain in set(domains)}
        inside = [within[domain] for domain in domains]
        nodes = solver_candidates(shape, inside, budget) if all(domain.size for domain in inside) else None
        if nodes is None:
            continue
        solved = solver_mappings(regional, inside, nodes, False, local)
        batch = _first_found(solved, 2 * slices)
        if batch is not None and len(batch):
            yield from itertools.chain([batch], solved)
            yield from (mappings[~region[mappings].all(axis=1)] for mappings in joined)
            return
    yield from joined


def _first_found(batches: Iterator[np.ndarray], most: int) -> np.ndarray | None:
    """The first batch that is not empty, or else the last of `most`. None if they end before that."""
    for number, batch in enumerate(batches, 1):
        if len(batch) or number == most:
            return batch
    return None


def _regions(shape: Shape, domains: Sequence[Domain], budget: Budget) -> Iterator[np.ndarray]:
    """Masks of a few sizes around each seed: a well-connected candidate that no earlier region has held."""
    node_count = shape.node_count
    rows, degrees = shape.adjacency.rows(node_count), shape.adjacency.degrees(node_count, budget)
    eligible = np.logical_or.reduce([domain.mask() for domain in set(domains)])
    seeds = min(domains, key=lambda domain: domain.size).nodes()
    sizes = {min(max(times * shape.size, _LEAST_NODES), _MOST_NODES) for times in _NODES_PER_PATTERN_NODE}
    while len(seeds):
        newest = seeds[[degrees[seeds].argmax()]]
        region, arcs_in, count = np.zeros(node_count, np.bool_), np.zeros(node_count, np.int64), 0
        for size in sorted(sizes):
            while count < size and len(newest):
                region[newest] = True
                count += len(newest)
                for _, lists in rows.batches(budget, newest):
                    np.add.at(arcs_in, lists.items, 1)
                # The region grows by the nodes that have most arcs into it, which keeps it dense.
                border = np.flatnonzero((arcs_in > 0) & eligible & ~region)
                best = np.lexsort((-degrees[border], -arcs_in[border]))
                newest = border[best[: 1 + int(_GROWTH * count)]]
            yield region
        seeds = seeds[~region[seeds]]
