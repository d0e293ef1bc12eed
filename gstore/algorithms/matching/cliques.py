"""Counts the mappings of a shape in which every two nodes are adjacent, by counting cliques.

Each clique is counted once, at its node of lowest rank, and stands for as many mappings as the shape has
ways to lie on it. A root whose upward neighbours all lie in one of its stored cliques needs no adjacency
test. That is decided for each root, so it stays exact however the stored cliques overlap.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.matching import clique_kernels
from gstore.algorithms.matching.clique_kernels import END_ROOT, FRAME, NEXT_ROOT, Space, Upward
from gstore.algorithms.matching.relations import Arcs, Relation
from gstore.algorithms.matching.row_cache import SLICE_STEPS, RowCache, cached_upward_rows
from gstore.algorithms.matching.row_kernels import peel_sources
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.layer.factors import Factors, factor_bytes, factors
from gstore.layer.lists import Lists, pair_codes
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans

_LARGE_CLIQUE = 128
_MOST_PARTLY_ORDERED = 14
_TASKS_PER_THREAD = 4


def is_complete(shape: Shape) -> bool:
    """Whether the shape looks like a clique, before anything is known about the graph."""
    return (
        shape.size >= 3
        and all(len(neighbours) == shape.size - 1 for neighbours in shape.neighbours)
        and all(relation.either_way() == shape.adjacency for relation in shape.relations)
        and len(set(shape.domains)) == 1
    )


def count_by_cliques(shape: Shape, budget: Budget) -> int | None:
    """The mappings of an injective shape, or None unless each clique stands for the same number."""
    copies = _mappings_per_clique(shape, budget) if is_complete(shape) else None
    return copies and copies * count_cliques(shape.adjacency, shape.domains[0], shape.size, budget)


def _mappings_per_clique(shape: Shape, budget: Budget) -> int | None:
    """A clique's nodes may be totally ordered: by their ranks, or by the arcs of a layer without cycles."""
    adjacency, node_count = shape.adjacency, shape.node_count
    ranked = any(link.above for link in shape.distinct_links)
    forbids = Relation.joining(link.absent for link in shape.distinct_links)
    edge_count = adjacency.arc_count(node_count, budget)
    if all(relation.arc_count(node_count, budget) == edge_count for relation in shape.relations):
        if forbids or (ranked and _has_ties(shape)):
            return None
        return _linear_extensions([[b for b, link in links.items() if link.above] for links in shape.links])

    layer = next(iter(adjacency)).layer
    forward = Relation([Arcs(layer, "out")])
    if ranked or adjacency != forward.either_way() or not forbids <= adjacency:
        return None
    if not forward.remembered("acyclic", lambda: _is_acyclic(forward, node_count, budget)):
        return None
    return _linear_extensions(
        [[b for b, link in links.items() if forward in link.arcs] for links in shape.links]
    )


def _has_ties(shape: Shape) -> bool:
    if shape.rank is None:
        return False
    listed = shape.domains[0].listed
    ranks = np.sort(shape.rank if listed is None else shape.rank[listed])
    return bool((ranks[1:] == ranks[:-1]).any())


def _linear_extensions(successors: list[list[int]]) -> int | None:
    """The orders of all nodes in which each comes before its successors, if they are quick to count."""
    bound = sorted({node for node, later in enumerate(successors) if later}.union(*successors))
    masks = {node: sum(1 << other for other in successors[node]) for node in bound}
    endings = {0: 1}  # For each set of nodes that can come last, the number of its orders.
    for _ in bound:
        longer: dict[int, int] = {}
        for placed, count in endings.items():
            for node, later in masks.items():
                if not placed >> node & 1 and later & ~placed == 0:
                    longer[placed | 1 << node] = longer.get(placed | 1 << node, 0) + count
        if len(longer) > 1 << _MOST_PARTLY_ORDERED:
            return None
        endings = longer
    return sum(endings.values()) * math.perm(len(successors), len(successors) - len(bound))


def _is_acyclic(forward: Relation, node_count: int, budget: Budget) -> bool:
    """Loops aside."""
    if forward.either_way().arc_count(node_count, budget) < 2 * forward.most_arcs:
        return False
    rows, waiting = forward.rows(node_count), forward.reversed().degrees(node_count, budget).copy()
    sources = np.flatnonzero(waiting == 0)
    queue, ends, scratch = np.empty(node_count, np.int32), np.array([0, len(sources)]), rows.scratch()
    queue[: len(sources)] = sources
    while ends[0] < ends[1]:
        budget.check()
        peel_sources(rows.handle, waiting, queue, ends, scratch, SLICE_STEPS)
    return bool(ends[1] == node_count)


