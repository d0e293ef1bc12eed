"""Koios's definitions, written out plainly with fractions and sets, and multiplexes to try them on.

A multiplex is a dict from a layer's name to a set of edges, each a frozenset of two keys.
"""

import collections
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    members: tuple
    layers: tuple
    density: Fraction
    quality: Fraction


def edges_among(edges, members):
    return {pair for pair in map(frozenset, itertools.combinations(members, 2)) if pair in edges}


def measure(multiplex, members, gamma):
    """The set's row, with all the layers in which it is dense."""
    densities = {}
    for name, edges in sorted(multiplex.items()):
        degree = min(sum(frozenset((u, v)) in edges for v in members) for u in members)
        if degree >= math.ceil(gamma * (len(members) - 1)):
            densities[name] = Fraction(degree, len(members) - 1)
    density = sum(densities.values()) / len(densities) if densities else 0
    return Row(tuple(members), tuple(densities), density, len(members) * len(densities) * density)


def overlap(multiplex, row, better):
    common = set(row.members) & set(better.members)
    shares = [
        Fraction(len(edges_among(multiplex[name], common)), len(edges_among(multiplex[name], row.members)))
        for name in set(row.layers) & set(better.layers)
    ]
    return sum(shares, Fraction(0)) / len(row.layers)


def dense_sets(multiplex, gamma, min_size, min_layers):
    """Tries every subset of the keys at once, as the rows of a table of bits."""
    keys = sorted({key for edges in multiplex.values() for edge in edges for key in edge})
    chosen = np.arange(2 ** len(keys))[:, None] >> np.arange(len(keys)) & 1
    sizes = chosen.sum(axis=1)
    least = np.array([math.ceil(gamma * (size - 1)) for size in range(len(keys) + 1)])[sizes]
    dense_layers = np.zeros(len(chosen), int)
    for edges in multiplex.values():
        matrix = np.array([[frozenset((u, v)) in edges for v in keys] for u in keys], int).reshape(
            len(keys), len(keys)
        )
        dense_layers += ((chosen @ matrix >= least[:, None]) | (chosen == 0)).all(axis=1)
    return [
        tuple(itertools.compress(keys, bits))
        for bits in chosen[(sizes >= min_size) & (dense_layers >= min_layers)]
    ]


def brute_force(multiplex, gamma=Fraction(1, 2), min_size=8, min_layers=2, redundancy=Fraction(1, 4)):
    rows = [
        measure(multiplex, members, gamma) for members in dense_sets(multiplex, gamma, min_size, min_layers)
    ]
    answer = []
    for row in sorted(rows, key=lambda row: (-row.quality, row.members)):
        if all(overlap(multiplex, row, taken) < redundancy for taken in answer):
            answer.append(row)
    return answer


def random_case(seed, most_nodes=11):
    """A small multiplex, with dense regions that overlap in nodes and in layers, and options for it."""
    rng = np.random.default_rng(seed)
    size, layer_count = int(rng.integers(5, most_nodes + 1)), int(rng.integers(1, 6))
    matrices = rng.random((layer_count, size, size)) < rng.uniform(0.1, 0.65)
    for _ in range(rng.integers(4)):
        members = rng.choice(size, rng.integers(3, size), replace=False)
        for matrix in matrices:
            if rng.random() < 0.6:
                matrix[np.ix_(members, members)] |= rng.random((len(members),) * 2) < rng.choice([0.7, 1])
    multiplex = {
        f"L{index}": set(map(frozenset, np.argwhere(np.triu(matrix, 1)).tolist()))
        for index, matrix in enumerate(matrices)
    }
    options = {
        "gamma": Fraction(rng.choice(["1/2", "1/2", "1/2", "3/5", "2/3", "3/4", "5/6", "1"])),
        "min_size": int(rng.integers(2, 8)),
        "min_layers": int(rng.integers(1, min(layer_count, 3) + 1)),
        "redundancy": Fraction(rng.choice(["1/4", "1/4", "1/10", "1/3", "1/2", "4/5", "1"])),
    }
    return multiplex, options


def check_rows(multiplex, yielded):
    """Asserts that a procedure's rows, for the default options, are clusters, in order, and not redundant."""
    rows = [measure(multiplex, members, Fraction(1, 2)) for members, *_ in yielded]
    assert rows == sorted(rows, key=lambda row: (-row.quality, row.members))
    better_rows_with = collections.defaultdict(list)
    for index, (row, (_, layers, density, quality, _)) in enumerate(zip(rows, yielded, strict=True)):
        assert len(row.members) >= 8 and len(row.layers) >= 2
        assert (layers, density, quality) == (list(row.layers), float(row.density), float(row.quality))
        shared = collections.Counter(better for node in row.members for better in better_rows_with[node])
        assert all(overlap(multiplex, row, rows[better]) < 0.25 for better in shared if shared[better] > 2)
        for node in row.members:
            better_rows_with[node].append(index)


def planted_multiplex(nodes, clusters, layers=4, degree=10):
    """Arrays of edges by layer, with skewed degrees, and the disjoint sets made dense in some layers.

    A set is a random graph, filled up until each member is adjacent to 70% of the others.
    """
    rng = np.random.default_rng(0)
    popular = rng.permutation(nodes)
    edges = [
        [popular[(nodes * rng.random((nodes * degree // 2, 2)) ** 1.5).astype(int)]] for _ in range(layers)
    ]
    sizes = rng.integers(10, 25, clusters)
    planted = np.split(rng.choice(nodes, sizes.sum(), replace=False), np.cumsum(sizes)[:-1])
    for members in planted:
        for layer in rng.choice(layers, rng.integers(2, 4), replace=False):
            matrix = np.eye(len(members), dtype=bool)
            for row in range(len(members)):
                missing = rng.permutation(np.flatnonzero(~matrix[row]))
                added = missing[int(0.3 * (len(members) - 1)) :]
                matrix[row, added] = matrix[added, row] = True
            edges[layer].append(members[np.argwhere(np.triu(matrix, 1))])
    return {f"L{index}": np.concatenate(parts) for index, parts in enumerate(edges)}, [
        set(members.tolist()) for members in planted
    ]
