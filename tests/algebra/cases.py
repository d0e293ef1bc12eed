"""Graphs for the tests of algebra and analytics, in every codec and state, and their dense oracles."""

import functools

import numpy as np
import pytest

from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of

BUDGETS = [Budget(threads=1), Budget(threads=3)]

every_layer = pytest.mark.parametrize(
    "case",
    [
        (codec, directed, changed)
        for codec in CODECS
        for directed in (False, True)
        for changed in (False, True)
    ],
    ids=lambda case: (
        f"{case[0]}-{'directed' if case[1] else 'undirected'}-{'changed' if case[2] else 'stored'}"
    ),
)


@functools.cache
def graph_and_layer(case, seed=1, size=70, noise=0.02):
    codec, directed, changed = case
    graph = blocky_graph(seed, size, directed, noise=noise)
    return graph, (changed_layer_of if changed else layer_of)(graph, directed, codec)


def weights_for(graph, directed, dtype, seed=0):
    """Weights that mostly depend on the target alone, so that blocks keep some arcs and lose others."""
    rng = np.random.default_rng(seed)
    weights = np.tile(rng.integers(1, 4, len(graph)), (len(graph), 1))
    weights = np.where(rng.random(graph.shape) < 0.05, 7, weights)
    if not directed:
        weights = np.maximum(weights, weights.T)
    return (weights * graph).astype(dtype) * (0.1 if dtype is float else 1)


def dense(table, width, absent=0):
    """A table's entries, of which none may come twice."""
    result = np.full((table.size, width), absent, np.result_type(table.values, absent))
    rows = table.lists.owners()
    assert len(set(zip(rows.tolist(), table.items.tolist(), strict=True))) == len(table.items)
    result[rows, table.items] = table.values
    return result


def min_plus(left, right):
    return (left[:, :, None] + right[None, :, :]).min(axis=1)
