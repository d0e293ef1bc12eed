"""Directed graphs in which a given share of the edges lies in square bicliques, and the rest is random.

A biclique's number of edges is drawn from a normal distribution whose deviation is a fifth of its mean.
A node is a source of at most one biclique and a center of at most one, so no two share an edge. Edges are
made a few rows at a time: memory grows with the nodes, and not with the edges.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gstore.algorithms.generators.edges import (
    BATCH_EDGES,
    Edges,
    check_node_count,
    check_range,
    first_distinct,
)
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, Bicliques, offsets_of
from gstore.structures.pairs import ends_of, pair_codes

_MOST_EDGES = 10**12
_MOST_WEIGHT = 100
_BYTES_PER_NODE = 80


class PlantedBicliques:
    """A graph of exactly `edges` distinct arcs and no loops, with about `share` of them in `bicliques`.

    If `weighted`, weights are integers from 1 to 100, and a biclique's sources agree on each center's.
    """

    def __init__(
        self,
        edges: int,
        share: float = 0.8,
        biclique_edges: int = 400,
        nodes: int | None = None,
        weighted: bool = False,
        seed: int = 0,
    ) -> None:
        check_range("the number of edges", edges, 1, _MOST_EDGES)
        check_range("the share of edges in bicliques", share, 0, 1)
        check_range(
            "the mean number of edges in a biclique",
            biclique_edges,
            4,
            max(edges, 4) if share else _MOST_EDGES,
        )
        rng = np.random.default_rng([seed, 0])
        sides = _draw_sides(rng, edges, share, biclique_edges)
        # Half of all pairs stay free, so that drawing the random edges ends soon.
        least = max(int(sides.sum()), 2 * int(sides.max(initial=0)), math.isqrt(2 * edges) + 2)
        self.node_count = max(least, 4 * math.isqrt(edges), edges // 50) if nodes is None else nodes
        check_node_count(self.node_count, least, _BYTES_PER_NODE)
        order = rng.permutation(self.node_count).astype(np.int32)
        self.bicliques = Bicliques(_deal(order, sides), _deal(np.roll(order, self.node_count // 2), sides))
        self._random_edges = edges - int(sides @ sides)
        self._center_weights = rng.integers(1, _MOST_WEIGHT + 1, self.node_count) if weighted else None
        self._seed = seed

    def batches(self) -> Iterator[Edges]:
        """All edges, in row order."""
        rng = np.random.default_rng([self._seed, 1])
        source_of, center_of = (_block_of_each_node(side, self.node_count) for side in self.bicliques)
        planted_degrees = np.append(self.bicliques.centers.lengths(), 0)[source_of]
        free_before = offsets_of(self.node_count - 1 - planted_degrees)
        random_before = np.rint(free_before / free_before[-1] * self._random_edges).astype(np.int64)
        before = offsets_of(planted_degrees) + random_before
        cuts = np.unique(
            np.append(np.searchsorted(before, np.arange(0, before[-1], BATCH_EDGES)), self.node_count)
        )

        def is_planted(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
            return (source_of[sources] == center_of[targets]) & (source_of[sources] >= 0)

        for first, stop in itertools.pairwise(cuts.tolist()):

            def draw(count: int, first: int = first, stop: int = stop) -> np.ndarray:
                sources, targets = rng.integers(first, stop, count), rng.integers(0, self.node_count, count)
                return pair_codes(sources, targets)[(sources != targets) & ~is_planted(sources, targets)]

            members = first + np.flatnonzero(source_of[first:stop] >= 0)
            rows = self.bicliques.centers.take(source_of[members])
            noise = first_distinct(draw, int(random_before[stop] - random_before[first]))
            codes = np.sort(np.concatenate([pair_codes(members[rows.owners()], rows.items), noise]))
            sources, targets = ends_of(codes)
            weights = None
            if self._center_weights is not None:
                any_weights = rng.integers(1, _MOST_WEIGHT + 1, len(codes))
                weights = np.where(is_planted(sources, targets), self._center_weights[targets], any_weights)
            yield Edges(sources, targets, weights)


def _draw_sides(rng: np.random.Generator, edges: int, share: float, mean: int) -> np.ndarray:
    """The sides of enough bicliques to reach the share, without passing `edges`."""
    count = int(1.2 * share * edges / mean) + 16
    Budget().require(40 * count, "generating this graph")
    sides = np.rint(np.sqrt(np.maximum(rng.normal(mean, mean / 5, count), 4))).astype(np.int64)
    before = offsets_of(sides * sides)
    return sides[(before[:-1] < share * edges) & (before[1:] <= edges)]


def _deal(order: np.ndarray, sides: np.ndarray) -> CSR:
    """Hands out the first nodes of `order`, as rising lists."""
    lists = CSR(offsets_of(sides), order[: sides.sum()])
    return lists._replace(items=np.sort(pair_codes(lists.owners(), lists.items)).astype(np.int32))


def _block_of_each_node(side: CSR, node_count: int) -> np.ndarray:
    blocks = np.full(node_count, -1, np.int32)
    blocks[side.items] = side.owners()
    return blocks
