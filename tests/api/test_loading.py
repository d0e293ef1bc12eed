"""The rules by which a load finds nodes, reads keys and treats duplicates."""

import collections
import datetime

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import gstore
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.storage.load import pool


def nodes_of(db):
    snapshot = db._snapshot()
    return sorted(((node.labels, node.properties) for node in snapshot.nodes_at(snapshot.nodes())), key=repr)


def names_of(db):
    return [(*labels, properties["id"]) for labels, properties in nodes_of(db)]


def edges_of(db, layer="EDGE"):
    snapshot, edges = db._snapshot(), []
    for sources, targets, columns in snapshot.edge_batches(layer, Budget()):
        ends = [snapshot.node_values(nodes, "id").to_list() for nodes in (sources, targets)]
        edges += zip(*ends, *(column.to_list() for column in columns.values()), strict=True)
    if not snapshot.layer(layer).directed:
        edges = [(*sorted(edge[:2]), *edge[2:]) for edge in edges]
    return sorted(edges, key=lambda edge: edge[:2])


def people(*keys, **columns):
    return pa.table({"id": keys, **columns})


def test_a_labelled_row_takes_its_own_node_or_else_an_unlabelled_one(db):
    db.load([(1, 2)])
    db.load_nodes(people(1, 3), label="Person")
    report = db.load_nodes(people(1, 2, 3), label="Post")
    assert report.nodes == 2
    assert names_of(db) == [("Person", 1), ("Person", 3), ("Post", 1), ("Post", 2), ("Post", 3)]
    assert db.load([(3, 1)], layer="WROTE", source_label="Person", target_label="Post").nodes == 0
    (post,) = db.neighbors(("Person", 3))
    assert (post.labels, post["id"]) == (("Post",), 1)
    assert db.neighbors(("Person", 1)).tolist() == [2]


def test_one_unlabelled_node_does_not_get_the_labels_of_both_ends(db):
    db.load_nodes(people(1))
    db.load([(1, 1)], source_label="A", target_label="B")
    assert names_of(db) == [("A", 1), ("B", 1)]


@pytest.mark.parametrize("from_file", [False, True])
def test_ends_with_different_labels_keep_their_own_types_of_key(db, tmp_path, from_file):
    (file := tmp_path / "bought.csv").write_text("source,target\n1,apple\n2,7\n")
    rows = file if from_file else [(1, "apple"), (2, "7")]
    db.load(rows, source_label="User", target_label="Item")
    assert sorted(db.query("MATCH (u:User)-->(i:Item) RETURN u.id, i.id")) == [(1, "apple"), (2, "7")]


def test_with_no_label_the_key_alone_decides(db):
    db.load_nodes(people(1, 2), label="Person")
    db.load_nodes(people(2), label="Post")
    assert db.load([(1, 3)]).nodes == 1
    with pytest.raises(gstore.InputError, match=r"key 2 fits 2 nodes: Person, Post"):
        db.load([(8, 9), (1, 2)])
    assert db.info()["nodes"] == 4


def test_a_bare_end_finds_the_node_that_the_same_load_labels(db):
    db.load([(1, 2), (2, 3)], source_label="A")
    assert names_of(db) == [("A", 1), ("A", 2), (3,)]


def test_the_edges_of_a_graph_join_its_own_nodes(db):
    db.load_nodes(people(1, 2), label="Post")
    graph = nx.DiGraph([(1, 2)])
    nx.set_node_attributes(graph, "Person", "label")
    db.load(graph)
    assert [node.labels for node in db.neighbors(("Person", 1))] == [("Person",)]


def test_several_labels_add_to_a_node_that_has_any_of_them(db):
    db.load_nodes(people(1), label=["Person", "Admin"])
    db.load_nodes(people(1, 2), label=["Person", "Employee"])
    assert names_of(db) == [("Admin", "Employee", "Person", 1), ("Employee", "Person", 2)]


def test_a_later_row_wins_and_a_null_erases_nothing(db):
    db.load_nodes(people(1, 2, age=[30, 40], name=["a", "b"]))
    report = db.load_nodes(people(1, 2, 1, age=[31, None, 32]))
    assert (report.nodes, report.merged) == (0, 1)
    assert [properties for _, properties in nodes_of(db)] == [
        {"id": 1, "age": 32, "name": "a"},
        {"id": 2, "age": 40, "name": "b"},
    ]


def test_a_later_load_reads_keys_as_the_type_in_use(db, tmp_path):
    db.load([("7", "x")])
    (file := tmp_path / "more.txt").write_text("7 8\n")
    db.load(file)
    db.load_nodes(people(7), label="Seven")
    assert names_of(db) == [("Seven", "7"), ("8",), ("x",)]


