import itertools

import numpy as np
import pytest

from gstore.algorithms.mining import dense, residual_graph
from gstore.algorithms.mining.dag import OBJECTIVES, TRAVELERS
from gstore.algorithms.mining.dense import dense_subgraphs
from gstore.errors import InputError
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of
from tests.mining.checks import cover_counts, odd_graphs, off_diagonal, pairs, rows_of, with_blocks


def mine(matrix, *options, threads=1):
    return pairs(dense_subgraphs(rows_of(matrix), Budget(threads), *options))


def assert_mutually_maximal_subgraphs(blocks, matrix):
    assert (off_diagonal(cover_counts(blocks, len(matrix)) > 0) <= matrix).all()
    as_sets = [(set(sources), set(centers)) for sources, centers in blocks]
    assert not any(a[0] <= b[0] and a[1] <= b[1] for a, b in itertools.permutations(as_sets, 2))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("traveler", TRAVELERS)
def test_subgraphs_are_true_and_meet_their_objective(objective, traveler):
    for seed, min_arcs in enumerate([1, 6, 6, 20, 40]):
        matrix = blocky_graph(seed, 100, directed=seed % 2)
        blocks = mine(matrix, objective, traveler, min_arcs)
        assert blocks
        assert_mutually_maximal_subgraphs(blocks, matrix)
        for sources, centers in blocks:
            assert len(sources) * len(centers) >= min_arcs
            assert objective != "clique" or set(centers) <= set(sources)
            assert objective != "intersection" or set(centers) & set(sources)


@pytest.mark.parametrize("traveler", TRAVELERS)
def test_two_cliques_that_overlap_are_covered_by_subgraphs_that_overlap(traveler):
    matrix = off_diagonal(with_blocks(5, (range(4), range(4)), (range(1, 5), range(1, 5))))
    counts = off_diagonal(cover_counts(mine(matrix, "arcs", traveler), 5))
    assert ((counts > 0) == matrix).all()
    assert counts.max() > 1


def test_only_the_arcs_objective_finds_a_plain_biclique():
    matrix = with_blocks(150, (range(70), range(70, 150)))
    assert mine(matrix, "arcs") == [(tuple(range(70)), tuple(range(70, 150)))]
    assert mine(matrix, "clique") == mine(matrix, "intersection") == []


@pytest.mark.parametrize("name", odd_graphs())
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_odd_graphs(name, objective):
    matrix = odd_graphs()[name]
    everyone = tuple(range(len(matrix)))
    assert mine(matrix, objective) == ([(everyone, everyone)] if "complete" in name else [])


@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_and_pending_changes_give_the_same_subgraphs(codec):
    matrix = blocky_graph(3, directed=True)
    for layer in layer_of(matrix, True, codec), changed_layer_of(matrix, True, codec):
        assert pairs(dense_subgraphs(Rows.of([layer]), Budget())) == mine(matrix)


def test_threads_do_not_change_the_result_even_when_room_runs_out(monkeypatch):
    monkeypatch.setattr(residual_graph, "_BATCH_TOKENS", 300)
    monkeypatch.setattr(dense, "_MOST_DAG_WORDS", 12)
    matrix = blocky_graph(1, 120, directed=True)
    blocks = mine(matrix)
    assert_mutually_maximal_subgraphs(blocks, matrix)
    assert (matrix & (cover_counts(blocks, 120) > 0)).sum() > 0.85 * matrix.sum()
    assert mine(matrix, threads=4) == blocks


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="did you mean 'arcs'"):
        mine(np.eye(2, dtype=np.bool_), "arc")
    with pytest.raises(InputError, match="no traveler 'fast'"):
        mine(np.eye(2, dtype=np.bool_), "arcs", "fast")


@pytest.mark.parametrize("objective", ["clique", "intersection"])
def test_centers_are_found_though_their_own_rows_differ_from_their_sources(objective):
    """As the index pages of a site, which link to each other and to many pages that the rest do not."""
    matrix = np.zeros((1200, 1200), np.bool_)
    for first in range(0, 1200, 200):
        matrix[first : first + 100, first : first + 4] = True
        matrix[first : first + 4, first + 100 : first + 200] = True
    wanted = off_diagonal(matrix) & (np.arange(1200) % 200 < 4)
    assert (cover_counts(mine(off_diagonal(matrix), objective), 1200)[wanted] > 0).mean() > 0.9
