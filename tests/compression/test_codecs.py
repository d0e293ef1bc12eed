"""Every codec is lossless on awkward graphs, and finds the blocks that it is named for."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gstore
from gstore.algorithms.generators.planted_bicliques import PlantedBicliques
from gstore.compression.codecs import compress
from gstore.compression.packing import pack
from gstore.compression.subgraph import Blocks, Subgraph
from gstore.errors import InputError, LimitError
from gstore.layer.factors import stored_cliques
from gstore.layer.format import LARGEST_GROUP, LONGEST_RUN
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import Bicliques, csr_from_pairs, csr_of
from tests.graphs import CODECS, blocky_graph, layer_of, lists_of_matrix
from tests.layer.checks import assert_layer


def star(size):
    matrix = np.zeros((size, size), bool)
    matrix[size // 2] = True
    return matrix


def half_full(size):
    return np.random.default_rng(0).random((size, size)) < 0.5


AWKWARD = {
    "no nodes": np.zeros((0, 0), bool),
    "no edges": np.zeros((70, 70), bool),
    "one loop": np.ones((1, 1), bool),
    "only loops": np.eye(130, dtype=bool),
    "hub": star(300),
    "complete": ~np.eye(90, dtype=bool),
    "complete with loops": np.ones((90, 90), bool),
    "isolated nodes around": np.pad(blocky_graph(1, 40, directed=True), 200),
    "half full": half_full(100),
    "two kinds of node": np.pad(half_full(130), ((0, 500), (500, 0))),
    "tournament": np.triu(np.ones((80, 80), bool), 1),
}


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_read_back(codec, name):
    matrix = AWKWARD[name]
    assert_layer(layer_of(matrix, True, codec), matrix)
    assert_layer(layer_of(matrix | matrix.T, False, codec), matrix | matrix.T)


@st.composite
def graphs(draw):
    size = draw(st.integers(1, 150))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    matrix = rng.random((size, size)) < draw(st.sampled_from([0, 0.01, 0.1, 0.6, 0.97]))
    for _ in range(draw(st.integers(0, 5))):
        sources = rng.random(size) < rng.random() / 2
        centers = sources if draw(st.booleans()) else rng.random(size) < rng.random() / 2
        matrix[np.ix_(sources, centers)] = True
    directed = draw(st.booleans())
    return (matrix if directed else matrix | matrix.T), directed


@settings(max_examples=30)
@given(graphs(), st.booleans())
def test_every_codec_is_lossless_and_auto_is_never_larger_than_rows(graph, weighted):
    matrix, directed = graph
    rows = lists_of_matrix(matrix)
    weights = (rows.items + rows.owners()).astype(np.int64) % 2 if weighted else None
    layers = {codec: compress(rows, directed, codec, Budget(), weights) for codec in CODECS}
    for layer in layers.values():
        assert_layer(layer, matrix)
    assert layers["auto"].topology_bytes <= layers["rows"].topology_bytes


@pytest.mark.parametrize("codec", ["auto", "rows"])
def test_long_runs_and_wide_gaps(codec):
    size = 3_000_000
    run = np.arange(100, 100 + 3 * LONGEST_RUN)
    powers = np.concatenate([2 ** np.arange(22) + shift for shift in (0, 1, 2, 3)])
    sources = np.concatenate([np.full(len(run), 5), np.full(len(run), size - 1), powers * 0, powers])
    targets = np.concatenate([run, run, powers, powers * 0 + size // 2])
    layer = compress(csr_from_pairs(size, sources, targets), True, codec, Budget())
    for direction, ends in {"out": (sources, targets), "in": (targets, sources)}.items():
        expected, nodes = csr_from_pairs(size, *ends), np.unique(ends[0])
        np.testing.assert_array_equal(Rows.of([layer], direction).gather(nodes).items, expected.items)
    assert layer.topology_bytes < size // 4  # Nodes without edges cost under a bit in each direction.


@pytest.mark.parametrize("mutual", [False, True])
def test_bitmaps_and_groups_of_any_nodes(mutual):
    """The format allows more than today's codecs choose."""
    matrix = half_full(200) & ~np.eye(200, dtype=bool)
    rng = np.random.default_rng(5)
    sides = [
        [np.sort(rng.choice(100, 4, False)) + base for _ in range(LARGEST_GROUP + 9)] for base in (0, 100)
    ]
    for sources, centers in zip(*sides, strict=True):
        matrix[np.ix_(sources, centers)] = True
    matrix = matrix | matrix.T if mutual else matrix
    blocks = Blocks(
        bicliques=Bicliques(*map(csr_of, sides)),
        biclique_groups=np.zeros(len(sides[0]), np.int32),
        triangles=csr_of([range(0, 200, 3)] * mutual),
        tiles=Bicliques(csr_of([range(1, 90, 3)]), csr_of([range(110, 200)])),
    )
    packed = pack(Subgraph(lists_of_matrix(matrix), mutual, Budget()), blocks)
    facts = {"directed": not mutual, "codec": "auto", "nodes": 200, "arcs": matrix.sum(), "loops": 0}
    layer = Layer(facts | packed.header(), packed.segments)
    assert layer.block_counts == {"biclique": LARGEST_GROUP + 9, "group": 2, "bitmap": 1 + mutual}
    assert_layer(layer, matrix)


