"""Leiden and label propagation, against NetworkX, igraph, plain Python and LDBC Graphalytics."""

import collections
import csv
import itertools
import math
import os
import random
import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import pytest

import gstore
from gstore.algorithms.communities.leiden import leiden, leiden_levels, settle
from gstore.algorithms.communities.leiden_steps import Level
from gstore.algorithms.communities.network import WeightedLayer, network_of, plain_network
from gstore.algorithms.communities.tally import Links
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of, lists_of_matrix
from tools import peers

METHODS = [{}, {"method": "label_propagation"}, {"method": "label_propagation", "iterations": 4}]


def communities(db, **options):
    return dict(iter(db.call("communities", **options)))


def groups(labels):
    by_label = collections.defaultdict(set)
    for node, label in labels.items():
        by_label[label].add(node)
    return sorted(by_label.values(), key=min)


def found_in(edges, *, directed=False, codec="auto", threads=None, **options):
    with gstore.open(threads=threads) as db:
        db.load(edges, directed=directed, codec=codec)
        return communities(db, **options)


def clique_edges(*cliques):
    return [edge for members in cliques for edge in itertools.combinations(members, 2)]


def clustered_graph(seed, size=600):
    return nx.powerlaw_cluster_graph(size, 3, 0.5, seed=seed)


@pytest.mark.parametrize("resolution", [0.5, 1, 3])
def test_leiden_is_as_good_as_igraph_and_its_communities_are_connected(resolution):
    graph = clustered_graph(1)
    ours = groups(found_in(list(graph.edges), resolution=resolution))
    random.seed(0)
    theirs = igraph.Graph(list(graph.edges)).community_leiden("modularity", resolution=resolution)
    modularity = [nx.community.modularity(graph, parts, resolution=resolution) for parts in (ours, theirs)]
    assert modularity[0] > modularity[1] - 0.015
    assert all(nx.is_connected(graph.subgraph(part)) for part in ours)


def test_more_iterations_never_lower_the_modularity():
    graph = clustered_graph(2)
    found = [groups(found_in(list(graph.edges), iterations=count)) for count in (1, 2, 6)]
    first, second, sixth = (nx.community.modularity(graph, parts) for parts in found)
    assert first < second <= sixth


@pytest.mark.parametrize("seed", range(6))
def test_no_merger_raises_the_summed_modularity(seed):
    """Layers of unlike scale and direction, with loops, which NetworkX counts twice."""
    rng = np.random.default_rng(seed)
    graphs = []
    with gstore.open() as db:
        for name, directed, scale in [("A", False, 1e-9), ("B", True, 1e12), ("C", False, 1)]:
            matrix = blocky_graph(int(rng.integers(1000)), 40, directed)
            pairs = np.argwhere(matrix if directed else np.triu(matrix)).tolist()
            edges = [(u, v, scale * rng.random()) for u, v in pairs]
            db.load(edges, layer=name, directed=directed)
            graphs.append(nx.MultiGraph())
            graphs[-1].add_weighted_edges_from(edges)
        parts = groups(communities(db, weight="weight", seed=seed, resolution=1.5, iterations=8))
    for graph in graphs:
        graph.add_nodes_from(set().union(*parts))

    def summed(parts):
        return sum(nx.community.modularity(graph, parts, resolution=1.5) for graph in graphs)

    reached = summed(parts)
    assert reached > 0.1
    for first, second in itertools.combinations(parts, 2):
        assert summed([first | second, *(part for part in parts if part not in (first, second))]) <= reached


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("make", [layer_of, changed_layer_of])
def test_the_network_is_the_sum_of_layers_of_equal_weight(codec, make):
    rng, expected, strengths, layers = np.random.default_rng(3), 0, [], []
    for directed in (True, False):
        matrix = blocky_graph(4 + directed, 50, directed)
        values = matrix * rng.random(matrix.shape)
        values = values if directed else np.maximum(values, values.T)
        layers.append(WeightedLayer(make(matrix, directed, codec), values[matrix]))
        both = values + values.T if directed else values + np.diag(values.diagonal())
        expected = expected + both / both.sum()
        strengths.append(both.sum(axis=1) / both.sum())
    network = network_of(layers, 50, Budget(), apart=True)
    total, rows = network.strengths[:, 0].sum(), network.rows.gather(np.arange(50))
    np.testing.assert_allclose(network.strengths / total, np.transpose(strengths), atol=1e-9)
    links = rows.owners() != rows.items
    assert links.sum() == np.count_nonzero(expected) - np.count_nonzero(expected.diagonal())
    np.testing.assert_allclose(
        network.links.weights[links] / total, expected[rows.owners(), rows.items][links], atol=1e-9
    )


