"""A graph in one row of numbers, after table 5.1 of Glaría (2019).

All are of the simple undirected graph beneath the layers: directions, loops and parallel edges are ignored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.cores import degeneracy
from gstore.algorithms.triangles import count_triangles
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget


class Statistics(NamedTuple):
    edges: int
    max_degree: int
    degeneracy: int
    triangles: int
    clustering: float
    transitivity: float


def core_numbers(layers: Sequence[Layer], node_count: int, budget: Budget) -> np.ndarray:
    return degeneracy(Rows.of(layers, "both", loops=False, node_count=node_count), budget)[1]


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
