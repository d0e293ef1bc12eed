"""Opening and closing, keys, and the calls that read neighbours."""

import gc
import inspect
import os
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import gstore
from tests.graphs import CODECS, blocky_graph


def test_importing_and_describing_need_nothing_heavy(db, path):
    db.load([(1, 2)])
    script = f"""if True:
        import sys, gstore
        gstore.open({str(path)!r}).info()
        print(sorted({{"numba", "pyarrow", "scipy", "lark"}} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_every_public_call_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
    for name in gstore.__all__:
        assert name in manual
        getattr(gstore, name)
    for kind in gstore.Database, gstore.Transaction:
        for name, call in inspect.getmembers(kind):
            if not name.startswith("_"):
                assert f".{name}(" in manual
                assert all(option in manual for option in list(inspect.signature(call).parameters)[1:])


@pytest.mark.parametrize(
    "options", [{"threads": 0}, {"threads": "2"}, {"memory": "much"}, {"timeout": -1}, {"timeout": np.nan}]
)
def test_bad_options_create_nothing(path, options):
    with pytest.raises(gstore.InputError, match=min(options)):
        gstore.open(path, **options)
    assert not path.exists()


def test_bad_paths_are_named(path, tmp_path):
    for bad, options in [
        (path, {"readonly": True}),
        (tmp_path, {}),
        (path / "below", {}),
        (5, {}),
        ("a\0", {}),
    ]:
        with pytest.raises(gstore.InputError):
            gstore.open(bad, **options)
    assert not os.listdir(tmp_path)


def test_a_read_only_handle_refuses_every_write(db, path):
    db.load([(1, 2)])
    with gstore.open(path, readonly=True) as reader, reader.transaction() as view:
        for graph in reader, view:
            for write, argument in (
                (graph.query, "CREATE ()"),
                (graph.load, [(2, 3)]),
                (graph.drop_layer, "EDGE"),
            ):
                with pytest.raises(gstore.InputError, match=r"read-?only"):
                    write(argument)
        with pytest.raises(gstore.InputError, match="readonly"):
            reader.compact()


def test_closing_ends_all_use_and_leaves_nothing_behind():
    gc.collect()
    descriptors = len(os.listdir("/dev/fd"))
    db = gstore.open()
    db.load([(0, n) for n in range(1, 400)])
    neighbors, folder = db.neighbors(0), os.path.dirname(db._store.path)
    streaming = db.query("MATCH (a)<--()-->(b) RETURN a.id, b.id")
    db.close()
    db.close()
    assert neighbors.tolist() == list(range(1, 400))
    for use in db.info, db.check, db.compact, db.transaction, streaming.to_arrow:
        with pytest.raises(gstore.Error, match="closed"):
            use()
    assert not os.path.exists(folder)
    del db, streaming, use
    gc.collect()
    assert len(os.listdir("/dev/fd")) == descriptors


def test_a_result_outlives_a_handle_that_was_only_dropped(path):
    gstore.open(path).load([(0, n, n / 7) for n in range(1, 400)])
    rows = gstore.open(path).query("MATCH (a)<--()-->(b) RETURN a.id, b.id")
    snapshot = gstore.open(path)._snapshot()
    gstore.open(path).compact()
    assert sum(1 for _ in rows) == 399 * 398
    assert snapshot.arc_weights("EDGE", "weight").max() == 57


def test_a_database_is_not_pickled(db):
    with pytest.raises(gstore.Error, match="its path"):
        pickle.dumps(db)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("directed", [True, False])
def test_neighbors_agree_with_networkx(db, codec, directed):
    graph = nx.from_numpy_array(blocky_graph(1, directed=directed), create_using=nx.DiGraph, edge_attr=None)
    graph = nx.relabel_nodes(graph, lambda node: 7 * node % 61)
    db.load(graph, directed=directed, codec=codec)
    for node in graph:
        out, incoming = set(graph.successors(node)), set(graph.predecessors(node))
        for direction, expected in ("out", out), ("in", incoming), ("both", out | incoming):
            assert db.neighbors(node, direction=direction).tolist() == sorted(expected)
            assert db.degree(node, direction=direction) == len(expected)
        assert [db.has_edge(node, other) for other in (0, 7)] == [other in out for other in (0, 7)]
    assert set(db.neighbors(7, hops=2)) - {7} == set(nx.single_source_shortest_path(graph, 7, 2)) - {7}


def test_layers_are_read_together_or_by_name(db):
    db.load([("a", "b")], layer="X")
    db.load([("c", "a"), ("b", "a")], layer="Y", directed=False)
    assert db.neighbors("a").tolist() == db.neighbors("a", layer=["X", "Y"]).tolist() == ["b", "c"]
    for names in db.info()["layers"].keys(), iter("XY"), np.array(["X", "Y"]):
        assert db.neighbors("a", layer=names).tolist() == ["b", "c"]
    assert db.neighbors("a", layer="X").tolist() == ["b"]
    assert db.neighbors("b", layer="X").tolist() == db.neighbors("a", layer=[]).tolist() == []
    assert (db.has_edge("b", "a"), db.has_edge("b", "a", layer="X")) == (True, False)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        (9, {}, "no node has the key 9"),
        (2**70, {}, "no node has the key"),
        ("1", {}, "there is the int key 1"),
        (True, {}, "not by True"),
        (1.0, {}, "not by 1.0"),
        (("Post", 1), {}, "no node labelled Post"),
        (1, {"layer": "EDGES"}, "did you mean 'EDGE'"),
        (1, {"layer": [[]]}, "no layer"),
        (1, {"direction": "up"}, "direction cannot be 'up'"),
        (1, {"hops": 0}, "hops must be"),
    ],
)
def test_unknown_keys_layers_and_options_are_named(db, key, options, message):
    db.load([(1, 2)])
    with pytest.raises(gstore.InputError, match=message):
        db.neighbors(key, **options)


@pytest.mark.parametrize("folded", [False, True])
def test_nodes_stand_in_for_keys_that_are_missing_or_not_unique(db, folded):
    db.query("""
        CREATE (hub {id: 'hub'}) WITH hub
        UNWIND [{id: 1, n: 0}, {id: 1, n: 1}, {n: 2}, {id: 2.5, n: 3}, {id: true, n: 4}, {id: 7}] + [
            n IN range(100, 199) | {id: n}] AS properties
        CREATE (hub)-[:E]->(leaf) SET leaf = properties
    """)
    db.query("MATCH (a {n: 0}), (b {n: 1}) SET a:Person, b:Post")
    if folded:
        db.compact()
    found = db.neighbors("hub").tolist()
    assert sorted(key for key in found if type(key) is int) == [7, *range(100, 200)]
    nodes = [node for node in found if isinstance(node, gstore.Node)]
    assert sorted(node["n"] for node in nodes) == [0, 1, 2, 3, 4]
    for key in *nodes, ("Post", 1), np.int32(7):
        assert db.neighbors(key, direction="in").tolist() == ["hub"]
    with pytest.raises(gstore.InputError, match="key 1 fits 2 nodes: Person, Post"):
        db.neighbors(1)


def test_a_node_from_before_a_compaction_never_names_another(db):
    db.query("CREATE ({id: 0}), (c {id: 3}), (b {id: 2})-[:E]->(c), (keyless {name: 'x'})")
    gone, keyed, keyless = (
        db.query(f"MATCH (n {{{which}}}) RETURN n").scalar() for which in ("id: 0", "id: 2", "name: 'x'")
    )
    db.query("MATCH (n {id: 0}) DELETE n")
    with pytest.raises(gstore.InputError, match="no longer exists"):
        db.neighbors(gone)
    db.compact()
    assert db.neighbors(pickle.loads(pickle.dumps(keyed))).tolist() == [3]
    for node in gone, keyless:
        with pytest.raises(gstore.InputError, match="key"):
            db.neighbors(node)


def test_changing_what_was_handed_out_changes_nothing_stored(db):
    tags = ["a"]
    db.query("CREATE ({id: 1, tags: $tags})-[:E {tags: $tags}]->({id: 2})", {"tags": tags})
    question = "MATCH (a)-[e]->() RETURN a.tags, e.tags, a, e"
    for _ in range(2):
        ((*lists, node, edge),) = db.query(question)
        for handed_out in tags, *lists, node["tags"], edge["tags"]:
            handed_out.append("b")
        db.neighbors(1)[0] = 9
        assert next(iter(db.query(question)))[:2] == (["a"], ["a"])
        assert db.neighbors(1).tolist() == [2]
        db.compact()


def test_info(db, path):
    db.load([(1, 2, 0.5), (1, 2, 1.5), (2, 2, 1.0)], directed=False, source_label="A", codec="rows")
    db.query("CREATE INDEX FOR (n:A) ON (n.name)")
    info = db.info()
    layer = info.pop("layers")["EDGE"]
    assert info.pop("key_bytes") > 0 and info.pop("label_bytes") > 0 and info.pop("property_bytes") == {}
    assert info == {
        "nodes": 2,
        "file_bytes": path.stat().st_size,
        "format": 2,
        "labels": {"A": 2},
        "properties": ["id"],
        "indexes": [("A", "name")],
    }
    assert [layer[name] for name in ("directed", "edges", "arcs", "codec", "properties")] == [
        False,
        3,
        3,
        "rows",
        ["weight"],
    ]
    assert (
        layer["topology_bytes"]
        == sum(layer["bytes"].values())
        == pytest.approx(layer["bits_per_arc"] * 3 / 8)
    )


def test_info_accounts_for_the_file(db):
    rng, size = np.random.default_rng(0), 50_000
    ends = {
        "source": rng.permutation(size),
        "target": rng.permutation(size),
        "noise": rng.integers(2**32, size=size),
    }
    db.load(ends, codec="rows")
    db.load_nodes({"id": range(size), "byte": rng.integers(256, size=size)})
    info = db.info()
    layer = info["layers"]["EDGE"]
    assert info["property_bytes"] == {"byte": pytest.approx(size, rel=0.05)}
    assert layer["property_bytes"] == {"noise": pytest.approx(4 * size, rel=0.05)}
    assert 0.8 < (info["key_bytes"] + 5 * size + layer["topology_bytes"]) / info["file_bytes"] < 1


def test_the_weights_of_a_biclique_are_stored_once(db):
    sources, centers = np.indices((200, 200)).reshape(2, -1)
    weights = np.random.default_rng(0).random(200)[centers]
    db.load(pa.table({"source": sources, "target": centers + 200, "weight": weights}), codec="bicliques")
    column = db._snapshot().edge_table("EDGE").segments["property:weight"]
    assert column.size < len(weights) / 8
    db.query("MATCH ({id: 0})-[e]->({id: 200}) SET e.weight = -1.0")
    weights[0] = -1
    rows = sorted(db.query("MATCH (a)-[e]->(b) RETURN a.id, b.id, e.weight"))
    assert [row[2] for row in rows] == weights.tolist()


def test_a_process_may_end_without_closing(path):
    script = f"import gstore; db = gstore.open({str(path)!r}, memory=1e9); db.compact(); db.transaction()"
    run = subprocess.run([sys.executable, "-X", "dev", "-c", script], capture_output=True, text=True)
    assert (run.returncode, "Error" in run.stderr, "Warning" in run.stderr) == (0, False, False), run.stderr


def test_an_edge_stays_itself_when_its_parallel_edges_are_renumbered(db):
    db.load([(1, 2, weight) for weight in range(3)])
    edges = [edge for (edge,) in db.query("MATCH ()-[e]->() RETURN e ORDER BY e.weight")]
    db.query("MATCH ()-[e {weight: 0}]->() DELETE e")
    for _ in range(2):
        assert db.query("RETURN [$a.weight, $b.weight]", {"a": edges[1], "b": edges[2]}).scalar() == [1, 2]
        with pytest.raises(gstore.InputError, match="not in the graph"):
            db.query("RETURN $e.weight", {"e": edges[0]})
        db.compact()
