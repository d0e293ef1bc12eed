"""The traversal against SciPy, in every way that it can take a level."""

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from gstore.algorithms import traversal
from gstore.algorithms.traversal import Traversal
from gstore.errors import LimitError
from gstore.layer.block_graph import BlockGraph
from gstore.runtime.budget import Budget
from tests.algebra.cases import every_layer, graph_and_layer
from tests.graphs import layer_of


@pytest.fixture(params=["serial", "push", "pull"])
def budget(request, monkeypatch):
    if request.param != "serial":
        for name in ("_WIDE_PACKED", "_WIDE_PLAIN", "_SAMPLED_DEGREE"):
            monkeypatch.setattr(traversal, name, 0)
        monkeypatch.setattr(traversal, "_FIRST_BATCH", 4)
        monkeypatch.setattr(traversal._BreadthFirst, "_is_pull_cheaper", lambda _: request.param == "pull")
    return Budget(threads=2)


def check(searches, arcs, budget, most_hops=None, allowed=None):
    inside = np.ones(len(arcs), bool) if allowed is None else allowed
    hops = shortest_path(np.ascontiguousarray(arcs & inside & inside[:, None]), unweighted=True)
    hops[~inside] = np.inf
    hops[hops > (np.inf if most_hops is None else most_hops)] = np.inf
    sources = np.array([3, 41, 3, len(arcs) - 1])

    nearest = hops[sources].min(axis=0)
    nodes, found = searches.search(sources, budget, most_hops, allowed)
    assert nodes.tolist() == np.flatnonzero(nearest < np.inf).tolist()
    assert found.tolist() == nearest[nodes].tolist()

    batches = searches.search_each(sources, budget, most_hops, allowed)
    triples = [triple for places, reached in batches for triple in zip(places, *reached, strict=True)]
    assert triples == [(*pair, hops[sources][*pair]) for pair in np.argwhere(hops[sources] < np.inf)]

    for source, target in [(3, 3), (3, 41), (len(arcs) - 1, 17)]:
        levels, length = searches.between(source, target, budget, most_hops, allowed), hops[source, target]
        assert levels.size == (length + 1 if length < np.inf else 0)
        for level in range(levels.size):
            on_a_path = (hops[source] == level) & (hops[:, target] == length - level)
            assert levels.at(level).tolist() == np.flatnonzero(on_a_path).tolist()


@every_layer
def test_searches_agree_with_scipy(case, budget):
    graph, layer = graph_and_layer(case, noise=0.01)
    allowed = np.random.default_rng(0).random(len(graph)) < 0.8
    for direction, arcs in [("out", graph), ("in", graph.T), ("both", graph | graph.T)][: 1 + 2 * case[1]]:
        layer.cache.clear()
        searches = Traversal.of([layer], direction, len(graph))
        check(searches, arcs, Budget(budget.threads, memory=1))
        BlockGraph.of([layer], direction, len(graph)).unpacked(budget)
        check(searches, arcs, budget, 3, allowed)


def test_layers_of_different_sizes_and_directions(budget):
    first, first_layer = graph_and_layer(("auto", True, True), noise=0.003)
    second, second_layer = graph_and_layer(("cliques", False, False), seed=2, size=50, noise=0.003)
    union = np.pad(first.T, (0, 5)) | np.pad(second, (0, 25))
    check(Traversal([(first_layer, "in"), (second_layer, "both")], 75), union, budget)
    check(Traversal([], 75), np.zeros((75, 75), bool), budget)


def test_only_a_second_large_search_unpacks():
    graph = np.random.default_rng(0).random((1500, 1500)) < 0.1
    layer, budget = layer_of(graph, True, "rows"), Budget()
    blocks, searches = BlockGraph.of([layer], "out", 1500), Traversal.of([layer], "out", 1500)
    for source in range(20):
        searches.search(source, budget, 1)
    assert blocks.lists.reader
    expected = shortest_path(graph, unweighted=True, indices=0)
    assert np.array_equal(searches.hops_by_node(0, budget), expected) and blocks.reversed.lists.reader
    assert np.array_equal(searches.hops_by_node(0, budget), expected)
    assert not (blocks.lists.reader and blocks.reversed.lists.reader)


def test_a_search_that_was_stopped_leaves_no_marks():
    graph, layer = graph_and_layer(("auto", True, False))
    searches = Traversal.of([layer], "out", len(graph))
    with pytest.raises(LimitError):
        searches.search(3, Budget(timeout=0))
    check(searches, graph, Budget())
