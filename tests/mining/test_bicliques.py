import numpy as np
import pytest

from gstore.algorithms.mining import bicliques, residual_graph
from gstore.algorithms.mining.bicliques import find_bicliques
from gstore.algorithms.mining.trimming import true_bicliques
from gstore.errors import LimitError
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of
from tests.mining.checks import cover_counts, odd_graphs, off_diagonal, pairs, rows_of, with_blocks


def mine(matrix, threads=1, **options):
    return pairs(find_bicliques(rows_of(matrix), Budget(threads), **options))


def mine_true(matrix, undirected, min_arcs=4):
    rows = rows_of(matrix)
    blocks = find_bicliques(rows, Budget(), min_arcs=min_arcs, thorough=True)
    return pairs(true_bicliques(blocks, rows, undirected, min_arcs, Budget()))


def assert_disjoint_subgraphs(blocks, matrix):
    assert (off_diagonal(cover_counts(blocks, len(matrix))) <= matrix).all()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("min_arcs", [None, 1, 6, 40])
def test_blocks_are_disjoint_subgraphs_of_the_least_size(directed, min_arcs):
    for seed in range(8):
        matrix = blocky_graph(seed, 90, directed, noise=0.03 * seed)
        blocks = mine(matrix, min_arcs=min_arcs)
        assert blocks
        assert_disjoint_subgraphs(blocks, matrix)
        assert min(len(sources) * len(centers) for sources, centers in blocks) >= (min_arcs or 4)


@pytest.mark.parametrize("name", odd_graphs())
def test_odd_graphs(name):
    matrix = odd_graphs()[name]
    everyone = tuple(range(len(matrix)))
    assert mine(matrix) == ([(everyone, everyone)] if "complete" in name else [])


@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_and_pending_changes_give_the_same_blocks(codec):
    matrix = blocky_graph(3, directed=True)
    for layer in layer_of(matrix, True, codec), changed_layer_of(matrix, True, codec):
        assert pairs(find_bicliques(Rows.of([layer]), Budget())) == mine(matrix)


def test_threads_do_not_change_the_result_even_when_clusters_are_cut(monkeypatch):
    monkeypatch.setattr(residual_graph, "_BATCH_TOKENS", 150)
    monkeypatch.setattr(bicliques, "_MOST_CLUSTER_ROWS", 9)
    matrix = blocky_graph(1, 150, directed=True)
    blocks = mine(matrix)
    assert_disjoint_subgraphs(blocks, matrix)
    assert cover_counts(blocks, 150).sum() > 0.7 * matrix.sum()
    assert mine(matrix, threads=4) == blocks


def test_rows_that_min_hash_scatters_end_in_one_block():
    matrix = np.random.default_rng(0).random((2000, 2000)) < 0.01
    matrix[:50, 100:130] = True
    assert mine(matrix, min_arcs=100) == [(tuple(range(50)), tuple(range(100, 130)))]


def test_a_prefix_tree_stores_a_shared_menu_once(monkeypatch):
    sections = [(range(first, first + 10), range(first + 100, first + 110)) for first in range(0, 60, 10)]
    blocks = [(range(60), range(60, 100)), *sections]
    one_cluster = residual_graph.Clusters(np.arange(60, dtype=np.int32), np.array([0, 60]))
    monkeypatch.setattr(residual_graph.ResidualGraph, "clusters", lambda *_: [one_cluster])
    assert sorted(mine(with_blocks(160, *blocks))) == sorted(tuple(map(tuple, block)) for block in blocks)


def test_a_random_graph_is_given_up_after_two_rounds(monkeypatch):
    thresholds = []
    run_round = bicliques._Miner.run_round
    monkeypatch.setattr(
        bicliques._Miner, "run_round", lambda *args: thresholds.append(args[1]) or run_round(*args)
    )
    monkeypatch.setattr(residual_graph, "_SPARE_WORK", 0)
    assert mine(np.random.default_rng(0).random((2000, 2000)) < 0.005) == []
    assert len(thresholds) == 2


@pytest.mark.parametrize("values", [[1, 2], [0.0, -0.0], [2**62, 2**62 + 1], [np.nan, np.inf]])
def test_sources_agree_on_each_weight_to_the_bit(values):
    matrix = with_blocks(60, (range(30), range(30, 60)))
    kinds = np.add.outer(np.arange(60) % 2, np.arange(60) % 3) % 2
    blocks = mine(matrix, weights=np.array(values)[kinds[matrix]])
    assert sorted(blocks) == [(tuple(range(first, 30, 2)), tuple(range(30, 60))) for first in (0, 1)]


def test_weighted_blocks_in_noise():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        matrix = blocky_graph(seed, 90, directed=True)
        weights = np.where(rng.random(matrix.shape) < 0.05, 9, rng.integers(3, size=90))
        blocks = mine(matrix, weights=weights[matrix])
        assert blocks
        assert (cover_counts(blocks, 90) <= matrix).all()
        assert all((weights[np.ix_(s, c)] == weights[s[0], list(c)]).all() for s, c in blocks)


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("min_arcs", [4, 15])
def test_true_bicliques_hold_no_missing_loop_and_no_edge_twice(undirected, min_arcs):
    graphs = [blocky_graph(seed, 80, not undirected) for seed in range(10)]
    for number, matrix in enumerate([*graphs, *odd_graphs().values()]):
        blocks = mine_true(matrix, undirected, min_arcs)
        counts = cover_counts(blocks, len(matrix))
        counts = counts + counts.T if undirected else counts
        assert (counts <= matrix).all()
        assert number >= len(graphs) or counts.sum() > 0.4 * matrix.sum()
        sizes = [len(sources) * len(centers) for sources, centers in blocks]
        assert sizes == sorted(sizes, reverse=True)
        assert all(size >= min_arcs for size in sizes)


def test_an_undirected_biclique_comes_once_and_whole():
    matrix = with_blocks(20, (range(0, 20, 2), range(1, 20, 2)))
    (block,) = mine_true(matrix | matrix.T, undirected=True)
    assert sorted(block) == [tuple(range(0, 20, 2)), tuple(range(1, 20, 2))]


def test_the_smallest_biclique_is_found_on_request():
    assert mine_true(with_blocks(4, ([0, 1], [2, 3])), undirected=False) == [((0, 1), (2, 3))]


def test_a_clique_is_halved_unless_its_loops_are_there():
    complete = np.ones((16, 16), np.bool_)
    assert len(mine_true(complete, undirected=False)) == 1
    assert [len(sources) for sources, _ in mine_true(complete, undirected=True)] == [8, 4, 4, 2, 2, 2, 2]
    assert len(mine_true(off_diagonal(complete), undirected=False)) == 14


def test_the_time_limit_holds():
    with pytest.raises(LimitError):
        find_bicliques(rows_of(blocky_graph(0)), Budget(timeout=0))


def test_a_small_memory_budget_moves_the_flags_to_disk_and_changes_nothing():
    matrix = with_blocks(2400, (range(1200), range(1200, 2400)))
    assert pairs(find_bicliques(rows_of(matrix), Budget(memory=1000))) == [
        (tuple(range(1200)), tuple(range(1200, 2400)))
    ]
