import networkx as nx
import numpy as np
import pytest

import gstore
from gstore.algorithms.mining import cliques
from tests.graphs import CODECS, blocky_graph
from tests.mining.checks import cover_counts, off_diagonal


@pytest.fixture
def db():
    with gstore.open() as database:
        yield database


def load(db, matrix, directed, **options):
    db.load(np.argwhere(matrix if directed else np.triu(matrix)), directed=directed, **options)


def members(result):
    return sorted(sorted(clique) for (clique,) in result)


def expected_cliques(matrix, min_size=2):
    found = nx.find_cliques(nx.from_numpy_array(off_diagonal(matrix | matrix.T)))
    return sorted(sorted(clique) for clique in found if len(clique) >= min_size)


def blocks(result):
    return [(sorted(sources), sorted(centers)) for sources, centers in result]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("directed", [False, True])
def test_all_three_on_every_codec(db, codec, directed):
    matrix = blocky_graph(1, directed=directed)
    load(db, matrix, directed, codec=codec)
    assert members(db.call("cliques")) == expected_cliques(matrix)
    assert members(db.call("cliques", min_size=4)) == expected_cliques(matrix, 4)

    dense = off_diagonal(cover_counts(blocks(db.call("dense_subgraphs")), 60) > 0)
    assert (dense <= matrix).all()
    assert dense.sum() > 0.8 * matrix.sum()

    counts = cover_counts(blocks(db.call("bicliques")), 60)
    counts = counts if directed else counts + counts.T
    assert (counts <= matrix).all()
    assert counts.sum() > 0.5 * matrix.sum()


def test_stored_cliques_are_listed_without_a_search_until_the_layer_changes(db, monkeypatch):
    matrix = blocky_graph(2)
    load(db, matrix, False, codec="cliques")
    with monkeypatch.context() as patch:
        patch.delattr(cliques, "maximal_cliques")
        assert members(db.call("cliques")) == expected_cliques(matrix)
    u, v = max(expected_cliques(matrix), key=len)[:2]
    db.query("MATCH ({id: $u})-[e]-({id: $v}) DELETE e", {"u": u, "v": v})
    matrix[u, v] = matrix[v, u] = False
    assert members(db.call("cliques")) == expected_cliques(matrix)


def test_cliques_of_one_are_the_live_isolated_nodes(db):
    db.load([("a", "b"), ("c", "c"), ("d", "e")])
    db.query("MATCH (n {id: 'e'}) DETACH DELETE n")
    assert members(db.call("cliques", min_size=1)) == [["a", "b"], ["c"], ["d"]]


def test_layers_are_mined_together_or_by_name(db):
    db.load([(1, 2), (2, 3)], layer="A")
    db.load([(3, 1)], layer="B", directed=False)
    assert members(db.call("cliques")) == [[1, 2, 3]]
    assert members(db.call("cliques", layer="A")) == [[1, 2], [2, 3]]
    with pytest.raises(gstore.InputError, match="one layer; choose among 'A', 'B'"):
        list(db.call("bicliques", weight="weight"))


def test_weights_divide_a_biclique(db):
    db.load([(u, v, v + (u > 2) / 2) for u in range(6) for v in range(10, 14)])
    centers = [10, 11, 12, 13]
    assert blocks(db.call("bicliques")) == [([0, 1, 2, 3, 4, 5], centers)]
    assert sorted(blocks(db.call("bicliques", weight="weight"))) == [
        ([0, 1, 2], centers),
        ([3, 4, 5], centers),
    ]
    assert blocks(db.call("bicliques", weight="weight", min_arcs=13)) == []


def test_a_limit_stops_an_endless_listing(db):
    part = np.arange(120) // 3
    load(db, part[:, None] != part, False, codec="rows")
    assert list(db.query("CALL cliques() YIELD members RETURN size(members) LIMIT 2")) == [(40,), (40,)]


@pytest.mark.parametrize("name", ["cliques", "dense_subgraphs", "bicliques"])
def test_an_empty_database_has_none(db, name):
    assert list(db.call(name)) == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cliques", {"min_size": 0}),
        ("dense_subgraphs", {"objective": "size"}),
        ("bicliques", {"min_arcs": 1.5}),
        ("bicliques", {"weight": "cost"}),
    ],
)
def test_bad_options_are_named(db, name, options):
    db.load([(1, 2)])
    with pytest.raises(gstore.InputError, match="|".join(map(str, *options.items()))):
        list(db.call(name, **options))


@pytest.mark.parametrize("name", ["dense_subgraphs", "bicliques"])
def test_a_huge_least_size_finds_nothing(db, name):
    load(db, blocky_graph(0), True, codec="rows")
    assert list(db.call(name, min_arcs=2**63 - 1)) == []


def test_astro_ph_has_its_published_cliques(db, data):
    db.load(data / "graphs/astro-ph.graph.gz", codec="rows")
    assert sum(1 for _ in db.call("cliques")) == 15_134
    assert sum(1 for _ in db.call("cliques", min_size=1)) == 15_794
