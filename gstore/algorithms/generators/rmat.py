"""R-MAT graphs (Chakrabarti, Zhan and Faloutsos 2004): directed, with a few hubs and a long tail of degrees.

Each edge descends through the quarters of the adjacency matrix, one bit of both ends at a time, with the
Graph500 benchmark's probabilities. Nodes are then renumbered at random, so that a number tells no degree.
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

# In hundredths: top left, top right, bottom left, bottom right.
_QUARTERS = np.repeat(np.arange(4, dtype=np.uint8), [57, 19, 19, 5])
_EDGES_PER_NODE = 16


def rmat(edges: int, nodes: int | None = None, seed: int = 0) -> Iterator[Edges]:
    """Exactly `edges` distinct arcs and no loops. Some of the nodes get none."""
    check_range("the number of edges", edges, 1, MOST_NODES)
    least = math.isqrt(edges) + 1
    node_count = max(edges // _EDGES_PER_NODE, 4 * least) if nodes is None else nodes
    check_node_count(node_count, least, 8)
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(node_count)

    def draw(count: int) -> np.ndarray:
        sources, targets = np.zeros((2, count), np.int32)
        for _ in range((node_count - 1).bit_length()):
            quarters = _QUARTERS[rng.integers(0, len(_QUARTERS), count, np.uint8)]
            sources, targets = sources << 1 | quarters >> 1, targets << 1 | quarters & 1
        kept = (sources != targets) & (np.maximum(sources, targets) < node_count)
        return pair_codes(numbers[sources[kept]], numbers[targets[kept]])

    return batches_of(first_distinct(draw, edges))