@pytest.mark.parametrize(
    ("codec", "directed", "kinds"),
    [
        ("cliques", False, {"clique", "group"}),
        ("dense", True, {"biclique", "group"}),
        ("bicliques", True, {"biclique"}),
        ("rows", False, set()),
    ],
)
def test_codecs_find_their_kind_of_block(codec, directed, kinds):
    matrix = blocky_graph(2, 120, directed, noise=0.002)
    assert layer_of(matrix, directed, codec).block_counts.keys() == kinds


def test_auto_mixes_kinds():
    rng = np.random.default_rng(0)
    matrix = np.zeros((2000, 2000), bool)
    matrix[:128, :128] = half_full(128)
    members, sources, centers = rng.permutation(np.arange(200, 2000))[:180].reshape(3, -1)
    matrix[np.ix_(members, members)] = matrix[np.ix_(sources, centers)] = True
    matrix = np.triu(matrix, 1) | np.tril(matrix, -1).T * (np.arange(2000) >= 200)
    layers = {codec: layer_of(matrix | matrix.T, False, codec) for codec in ("auto", "rows", "bitmap")}
    assert layers["auto"].block_counts == {"clique": 1, "biclique": 1, "bitmap": 1}
    assert layers["auto"].topology_bytes < layers["bitmap"].topology_bytes < layers["rows"].topology_bytes


def test_a_symmetric_graph_costs_no_more_as_a_directed_one():
    matrix = blocky_graph(3, 300)
    assert layer_of(matrix, True).topology_bytes == layer_of(matrix, False).topology_bytes


@pytest.mark.parametrize("grouping", ["frequency", "size", "ratio", "minhash"])
def test_the_cliques_codec_holds_all_maximal_cliques(grouping):
    graph = nx.convert_node_labels_to_integers(nx.les_miserables_graph())
    layer = layer_of(nx.to_numpy_array(graph) > 0, False, "cliques", grouping=grouping)
    assert layer.holds_maximal_cliques
    stored = stored_cliques(layer)
    assert sorted(stored.at(i).tolist() for i in range(stored.size)) == sorted(
        map(sorted, nx.find_cliques(graph))
    )
    assert not layer.with_changes(80, np.array([78, 78 << 32]), np.empty(0)).holds_maximal_cliques


def test_too_many_maximal_cliques_fall_back_to_a_cover(caplog):
    parts = np.arange(90) // 3
    matrix = parts[:, None] != parts  # 3 ** 30 maximal cliques.
    layer = layer_of(matrix, False, "cliques")
    assert "too many maximal cliques" in caplog.text
    assert not layer.holds_maximal_cliques
    assert_layer(layer, matrix)


