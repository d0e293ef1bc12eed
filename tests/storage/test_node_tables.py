"""Bulk writes and reads of nodes, through a table's base, patch and delta, beside plain Python."""

import datetime
import math
import random

import numpy as np
import pytest

import gstore
from gstore.runtime.budget import Budget
from gstore.storage.columns import column_segment
from gstore.storage.estimates import edge_column_bytes, node_column_bytes
from gstore.storage.sorting import EdgeChunk, sort_edges
from gstore.types.ordering import equals, order_key
from gstore.vectors.objects import vector_of
from gstore.vectors.strings import DictionaryVector
from tests.storage.samples import sample

SIZE = 9000


def numbers(nodes):
    return np.array(list(nodes), np.int32)


def assert_agrees(snapshot, values, labelled, rng):
    size = len(values)
    assert snapshot.node_count == size
    for nodes in [rng.sample(range(size), 5), rng.choices(range(size), k=1500)]:
        assert repr(snapshot.node_values(numbers(nodes), "p").to_list()) == repr([values[n] for n in nodes])
        assert snapshot.has_label(numbers(nodes), "A").tolist() == [node in labelled for node in nodes]
        assert repr([snapshot.node_value(node, "p") for node in nodes[:50]]) == repr(
            [values[n] for n in nodes[:50]]
        )
    for span in slice(0, 4000), slice(4000, size):
        assert repr(snapshot.node_values(span, "p").to_list()) == repr(values[span])
        assert snapshot.has_label(span, "A").tolist() == [node in labelled for node in range(size)[span]]
    assert snapshot.nodes(["A"]).tolist() == sorted(labelled)
    holders, budget = {}, Budget()
    for node, value in enumerate(values):
        if equals(value, value, budget):
            holders.setdefault(order_key(value, budget), []).append(node)
    for count in 2, 60:
        sought = rng.sample(values, count)
        expected = [
            (row, n) for row, value in enumerate(sought) for n in holders.get(order_key(value, budget), ())
        ]
        rows, nodes = snapshot.find_nodes("p", vector_of(sought))
        assert list(zip(rows.tolist(), nodes.tolist(), strict=True)) == expected


@pytest.mark.parametrize(
    ("shape", "other", "indexed"),
    [
        ("dates", "dates", True),
        ("decimals", "rising", False),
        ("zoned", "seconds", True),
        ("categories", "categories", True),
        ("texts", "categories", False),
        ("urls", "urls", True),
        ("tags", "tags", False),
    ],
)
def test_bulk_writes(db, shape, other, indexed):
    rng, values, labelled = random.Random(0), sample(shape, SIZE), set(range(SIZE))
    live, spare = list(range(SIZE)), [*sample(shape, 500, 1), *sample(other, 500, 2), *[None] * 100]

    def change(writer, count):
        nodes, new = rng.choices(live, k=count), rng.choices(spare, k=count)
        writer.set_node_values(numbers(nodes), "p", vector_of(new))
        for node, value in zip(nodes, new, strict=True):
            values[node] = value
        writer.set_labels(numbers(nodes), "A", False)
        labelled.difference_update(nodes)

    def add(writer, count):
        new = rng.choices(spare[:500], k=count)
        first = writer.create_nodes(count, ["A"], {"p": vector_of(new)})
        values.extend(new)
        live.extend(range(first, first + count))
        labelled.update(range(first, first + count))

    def delete(writer, count):
        nodes = [live.pop(rng.randrange(len(live))) for _ in range(count)]
        writer.delete_nodes(numbers(nodes))
        labelled.difference_update(nodes)
        for node in nodes:
            values[node] = None

    with db._writing() as writer:
        writer.create_nodes(SIZE, ["A"], {"p": vector_of(values)})
        if indexed:
            writer.create_index("A", "p")
    base = db._snapshot().state.properties["p"].segments["values"]
    for steps in [[(add, 400), (change, 3)], [(change, 100)], [(delete, 400), (change, 400), (add, 2)]]:
        with db._writing() as writer:
            for step, count in steps:
                step(writer, count)
            assert_agrees(writer, values, labelled, rng)
        assert_agrees(db._snapshot(), values, labelled, rng)
        assert db._snapshot().state.properties["p"].segments["values"] is base
    db.check()
    with db._writing() as writer:
        change(writer, 4000)
    assert db._snapshot().state.properties["p"].is_compact
    assert_agrees(db._snapshot(), values, labelled, rng)
    assert db._snapshot().nodes().tolist() == live


