import networkx as nx
import numpy as np
import pytest

import gstore

ROADS = [
    ("a", "b", 1),
    ("a", "b", 5),
    ("b", "c", 2),
    ("a", "d", 2),
    ("d", "c", 2),
    ("c", "a", 4),
    ("x", "y", 1),
]
ANALYTICS = ["pagerank", "components", "triangles", "cores"]


@pytest.fixture
def db():
    with gstore.open() as database:
        database.load(ROADS, layer="ROAD")
        database.load([("c", "x", 10), ("a", "b", 0)], layer="RAIL")
        yield database


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"k": 0}, [("a", "a", 1)]),
        ({"k": 2}, [("a", "c", 3)]),
        ({"k": 2, "weight": "weight"}, [("a", "c", 16)]),
        ({"k": 2, "semiring": "or_and"}, [("a", "c", True)]),
        ({"k": 0, "semiring": "min_plus"}, [("a", "a", 0)]),
        ({"k": 2, "semiring": "min_plus"}, [("a", "c", 2)]),
        ({"k": 2, "semiring": "min_plus", "weight": "weight"}, [("a", "c", 3)]),
        ({"k": 2, "semiring": "min_plus", "weight": "weight", "layer": None}, [("a", "c", 2)]),
        ({"k": 3 * 10**12, "semiring": "or_and"}, [("a", "a", True)]),
    ],
)
def test_matrix_power(db, options, expected):
    assert list(db.call("matrix_power", **{"layer": "ROAD", "sources": ["a", "a"]} | options)) == expected


def test_matrix_product(db):
    assert list(db.call("matrix_product", layers=["ROAD", "ROAD", "RAIL"])) == [
        ("a", "x", 3),
        ("b", "b", 1),
        ("d", "b", 1),
    ]
    statement = "CALL matrix_product({layers: ['RAIL', 'ROAD'], sources: ['c'], weight: 'weight'})"
    assert list(db.query(f"{statement} YIELD target, value RETURN target.id, value")) == [("y", 10)]


def test_pagerank_counts_every_edge_of_every_layer(db):
    oracle = nx.MultiDiGraph()
    oracle.add_weighted_edges_from([*ROADS, ("c", "x", 10), ("a", "b", 0)])
    for weight in (None, "weight"):
        expected = nx.pagerank(oracle, 0.7, {"a": 1, "x": 1}, 1000, 1e-14, weight=weight)
        found = db.call("pagerank", damping=0.7, sources=["a", "x"], weight=weight)
        assert dict(found) == pytest.approx(expected, abs=1e-9)


def test_components_and_distances(db):
    assert list(db.call("components", layer="ROAD")) == list(zip("abcdxy", [0, 0, 0, 0, 1, 1], strict=True))
    assert list(db.call("components", strong=True)) == list(zip("abcdxy", [0, 0, 0, 0, 1, 2], strict=True))
    assert dict(db.call("distances", source="b", layer="ROAD")) == {"a": 2, "b": 0, "c": 1, "d": 3}
    assert dict(db.call("distances", source="a", weight="weight")) == dict(
        zip("abcdxy", [0, 0, 2, 2, 12, 13], strict=True)
    )
    assert sorted(db.neighbors("b", hops=2)) == ["a", "c", "x"]


def test_deleted_nodes_are_left_out(db):
    db.query("MATCH (n {id: 'x'}) DETACH DELETE n")
    for name in ANALYTICS:
        assert [row[0] for row in db.call(name)] == list("abcdy")
    assert sum(score for _, score in db.call("pagerank")) == pytest.approx(1)
    assert list(db.call("statistics")) == [pytest.approx((5, 5, 3, 2, 2, 5 / 6, 0.75))]


def test_graphs_without_edges():
    with gstore.open() as db:
        assert [list(db.call(name)) for name in ANALYTICS] == [[]] * 4
        assert list(db.call("matrix_power", k=2)) == []
        assert list(db.call("statistics")) == [(0,) * 7]
        db.query("CREATE ({id: 1})")
        assert [list(db.call(name)) for name in ANALYTICS] == [[(1, 1)], [(1, 0)], [(1, 0, 0)], [(1, 0)]]
        assert (
            list(db.call("distances", source=1, weight="w"))
            == list(db.call("distances", source=1))
            == [(1, 0)]
        )


def test_a_distance_past_int64_raises():
    with gstore.open() as db:
        db.load([(1, 2, 2**62), (2, 3, 2**62), (1, 3, 7), (3, 4, 2**63 - 8)])
        assert dict(db.call("distances", source=1, weight="weight"))[4] == 2**63 - 1
        with pytest.raises(gstore.LimitError, match="overflow"):
            list(db.call("distances", source=2, weight="weight"))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("matrix_power", {"k": -1}, "'k'"),
        ("matrix_power", {"k": 2, "weight": "wieght"}, "wieght"),
        ("pagerank", {"damping": 1}, "iterations"),
        ("pagerank", {"sources": []}, "at least one"),
        ("pagerank", {"weight": "weight"}, "negative"),
        ("distances", {"source": "a", "weight": "weight"}, "negative"),
        ("distances", {"source": "nowhere"}, "nowhere"),
    ],
)
def test_mistakes_are_named(db, name, options, message):
    db.load([("a", "y", -1)], layer="DEBT")
    with pytest.raises(gstore.InputError, match=message):
        list(db.call(name, **options))


def test_many_layers_share_a_small_memory_budget(tmp_path):
    rng = np.random.default_rng(0)
    with gstore.open(tmp_path / "layers.gstore") as db:
        for layer in "ABCD":
            db.load(rng.integers(6000, size=(6000, 2)), layer=layer)
        scores, walks = dict(db.call("pagerank", iterations=5)), sorted(db.call("matrix_power", k=2))
    with gstore.open(tmp_path / "layers.gstore", memory="400kB") as db:
        assert dict(db.call("pagerank", iterations=5)) == pytest.approx(scores, rel=1e-12)
        assert sorted(db.call("matrix_power", k=2)) == walks
