"""Tondato's (2014) test pairs for subgraph isomorphism: a random pattern, and a graph built around it.

Both are connected, undirected and free of loops. The graph adds no edge between two of the pattern's nodes,
so the planted copy is induced as well.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gstore.errors import InputError, LimitError

_MOST_NODES = 4096  # Edges are drawn from a list of all pairs.
_TABLE_PATTERN_NODES = (5, 15, 25, 40)
_TABLE_MOST_NODES = 50


class PlantedPair(NamedTuple):
    """Edges as rows of two nodes numbered from 0. Pattern node i was planted as `image[i]`."""

    pattern: np.ndarray
    graph: np.ndarray
    image: np.ndarray


def planted_pair(
    pattern_nodes: int, pattern_edges: int, nodes: int, edges: int, seed: int = 0
) -> PlantedPair:
    """The pattern is a path with random chords. The other nodes are a path that hangs from it, with more."""
    if nodes > _MOST_NODES:
        raise LimitError(f"a planted pair can have at most {_MOST_NODES:,} nodes, not {nodes:,}")
    _check("pattern_nodes", pattern_nodes, 2, _MOST_NODES)
    _check("pattern_edges", pattern_edges, *_pattern_edge_range(pattern_nodes))
    _check("nodes", nodes, pattern_nodes, _MOST_NODES)
    _check("edges", edges, *_edge_range(pattern_nodes, pattern_edges, nodes))
    rng = np.random.default_rng(seed)
    present = np.eye(nodes, k=1, dtype=np.bool_)
    if nodes > pattern_nodes:
        present[pattern_nodes - 1, pattern_nodes] = False
        present[rng.integers(pattern_nodes), rng.integers(pattern_nodes, nodes)] = True
    free = np.triu(~present, k=1)

    def add_edges(columns: slice, count: int) -> None:
        pairs = np.argwhere(free[:, columns])
        present[:, columns][tuple(pairs[rng.choice(len(pairs), count, replace=False)].T)] = True

    add_edges(slice(pattern_nodes), pattern_edges - (pattern_nodes - 1))
    add_edges(slice(pattern_nodes, None), edges - pattern_edges - (nodes - pattern_nodes))
    image = rng.permutation(nodes)
    # Sorted, so that the order of the edges does not give the planted nodes away.
    graph = np.unique(np.sort(image[np.argwhere(present)], axis=1), axis=0)
    return PlantedPair(np.argwhere(present[:, :pattern_nodes]), graph, image[:pattern_nodes])


def table_sizes() -> Iterator[tuple[int, int, int, int]]:
    """The 108 arguments of the thesis's table 5.2: the least, middle and most of each, given those before."""
    for pattern_nodes in _TABLE_PATTERN_NODES:
        for pattern_edges, nodes in itertools.product(
            _three_of(*_pattern_edge_range(pattern_nodes)), _three_of(pattern_nodes + 1, _TABLE_MOST_NODES)
        ):
            for edges in _three_of(*_edge_range(pattern_nodes, pattern_edges, nodes)):
                yield pattern_nodes, pattern_edges, nodes, edges


def _three_of(least: int, most: int) -> tuple[int, int, int]:
    return least, (least + most) // 2, most


def _pattern_edge_range(pattern_nodes: int) -> tuple[int, int]:
    return pattern_nodes - 1, math.comb(pattern_nodes, 2)


def _edge_range(pattern_nodes: int, pattern_edges: int, nodes: int) -> tuple[int, int]:
    return pattern_edges + nodes - pattern_nodes, pattern_edges + math.comb(nodes, 2) - math.comb(
        pattern_nodes, 2
    )


def _check(name: str, value: int, least: int, most: int) -> None:
    if not least <= value <= most:
        raise InputError(
            f"{name} must be between {least:,} and {most:,} for this planted pair, not {value:,}"
        )
