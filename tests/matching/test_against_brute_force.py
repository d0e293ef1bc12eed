"""Every strategy and every option, on random patterns in small graphs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from gstore.algorithms.matching import cliques, counting, join, matcher, solver
from gstore.algorithms.matching.matcher import count_bindings, count_mappings
from gstore.algorithms.matching.pattern import Mode
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of
from tests.matching.oracle import (
    Graph,
    all_mappings,
    automorphisms,
    count_rows,
    found,
    random_graph,
    random_matrix,
    random_pattern,
)


@pytest.fixture(params=["join", "solver"])
def strategy(request, monkeypatch):
    for module in (counting, matcher):
        monkeypatch.setattr(module, "MOST_JOINED", 1000 if request.param == "join" else 0)


@pytest.fixture
def restless(monkeypatch):
    """Tiny slices, and work given away after each, so that searches stop, probe and split at every depth."""
    for module in (cliques, join, solver):
        monkeypatch.setattr(module, "SLICE_STEPS", 150)
    monkeypatch.setattr(solver, "_TRIAL_ROWS", 1)
    monkeypatch.setattr(solver, "_TRIAL_STEPS", 0)
    wishes = itertools.cycle([True, False, False])
    monkeypatch.setattr(Worker, "wanted", property(lambda _: next(wishes)))


def check(graph, pattern, threads=1, memory=None):
    expected = all_mappings(graph, pattern)
    assert found(graph, pattern, threads, memory) == expected
    assert count_mappings(pattern, graph.size, Budget(threads, memory)) == len(expected)
    return len(expected)


@pytest.mark.parametrize("mode", Mode)
def test_mappings(strategy, mode):
    rng, matched = np.random.default_rng(1), 0
    for _ in range(25):
        graph = random_graph(rng, 8, rng.choice([0.3, 0.5, 0.8]))
        matched += sum(
            bool(check(graph, random_pattern(rng, graph, size, mode))) for size in (1, 2, 3, 4, 4, 5)
        )
    assert matched > 40


@pytest.mark.parametrize("threads", [1, 3])
def test_searches_resume_and_split_anywhere(strategy, restless, threads):
    rng = np.random.default_rng(2)
    for _ in range(30):
        graph = random_graph(rng, 8, 0.55)
        check(graph, random_pattern(rng, graph, rng.integers(4, 7), Mode.DIFFERENT_NODES), threads)


@pytest.mark.parametrize("mode", Mode)
def test_cypher_rows(mode):
    rng, counted = np.random.default_rng(3), 0
    for _ in range(30):
        graph = random_graph(rng, 5, rng.choice([0.4, 0.7]))
        for size in (1, 2, 3, 4):
            pattern = random_pattern(rng, graph, size, mode)
            if len(pattern.edges) * len(graph.layers) <= 6:
                rows = count_rows(graph, pattern, all_mappings(graph, pattern))
                assert count_bindings(pattern, graph.size, Budget(1)) == rows
                counted += rows > 0
    assert counted > 25


def test_mappings_left_out_without_parallel_edges_have_no_binding(strategy):
    rng, left_out = np.random.default_rng(7), 0
    for _ in range(20):
        graph = random_graph(rng, 5, 0.6)
        pattern = random_pattern(rng, graph, 4, Mode.DIFFERENT_EDGES)
        every, kept = all_mappings(graph, pattern), found(graph, replace(pattern, parallel_edges=False))
        assert count_rows(graph, pattern, kept) == count_rows(graph, pattern, every)
        left_out += len(every) - len(kept)
    assert left_out


SYMMETRIC = {
    "square": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "hexagon": [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)],
    "star": [(0, 1), (0, 2), (0, 3), (0, 4)],
    "double star": [(0, 1), (0, 2), (0, 3), (1, 4), (1, 5)],
    "bow tie": [(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0)],
    "three edges": [(0, 1), (2, 3), (4, 5)],
    "biclique": list(itertools.product([0, 1], [2, 3, 4])),
    "clique": list(itertools.combinations(range(4), 2)),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_distinct_keeps_one_mapping_of_each_class(strategy, name, directed):
    graph = Graph.of((random_matrix(np.random.default_rng(4), 8, 0.65, directed), directed))
    pattern = graph.pattern(SYMMETRIC[name])
    group = automorphisms(SYMMETRIC[name], pattern.size, directed)
    kept = found(graph, pattern, distinct=True)
    assert kept
    assert sorted(tuple(row[i] for i in images) for row in kept for images in group) == all_mappings(
        graph, pattern
    )
    assert count_mappings(pattern, graph.size, Budget(), distinct=True) == len(kept)


@pytest.mark.parametrize("changed", [False, True])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_and_pending_changes(codec, directed, changed):
    matrix = blocky_graph(5, 28, directed)
    graph = Graph({(changed_layer_of if changed else layer_of)(matrix, directed, codec): matrix})
    prism = [(0, 1), (1, 2), (0, 2), (2, 3), (0, 3), (3, 4), (1, 4), (4, 5), (2, 5), (0, 5)]
    for pairs in (SYMMETRIC["square"], SYMMETRIC["clique"], [(0, 1), (1, 2), (0, 2)], prism):
        assert check(graph, graph.pattern(pairs), threads=2)


def test_rows_that_the_cache_has_no_room_for():
    graph = Graph.of((blocky_graph(6, 40), False), codec="auto")
    for name in ("square", "clique", "bow tie"):
        assert check(graph, graph.pattern(SYMMETRIC[name]), threads=2, memory=4000)


@pytest.mark.parametrize("name", ["biclique", "bow tie", "hexagon"])
def test_candidates_that_span_several_words(strategy, restless, monkeypatch, name):
    for module in (join, solver):
        monkeypatch.setattr(module, "SLICE_STEPS", 3000)
    graph = Graph.of((random_matrix(np.random.default_rng(8), 80, 0.06, directed=False), False))
    assert check(graph, graph.pattern(SYMMETRIC[name]), threads=2)


@pytest.mark.parametrize("size", [3, 4, 5])
def test_directed_cliques_on_a_layer_with_cycles(size, monkeypatch):
    monkeypatch.setattr(cliques, "_MOST_COVERING", 1)
    rng, pairs = np.random.default_rng(size), list(itertools.combinations(range(size), 2))
    for back_arcs in (0, 1, 1, 3, 10):
        matrix = np.triu(rng.random((14, 14)) < 0.75)
        for low, high in np.sort(rng.integers(14, size=(back_arcs, 2))):
            matrix[high, low], matrix[low, high] = True, rng.random() < 0.5
        graph = Graph.of((matrix, True))
        for arcs in (pairs, [(2, 0), *(pair for pair in pairs if pair != (0, 2))], [*pairs, (1, 0)]):
            for mode in (Mode.DIFFERENT_NODES, Mode.INDUCED):
                pattern = graph.pattern(arcs, mode=mode)
                assert count_mappings(pattern, graph.size, Budget()) == len(all_mappings(graph, pattern))