def test_weights_and_parallel_edges_decide():
    ring = [(node, (node + 1) % 6) for node in range(6)]
    weighted = [(u, v, 9.5 if u % 2 else 0.5) for u, v in ring]
    assert groups(found_in(weighted, weight="weight")) == [{0, 5}, {1, 2}, {3, 4}]
    with gstore.open() as db:
        db.load(ring + 8 * ring[::2], directed=False, duplicates="keep")
        assert groups(communities(db)) == [{0, 1}, {2, 3}, {4, 5}]


def test_edges_of_weight_zero_join_nothing():
    assert groups(found_in([(0, 1, 0.0), (1, 2, 1e300), (2, 3, 0.0)], weight="weight")) == [{0}, {1, 2}, {3}]
    assert groups(found_in([(0, 1, 0), (1, 2, 0)], weight="weight")) == [{0}, {1}, {2}]


def test_resolution_zero_gives_the_components():
    graph = nx.gnm_random_graph(300, 260, seed=5)
    graph.remove_nodes_from(list(nx.isolates(graph)))
    assert groups(found_in(list(graph.edges), resolution=0)) == sorted(
        nx.connected_components(graph), key=min
    )


@pytest.mark.parametrize("options", METHODS)
def test_a_seed_fixes_the_result_whatever_the_codec_threads_and_order_of_loading(options):
    rng = np.random.default_rng(6)
    edges = [(f"n{u}", f"n{v}", float(rng.choice([0.1, 0.2, 0.3]))) for u, v in clustered_graph(7, 300).edges]
    expected = found_in(edges, weight="weight", seed=3, **options)
    for threads, codec in enumerate(CODECS, 1):
        edges = [edges[index] for index in rng.permutation(len(edges))]
        with gstore.open(threads=threads) as db:
            for part in (edges[:50], edges[50:]):  # Nodes of the second load are numbered as they come.
                db.load(part, directed=False, codec=codec)
            assert communities(db, weight="weight", seed=3, **options) == expected


def test_a_ring_gives_the_same_communities_when_shuffled_and_others_for_other_seeds():
    ring = [(f"k{node}", f"k{(node + 1) % 12}") for node in range(12)]
    assert found_in(ring, seed=1) == found_in(random.Random(0).sample(ring, 12), seed=1)
    assert len({str(found_in(ring, seed=seed)) for seed in (-1, 0, 1, 2**63 - 1)}) > 1


