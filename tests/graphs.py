"""Seeded graphs for tests, and layers of them in every codec and state.

A graph is a square boolean matrix, which oracles read directly. An undirected one is symmetric.
"""

import numpy as np

from gstore.compression.codecs import CODECS, compress
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs
from gstore.structures.pairs import pair_codes

__all__ = ["CODECS", "blocky_graph", "changed_layer_of", "layer_of", "lists_of_matrix"]


def blocky_graph(seed, size=60, directed=False, loops=True, noise=0.03):
    """Overlapping cliques and bicliques among random edges, so that every codec finds blocks."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) < noise

    def some_nodes():
        return rng.choice(size, rng.integers(size // 10, size // 4 + 1), replace=False)

    for _ in range(3):
        members = some_nodes()
        matrix[np.ix_(members, members)] = True
        matrix[np.ix_(some_nodes(), some_nodes())] = True
    np.fill_diagonal(matrix, loops & (rng.random(size) < 0.15))
    return matrix if directed else matrix | matrix.T


def lists_of_matrix(matrix):
    return csr_from_pairs(len(matrix), *np.nonzero(matrix))


def layer_of(matrix, directed, codec="auto", **options):
    return compress(lists_of_matrix(matrix), directed, codec, Budget(), **options)


def changed_layer_of(matrix, directed, codec="auto", seed=0):
    """A layer that reads as `matrix` through pending changes: new nodes, new edges, and holes in blocks."""
    rng = np.random.default_rng(seed)
    stored_size = max(len(matrix) - 2, 0)
    before = matrix & (rng.random(matrix.shape) > 0.02) | (rng.random(matrix.shape) < 0.02)
    some = rng.choice(len(matrix), len(matrix) // 5, replace=False)
    before[np.ix_(some, some)] = True
    before[stored_size:] = before[:, stored_size:] = False
    if not directed:
        before = np.triu(before) | np.triu(before).T
    added, removed = (pair_codes(*np.nonzero(arcs)) for arcs in (matrix & ~before, before & ~matrix))
    stored = layer_of(before[:stored_size, :stored_size], directed, codec)
    return stored.with_changes(len(matrix), added, removed)
