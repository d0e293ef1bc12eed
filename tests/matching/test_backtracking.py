"""Labelled patterns against brute force, and cases that plain backtracking would never end."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest

from gstore.algorithms.matching import backtracking, counting, matcher
from gstore.algorithms.matching.matcher import count_mappings, find_mappings
from gstore.algorithms.matching.pattern import Pattern, PatternEdge
from gstore.algorithms.matching.shape import shape_of
from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, changed_layer_of
from tests.matching.oracle import Graph, all_mappings, found, random_graph


@pytest.fixture(autouse=True)
def on_any_graph(monkeypatch):
    monkeypatch.setattr(backtracking, "_FEW_NODES", 0)
    for module in (counting, matcher):
        monkeypatch.setattr(module, "MOST_JOINED", 0)


def labelled_pattern(rng, graph, size):
    """A tree with a few more edges. Labels overlap, and some nodes have none."""
    pairs = [(rng.integers(node), node) for node in range(1, size)] + list(rng.integers(size, size=(2, 2)))
    edges = [
        PatternEdge(
            *map(int, rng.permutation(pair)),
            graph.layers[rng.integers(len(graph.layers)) :],
            rng.random() < 0.3,
        )
        for pair in pairs
        if pair[0] != pair[1]
    ]
    classes = rng.integers(3, size=graph.size)
    labels = [
        np.flatnonzero(kept).astype(np.int32)
        for kept in (classes == 0, classes == 1, classes == 2, classes > 0)
    ]
    chosen = rng.permutation([0, 1, 2, *rng.integers(5, size=size - 3)])
    return Pattern(size, edges, [[*labels, None][label] for label in chosen])


def check(graph, pattern, threads):
    expected = all_mappings(graph, pattern)
    assert found(graph, pattern, threads) == expected
    assert count_mappings(pattern, graph.size, Budget(threads)) == len(expected)
    return (
        bool(expected) and backtracking.backtracking_for(shape_of(pattern, graph.size), Budget()) is not None
    )


@pytest.mark.parametrize("threads", [None, 1, 3], ids=["trial", "one thread", "three threads"])
def test_against_brute_force(threads, monkeypatch):
    if threads:
        monkeypatch.setattr(backtracking, "_TRIAL_STEPS", 0)
        monkeypatch.setattr(backtracking, "SLICE_STEPS", 200)
    rng, matched = np.random.default_rng(threads or 0), 0
    for _ in range(20):
        graph = random_graph(rng, 14, rng.choice([0.25, 0.45]))
        matched += sum(
            check(graph, labelled_pattern(rng, graph, size), threads or 1) for size in (3, 5, 6, 7, 8)
        )
    assert matched > 40


@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_with_a_delta(codec):
    matrix, rng = blocky_graph(5, 28, directed=True), np.random.default_rng(0)
    graph = Graph({changed_layer_of(matrix, True, codec): matrix})
    assert sum(check(graph, labelled_pattern(rng, graph, 5), 2) for _ in range(4))


def blown_up(tree, copies):
    """A pattern, and a graph with `copies[label]` nodes for each label, joined wherever the labels are."""
    labels = np.repeat(np.arange(len(copies)), copies)
    label_of = nx.get_node_attributes(tree, "label")
    joined = np.zeros((len(copies),) * 2, bool)
    for a, b in tree.edges:
        joined[label_of[a], label_of[b]] = joined[label_of[b], label_of[a]] = True
    graph = Graph.of((joined[np.ix_(labels, labels)], False))
    domains = [np.flatnonzero(labels == label_of[node]).astype(np.int32) for node in range(len(tree))]
    return graph, graph.pattern(list(tree.edges), domains=domains)


def spider(legs):
    """Paths of two edges from node 0. Each node has a label of its own."""
    tree = nx.Graph(pair for leg in range(1, legs + 1) for pair in ((0, leg), (leg, legs + leg)))
    nx.set_node_attributes(tree, {node: node for node in tree}, "label")
    return tree


def test_independent_parts_are_multiplied():
    graph, pattern = blown_up(spider(9), [8] * 19)
    assert count_mappings(pattern, graph.size, Budget(timeout=20)) == 8**19


def test_a_count_past_64_bits_is_exact():
    star = nx.star_graph(15)
    nx.set_node_attributes(star, {node: (node + 4) // 5 for node in star}, "label")
    graph, pattern = blown_up(star, [2, 40, 41, 42])
    expected = 2 * math.prod(math.perm(size, 5) for size in (40, 41, 42))
    assert count_mappings(pattern, graph.size, Budget(timeout=20)) == expected > 2**64


def test_a_failure_is_not_repeated_for_nodes_that_have_no_part_in_it():
    """The feet of three legs share a label that only two nodes have."""
    tree = spider(12)
    nx.set_node_attributes(tree, {23: 22, 24: 22}, "label")
    graph, pattern = blown_up(tree, [2, *[6] * 21, 2])
    assert not list(find_mappings(pattern, graph.size, Budget(timeout=20)))


def test_a_search_goes_on_in_another_process():
    graph, pattern = blown_up(spider(3), [3] * 7)
    search = pickle.loads(
        pickle.dumps(backtracking.backtracking_for(shape_of(pattern, graph.size), Budget()))
    )
    del graph, pattern
    assert search.count(Budget()) == 3**7