def count_cliques(adjacency: Relation, domain: Domain, size: int, budget: Budget) -> int:
    """The cliques of `size` nodes, at least 3, within `domain`."""
    node_count = domain.node_count
    # Degrees order nearly as well as peeling, which is sequential and costs more than triangles do.
    peeled = size > 3
    rank, enclosure, widest = adjacency.remembered(
        ("clique order", peeled, domain), lambda: _clique_order(adjacency, domain, peeled, budget)
    )
    if widest < size - 1:
        return 0
    cache = cached_upward_rows(adjacency, rank, (peeled, domain), budget)
    job = _CountCliques(cache, enclosure, size, widest)
    budget.require(budget.threads * job.matrix_words * 8, "counting cliques")
    tasks = spans(node_count, -(-node_count // (_TASKS_PER_THREAD * budget.threads)))
    return sum(run_tasks(job, tasks, budget, "counting cliques"))


def _clique_order(
    adjacency: Relation, domain: Domain, peeled: bool, budget: Budget
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each node's rank and enclosure, and a bound on the length of an upward row."""
    node_count = domain.node_count
    if peeled:
        order, cores = adjacency.peeling(node_count, budget)
        rank, widest = np.empty(node_count, np.int64), int(cores.max())
        rank[order] = np.arange(node_count)
    else:
        rank = adjacency.degree_ranks(node_count, budget)
        widest = math.isqrt(adjacency.arc_count(node_count, budget))
    if domain.listed is not None:
        rank = np.where(domain.mask(), rank, -1)
    return rank, _enclosure(adjacency, rank, budget), widest


def _enclosure(adjacency: Relation, rank: np.ndarray, budget: Budget) -> np.ndarray:
    enclosure = np.zeros(len(rank), np.int32)
    if np.count_nonzero(adjacency.degrees(len(rank), budget) >= _LARGE_CLIQUE) <= _LARGE_CLIQUE:
        return enclosure  # Small cliques are tested sooner than their blocks are unpacked.
    for layer in {arcs.layer for arcs in adjacency}:
        # A block may have lost an edge to a pending change.
        if layer.block_arcs and not len(layer.removed) and budget.fits(8 * factor_bytes(layer, "out")):
            cliques = _cliques_in_blocks(factors(layer, "out", budget))
            owners = cliques.owners()
            rising = cliques.items[np.lexsort((rank[cliques.items], owners))]
            above = cliques.offsets[owners + 1] - 1 - np.arange(len(rising))
            np.maximum.at(enclosure, rising, above.astype(np.int32))
    return enclosure


def _cliques_in_blocks(stored: Factors) -> Lists:
    """The nodes that are both sources and targets of a block are a clique."""
    blocks, memberships = stored.targets, stored.memberships
    sources = pair_codes(memberships.items, memberships.owners())
    return blocks.where(np.isin(pair_codes(blocks.owners(), blocks.items), sources, assume_unique=True))


@dataclass(frozen=True)
class _CountCliques:
    """The job for a span of roots."""

    cache: RowCache
    enclosure: np.ndarray
    size: int
    widest: int

    @property
    def matrix_words(self) -> int:
        return 0 if self.size == 3 else self.widest * self._words

    @property
    def _words(self) -> int:
        return -(-self.widest // 64)

    def __call__(self, roots: tuple[int, int], worker: Worker) -> Iterator[int | None]:
        space = worker.scratch(self._space)
        progress, tally = space.progress, space.tally
        progress[[NEXT_ROOT, END_ROOT]] = roots
        graph = Upward(self.cache.address, self.enclosure)
        if self.size == 3:
            advance = functools.partial(
                clique_kernels.count_triangles, graph, space, space.places.view(np.uint8)
            )
        else:
            advance = functools.partial(clique_kernels.count_larger_cliques, graph, space, self.size)
        advance(SLICE_STEPS)
        while left := int(progress[END_ROOT] - progress[NEXT_ROOT]):
            if left > 1 and worker.wanted:
                end = int(progress[END_ROOT])
                progress[END_ROOT] = end - left // 2
                worker.share((end - left // 2, end))
            yield None
            advance(SLICE_STEPS)
        cells = np.argwhere(tally).tolist()
        count = sum(
            int(tally[optional, missing]) * math.comb(optional, missing) for optional, missing in cells
        )
        tally[:] = 0
        yield count

    def _space(self) -> Space:
        return Space(
            progress=np.zeros(5, np.int64),
            tally=np.zeros((self.widest + 1, self.size), np.int64),
            places=np.zeros(len(self.enclosure), np.int32),
            members=np.empty(self.widest, np.int32),
            spare=np.empty(self.widest, np.int32),
            scratch=self.cache.rows.scratch(),
            matrix=np.empty(self.matrix_words, np.int64),
            frames=np.zeros(self.size, FRAME),
            sets=np.empty(2 * self.size * self._words, np.int64),
        )
