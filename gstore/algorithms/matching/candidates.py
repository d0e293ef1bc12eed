"""Narrows the domains of a large pattern before a strategy is chosen for it.

No filter removes a node that some mapping uses, and each treats symmetric pattern nodes alike in what it
asks. But propagation stops where it would cost too much, so the results for two such nodes may differ:
symmetry must be judged on the shape as it was given.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.algorithms.matching.candidate_kernel import SIZE, Candidates, load_domains, propagate
from gstore.algorithms.matching.row_cache import SLICE_STEPS, cached_rows
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.runtime.budget import Budget

_FEW_NODES = 512  # The solver's own filters are quicker on a graph this small.
_MOST_SOURCES = 4096
_NO_NODES = np.empty(0, np.int32)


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
    most = min(_MOST_SOURCES, shape.node_count // 4)
    if min(domain.size for domain in domains) > most or not CandidateSets.fit(shape, budget):
        return domains
    sets = CandidateSets(shape, domains, most, budget)
    return [
        domain if size == domain.size else Domain(sets.nodes(node), shape.node_count)
        for node, (domain, size) in enumerate(zip(domains, sets.sizes, strict=True))
    ]


class CandidateSets:
    """The domains as bitsets, in which a candidate is adjacent to some candidate of each neighbour.

    Only domains of at most `most_sources` nodes narrow others.
    """

    def __init__(self, shape: Shape, domains: Sequence[Domain], most_sources: int, budget: Budget) -> None:
        self.shape = shape
        count, loops = shape.node_count, not shape.injective
        self._caches = {relation: cached_rows(relation, count, budget, loops) for relation in shape.relations}
        listed = {id(domain): domain.listed for domain in domains if domain.listed is not None}
        starts = dict(zip(listed, itertools.accumulate(map(len, listed.values()), initial=0), strict=False))
        counts = np.zeros((3, len(domains) + 1), np.int64)
        counts[SIZE, :-1] = [domain.size for domain in domains]
        self.arrays = Candidates(
            self._links(), np.empty((len(domains) + 1, count // 64 + 1), np.int64), counts
        )
        load_domains(
            self.arrays,
            np.concatenate([_NO_NODES, *listed.values()]),
            np.array([starts.get(id(domain), 0) for domain in domains]),
            count,
            most_sources,
        )
        scratch = self.scratch()
        while not propagate(self.arrays, shape.injective, scratch, SLICE_STEPS):
            budget.check()
        self.sizes: list[int] = counts[SIZE, :-1].tolist()

    @staticmethod
    def fit(shape: Shape, budget: Budget) -> bool:
        return budget.fits(shape.size * shape.node_count // 2)

    def nodes(self, node: int) -> np.ndarray:
        members = np.unpackbits(self.arrays.bitsets[node].view(np.uint8), bitorder="little")
        return np.flatnonzero(members.view(np.bool_)).astype(np.int32)

    def scratch(self) -> np.ndarray:
        return max([cache.rows.scratch() for cache in self._caches.values()], key=len)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process the caches lie at other addresses."""
        vars(self).update(state)
        self.arrays = self.arrays._replace(links=self._links())

    def _links(self) -> np.ndarray:
        rows: list[int] = []
        for node, links in enumerate(self.shape.links):
            for relation, cache in self._caches.items():
                for other, link in links.items():
                    if relation in link.arcs:
                        rows += node, other, cache.address
        return np.array(rows, np.int64).reshape(-1, 3)