def test_a_key_that_is_not_of_the_type_in_use_is_refused_with_its_line(db, tmp_path):
    db.load([(7, 8)])
    (file := tmp_path / "more.txt").write_text("7 9\n8 007\n")
    with pytest.raises(gstore.InputError, match="007") as refusal:
        db.load(file)
    assert refusal.value.line == 2
    assert names_of(db) == [(7,), (8,)]
    assert db.load(file, key_type="text").nodes == 4
    with pytest.raises(gstore.InputError, match="key_type"):
        db.load([(7, 7)])
    assert db.load([(9, 9)]).nodes == 0


def test_each_label_keeps_its_own_type_of_key(db, tmp_path):
    db.load_nodes(people(1, 2), label="Person")
    db.load_nodes(people("rock", "1"), label="Tag")
    (file := tmp_path / "likes.txt").write_text("1 rock\n2 1\n3 2\n")
    db.load(file, source_label="Person", target_label="Tag")
    assert edges_of(db) == [(1, "rock"), (2, "1"), (3, "2")]
    with pytest.raises(gstore.InputError, match="'x' is not an int"):
        db.load([("x", "rock")], source_label="Person", target_label="Tag")


def test_sparse_and_negative_keys_stay_as_they_are(db):
    pairs = [(-(2**63), 2**63 - 1), (0, 5_000_000_000), (5_000_000_000, -3)]
    assert db.load(pairs).nodes == 5
    assert edges_of(db) == pairs


def test_duplicates_and_loops_in_an_undirected_file(db):
    report = db.load([tuple(pair) for pair in ["ab", "ba", "ab", "bc", "ca", "cc"]], directed=False)
    assert (report.nodes, report.edges, report.merged) == (3, 4, 2)
    assert "Merged 2 repeated rows" in str(report)
    assert db.info()["layers"]["EDGE"]["arcs"] == 7


@pytest.mark.parametrize(
    ("duplicates", "expected"),
    [
        ("identical", [(1, 2, "a", 1.0), (1, 2, None, 1.0), (1, 2, "b", 2.5), (3, 3, None, None)]),
        (
            "keep",
            [(1, 2, "a", 1.0), (1, 2, None, 1.0), (1, 2, "a", 1.0), (1, 2, "b", 2.5), (3, 3, None, None)],
        ),
        ("sum", [(1, 2, "a", 5.5), (3, 3, None, None)]),
    ],
)
def test_rules_for_duplicates(db, duplicates, expected):
    rows = {"source": [1, 2, 2, 3, 1], "target": [2, 1, 1, 3, 2], "weight": [1, 1, 1, None, 2.5]}
    report = db.load(
        pa.table(rows | {"note": ["a", None, "a", None, "b"]}), directed=False, duplicates=duplicates
    )
    assert edges_of(db) == expected
    assert report.merged == 5 - len(expected)
    assert any("'note'" in note for note in report.notes) == (duplicates == "sum")


def test_a_row_is_identical_whether_its_number_was_read_as_an_int_or_a_float(db):
    db.load([(1, 2, 1), (2, 3, 0)])
    assert db.load([(1, 2, 1.0), (2, 3, -0.0), (3, 4, 0.5)]).merged == 2
    assert db.load([(1, 2, {"weight": True})]).merged == 0


def test_sum_counts_rows_that_have_no_numbers_and_never_wraps(db):
    db.load([(1, 2), (1, 2), (2, 1)], duplicates="sum")
    assert edges_of(db) == [(1, 2, 2), (2, 1, 1)]
    with pytest.raises(gstore.LimitError, match="64-bit"):
        db.load([(1, 2, 2**62), (1, 2, 2**62)], duplicates="sum")


def test_a_layer_keeps_its_direction_and_codec(db):
    db.load([(1, 2)], directed=False, codec="rows")
    db.load([(3, 2)])
    assert db.neighbors(2).tolist() == [1, 3]
    assert db.info()["layers"]["EDGE"]["codec"] == "rows"
    with pytest.raises(gstore.InputError, match="'EDGE' is undirected"):
        db.load([(4, 5)], directed=True)


def test_a_small_load_leaves_a_large_layer_as_it_is(db):
    db.load([(n, n + 1, 1) for n in range(500)])
    stored = db._snapshot().layer("EDGE").stored
    report = db.load([(0, 1, 1), (0, 1, 2), (9, 0, 3)])
    assert (report.edges, report.merged) == (2, 1)
    assert db._snapshot().layer("EDGE").stored is stored
    assert edges_of(db)[:2] == [(0, 1, 1), (0, 1, 2)]


