import tracemalloc

import networkx as nx
import numpy as np
import pytest

from gstore.algorithms.generators import planted_bicliques
from gstore.algorithms.generators.clique_rich import clique_rich
from gstore.algorithms.generators.planted_bicliques import PlantedBicliques
from gstore.algorithms.generators.rmat import rmat
from gstore.algorithms.mining.bicliques import find_bicliques
from gstore.errors import InputError, LimitError
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs
from tests.mining.checks import cover_counts, pairs

GENERATORS = {
    "bicliques": lambda edges, **options: PlantedBicliques(edges, biclique_edges=4, **options).batches(),
    "cliques": clique_rich,
    "rmat": rmat,
}


def columns(batches):
    return [None if parts[0] is None else np.concatenate(parts) for parts in zip(*batches, strict=True)]


def arcs(batches):
    sources, targets, _ = columns(batches)
    return list(zip(sources.tolist(), targets.tolist(), strict=True))


@pytest.mark.parametrize("kind", GENERATORS)
@pytest.mark.parametrize("edges", [1, 2, 7, 100, 1000, 20_000])
def test_exactly_so_many_distinct_edges_and_no_loops(kind, edges):
    made = arcs(GENERATORS[kind](edges))
    assert made == sorted(set(made))
    assert len(made) == edges
    assert all(u < v if kind == "cliques" else u != v for u, v in made)


@pytest.mark.parametrize("kind", GENERATORS)
def test_the_seed_decides_and_the_nodes_bound(kind):
    first, again, other = (arcs(GENERATORS[kind](2000, nodes=900, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert 850 < np.max(first) < 900


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_planted_bicliques_are_there_in_their_share_and_sizes(share, monkeypatch):
    monkeypatch.setattr(planted_bicliques, "BATCH_EDGES", 3000)
    graph = PlantedBicliques(40_000, share, 400, weighted=True)
    sources, targets, weights = columns(graph.batches())
    matrix = np.zeros((graph.node_count,) * 2, np.int64)
    matrix[sources, targets] = weights
    blocks = pairs(graph.bicliques)
    counts = cover_counts(blocks, graph.node_count)
    assert np.count_nonzero(matrix) == 40_000
    assert (counts <= (matrix > 0)).all()
    assert abs(counts.sum() - share * 40_000) < 700
    assert all(len(s) == len(c) and (matrix[np.ix_(s, c)] == matrix[s[0], list(c)]).all() for s, c in blocks)
    if share:
        sizes = graph.bicliques.sources.lengths() ** 2
        assert 360 < sizes.mean() < 440
        assert 55 < sizes.std() < 105


def test_planted_edges_need_no_memory_of_their_own(monkeypatch):
    monkeypatch.setattr(planted_bicliques, "BATCH_EDGES", 10_000)
    graph = PlantedBicliques(2_000_000, 0.8, 40_000, nodes=10_000)
    tracemalloc.start()
    count = sum(len(batch.sources) for batch in graph.batches())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2_000_000 > peak


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("share", "size"), [(0.2, 100), (0.2, 1024), (0.8, 400), (0.8, 16_384)])
def test_the_miner_finds_what_was_planted(weighted, share, size):
    graph = PlantedBicliques(100_000, share, size, weighted=weighted)
    sources, targets, weights = columns(graph.batches())
    rows = Rows.of_lists(csr_from_pairs(graph.node_count, sources, targets))
    found = cover_counts(pairs(find_bicliques(rows, Budget(), weights, 6, thorough=True)), graph.node_count)
    planted = [found[np.ix_(*block)].ravel() for block in pairs(graph.bicliques)]
    assert np.concatenate(planted).mean() >= 0.999


def test_clique_rich_graphs_are_clustered_and_rmat_graphs_have_hubs():
    clustered, skewed = nx.Graph(arcs(clique_rich(10_000, 10))), nx.DiGraph(arcs(rmat(10_000)))
    assert nx.transitivity(clustered) > 0.4
    assert max(map(len, nx.find_cliques(clustered))) >= 15
    degrees = [degree for _, degree in skewed.out_degree]
    assert max(degrees) > 20 * np.median(degrees)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: PlantedBicliques(0), InputError, "number of edges must be from 1"),
        (lambda: PlantedBicliques(1000, share=float("nan")), InputError, "share"),
        (lambda: PlantedBicliques(100), InputError, "from 4 to 100, not 400"),
        (lambda: PlantedBicliques(10_000, nodes=20), InputError, "at least .* nodes"),
        (lambda: PlantedBicliques(10**12, biclique_edges=4), LimitError, "memory"),
        (lambda: rmat(10, nodes=2**31), LimitError, "at most 2,147,483,647 nodes"),
        (lambda: rmat(9000, nodes=100), InputError, "ask for more nodes"),
        (lambda: clique_rich(100, clique_size=1), InputError, "size of a clique"),
    ],
)
def test_impossible_requests_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()
