"""Brute force over boolean matrices, and random patterns to try it on."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.matching.matcher import find_mappings
from gstore.algorithms.matching.pattern import Mode, Pattern, PatternEdge
from gstore.runtime.budget import Budget
from tests.graphs import layer_of


@dataclass
class Graph:
    """Layers, each with the matrix that it holds."""

    matrices: dict

    @staticmethod
    def of(*matrices_and_directions, codec="rows"):
        return Graph(
            {layer_of(matrix, directed, codec): matrix for matrix, directed in matrices_and_directions}
        )

    @property
    def layers(self):
        return tuple(self.matrices)

    @property
    def size(self):
        return len(next(iter(self.matrices.values())))

    def pattern(self, pairs, size=None, directed=True, **options):
        edges = [PatternEdge(int(a), int(b), self.layers, directed) for a, b in pairs]
        return Pattern(size or 1 + int(np.max(pairs)), edges, induced_layers=self.layers, **options)

    def edges_for(self, edge, u, v):
        """The graph's edges that a pattern edge can bind, with its ends on u and v."""
        found = set()
        for layer in edge.layers:
            for source, target in [(u, v)] if edge.directed else [(u, v), (v, u)]:
                if self.matrices[layer][source, target]:
                    found.add((layer, *((source, target) if layer.directed else sorted((u, v)))))
        return found


def all_mappings(graph, pattern):
    """Extends every partial mapping by every node, and keeps those that break no rule."""
    nodes = np.arange(graph.size)
    rank = nodes if pattern.rank is None else pattern.rank
    rows = np.empty((1, 0), np.int64)
    for newest in range(pattern.size):
        domain = nodes if pattern.domain(newest) is None else pattern.domain(newest)
        rows = np.column_stack([np.repeat(rows, len(domain), axis=0), np.tile(domain, len(rows))])
        for edge in pattern.edges:
            if max(edge.source, edge.target) == newest:
                arcs = np.any([graph.matrices[layer] for layer in edge.layers], axis=0)
                rows = rows[
                    (arcs if edge.directed else arcs | arcs.T)[rows[:, edge.source], rows[:, edge.target]]
                ]
        if pattern.mode.injective:
            rows = rows[(rows[:, :newest] != rows[:, newest:]).all(axis=1)]
    for a, b in pattern.different:
        rows = rows[rows[:, a] != rows[:, b]]
    for a, b in pattern.less:
        rows = rows[rank[rows[:, a]] < rank[rows[:, b]]]
    if pattern.mode is Mode.INDUCED:
        for layer, a, b in itertools.product(graph.layers, range(pattern.size), range(pattern.size)):
            if not any(_stands_for(edge, layer, a, b) for edge in pattern.edges):
                rows = rows[~graph.matrices[layer][rows[:, a], rows[:, b]]]
    return sorted(map(tuple, rows.tolist()))


def _stands_for(edge, layer, a, b):
    either_way = not (edge.directed and layer.directed)
    return layer in edge.layers and (edge[:2] == (a, b) or (either_way and edge[:2] == (b, a)))


def count_rows(graph, pattern, mappings):
    """The ways to bind edges to the mappings."""
    return sum(
        pattern.mode is Mode.REPEATABLE or len(set(bound)) == len(bound)
        for row in mappings
        for bound in itertools.product(
            *(graph.edges_for(e, row[e.source], row[e.target]) for e in pattern.edges)
        )
    )


def automorphisms(pairs, size, directed):
    def arcs(images):
        return Counter(
            (images[a], images[b]) if directed else frozenset((images[a], images[b])) for a, b in pairs
        ).keys()

    return [images for images in itertools.permutations(range(size)) if arcs(images) == arcs(range(size))]


def found(graph, pattern, threads=1, memory=None, **options):
    batches = find_mappings(pattern, graph.size, Budget(threads, memory), **options)
    return sorted(tuple(row) for batch in batches for row in batch.tolist())


def random_matrix(rng, size, density, directed, loops=0.0):
    matrix = rng.random((size, size)) < density
    np.fill_diagonal(matrix, rng.random(size) < loops)
    return matrix if directed else np.triu(matrix) | np.triu(matrix).T


def random_graph(rng, size, density):
    """One or two layers of any kind: undirected, directed, without cycles, or directed both ways."""
    layers = []
    for kind in rng.choice(["undirected", "directed", "acyclic", "mutual"], rng.choice([1, 1, 2])):
        matrix = random_matrix(rng, size, density, kind == "directed", loops=rng.choice([0, 0.4]))
        layers.append((np.triu(matrix) if kind == "acyclic" else matrix, kind != "undirected"))
    return Graph.of(*layers)


def random_pattern(rng, graph, size, mode):
    """Often symmetric, since a plain pattern uses none of the options that would tell its nodes apart."""
    plain, density, arrows = rng.random() < 0.5, rng.choice([0.25, 0.5, 1]), rng.choice([0, 0.5, 1])
    pairs = [pair for pair in itertools.combinations(range(size), 2) if rng.random() < density]
    if not plain:
        pairs += rng.integers(size, size=(rng.integers(3), 2)).tolist()
    edges = []
    for pair in pairs:
        layers = (
            graph.layers if plain or rng.random() < 0.6 else (graph.layers[rng.integers(len(graph.layers))],)
        )
        ends = pair if plain else rng.permutation(pair).tolist()
        edges.append(PatternEdge(*ends, layers, bool(rng.random() < arrows)))
    labels = [None, *(np.flatnonzero(rng.random(graph.size) < 0.7).astype(np.int32) for _ in range(2))]
    domains = [labels[rng.integers(2)]] * size if plain else [labels[i] for i in rng.integers(3, size=size)]

    def some_pairs():
        count = rng.choice([0, 0, 0, 1, 2]) if size > 1 else 0
        return [tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(count)]

    rank = [None, rng.permutation(graph.size), rng.integers(5, size=graph.size) / 2][rng.integers(3)]
    return Pattern(size, edges, domains, mode, some_pairs(), some_pairs(), rank, graph.layers)
