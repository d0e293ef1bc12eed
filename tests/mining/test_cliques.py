import itertools
import pickle

import networkx as nx
import numpy as np
import pytest

from gstore.algorithms import cores
from gstore.algorithms.mining import cliques
from gstore.algorithms.mining.cliques import maximal_cliques
from gstore.algorithms.mining.grouping import group_bicliques, group_cliques
from gstore.errors import InputError, LimitError
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import Bicliques, concatenate, csr_of, empty_csr
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of
from tests.mining.checks import odd_graphs, off_diagonal, rows_of, tuples


def listed(rows, min_size=2, **limits):
    return tuples(concatenate(list(maximal_cliques(rows, Budget(**limits), min_size))))


def expected(matrix, min_size=2):
    found = nx.find_cliques(nx.from_numpy_array(off_diagonal(matrix)))
    return sorted(tuple(sorted(clique)) for clique in found if len(clique) >= min_size)


def moon_moser(parts):
    """The graph with the most maximal cliques for its size: 3 ** parts."""
    part = np.arange(3 * parts) // 3
    return part[:, None] != part


def graphs():
    yield from (blocky_graph(seed, 70, loops=False, noise=0.04 * seed) for seed in range(6))
    yield from map(off_diagonal, odd_graphs().values())
    # Bitsets of three words, with holes in the clique and outsiders around it.
    wide = blocky_graph(0, 170, loops=False)
    wide[20:, 20:] = True
    wide[[25, 60, 90, 130, 165], [100, 61, 160, 30, 100]] = False
    yield off_diagonal(wide & wide.T)


@pytest.mark.parametrize("min_size", [1, 2, 5, 1000])
def test_cliques_agree_with_networkx(min_size):
    for matrix in graphs():
        assert sorted(listed(rows_of(matrix), min_size)) == expected(matrix, min_size)


def test_cores_agree_with_networkx_and_bound_the_later_neighbors():
    for matrix in graphs():
        order, numbers = cores.degeneracy(rows_of(matrix), Budget())
        assert dict(enumerate(numbers)) == nx.core_number(nx.from_numpy_array(matrix))
        assert sorted(order) == list(range(len(matrix)))
        assert (np.triu(matrix[np.ix_(order, order)]).sum(axis=1) <= numbers[order]).all()
        assert (np.diff(numbers[order]) >= 0).all()


def test_peeling_resumes_between_slices():
    size = 1600
    assert size * (size - 1) > cores._SLICE
    _, numbers = cores.degeneracy(rows_of(~np.eye(size, dtype=np.bool_)), Budget())
    assert (numbers == size - 1).all()


@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_and_pending_changes(codec):
    matrix = blocky_graph(2)
    for layer in layer_of(matrix, False, codec), changed_layer_of(matrix, False, codec):
        assert sorted(listed(Rows.of([layer], loops=False))) == expected(matrix)


def test_the_order_depends_on_neither_threads_nor_batches_nor_memory(monkeypatch):
    matrix = blocky_graph(4, 100, loops=False, noise=0.15)
    whole = listed(rows_of(matrix), threads=1)
    assert listed(rows_of(matrix), threads=1, memory=8 * int(matrix.sum())) == whole
    monkeypatch.setattr(cliques, "_BATCH_CLIQUES", 3)
    monkeypatch.setattr(cliques, "_BATCH_ITEMS", 9)
    assert listed(rows_of(matrix), threads=4) == whole


def test_the_job_survives_pickling(monkeypatch):
    matrix = blocky_graph(4, loops=False)
    run_tasks = cliques.run_tasks

    def run_copy(job, *arguments, **options):
        copy = pickle.loads(pickle.dumps(job)) if isinstance(job, cliques._CliqueJob) else job
        return run_tasks(copy, *arguments, **options)

    monkeypatch.setattr(cliques, "run_tasks", run_copy)
    assert sorted(listed(rows_of(matrix))) == expected(matrix)


def test_more_cliques_than_could_ever_be_held_stream_and_obey_the_time_limit():
    rows = rows_of(moon_moser(40))
    first = concatenate(list(itertools.islice(maximal_cliques(rows, Budget()), 3)))
    assert len(set(tuples(first))) == first.size > 10_000
    assert (first.items.reshape(-1, 40) // 3 == np.arange(40)).all()
    with pytest.raises(LimitError, match="time limit"):
        sum(batch.size for batch in maximal_cliques(rows, Budget(timeout=0.1)))


@pytest.mark.parametrize("grouping", ["frequency", "size", "ratio"])
def test_groups_follow_the_ranking(grouping):
    found = expected(blocky_graph(5))
    sizes = [[len(clique) for clique in found if node in clique] or [0] for node in range(60)]
    score = {"frequency": np.count_nonzero, "size": sum, "ratio": np.mean}[grouping]
    wanted = {}
    for node in sorted(range(60), key=lambda node: -score(sizes[node])):
        group = len(set(wanted.values()))
        wanted |= {clique: group for clique in found if node in clique and clique not in wanted}
    assert group_cliques(csr_of(found), 60, grouping).tolist() == [wanted[clique] for clique in found]


def test_min_hash_groups_as_often_as_blocks_are_alike():
    # Blocks 2i and 2i + 1 share three of their five nodes, and none with any other.
    blocks = csr_of(
        [range(5 * pair + shift, 5 * pair + shift + 4) for pair in range(2000) for shift in (0, 1)]
    )
    apart = csr_of([[node] for node in range(4000)])
    groups = group_cliques(blocks, 10_000, "minhash")
    together = (groups[::2] == groups[1::2]).sum()
    assert 0.55 < together / 2000 < 0.65
    assert sorted(set(groups)) == list(range(4000 - together))
    assert (group_bicliques(Bicliques(blocks, apart), "sources") == groups).all()
    assert len(set(group_bicliques(Bicliques(blocks, apart), "centers"))) == 4000


def test_grouping_nothing_and_unknown_names():
    assert len(group_cliques(empty_csr(), 0, "ratio")) == len(group_cliques(empty_csr(), 3, "minhash")) == 0
    with pytest.raises(InputError, match="did you mean 'minhash'"):
        group_cliques(empty_csr(), 0, "min-hash")
    with pytest.raises(InputError, match="did you mean 'centers'"):
        group_bicliques(Bicliques(empty_csr(), empty_csr()), "centres")
