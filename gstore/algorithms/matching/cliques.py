"""Counts the mappings of a shape in which every two nodes are adjacent, by counting cliques.

Each clique is counted once, at its node of lowest rank, and stands for as many mappings as the shape has
ways to lie on it. A root whose upward neighbours all lie in one of its stored cliques needs no adjacency
test. That is decided for each root, so it stays exact however the stored cliques overlap.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gstore.algorithms.matching.clique_kernels import (
    FRAME,
    Space,
    Upward,
    count_larger_cliques,
    count_triangles,
)
from gstore.algorithms.matching.orders import linear_extensions
from gstore.algorithms.matching.relations import Arcs, Relation
from gstore.algorithms.matching.roots import root_spans, work_through
from gstore.algorithms.matching.row_cache import SLICE_STEPS, RowCache, cached_rows, cached_upward_rows
from gstore.algorithms.matching.row_kernels import CLEAR, COVERING, OPEN, cover_short_cycles, peel_sources
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.layer.factors import Factors, factor_bytes, factors
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import CSR
from gstore.structures.pairs import pair_codes

_LARGE_CLIQUE = 128
_MOST_COVERING = 1 / 16  # With a larger share of the nodes in the cover, one join for all is faster.


def count_by_cliques(shape: Shape, count: Callable[[Shape], int], budget: Budget) -> int | None:
    """The mappings of an injective shape, or None unless nearly all cliques stand for the same number.

    Arrows mean nothing where every arc has its reverse. On one layer they order a clique, unless it holds a
    cycle of two or three nodes. The mappings that touch a cover of those cycles are left to `count`.
    """
    complete = (
        shape.size >= 3
        and all(len(neighbours) == shape.size - 1 for neighbours in shape.neighbours)
        and all(relation.either_way() == shape.adjacency for relation in shape.relations)
        and not any(link.above for link in shape.distinct_links)
        and len(set(shape.domains)) == 1
    )
    if not complete:
        return None
    adjacency, node_count, domain = shape.adjacency, shape.node_count, shape.domains[0]
    forbidden = Relation.joining(link.absent for link in shape.distinct_links)
    arc_count = adjacency.arc_count(node_count, budget)
    if all(relation.arc_count(node_count, budget) == arc_count for relation in shape.relations):
        return (
            None
            if forbidden
            else math.factorial(shape.size) * count_cliques(adjacency, domain, shape.size, budget)
        )
    forward = Relation([Arcs(next(iter(adjacency)).layer, "out")])
    if adjacency != forward.either_way() or not forbidden <= adjacency:
        return None
    copies = linear_extensions(
        [[b for b, link in links.items() if forward in link.arcs] for links in shape.links]
    )
    cover, rest = forward.remembered(("cycle cover", domain), lambda: _cycle_cover(forward, domain, budget))
    if copies is None or cover.size > _MOST_COVERING * domain.size:
        return None
    # Each of these has its first node in the cover at another place.
    touching = (
        replace(shape, domains=[*[rest] * first, cover, *shape.domains[first + 1 :]])
        for first in range(shape.size if cover.size else 0)
    )
    return (copies and copies * count_cliques(adjacency, rest, shape.size, budget)) + sum(
        map(count, touching)
    )


def _cycle_cover(forward: Relation, domain: Domain, budget: Budget) -> tuple[Domain, Domain]:
    """Some nodes of the domain, and the rest, among which there is no cycle of two or three.

    Hubs come first, so that a long row is read from few others.
    """
    node_count = domain.node_count
    states = np.where(_after_cycles(forward, node_count, budget) & domain.mask(), OPEN, CLEAR).astype(np.int8)
    nodes = np.flatnonzero(states).astype(np.int32)
    if len(nodes):
        nodes = nodes[np.argsort(-forward.either_way().degrees(node_count, budget)[nodes], kind="stable")]
        ahead, behind = (cached_rows(each, node_count, budget) for each in (forward, forward.reversed()))
        scratch = ahead.rows.scratch()
        spare = np.empty((2, len(scratch)), np.int32)
        while len(nodes):
            budget.check()
            done = cover_short_cycles(
                ahead.address, behind.address, nodes, states, scratch, spare, SLICE_STEPS
            )
            nodes = nodes[done:]
    covering = states[domain.nodes()] == COVERING
    return domain.where(covering), domain.where(~covering)


def _after_cycles(forward: Relation, node_count: int, budget: Budget) -> np.ndarray:
    """For each node, whether some cycle leads to it. Loops aside."""
    rows, waiting = forward.rows(node_count), forward.reversed().degrees(node_count, budget).copy()
    sources = np.flatnonzero(waiting == 0)
    queue, ends, scratch = np.empty(node_count, np.int32), np.array([0, len(sources)]), rows.scratch()
    queue[: len(sources)] = sources
    while ends[0] < ends[1]:
        budget.check()
        peel_sources(rows.handle, waiting, queue, ends, scratch, SLICE_STEPS)
    return waiting > 0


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
    return sum(run_tasks(job, root_spans(node_count, budget), budget, "counting cliques", portable=True))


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


def _cliques_in_blocks(stored: Factors) -> CSR:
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
        graph, tally = Upward(self.cache.address, self.enclosure), space.tally

        def advance() -> None:
            if self.size == 3:
                count_triangles(graph, space, space.places.view(np.uint8), SLICE_STEPS)
            else:
                count_larger_cliques(graph, space, self.size, SLICE_STEPS)

        yield from work_through(roots, space.progress, advance, worker)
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
