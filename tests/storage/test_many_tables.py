"""Costs in proportion to the layers, labels and properties. Memory stands in for time, which varies."""

import tracemalloc

import pytest

import gstore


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
    assert peak_bytes(work, 1600) < 6 * peak_bytes(work, 400)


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