@pytest.mark.parametrize("in_lists", [False, True])
def test_changes_keep_one_sorted_dictionary(db, in_lists):
    def stored(texts):
        return vector_of([[text] for text in texts] if in_lists else texts)

    with db._writing() as writer:
        writer.create_nodes(SIZE, [], {"p": stored(sample("categories", SIZE))})
    for count, text in (1, "new"), (500, "newer"), (2, "a"):
        with db._writing() as writer:
            writer.set_node_values(numbers(range(count)), "p", stored([f"{text}{n}" for n in range(count)]))
        reads = slice(0, 4000), slice(4000, SIZE), numbers(range(0, SIZE, 3))
        vectors = [db._snapshot().node_values(nodes, "p") for nodes in reads]
        texts = [vector.items if in_lists else vector for vector in vectors]
        assert all(isinstance(vector, DictionaryVector) for vector in texts)
        (dictionary,) = {vector.dictionary for vector in texts}
        assert dictionary.is_sorted and (entries := dictionary.entries.to_list()) == sorted(set(entries))
        assert vectors[0].item(0) == stored([f"{text}0"]).item(0)


def test_a_failed_statement_takes_its_bulk_writes_along(db):
    with db.transaction() as tx:
        with tx._writing() as writer:
            writer.create_nodes(100, ["A"], {"p": vector_of([1] * 100)})
        with pytest.raises(gstore.InputError, match="cannot hold a map"), tx._writing() as writer:
            writer.delete_nodes(numbers(range(50)))
            writer.create_nodes(100, ["A"], {"p": vector_of([[{}]] * 100)})
    assert list(db.query("MATCH (n:A) RETURN count(*), sum(n.p)")) == [(100, 100)]


@pytest.mark.parametrize(
    "stored", [[1, 2**53 + 1, 2**63 - 1, -(2**63)], [1.0, 2.0**53, 2.0**63, -0.0, 0.5, math.nan]]
)
@pytest.mark.parametrize(
    "sought", [[1, 0, 2**53, 2**53 + 1, 2**63 - 1], [1.0, 0.0, 0.5, 2.0**53, 2.0**63, -(2.0**63), math.nan]]
)
def test_ints_equal_floats_only_exactly(db, stored, sought):
    with db._writing() as writer:
        writer.create_nodes(10 * len(stored), [], {"p": vector_of(stored * 10)})
    rows, nodes = db._snapshot().find_nodes("p", vector_of(sought := [*sought, None] * 3))
    expected = [(row, node) for row, a in enumerate(sought) for node, b in enumerate(stored * 10) if a == b]
    assert list(zip(rows.tolist(), nodes.tolist(), strict=True)) == expected


@pytest.mark.parametrize("merged", [False, True])
def test_a_time_without_a_zone_counts_as_utc(db, merged):
    east, noon = datetime.timezone(datetime.timedelta(hours=2)), datetime.datetime(2020, 1, 1, 12)
    values = [
        noon,
        noon.replace(hour=14, tzinfo=east),
        noon.replace(tzinfo=east),
        datetime.time(1, tzinfo=east),
        datetime.time(0),
    ]
    db.query("UNWIND $values AS value CREATE ({p: value})", {"values": values})
    if merged:
        db.compact()
    snapshot = db._snapshot()
    assert snapshot.seek(None, "p", noon, noon).tolist() == [0, 1]
    assert snapshot.seek(None, "p", None, noon, True, False).tolist() == [2]
    assert snapshot.seek(None, "p", None, datetime.time(0), True, False).tolist() == [3]


