"""The order of the nodes is the one that makes the whole file smallest."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import gstore

NODES = 6000


def shuffled_caves():
    edges = np.array(nx.connected_caveman_graph(NODES // 10, 10).edges)
    return np.random.default_rng(0).permutation(NODES)[edges]


def stored_order(db, name="id"):
    snapshot = db._snapshot()
    return snapshot.node_values(snapshot.nodes(), name).to_list()


def is_sorted(values):
    return values == sorted(values)


@pytest.mark.parametrize("text", [False, True])
def test_shuffled_keys_give_way_to_communities(text):
    edges = shuffled_caves()
    edges = np.char.add("https://example.org/", edges.astype(str)) if text else edges
    table = pa.table({"source": edges[:, 0], "target": edges[:, 1], "weight": np.arange(len(edges))})
    with gstore.open() as db:
        db.load(table, directed=False)
        assert not is_sorted(stored_order(db))
        assert db.info()["layers"]["EDGE"]["bits_per_arc"] < 4
        rows = db.query("MATCH (a)-[e]-(b) WHERE a.id < b.id RETURN a.id, b.id ORDER BY e.weight")
        assert [list(row) for row in rows] == np.sort(edges).tolist()


def test_properties_that_follow_the_keys_hold_their_order():
    rises = np.random.default_rng(1).integers(1, 4, (8, NODES)).cumsum(axis=1)
    with gstore.open() as db:
        db.load_nodes(pa.table({"id": np.arange(NODES)} | {f"p{i}": row for i, row in enumerate(rises)}))
        db.load(shuffled_caves(), directed=False)
        assert is_sorted(stored_order(db))


def test_a_small_gain_does_not_pay_for_a_permutation():
    rng = np.random.default_rng(2)
    sources = rng.integers(NODES, size=3 * NODES)
    with gstore.open() as db:
        db.load(np.column_stack([sources, (sources + rng.integers(1, 200, len(sources))) % NODES]))
        assert is_sorted(stored_order(db))


@pytest.mark.parametrize("shared_keys", [True, False])
def test_labels_with_properties_of_their_own_stay_apart(shared_keys):
    rng = np.random.default_rng(3)
    keys = [np.arange(NODES)] * 2 if shared_keys else rng.permutation(2 * NODES).reshape(2, -1)
    edges = np.column_stack([rng.choice(some, 4 * NODES) for some in keys])
    with gstore.open() as db:
        for label, some in zip(["User", "Film"], keys, strict=True):
            columns = {f"{label}{i}": rng.random(NODES) for i in range(3)}
            db.load_nodes(pa.table({"id": some, "kind": [label] * NODES} | columns), label=label)
        db.load(edges, source_label="User", target_label="Film")
        for _ in range(2):
            assert stored_order(db, "kind") == ["User"] * NODES + ["Film"] * NODES
            found = db.query("MATCH (u:User)-->(f:Film) RETURN u.id, f.id")
            assert set(map(tuple, found)) == set(map(tuple, edges.tolist()))
            db.compact()


def test_a_bare_label_does_not_break_up_a_good_order():
    ring = np.array(nx.circulant_graph(NODES, range(1, 5)).edges)
    with gstore.open() as db:
        db.load(ring, directed=False)
        db.query("MATCH (n) WHERE n.id % 3 = 0 SET n:Third")
        db.compact()
        assert is_sorted(stored_order(db))
