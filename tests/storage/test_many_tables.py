"""Costs in proportion to the layers, labels and properties. Memory stands in for time, which varies."""

import random
import tracemalloc
from collections import Counter

import pytest

import gstore
from tests.storage.processes import elsewhere


def peak_bytes(work, count):
    with gstore.open() as db:
        tracemalloc.start()
        try:
            work(db, count)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()


def wide_node(db, count):
    properties = {f"p{i}": i for i in range(count)}
    assert db.query("CREATE (n $p) RETURN n", {"p": properties}).scalar().properties == properties


def wide_edge(db, count):
    properties = {f"p{i}": i for i in range(count)}
    edge = db.query("CREATE ()-[r:R]->() SET r += $p RETURN r", {"p": properties}).scalar()
    assert edge.properties == properties


def sparse_nodes(db, count):
    maps = [{f"p{i}": i} for i in range(count)]
    db.query("UNWIND $maps AS map CREATE (n) SET n = map", {"maps": maps})
    assert [node.properties for (node,) in db.query("MATCH (n) RETURN n")] == maps


def sparse_edges(db, count):
    maps = [{f"p{i}": i} for i in range(count)]
    db.query("UNWIND $maps AS map CREATE ()-[r:R]->() SET r = map", {"maps": maps})
    assert db.query("MATCH ()-[r]->() RETURN sum(r.p7)").scalar() == 7


@pytest.mark.parametrize("work", [wide_node, wide_edge, sparse_nodes, sparse_edges])
def test_memory_grows_in_proportion(work):
    peak_bytes(work, 100)
    assert peak_bytes(work, 1000) < 6 * peak_bytes(work, 250)


def test_sparse_tables_survive_renumbering(db):
    with db.transaction() as tx:
        for i in reversed(range(100)):
            tx.query(f"CREATE (:L{i} {{id: {i}, p{i}: 'v{i}'}})")
    db.load([(i, i * 7 % 300) for i in range(300)])
    db.query("MATCH (n {id: 0}) DETACH DELETE n")
    db.compact()
    db.check()
    nodes = db.query("MATCH (n) WHERE n.id < 100 UNWIND [n, n] AS m RETURN m ORDER BY m.id")
    expected = [((f"L{i}",), {"id": i, f"p{i}": f"v{i}"}) for i in range(1, 100) for _ in "ab"]
    assert [(node.labels, node.properties) for (node,) in nodes] == expected


def test_a_failed_statement_takes_its_new_tables_along(db):
    with db.transaction() as tx:
        tx.query("CREATE (:A {id: 1})-[:R]->()")
        before = tx.info()
        with pytest.raises(gstore.QueryError):
            tx.query("MATCH (a:A) CREATE (a)-[:S]->(b:B {p: 0}) SET a.q = 1 RETURN 1 / b.p")
        assert tx.info() == before


def typed_edges(layers):
    """Small layers with repeated rows, parallel edges and loops, and one layer that is compressed."""
    rng = random.Random(0)
    sizes = [*(rng.randint(1, 12) for _ in range(layers)), 1500]
    return [
        (rng.randrange(bound) * 7, rng.randrange(bound) * 7, f"R{layer}", rng.choice([1, 2, None]))
        for layer, size in enumerate(sizes)
        for bound in [4 if size < 100 else 400] * size
    ]


def load_typed(db, folder, rows, **options):
    lines = [",".join("" if cell is None else str(cell) for cell in row) for row in rows]
    (folder / "typed.csv").write_text("\n".join([":START_ID,:END_ID,:TYPE,weight", *lines]))
    return db.load(folder / "typed.csv", **options)


def edges_in(db, directed):
    rows = db.query("MATCH (a)-[r]->(b) RETURN a.id, b.id, type(r), r.weight, id(r)")
    distinct = {row[4]: row[:4] for row in rows}.values()
    return Counter(row if directed else (*sorted(row[:2]), *row[2:]) for row in distinct)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("duplicates", ["identical", "keep", "sum"])
def test_many_small_layers_hold_what_compressed_ones_do(db, tmp_path, directed, duplicates):
    rows, options = typed_edges(34), {"directed": directed, "duplicates": duplicates}
    with gstore.open() as compressed:
        for some in rows, rows[::2]:
            report = load_typed(db, tmp_path, some, **options)
            assert report == load_typed(compressed, tmp_path, some, codec="rows", **options)
            assert edges_in(db, directed) == (expected := edges_in(compressed, directed))
            db.check()
    db.query("MATCH (n {id: 0}) DETACH DELETE n")
    db.compact()
    db.check()
    assert edges_in(db, directed) == {edge: count for edge, count in expected.items() if 0 not in edge[:2]}
    layers = db.info()["layers"]
    assert "pending changes" in layers["R3"]["bytes"] and "pending changes" not in layers["R34"]["bytes"]


def test_a_repeat_in_a_small_layer_is_named_by_its_keys(db, tmp_path):
    rows = [(i, i + 1, f"R{i}", None) for i in range(40)]
    with pytest.raises(gstore.InputError, match="from 7 to 8 comes more than once in 'R7'"):
        load_typed(db, tmp_path, [*rows, rows[7]], duplicates="error")


def test_many_labels_find_the_unlabelled_nodes(db, tmp_path):
    db.load([(i, i + 1) for i in range(50)])
    (tmp_path / "nodes.csv").write_text(":ID,:LABEL\n" + "".join(f"{i // 2},L{i:03}\n" for i in range(120)))
    assert db.load_nodes(tmp_path / "nodes.csv").nodes == 120 - 51
    linked = db.query("MATCH (a)-->() RETURN labels(a) ORDER BY a.id")
    assert list(linked) == [([f"L{2 * i:03}"],) for i in range(50)]


def test_a_commit_that_adds_a_table_does_not_list_the_others_again(db, path):
    db.load([(1, 2), (2, 3)])
    db.info()
    before = db._store._head.checkpoint
    for n in range(10):
        db.query(f"MATCH (a {{id: 1}}) CREATE (a)-[:R{n}]->(:L{n} {{p{n}: {n}}})")
        db.load([(1, 3, n)], layer=f"LOADED{n}")
    with db.transaction() as tx:
        tx.load([(3, 1)], layer="GONE")
        tx.drop_layer("GONE")
    assert db._store._head.checkpoint == before
    read = "MATCH ({id: 1})-[r]->(b) RETURN count(r), sum(r.weight), sum(b.p7), count(DISTINCT labels(b))"
    assert elsewhere(lambda: list(gstore.open(path).query(read))) == list(db.query(read)) == [(21, 45, 7, 11)]
