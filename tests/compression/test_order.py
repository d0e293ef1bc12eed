import networkx as nx
import numpy as np
import pytest

from gstore.compression.codecs import compress
from gstore.compression.order import propose_order
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs, empty_csr


def rows_of(graph):
    return csr_from_pairs(len(graph), *nx.to_scipy_sparse_array(graph, sorted(graph)).tocoo().coords)


def renumbered(rows, numbers):
    return csr_from_pairs(rows.size, numbers[rows.owners()], numbers[rows.items])


def order_nodes(graphs, budget, **options):
    """The new number of each node."""
    proposal = propose_order(graphs, budget, **options)
    return np.argsort(proposal.order) if proposal else np.arange(graphs[0].size)


def size_of(rows, directed):
    return compress(rows, directed, "rows", Budget()).topology_bytes


@pytest.mark.parametrize(
    "graph",
    [
        nx.connected_caveman_graph(100, 12),
        nx.grid_2d_graph(40, 40),
        nx.planted_partition_graph(30, 40, 0.4, 0.001, seed=0, directed=True),
    ],
    ids=["caves", "grid", "directed communities"],
)
def test_a_shuffled_graph_gets_its_locality_back(graph):
    natural, directed = rows_of(graph), graph.is_directed()
    shuffled = renumbered(natural, np.random.default_rng(0).permutation(natural.size))
    numbers = order_nodes([shuffled], Budget())
    assert sorted(numbers) == list(range(natural.size))
    np.testing.assert_array_equal(numbers, order_nodes([shuffled], Budget(threads=1)))
    recovered = size_of(renumbered(shuffled, numbers), directed)
    assert recovered < 0.7 * size_of(shuffled, directed)
    assert recovered < 2 * size_of(natural, directed)


@pytest.mark.parametrize(
    "graph", [nx.circulant_graph(1000, range(1, 9)), nx.empty_graph(100), nx.path_graph(500)]
)
def test_a_good_order_is_kept(graph):
    rows = rows_of(graph)
    np.testing.assert_array_equal(order_nodes([rows, empty_csr(rows.size)], Budget()), np.arange(rows.size))


def test_layers_are_ordered_together():
    caves = renumbered(rows_of(nx.caveman_graph(60, 10)), np.random.default_rng(1).permutation(600))
    odd = (caves.items + caves.owners()) % 2 == 1
    numbers = order_nodes([caves.where(odd), caves.where(~odd)], Budget())
    assert np.abs(numbers[caves.owners()] - numbers[caves.items]).max() < 10


def test_hubs_go_together_where_nothing_else_shows():
    rng = np.random.default_rng(0)
    rows = csr_from_pairs(
        30_000, *rng.permutation(30_000)[(30_000 * rng.random((2, 200_000)) ** 6).astype(int)]
    )
    proposal = propose_order([rows], Budget())
    saved = size_of(rows, True) - size_of(renumbered(rows, np.argsort(proposal.order)), True)
    assert saved > 0.1 * size_of(rows, True) and proposal.saving == pytest.approx(saved, rel=0.5)
    assert propose_order([rows], Budget(), least_saving=2 * saved) is None


def test_groups_stay_together():
    caves = renumbered(rows_of(nx.caveman_graph(60, 20)), np.random.default_rng(1).permutation(1200))
    groups = np.arange(1200) // 500
    np.testing.assert_array_equal(groups[propose_order([caves], Budget(), groups=groups).order], groups)
