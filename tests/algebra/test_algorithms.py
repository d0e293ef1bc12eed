import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from gstore.algorithms.algebra.adjacency import Adjacency
from gstore.algorithms.algebra.factored import Semiring
from gstore.algorithms.components import strong_components, weak_components
from gstore.algorithms.distances import shortest_distances
from gstore.algorithms.pagerank import rank
from gstore.algorithms.statistics import core_numbers, summarize
from gstore.algorithms.triangles import count_triangles
from gstore.layer.block_graph import BlockGraph
from gstore.runtime.budget import Budget
from tests.algebra.cases import BUDGETS, every_layer, graph_and_layer, weights_for
from tests.graphs import layer_of


def digraph(values):
    return nx.from_numpy_array(values, create_using=nx.DiGraph)


def partition(labels):
    return {frozenset(np.flatnonzero(labels == label).tolist()) for label in set(labels.tolist())}


@every_layer
def test_pagerank(case):
    graph, layer = graph_and_layer(case)
    size, weights = len(graph), weights_for(graph, case[1], float)
    for values, given, restarts in [
        (graph, None, np.ones(size, bool)),
        (weights, weights[graph], np.arange(size) % 9 == 0),
    ]:
        matrix = Adjacency([layer], size, weights=given)
        one, several = (rank(matrix, restarts, 0.85, None, 1e-11, budget) for budget in BUDGETS)
        expected = nx.pagerank(digraph(values), 0.85, dict(enumerate(restarts * 1.0)), 1000, 1e-14)
        np.testing.assert_allclose(one, [expected[node] for node in range(size)], atol=1e-10)
        assert np.array_equal(one, several)


@every_layer
@pytest.mark.parametrize("dtype", [int, float])
def test_weighted_distances(case, dtype, monkeypatch):
    monkeypatch.setattr("gstore.algorithms.distances._WIDE", 8)
    monkeypatch.setattr("gstore.algorithms.algebra.disjoint._WORTH_WEIGHING", 0)
    graph, layer = graph_and_layer(case)
    weights = weights_for(graph, case[1], dtype)
    lengths = Adjacency([layer], len(graph), weights=weights[graph], semiring=Semiring.MIN_PLUS)
    oracle = digraph(weights)
    for source in range(0, len(graph), 7):
        distances = shortest_distances(lengths.factored(Budget()), source, BUDGETS[source % 2])
        found = {node: distance for node, distance in enumerate(distances) if not np.signbit(distance)}
        assert found == nx.single_source_dijkstra_path_length(oracle, source)


@every_layer
@pytest.mark.parametrize("noise", [0.003, 0.015])
@pytest.mark.parametrize("sampled_degree", [0.01, 100])
def test_components(case, noise, sampled_degree, monkeypatch):
    monkeypatch.setattr("gstore.algorithms.components._SAMPLED_DEGREE", sampled_degree)
    monkeypatch.setattr("gstore.layer.block_graph._TASK_WORK", 100)
    graph, layer = graph_and_layer(case, noise=noise)
    oracle = digraph(graph)
    layer.cache.clear()
    blocks = BlockGraph.of([layer], "out", len(graph))
    for budget in (Budget(threads=3, memory=100), Budget()):
        weak = weak_components(blocks, budget)
        assert partition(weak) == set(map(frozenset, nx.weakly_connected_components(oracle)))
    strong = strong_components(blocks, Budget())
    assert partition(strong) == set(map(frozenset, nx.strongly_connected_components(oracle)))


@every_layer
def test_triangles_and_statistics(case, monkeypatch):
    monkeypatch.setattr("gstore.algorithms.triangles._TASK_NODES", 8)
    graph, layer = graph_and_layer(case)
    arcs = (graph & ~np.eye(len(graph), dtype=bool)).astype(int)
    edges = arcs | arcs.T
    degrees, oracle = edges.sum(axis=1), nx.from_numpy_array(edges)
    for budget in BUDGETS:
        counted = count_triangles([layer], len(graph), budget, directed=True)
        assert dict(enumerate(counted.triangles.tolist())) == nx.triangles(oracle)
        among = np.diag(edges @ arcs @ edges)
        np.testing.assert_allclose(counted.clustering * degrees * (degrees - 1), among)
    for budget in (Budget(memory=100), Budget()):
        assert dict(enumerate(core_numbers([layer], len(graph), budget))) == nx.core_number(oracle)
    assert summarize([layer], len(graph), Budget()) == pytest.approx(
        (
            oracle.number_of_edges(),
            degrees.max(),
            max(nx.core_number(oracle).values()),
            sum(nx.triangles(oracle).values()) // 3,
            nx.average_clustering(oracle, np.flatnonzero(degrees).tolist()),
            nx.transitivity(oracle),
        )
    )


def test_pagerank_is_the_same_when_it_streams():
    graph = np.random.default_rng(0).random((300, 300)) < 0.1
    layer, restarts, tight = layer_of(graph, True), np.ones(300, bool), Budget(memory=20_000)
    assert Adjacency([layer], 300, "in").factored_if_it_fits(tight) is None
    streamed, held = (
        rank(Adjacency([layer], 300), restarts, 0.85, None, 1e-10, b) for b in (tight, Budget())
    )
    np.testing.assert_allclose(streamed, held, rtol=1e-12)


def test_pagerank_and_products_do_not_depend_on_threads(monkeypatch):
    monkeypatch.setattr("gstore.algorithms.algebra.factored._LEAST_TASK_WORK", 64)
    rng = np.random.default_rng(0)
    graph = rng.integers(1000, size=(3500, 3500), dtype=np.int16) == 0
    graph[1000:1100, 2000:2100] = True
    matrix, vector = Adjacency([layer_of(graph, True)], 3500), rng.random(3500)
    assert len(matrix.factored(Budget()).tasks(3)[-1]) > 1
    one, several = (rank(matrix, np.ones(3500, bool), 0.85, None, 1e-10, budget) for budget in BUDGETS)
    assert np.array_equal(one, several)
    expected = nx.pagerank(
        nx.from_scipy_sparse_array(csr_array(graph), create_using=nx.DiGraph), tol=1e-14, max_iter=500
    )
    np.testing.assert_allclose(one, [expected[node] for node in range(3500)], atol=1e-10)
    one, several = (matrix.apply(vector, budget) for budget in BUDGETS)
    assert np.array_equal(one, several)
    np.testing.assert_allclose(one, csr_array(graph) @ vector)
