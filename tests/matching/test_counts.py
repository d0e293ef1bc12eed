"""Counts that are too large to list, against closed forms and igraph."""

import itertools
import math
import pickle

import igraph
import networkx as nx
import numpy as np
import pytest

from gstore.algorithms.matching import cliques, join, solver, squares
from gstore.algorithms.matching.matcher import count_bindings, count_mappings
from gstore.algorithms.matching.pattern import Mode
from gstore.algorithms.matching.relations import Relation
from gstore.runtime import tasks
from gstore.runtime.budget import Budget
from gstore.structures.pairs import pair_codes
from tests.matching.oracle import Graph, all_mappings, random_matrix

SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]


def clique(size):
    return list(itertools.combinations(range(size), 2))


def star(leaves):
    return [(0, leaf) for leaf in range(1, leaves + 1)]


def graph_of(network, codec="rows"):
    return Graph.of((nx.to_numpy_array(network, dtype=bool), False), codec=codec)


def count(graph, pairs, threads=2, distinct=False, **options):
    return count_mappings(graph.pattern(pairs, **options), graph.size, Budget(threads, timeout=60), distinct)


def test_stars_past_64_bits():
    graph = graph_of(nx.barabasi_albert_graph(600, 8, seed=1))
    degrees = next(iter(graph.matrices.values())).sum(axis=1).tolist()
    for leaves in (2, 9, 30):
        expected = sum(math.perm(degree, leaves) for degree in degrees)
        assert count(graph, star(leaves)) == expected
        assert count(graph, star(leaves), distinct=True) == expected // math.factorial(leaves)
    assert expected > 2**64
    as_cypher = graph.pattern(star(30), mode=Mode.DIFFERENT_EDGES)
    assert count_bindings(as_cypher, graph.size, Budget()) == expected


@pytest.mark.parametrize(
    ("pairs", "size"),
    [
        (clique(25), 25),
        ([(0, 1), (2, 3), (4, 5), (6, 7)], 8),
        ([(0, 1), (1, 2)], 40),
        (list(itertools.product([0, 1], range(2, 20))), 20),
        ([(0, 1), *((0, leaf) for leaf in range(2, 8)), *((1, leaf) for leaf in range(8, 14))], 14),
    ],
    ids=["clique", "separate edges", "isolated nodes", "biclique", "double star"],
)
def test_everything_fits_a_complete_graph(pairs, size):
    assert count(graph_of(nx.complete_graph(45)), pairs, size=size) == math.perm(45, size)


@pytest.mark.parametrize("threads", [1, 3])
def test_cliques_of_every_size(threads, monkeypatch):
    monkeypatch.setattr(cliques, "SLICE_STEPS", 5000)
    matrix = random_matrix(np.random.default_rng(1), 280, 0.3, directed=False, loops=0.2)
    found = igraph.Graph.Adjacency(matrix, "undirected").simplify().cliques(min=3)
    sizes = np.bincount(list(map(len, found)), minlength=12)
    undirected, oriented = Graph.of((matrix, False)), Graph.of((np.triu(matrix), True))
    for size in range(3, 10):
        assert count(undirected, clique(size), threads, distinct=True) == sizes[size]
        assert count(oriented, clique(size), threads) == sizes[size]


def test_overlapping_blocks_count_each_clique_once():
    def expected(size):
        return 2 * math.comb(200, size) - math.comb(100, size)

    matrix = np.zeros((300, 300), bool)
    matrix[:200, :200] = matrix[100:, 100:] = True
    np.fill_diagonal(matrix, False)
    graph = Graph.of((matrix, False), codec="cliques")
    for size in (3, 4, 40):
        assert count(graph, clique(size), distinct=True) == expected(size)
    (layer,) = graph.layers
    assert cliques._enclosure(Relation.of([layer], False), np.arange(300), Budget()).max() >= 99

    first_half = np.arange(150, dtype=np.int32)
    assert count(graph, clique(5), distinct=True, domains=[first_half] * 5) == math.comb(150, 5)
    removed = pair_codes(np.array([5, 6]), np.array([6, 5]))
    holed = Graph({layer.with_changes(300, removed[:0], removed): matrix})
    for size in (3, 40):
        assert count(holed, clique(size), distinct=True) == expected(size) - math.comb(198, size - 2)


@pytest.mark.parametrize("pairs", [clique(3), clique(4), SQUARE, clique(4)[:-1], star(3)])
def test_orders_among_symmetric_nodes(pairs):
    rng = np.random.default_rng(2)
    graph = Graph.of((random_matrix(rng, 11, 0.6, directed=False), False))
    size = 1 + max(map(max, pairs))
    orders = [
        [(0, 1)],
        [(0, 1), (1, 2)],
        [(0, 1), (1, 0)],
        [(0, 1), (0, 2), (0, 3), (1, 3)],
        [(0, 1), (2, 3)],
    ]
    for less, rank in itertools.product(orders, [rng.permutation(11), rng.integers(4, size=11)]):
        if max(map(max, less)) < size:
            expected = all_mappings(graph, graph.pattern(pairs, less=less, rank=rank))
            assert count(graph, pairs, less=less, rank=rank) == len(expected)


def test_squares_within_a_domain():
    graph = Graph.of((random_matrix(np.random.default_rng(3), 30, 0.3, directed=False, loops=0.3), False))
    domains = [np.arange(1, 30, 2, dtype=np.int32)] * 4
    assert count(graph, SQUARE, domains=domains) == len(
        all_mappings(graph, graph.pattern(SQUARE, domains=domains))
    )


@pytest.mark.parametrize(
    "network",
    [
        nx.petersen_graph(),
        nx.hypercube_graph(4),
        nx.paley_graph(13).to_undirected(),
        nx.frucht_graph(),
        nx.balanced_tree(2, 3),
        nx.disjoint_union_all([nx.cycle_graph(6), nx.cycle_graph(3), nx.cycle_graph(3)]),
        nx.complete_multipartite_graph(2, 2, 3),
        nx.cycle_graph(300),
    ],
)
def test_a_graph_lies_on_itself_once(network):
    network = nx.convert_node_labels_to_integers(network)
    graph, pairs = graph_of(network), list(network.edges)
    assert count(graph, pairs) == igraph.Graph(pairs).count_automorphisms()
    assert count(graph, pairs, distinct=True) == 1


def test_one_hub_is_shared_among_threads(monkeypatch):
    shared = []
    share = tasks.Worker.share
    monkeypatch.setattr(
        tasks.Worker, "share", lambda worker, task: (shared.append(task), share(worker, task))
    )
    monkeypatch.setattr(join, "SLICE_STEPS", 10_000)
    graph, hub = graph_of(nx.complete_graph(40)), np.zeros(1, np.int32)
    assert count(graph, [*SQUARE, (0, 4), (4, 1)], domains=[hub] + [None] * 4) == math.perm(39, 4)
    assert shared
    assert all(task.path for task in shared)


def test_jobs_and_tasks_can_go_to_another_process(monkeypatch):
    def run_copies(job, work, *rest, **options):
        return tasks.run_tasks(*pickle.loads(pickle.dumps((job, work))), *rest, **options)

    for module in (cliques, join, solver, squares):
        monkeypatch.setattr(module, "run_tasks", run_copies)
    monkeypatch.setattr(solver, "_TRIAL_STEPS", 0)
    graph = graph_of(nx.complete_graph(9))
    for pairs in (clique(4), SQUARE, [*clique(3), (2, 3)], list(nx.cycle_graph(7).edges)):
        assert count(graph, pairs) == math.perm(9, 1 + max(map(max, pairs)))
