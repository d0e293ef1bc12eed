"""Transactions, and what writes do to the compressed layers."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

import gstore
from gstore.layer.rows import Rows
from gstore.storage.writer import Writer
from tests.graphs import CODECS

COUNT = "MATCH (n) RETURN count(n)"
TRIANGLE = [(0, 1), (1, 2), (2, 0)]


def test_a_transaction_reads_its_writes_and_others_wait_for_its_commit(db):
    with db.transaction() as transaction:
        transaction.load([(1, 2)])
        transaction.query("MATCH (b {id: 2}) CREATE (b)-[:EDGE]->({id: 3})")
        assert transaction.neighbors(1, hops=2).tolist() == [2, 3]
        assert transaction.matrix().sum() == transaction.count_matches([(0, 1)]) == 2
        assert db.query(COUNT).scalar() == 0
    assert db.has_edge(2, 3)
    with pytest.raises(gstore.Error, match="has ended"):
        transaction.query(COUNT)


def test_an_exception_rolls_everything_back(db):
    db.load([(1, 2)])
    with pytest.raises(KeyboardInterrupt), db.transaction() as transaction:
        transaction.drop_layer("EDGE")
        transaction.load([(5, 6)], layer="OTHER")
        transaction.query("MATCH (n {id: 1}) DELETE n")
        raise KeyboardInterrupt
    assert (db.info()["nodes"], list(db.info()["layers"])) == (2, ["EDGE"])


def test_a_failed_call_undoes_only_itself(db):
    failing = "UNWIND [1, 0] AS n CREATE (a:Half)-[:E]->() WITH a, n SET a.x = 1 / n"
    with pytest.raises(gstore.QueryError):
        db.query(failing)
    with db.transaction() as transaction:
        transaction.query("CREATE (:Kept)")
        with pytest.raises(gstore.QueryError):
            transaction.query(failing)
        with pytest.raises(gstore.InputError):
            transaction.load([(1, 2), (1, 2)], duplicates="error")
    assert (db.info()["nodes"], db.info()["labels"], db.info()["layers"]) == (1, {"Kept": 1}, {})


def test_a_call_whose_undoing_is_interrupted_is_never_committed(db, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    db.query("CREATE ({x: 1})")
    monkeypatch.setattr(Writer, "_undo", interrupt)
    with (
        pytest.raises(gstore.Error, match="rolled back"),
        db.transaction() as transaction,
        pytest.raises(KeyboardInterrupt),
    ):
        transaction.query("MATCH (a) SET a.x = 0 WITH a SET a.x = 1 / a.x")
    assert db.query("MATCH (a) RETURN a.x").scalar() == 1


def test_a_node_that_was_never_committed_names_no_other(db):
    create = "CREATE (n {id: $key})-[:E]->(n) RETURN n"
    with db.transaction() as transaction:
        kept = transaction.query(create, {"key": "kept"}).scalar()
        assert transaction.neighbors(kept).tolist() == ["kept"]
    with db.transaction() as transaction:
        seen = transaction.query("MATCH (n) RETURN n").scalar()
        undone = transaction.query(create, {"key": "undone"}).scalar()
        transaction.rollback()
    successor = db.query(create, {"key": "successor"}).scalar()
    assert (successor.identity, seen) == (undone.identity, kept)
    assert successor != undone
    assert db.has_edge(kept, seen)
    with pytest.raises(gstore.InputError, match="not committed"):
        db.neighbors(undone)


def test_elements_of_a_backup_are_not_those_of_its_original(db, path):
    db.backup(copy := path.with_name("copy"))
    create = "CREATE (n {id: $key})-[e:E]->(n) RETURN n, e"
    with gstore.open(copy) as other:
        ((node, edge),), ((_, other_edge),) = db.query(create, {"key": 1}), other.query(create, {"key": 2})
        assert edge != other_edge
        with pytest.raises(gstore.InputError, match="no node has the key 1"):
            other.neighbors(node)


def test_a_lazy_reader_keeps_the_state_at_which_it_began(db):
    with db.transaction() as transaction:
        transaction.query(
            "CREATE (hub {id: 0}) WITH hub UNWIND range(1, 400) AS n CREATE (hub)-[:E]->({id: n})"
        )
        rows, matrix = transaction.query("MATCH (a)<--()-->(b) RETURN a.id + b.id"), transaction.matrix()
        transaction.query("MATCH (n) DETACH DELETE n")
    assert sum(total for (total,) in rows) == 399 * 400 * 401
    assert matrix.sum() == 400


def test_a_transaction_that_is_dropped_or_closed_commits_nothing(path):
    with gstore.open(path) as db:
        db.transaction().query("CREATE ()")
        with pytest.raises(gstore.Error, match="rolled back"), db.transaction() as transaction:
            transaction.query("CREATE ()")
            db.close()
    with gstore.open(path) as db, db.transaction() as transaction:
        assert transaction.query(COUNT).scalar() == 0


def test_threads_lose_no_update_and_may_hand_a_transaction_on():
    def increment(_):
        with db.transaction() as transaction:
            count = transaction.query("MATCH (c) RETURN c.n").scalar()
            transaction.query("MATCH (c) SET c.n = $n", {"n": count + 1})
        return db.query("MATCH (c) RETURN c.n").scalar() > count

    with gstore.open(timeout=60) as db, ThreadPoolExecutor(4) as threads:
        transaction = db.transaction()
        transaction.query("CREATE ({n: 0})")
        threads.submit(transaction.commit).result()
        assert all(threads.map(increment, range(400)))
        assert db.query("MATCH (c) RETURN c.n").scalar() == 400


@pytest.mark.parametrize("codec", CODECS)
def test_every_operator_sees_an_edge_deleted_from_a_block(db, codec):
    db.load(list(itertools.combinations(range(20), 2)), directed=False, codec=codec)
    db.query("MATCH ({id: 3})-[e]-({id: 11}) DELETE e")
    assert not db.has_edge(11, 3)
    assert 11 not in db.neighbors(3)
    assert db.count_matches(TRIANGLE, distinct=True) == 1140 - 18
    assert (db.matrix() ** 2)[3, 3] == 18
    assert sorted(len(members) for (members,) in db.call("cliques")) == [19, 19]


def test_a_graph_built_by_small_writes_ends_up_compressed():
    edges = [
        (20 * group + u, 20 * group + v)
        for group in range(30)
        for u in range(20)
        for v in range(20)
        if u != v
    ]
    create = "UNWIND $edges AS edge MERGE (a {id: edge[0]}) MERGE (b {id: edge[1]}) CREATE (a)-[:E]->(b)"
    with gstore.open() as db:
        for start in range(0, len(edges), 20):
            db.query(create, {"edges": edges[start : start + 20]})
        layer = db.info()["layers"]["E"]
        assert layer["edges"] == len(edges)
        assert layer["block_arcs"] > 0.8 * len(edges)
        assert layer["bits_per_arc"] < 12
        db.check()


def test_a_saved_matrix_never_adds_to_a_layer(db):
    db.load([(1, 2), (2, 3)])
    square = db.matrix() ** 2
    square.save("SQUARE")
    with pytest.raises(gstore.InputError, match="already a layer"):
        square.save("SQUARE")
    assert db.neighbors(1, layer="SQUARE").tolist() == [3]


@pytest.mark.parametrize("compact", [False, True])
def test_a_saved_matrix_joins_the_nodes_that_it_was_made_from(db, compact):
    db.query("CREATE (:Gone {id: 0}), (:Person {id: 1})-[:SAW]->(:Film {id: 1}), (:Keyless)")
    seen_by, identity = db.matrix().T, db.matrix() ** 0
    db.query("MATCH (n:Gone) DELETE n")
    if compact:
        db.compact()
    assert seen_by[[("Film", 1), ("Film", 1)]].save("SEEN_BY").edges == 1
    rows = db.query("MATCH (a)-[e:SEEN_BY]->(b) RETURN labels(a), labels(b), e.weight")
    assert list(rows) == [(["Film"], ["Person"], 1)]
    with pytest.raises(gstore.InputError, match="Gone"):
        identity.save("SAME")


@pytest.mark.parametrize("directed", [True, False])
def test_deleting_a_hub_decodes_its_row_only_a_few_times(db, monkeypatch, directed):
    db.load([(500, leaf, leaf) for leaf in range(1000)], directed=directed, codec="rows")
    decoded, row = [], Rows.row
    monkeypatch.setattr(
        Rows, "row", lambda *arguments: decoded.append(len(found := row(*arguments))) or found
    )
    with db.transaction() as transaction:
        transaction.query("MATCH ({id: 500})-[e]->() SET e.seen = true")
        transaction.query("MATCH (hub {id: 500}) DETACH DELETE hub")
        assert 1000 <= sum(decoded) < 20_000
    assert db.info()["layers"]["EDGE"]["edges"] == 0


def test_a_few_large_values_do_not_stay_in_the_log():
    with gstore.open() as db:
        for n in range(40):
            db.query("CREATE ({id: $n, blob: $blob})", {"n": n, "blob": bytes([n]) * 500_000})
        assert len(db._snapshot().state.properties["blob"].delta) < 30
        assert db.query("MATCH (n {id: 7}) RETURN n.blob").scalar() == bytes([7]) * 500_000