def test_properties_keep_their_types(db):
    moment = datetime.datetime(2021, 3, 4, 5, 6, 7, 8)
    values = {"b": True, "i": -5, "f": 2.0, "t": "ü", "d": moment.date(), "m": moment, "l": [1, None, 3]}
    values |= {"z": moment.replace(tzinfo=datetime.UTC), "c": moment.time(), "s": datetime.timedelta(3)}
    columns = {name: [value, None] for name, value in values.items()}
    db.load_nodes(people(1, 2, **columns))
    db.load(pa.table({"source": [1, 2], "target": [2, 1], **columns}))
    assert repr(db._snapshot().node(db._snapshot().resolve(1)).properties) == repr({"id": 1} | values)
    assert repr(edges_of(db)[0][2:]) == repr(tuple(values[name] for name in sorted(values)))
    assert edges_of(db)[1][2:] == (None,) * len(values)


@pytest.mark.parametrize(
    ("spelling", "directed", "duplicates"),
    [("{}", True, None), ("{}", False, "sum"), ("{}000000007", False, "identical"), ("k{}", True, "keep")],
)
def test_a_load_that_spills_and_sorts_in_runs(path, monkeypatch, spelling, directed, duplicates):
    kind = str if "k" in spelling else int
    rows = np.random.default_rng(0).integers(1, [700, 700, 3], (60_000, 3)).tolist()
    rows = [
        (kind(spelling.format(u)), kind(spelling.format(v)), w)[: 3 if duplicates else 2] for u, v, w in rows
    ]
    names = ["source", "target", "weight"][: len(rows[0])]
    table = pa.Table.from_batches(pa.table(list(zip(*rows, strict=True)), names).to_batches(7000))
    expected = [row if directed else (*sorted(row[:2]), *row[2:]) for row in rows]
    if duplicates == "sum":
        sums = collections.Counter(row[:2] for row in expected for _ in range(row[2]))
        expected = [(*pair, weight) for pair, weight in sums.items()]
    spills, watch = [], spill._watch
    monkeypatch.setattr(spill, "_watch", lambda *arguments: spills.append(watch(*arguments)))
    monkeypatch.setattr(pool, "_FEWEST_TO_MERGE", 100)
    with gstore.open(path, memory=1_000_000) as db:
        for half in table[:40_000], table[40_000:]:
            db.load(half, directed=directed, codec="rows", duplicates=duplicates or "identical")
        db.compact()
    assert spills
    assert sorted(file.name for file in path.parent.iterdir()) == [path.name, f"{path.name}-lock"]
    with gstore.open(path) as db:
        assert sorted(edges_of(db)) == sorted(expected if duplicates == "keep" else set(expected))
        db.check()


def test_the_order_of_rows_and_of_earlier_writes_has_no_effect_on_the_layout():
    ring = [(f"n{n}", f"n{(n + 1) % 12}") for n in range(12)]
    layouts = []
    for rows in ring, ring[::-1]:
        with gstore.open() as db:
            with db._writing() as writer:
                writer.create_node([], {"id": rows[3][0]})
            db.load(rows, directed=False)
            layouts.append(db._snapshot().keys(np.arange(12)).tolist())
    assert layouts[0] == layouts[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codec": "row"}, "did you mean 'rows'"),
        ({"duplicates": "summ"}, "did you mean 'sum'"),
        ({"undirected": True}, "load has no option 'undirected'; did you mean 'directed'"),
        ({"grouping": "size"}, "the codec 'auto' has no option 'grouping'"),
        ({"layer": ""}, "layer must be a name"),
        ({"source_label": 5}, "source_label must be a name"),
        ({"directed": "no"}, "directed cannot be"),
        ({"key_type": int}, "key_type cannot be"),
    ],
)
def test_bad_options_are_refused(db, options, message):
    with pytest.raises(gstore.InputError, match=message):
        db.load([(1, 2)], **options)


def test_a_missing_file_or_bad_line_leaves_the_database_as_it_was(db, path, tmp_path):
    db.load([(1, 2)])
    before = path.read_bytes()
    (file := tmp_path / "ragged.csv").write_text("1,2\n3\n4,5\n")
    with pytest.raises(gstore.InputError, match=r"ragged\.csv, line 2"):
        db.load(file)
    with pytest.raises(gstore.InputError, match=r"absent\.csv"):
        db.load(tmp_path / "absent.csv")
    assert path.read_bytes() == before


def test_astro_ph(db, data):
    report = db.load(data / "graphs/astro-ph.graph.gz")
    assert (report.nodes, report.edges) == (16_706, 121_251)
    assert len(db.neighbors(1)) == 36


def test_a_value_that_cannot_be_stored_names_its_column(db):
    with pytest.raises(gstore.InputError, match="in the column 'tags': a property cannot hold a complex"):
        db.load([{"source": 1, "target": 2, "tags": 1j}])
    assert db.info()["nodes"] == 0