def test_the_hash_seed_of_the_process_has_no_effect():
    program = """import gstore
db = gstore.open()
db.load(list({(f"k{n}", f"k{(n + 1) % 12}") for n in range(12)}), directed=False)
print(list(db.call("communities", seed=1)))"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second and first.count(b"k") == 12


def test_large_graphs_do_not_depend_on_threads_or_numbers():
    graph = igraph.Graph.Lattice([300, 300], circular=True)
    pairs, size = np.array(graph.get_edgelist()), graph.vcount()
    results = []
    for threads in (1, 3):
        numbers = np.random.default_rng(threads).permutation(size).astype(np.int32)
        sources, targets = numbers[np.concatenate([pairs, pairs[:, ::-1]])].T
        network = plain_network(Rows.of_lists(csr_from_pairs(size, sources, targets)), Budget())
        results.append(leiden(network, numbers, Budget(threads), 1.0, 0, 1))
    assert np.array_equal(*results)
    assert graph.modularity(results[0].tolist()) > 0.94


@pytest.mark.parametrize("matrix", [blocky_graph(8, 200), np.zeros((3, 3), bool), np.zeros((0, 0), bool)])
def test_the_levels_nest_and_every_group_is_connected(matrix):
    graph, group_of = nx.from_numpy_array(matrix), np.arange(len(matrix))
    levels = leiden_levels(Rows.of_lists(lists_of_matrix(matrix)), Budget())
    assert levels
    for level in levels:
        assert len(level) == len(set(group_of))
        group_of = level[group_of]
        assert all(nx.is_connected(graph.subgraph(part)) for part in groups(dict(enumerate(group_of))))


def test_the_row_of_a_group_fits_the_working_space():
    """A group can have nearly all others as neighbours, however short the rows of nodes are."""
    size = 20_000
    nodes = np.arange(size, dtype=np.int32)
    network = plain_network(Rows.of_lists(csr_from_pairs(size, nodes, nodes ^ 1)), Budget())
    star = csr_from_pairs(size, np.r_[0 * nodes[1:], nodes[1:]], np.r_[nodes[1:], 0 * nodes[1:]])
    level = Level(Links(0, *star, np.empty(0)), nodes, np.ones((size, 1)), 0.0)
    tally = network.tally()
    assert len(network.rows.scratch()) < size - 1 <= len(tally.row)
    assert len(set(settle(level, nodes, tally, Budget(), None))) == 1


def test_label_propagation_ends_with_each_node_in_its_heaviest_label():
    graph = nx.disjoint_union(nx.planted_partition_graph(6, 20, 0.5, 0.01, seed=1), nx.path_graph(2))
    labels = found_in(list(graph.edges), method="label_propagation")
    assert len(set(labels.values())) > 4
    for node in graph:
        votes = collections.Counter(labels[neighbor] for neighbor in graph[node])
        assert votes[labels[node]] == max(votes.values())


def test_label_propagation_leaves_few_fragments():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(100, 100))
    labels = found_in(list(grid.edges), method="label_propagation")
    assert nx.community.modularity(grid, nx.utils.groups(labels).values()) > 0.55


@pytest.mark.parametrize("rounds", [1, 2, 3, 40, 41])
def test_synchronous_rounds_agree_with_plain_python(rounds):
    arcs = [*nx.gnm_random_graph(60, 110, seed=2, directed=True).edges, (70, 71), (5, 5)]
    expected = {node: node for arc in arcs for node in arc}
    for _ in range(rounds):
        votes = collections.defaultdict(collections.Counter)
        for u, v in arcs[:-1]:
            votes[u][expected[v]] += 1
            votes[v][expected[u]] += 1
        expected |= {node: max(sorted(count), key=count.get) for node, count in votes.items()}
    assert found_in(arcs, directed=True, method="label_propagation", iterations=rounds) == expected


def test_graphalytics(data):
    folder = data / "graphalytics"
    with open(folder / "CASES.tsv") as file:
        cases = [row for row in csv.reader(file, delimiter="\t") if row[0] == "cdlp"]
    assert len(cases) == 4
    for _, directed, graph, answer, parameters, _ in cases:
        rows, expected = (
            [list(map(int, line.split())) for line in (folder / name).read_text().splitlines()]
            for name in (graph, answer)
        )
        arcs = [(node, neighbor) for node, *neighbors in rows for neighbor in neighbors]
        rounds = int(parameters.removeprefix("iterations="))
        found = found_in(arcs, directed=directed == "True", method="label_propagation", iterations=rounds)
        assert found == dict(expected)


def test_astro_ph(data):
    with gstore.open() as db:
        db.load(data / "graphs/astro-ph.graph.gz")
        labels = communities(db)
    graph = igraph.Graph(peers.edges("astro-ph") - 1)
    assert graph.modularity([labels[node + 1] for node in range(graph.vcount())]) > 0.735


@pytest.mark.parametrize("options", METHODS)
def test_writes_are_seen(options):
    with gstore.open() as db:
        assert communities(db, **options) == {}
        db.query("CREATE ({id: 20})")
        assert list(communities(db, **options)) == [20]
        db.load([*clique_edges(range(5), range(5, 10)), (4, 5)], directed=False)
        db.query("MATCH (n {id: 0}) DETACH DELETE n")
        db.query("MATCH (n) WHERE 6 <= n.id <= 8 MERGE (a {id: 30}) CREATE (a)-[:EDGE]->(n)")
        assert groups(communities(db, **options)) == [{1, 2, 3, 4}, {5, 6, 7, 8, 9, 30}, {20}]


def test_communities_are_numbered_by_size_and_can_be_kept():
    with gstore.open() as db:
        db.load(clique_edges("xyz", "abc", "klmn"), directed=False)
        db.query("CALL communities({seed: 1}) YIELD node, community SET node.community = community")
        kept = db.query("MATCH (n) RETURN n.community, min(n.id), count(*) ORDER BY n.community")
        assert list(kept) == [(0, "k", 4), (1, "a", 3), (2, "x", 3)]


@pytest.mark.parametrize(
    ("weight", "options", "cause"),
    [
        (-1.0, {"weight": "weight"}, "at least 0, but 'weight' is -1.0 in the layer 'EDGE'"),
        (math.inf, {"weight": "weight"}, "finite"),
        (1.0, {"weight": "wieght"}, "wieght"),
        (1.0, {"layers": ["EGDE"]}, "did you mean 'EDGE'"),
        (1.0, {"layer": "EDGE", "layers": ["EDGE"]}, "not both"),
        (1.0, {"method": "louvain"}, "one of 'leiden'"),
        (1.0, {"resolution": -1}, "at least 0"),
        (1.0, {"method": "label_propagation", "resolution": 2}, "'leiden' only"),
    ],
)
def test_bad_options_are_refused(weight, options, cause):
    with pytest.raises(gstore.InputError, match=cause):
        found_in([(0, 1, 1.0), (1, 2, weight)], **options)


def test_limits_are_kept():
    layers = [WeightedLayer(layer_of(blocky_graph(1), False), None)]
    with pytest.raises(gstore.LimitError, match="memory budget"):
        network_of(layers, 60, Budget(memory=2000), apart=True)
    with pytest.raises(gstore.LimitError, match="time limit"):
        leiden_levels(Rows.of([layers[0].layer]), Budget(timeout=0))