@pytest.mark.parametrize("directed", [False, True])
def test_the_report_names_a_layer_that_fell_back_to_a_cover(directed):
    parts = np.arange(90) // 3
    with gstore.open() as db:
        many = db.load(np.argwhere(parts[:, None] != parts), layer="M", directed=directed, codec="cliques")
        few = db.load(np.argwhere(parts[:, None] == parts), layer="F", directed=directed, codec="cliques")
    assert "Note: 'M' has too many maximal cliques" in str(many)
    assert not few.notes


@pytest.mark.parametrize(("codec", "directed"), [("cliques", False), ("dense", True)])
def test_more_hashes_put_fewer_blocks_in_a_group(codec, directed):
    matrix = nx.to_numpy_array(nx.powerlaw_cluster_graph(400, 8, 0.9, seed=0)) > 0
    layers = [layer_of(matrix, directed, codec, hashes=hashes) for hashes in (1, 8)]
    for layer in layers:
        assert_layer(layer, matrix)
    lists = [sum(part[0] for part in layer.header["halves"].values()) for layer in layers]
    assert lists[0] < lists[1] and layers[0].block_arcs == layers[1].block_arcs


@pytest.mark.parametrize("codec", CODECS)
def test_the_bytes_do_not_depend_on_the_threads(codec):
    graph = nx.to_scipy_sparse_array(nx.powerlaw_cluster_graph(6000, 6, 0.8, seed=1)).tocoo()
    rows = csr_from_pairs(6000, *graph.coords)
    layers = [compress(rows, False, codec, Budget(threads)) for threads in (1, 3)]
    for one, other in itertools.zip_longest(*(layer.segments.values() for layer in layers)):
        np.testing.assert_array_equal(one, other)


def test_a_time_limit_stops_compression():
    with pytest.raises(LimitError):
        compress(lists_of_matrix(blocky_graph(0)), False, "auto", Budget(timeout=0))


@pytest.mark.parametrize(
    ("codec", "options", "message"),
    [
        ("clique", {}, "did you mean 'cliques'"),
        ("cliques", {"grouping": "ration"}, "did you mean 'ratio'"),
        ("rows", {"grouping": "size"}, "no option 'grouping'"),
        ("dense", {"min_arcs": -1}, "positive integer"),
        ("dense", {"hashes": True}, "positive integer"),
        ("dense", {"hashes": 10**9}, "at most 64"),
        ("cliques", {"hashes": 2, "grouping": "size"}, "for the grouping 'minhash'"),
    ],
)
def test_bad_options_are_named(codec, options, message):
    with pytest.raises(InputError, match=message):
        layer_of(blocky_graph(0), False, codec, **options)


def test_a_graph_past_the_budget_is_compressed_by_parts_to_the_same_bytes():
    batches = list(PlantedBicliques(2_500_000, biclique_edges=10_000).batches())
    sources, targets = (np.concatenate([batch[end] for batch in batches]) for end in range(2))
    size = int(max(sources.max(), targets.max())) + 1
    loops = np.arange(0, size, 7)
    graph = csr_from_pairs(size, np.append(sources, loops), np.append(targets, loops))
    roomy, tight = (compress(graph, True, "auto", Budget(memory=memory)) for memory in (None, 8_000_000))
    assert tight.header == roomy.header and tight.block_arcs > 0.79 * tight.arcs
    for name, segment in roomy.segments.items():
        np.testing.assert_array_equal(tight.segments[name], segment)
    turned = csr_from_pairs(size, graph.items, graph.owners())
    for direction, expected in {"out": graph, "in": turned}.items():
        np.testing.assert_array_equal(
            Rows.of([tight], direction).gather(np.arange(size)).items, expected.items
        )
