"""Undirected graphs made of overlapping cliques, like networks of co-authors.

The nodes stand on a ring. A clique takes nodes that are near each other, so that cliques overlap, and one
clique in ten also takes a node from anywhere, so that paths are short. Node numbers hide the ring.
"""

import math
from collections.abc import Iterator

import numpy as np

from gstore.algorithms.generators.edges import (
    MOST_NODES,
    Edges,
    batches_of,
    check_node_count,
    check_range,
    first_distinct,
)
from gstore.structures.pairs import pair_codes

_MOST_CLIQUE_SIZE = 1000
_FAR_SHARE = 0.1


def clique_rich(edges: int, clique_size: int = 8, nodes: int | None = None, seed: int = 0) -> Iterator[Edges]:
    """Exactly `edges` distinct edges, each from its lower node to its higher. Cliques have that mean size."""
    check_range("the number of edges", edges, 1, MOST_NODES)
    check_range("the mean size of a clique", clique_size, 2, _MOST_CLIQUE_SIZE)
    least = max(math.isqrt(2 * edges) + 1, clique_size)
    node_count = max(edges // (clique_size - 1), 4 * least) if nodes is None else nodes
    check_node_count(node_count, least, 8)
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(node_count)

    def draw(count: int) -> np.ndarray:
        sizes: np.ndarray = 2 + rng.poisson(clique_size - 2, 2 * count // clique_size**2 + 1)
        cliques = np.repeat(np.arange(len(sizes)), sizes)
        stops = np.cumsum(sizes)
        places = rng.integers(0, node_count, len(sizes))[cliques] + np.cumsum(
            rng.geometric(0.5, len(cliques))
        )
        far = stops[rng.random(len(sizes)) < _FAR_SHARE] - 1
        places[far] = rng.integers(0, node_count, len(far))
        members = numbers[places % node_count]
        # Each member pairs with those after it in its clique.
        partners = stops[cliques] - 1 - np.arange(len(members))
        first = np.repeat(np.arange(len(members)), partners)
        second = stops[cliques[first]] - (np.cumsum(partners)[first] - np.arange(len(first)))
        low, high = np.minimum(members[first], members[second]), np.maximum(members[first], members[second])
        return pair_codes(low, high)[low != high]

    return batches_of(first_distinct(draw, edges))
