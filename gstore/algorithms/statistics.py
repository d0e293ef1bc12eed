"""A graph in one row of numbers, after table 5.1 of Glaría (2019).

All are of the simple undirected graph beneath the layers: directions, loops and parallel edges are ignored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra import vectors
from gstore.algorithms.algebra.adjacency import Adjacency
from gstore.algorithms.cores import degeneracy, peel
from gstore.algorithms.triangles import count_triangles
from gstore.layer.layer import Layer
from gstore.layer.reader import Lists
from gstore.runtime.budget import Budget


class Statistics(NamedTuple):
    edges: int
    max_degree: int
    degeneracy: int
    triangles: int
    clustering: float
    transitivity: float


def core_numbers(layers: Sequence[Layer], node_count: int, budget: Budget) -> np.ndarray:
    matrix = Adjacency(layers, node_count, "both", loops=False)
    if (factors := matrix.factored_if_it_fits(budget)) is None:
        return degeneracy(matrix.rows, budget)[1]
    rows, no_scratch = Lists.plain(factors.rows.lists), np.empty(0, np.int32)
    return peel(rows, factors.blocks.lists, vectors.row_lengths(factors), no_scratch, budget)[1]


def summarize(layers: Sequence[Layer], node_count: int, budget: Budget) -> Statistics:
    degrees, triangles, clustering = count_triangles(layers, node_count, budget, directed=False)
    corners = int(triangles.sum())
    wedges = float((degrees * (degrees - 1.0)).sum()) / 2
    return Statistics(
        edges=int(degrees.sum()) // 2,
        max_degree=int(degrees.max(initial=0)),
        degeneracy=int(core_numbers(layers, node_count, budget).max(initial=0)),
        triangles=corners // 3,
        clustering=float(clustering.sum()) / max(int(np.count_nonzero(degrees)), 1),
        transitivity=corners / wedges if wedges else 0.0,
    )