@pytest.mark.parametrize(
    ("keys", "are_unique"),
    [
        (range(100, 200), True),
        (range(99, -1, -1), True),
        (range(1, 101), True),
        ([*range(100, 199), 100], False),
        (range(-199, -99), False),
        ([0.5] * 100, False),
    ],
)
def test_bulk_writes_notice_shared_keys(db, keys, are_unique):
    with db._writing() as writer:
        writer.create_nodes(101, [], {"id": vector_of([*range(100), -100])})
    with db._writing() as writer:
        writer.set_node_values(numbers(range(100)), "id", vector_of(list(keys)))
        assert writer.state.properties["id"].holds_unique_keys == are_unique
    assert (db._snapshot().keys(numbers(range(101))).dtype == np.int64) == are_unique


def test_nodes_share_no_lists(db):
    with db._writing() as writer:
        writer.create_nodes(
            20, ["B", "A"], {"flat": vector_of([[1]] * 20), "deep": vector_of([[[1], "a"]] * 20)}
        )
    for _ in range(2):
        for node in db._snapshot().nodes_at(numbers([3] * 20)):
            assert (node.labels, node.properties) == (("A", "B"), {"flat": [1], "deep": [[1], "a"]})
            node["flat"].clear()
            node["deep"][0].clear()


def test_the_cost_of_a_numbering_is_estimated_closely(db):
    rng, size = np.random.default_rng(0), 60_000
    columns = {
        "id": [f"key {number:06}" for number in range(size)],
        "group": [f"group {number // 500:03}" for number in range(size)],
        "time": np.cumsum(rng.integers(0, 9, size)).tolist(),
        "noise": rng.random(size).tolist(),
    }
    with db._writing() as writer:
        writer.create_nodes(size, [], {name: vector_of(values) for name, values in columns.items()})
        writer.set_labels(numbers(range(size // 2)), "A", True)
    snapshot, estimates, sizes = db._snapshot(), [], []
    for nodes in np.arange(size), rng.permutation(size):
        estimates.append(node_column_bytes(snapshot, nodes))
        tables = snapshot.state.tables()
        moved = [table.rewritten(name == "id", Budget(), np.argsort(nodes)) for _, name, table in tables]
        sizes.append(sum(segment.size for table in moved for segment in table.segments.values()))
    assert estimates[1] - estimates[0] == pytest.approx(sizes[1] - sizes[0], rel=0.1)


def test_the_cost_of_a_numbering_in_edge_columns_is_estimated_closely():
    rng, size, budget = np.random.default_rng(0), 5000, Budget()
    sources, targets = np.sort(rng.integers(0, size, 80_000)), rng.integers(0, size, 80_000)
    chunk = EdgeChunk(80_000, lambda rows: (sources[rows], targets[rows]), {"id": vector_of(range(80_000))})
    edges, estimates, sizes = sort_edges([chunk], size, True, budget), [], []
    for nodes in np.arange(size), rng.permutation(size):
        estimates.append(edge_column_bytes(edges, nodes))
        sizes.append(column_segment(edges.renumbered(np.argsort(nodes), size, budget).columns["id"]).size)
    assert estimates[1] - estimates[0] == pytest.approx(sizes[1] - sizes[0], rel=0.1)


def test_an_array_may_be_reused_before_the_commit(db):
    values = np.arange(100)
    with db.transaction() as tx:
        tx.load_nodes({"id": values, "p": values})
        values[:] = 0
    assert list(db.query("MATCH (n) RETURN sum(n.id), sum(n.p)")) == [(4950, 4950)]


@pytest.mark.parametrize("label", ["Range", "Scattered"])
def test_labels_of_many_nodes_before_and_after_a_write(label):
    with gstore.open() as db:
        db.query("UNWIND range(0, 4999) AS i CREATE (:Node {id: i})")
        db.query("MATCH (n) WHERE 100 <= n.id < 4000 SET n:Range")
        db.query("MATCH (n) WHERE n.id % 3 = 0 SET n:Scattered")
        holders = set(range(100, 4000) if label == "Range" else range(0, 5000, 3))
        for dropped in (3999, 300):
            rows = db.query(f"MATCH (n) WITH n ORDER BY n.id DESC RETURN n.id, n:{label}")
            assert {key for key, has_label in rows if has_label} == holders
            db.query(f"MATCH (n {{id: $key}}) REMOVE n:{label}", {"key": dropped})
            holders.discard(dropped)
