"""Narrows the domains of a large pattern before a strategy is chosen for it.

No filter removes a node that some mapping uses, and each treats symmetric pattern nodes alike in what it
asks. But propagation stops where it would cost too much, so the results for two such nodes may differ:
symmetry must be judged on the shape as it was given.
"""

import functools
import heapq
from collections.abc import Sequence

import numpy as np

from gstore.algorithms.matching.relations import Relation
from gstore.algorithms.matching.row_cache import SLICE_STEPS, cached_rows
from gstore.algorithms.matching.row_kernels import keep_reached
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.runtime.budget import Budget

_FEW_NODES = 512  # The solver's own filters are quicker on a graph this small.
_MOST_SOURCES = 4096
_WORTHWHILE_SHRINKING = 0.8


def narrowed_domains(shape: Shape, budget: Budget) -> list[Domain] | None:
    """None if some node is left without a candidate."""
    domains = list(shape.domains)
    if shape.node_count <= _FEW_NODES or not shape.relations:
        return domains
    domains = _with_neighbours(shape, domains, budget)
    if shape.injective and max(domain.size for domain in domains) > _FEW_NODES:
        domains = _with_neighbours(shape, _with_enough_degree(shape, domains, budget), budget)
    return domains if all(domain.size for domain in domains) else None


def core_numbers(neighbours: Sequence[Sequence[int]]) -> list[int]:
    degrees = {node: len(around) for node, around in enumerate(neighbours)}
    cores, core = [0] * len(neighbours), 0
    while degrees:
        node = min(degrees, key=degrees.__getitem__)
        cores[node] = core = max(core, degrees.pop(node))
        for other in neighbours[node]:
            if other in degrees:
                degrees[other] -= 1
    return cores


def _with_enough_degree(shape: Shape, domains: list[Domain], budget: Budget) -> list[Domain]:
    """A node's image has at least its degree, and lies in at least as deep a core."""
    degrees = shape.adjacency.degrees(shape.node_count, budget)
    wanted_cores = core_numbers(shape.neighbours)
    cores = shape.adjacency.peeling(shape.node_count, budget)[1] if max(wanted_cores) > 2 else degrees

    @functools.cache
    def narrowed(domain: Domain, degree: int, core: int) -> Domain:
        budget.check()
        nodes = domain.nodes()
        return domain.where((degrees[nodes] >= degree) & (cores[nodes] >= core))

    return list(map(narrowed, domains, map(len, shape.neighbours), wanted_cores))


def _with_neighbours(shape: Shape, domains: list[Domain], budget: Budget) -> list[Domain]:
    """A candidate is adjacent to some candidate of each neighbour. Small domains speak first."""
    node_count = shape.node_count
    caches = {
        relation: cached_rows(relation, node_count, budget, loops=not shape.injective)
        for relation in shape.relations
    }
    scratch = max((cache.rows.scratch() for cache in caches.values()), key=len)
    marks, kept = np.empty(-(-node_count // 64), np.int64), np.empty(node_count, np.int32)

    def reached(sources: Domain, relation: Relation, targets: Domain) -> Domain:
        cache = caches[relation].address
        count = keep_reached(cache, sources.nodes(), targets.nodes(), marks, scratch, SLICE_STEPS, kept)
        return Domain(kept[:count].copy(), node_count) if 0 <= count < targets.size else targets

    most = min(_MOST_SOURCES, node_count // 4)
    spoken_at = [most / _WORTHWHILE_SHRINKING] * shape.size
    queue = sorted((domain.size, node) for node, domain in enumerate(domains))
    while queue and queue[0][0]:
        node = heapq.heappop(queue)[1]
        if domains[node].size > _WORTHWHILE_SHRINKING * spoken_at[node]:
            continue
        budget.check()
        spoken_at[node] = domains[node].size
        for other, link in shape.links[node].items():
            for relation in link.arcs:
                before, domains[other] = domains[other], reached(domains[node], relation, domains[other])
                if domains[other] is not before:
                    heapq.heappush(queue, (domains[other].size, other))
    return domains
