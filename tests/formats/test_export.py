"""Exports are read back by other libraries and by gstore, and a dump loses nothing."""

import csv
import datetime
import gzip
import itertools
import math
import os
import random
import sys

import networkx as nx
import numpy as np
import pyarrow.parquet
import pytest
import scipy.io

import gstore
from gstore.formats.spelling import cell_text
from gstore.formats.writers.texts import texts_of
from gstore.vectors.objects import vector_of
from tests.formats.support import read
from tests.formats.test_fuzzing import damaged

AWKWARD = ["=1+1", "#tag", " padded ", 'a "quote", a comma', "two\nlines", "<&>", "é", "007"]
ZONE = datetime.timezone(datetime.timedelta(hours=2))
VALUES = [
    *(
        1,
        1.0,
        True,
        "1",
        "",
        "\0\r\ud800",
        2**63 - 1,
        -0.0,
        math.inf,
        math.nan,
        0.1 + 0.2,
        b"\xff",
        [],
        [1, "a", [2.0]],
    ),
    *(datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2, 3, tzinfo=ZONE), datetime.time(1, 2, 3, 4)),
    datetime.timedelta(-1, 5, 6),
]


@pytest.fixture
def db():
    with gstore.open() as database:
        yield database


def contents(db):
    """Everything in a database, spelled out so that types and NaN compare, and free of node numbers."""
    snapshot = db._snapshot()

    def spelled(properties):
        return repr(sorted(properties.items(), key=lambda item: item[0]))

    names = {int(x): (snapshot.labels_of(x), spelled(snapshot.node_properties(x))) for x in snapshot.nodes()}
    layers = {}
    for layer, facts in db.info()["layers"].items():
        edges = []
        for sources, targets, columns in snapshot.edge_batches(layer, db._budget()):
            values = {name: column.to_list() for name, column in columns.items()}
            for row, ends in enumerate(zip(sources.tolist(), targets.tolist(), strict=True)):
                ends = [names[end] for end in ends]
                properties = {name: column[row] for name, column in values.items() if column[row] is not None}
                edges.append((ends if facts["directed"] else sorted(ends), spelled(properties)))
        layers[layer] = facts["directed"], sorted(edges)
    return sorted(names.values()), layers, snapshot.indexes


def reloaded(*paths, **options):
    with gstore.open() as other:
        for path in paths:
            other.load_nodes(path) if "nodes" in path.name else other.load(path, **options)
        return contents(other)


def fill_plainly(db):
    db.load_nodes(
        [{"id": key, "age": at or None, "ok": True} for at, key in enumerate(AWKWARD)], label=["A", "B"]
    )
    db.load_nodes(["alone"])
    db.load([(u, v, {"weight": 2.0, "note": v}) for u, v in itertools.pairwise(AWKWARD)], layer="X")
    db.load([("é", "é", {"n": 1}), ("é", "é", {"n": 2})], layer="Y")


def fill_awkwardly(db):
    db.load(nx.karate_club_graph(), layer="a `layer`")
    db.load([], layer="EMPTY", directed=False)
    with db._writing() as writer:
        nodes = [
            writer.create_node(["L", "a:b;c"][: at % 3], {"value": value}) for at, value in enumerate(VALUES)
        ]
        nodes += [writer.create_node([label], {"id": key}) for label in "PQ" for key in (7, "7")]
        for node, value in zip(nodes, VALUES, strict=False):
            for _ in range(2):
                writer.create_edge("MIXED", nodes[-1], node, {"value": value})
            writer.create_edge("a `layer`", node, nodes[-2], {"weight": value})
        writer.delete_node(writer.resolve(0), True)
        writer.create_index("L", "value")


@pytest.mark.parametrize("name", ["all.dump", "all.dump.xz"])
def test_a_dump_loads_back_without_loss(db, tmp_path, name):
    fill_awkwardly(db)
    db.export(tmp_path / name)
    assert reloaded(tmp_path / name) == contents(db)


def test_a_dump_survives_being_saved_in_utf_16(db, tmp_path):
    fill_plainly(db)
    db.export(path := tmp_path / "all.dump")
    path.write_text(path.read_text(), "utf-16", newline="\r\n")
    assert reloaded(path) == contents(db)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "graphml"])
def test_names_are_not_misread_on_the_way_back(db, tmp_path, suffix):
    db.load_nodes([(1, {"~id": 5, "a:date": "x"})], label="foaf:Person")
    db.export(path := tmp_path / f"a.{suffix}", nodes=suffix != "graphml")
    ((labels, properties),) = read(path, nodes=True).nodes.values()
    assert labels == ("foaf:Person",)
    assert {name.rstrip("_"): value for name, value in properties.items()} == {"~id": 5, "a:date": "x"}


def test_a_damaged_dump_is_refused_whole(db, tmp_path):
    fill_plainly(db)
    db.export(path := tmp_path / "all.dump")
    whole, rng = path.read_text(), random.Random(1)
    with gstore.open() as other:
        for content in [whole[: whole.rindex('{"crc')].encode(), *(damaged(whole, rng) for _ in range(150))]:
            if content.strip() != whole.encode().strip():
                path.write_bytes(content)
                with pytest.raises(gstore.InputError):
                    other.load(path)
        assert other.info()["nodes"] == 0


@pytest.mark.parametrize(
    ("suffix", "options"), [("csv", {"raw": True}), ("tsv.gz", {"raw": True}), ("parquet", {})]
)
def test_tables_load_back(db, tmp_path, suffix, options):
    fill_plainly(db)
    db.export(nodes := tmp_path / f"nodes.{suffix}", nodes=True, **options)
    db.export(edges := tmp_path / f"edges.{suffix}", **options)
    assert reloaded(nodes, edges) == contents(db)


def test_csv_keeps_formulas_as_text_unless_raw(db, tmp_path):
    texts = ["=1+1", "+SUM(A1)", "-2+3", "@x", "\t=1", "-5", "a=b"]
    db.load([(at, at, {"=name": text, "n": -1}) for at, text in enumerate(texts)])

    def written(**options):
        db.export(tmp_path / "a.csv", **options)
        with open(tmp_path / "a.csv", newline="") as file:
            header, *rows = csv.reader(file)
        assert {row[3] for row in rows} == {"-1"}
        return [row[2] for row in [header, *sorted(rows)]]

    assert written() == ["'=name", "'=1+1", "'+SUM(A1)", "'-2+3", "'@x", "'\t=1", "-5", "a=b"]
    assert written(raw=True) == ["=name", *texts]


def test_parquet_has_typed_columns(db, tmp_path):
    day = datetime.date(2024, 1, 2)
    db.load([(1, 2, {"on": day, "tags": ["a"], "mixed": 1, "source": "x"}), (2, 3, {"mixed": "b"})])
    db.export(tmp_path / "a.parquet")
    assert sorted(
        pyarrow.parquet.read_table(tmp_path / "a.parquet").to_pylist(), key=lambda row: row["source"]
    ) == [
        {"source": 1, "target": 2, "mixed": "1", "on": day, "source_": "x", "tags": ["a"]},
        {"source": 2, "target": 3, "mixed": "b", "on": None, "source_": None, "tags": None},
    ]


@pytest.mark.parametrize("suffix", ["graphml", "gexf"])
def test_xml_is_read_by_networkx_and_loads_back(db, tmp_path, suffix):
    db.load(graph := nx.les_miserables_graph())
    path = tmp_path / f"a.{suffix}"
    assert not db.export(path).notes
    edges = getattr(nx, f"read_{suffix}")(path).edges(data="weight")
    assert nx.utils.edges_equal(edges, graph.edges(data="weight"))
    assert reloaded(path) == contents(db)
    db.drop_layer("EDGE")
    db.load([("é", "007")], layer="Z", directed=False)
    fill_plainly(db)
    assert "NetworkX refuses" in str(db.export(path))
    assert reloaded(path) == contents(db)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_matrix_market_is_read_by_scipy(db, tmp_path, directed, weighted):
    graph = nx.relabel_nodes(nx.gnm_random_graph(20, 40, seed=1, directed=directed), lambda node: node + 1)
    graph.add_edge(3, 3)
    for source, target, attributes in graph.edges(data=True) if weighted else ():
        attributes["weight"] = source / 7 + target
    db.load(graph)
    db.export(path := tmp_path / "a.mtx.gz")
    with gzip.open(path) as file:
        matrix = scipy.io.mmread(file)
    assert np.array_equal(matrix.toarray(), nx.to_numpy_array(graph, sorted(graph)))
    assert reloaded(path) == contents(db)


def test_keys_that_repeat_across_labels_get_a_typed_header(db, tmp_path):
    db.load([(1, 1), (1, 2)], source_label="Person", target_label="City")
    db.export(path := tmp_path / "a.csv")
    assert path.read_text().startswith(":START_ID(Person),:END_ID(City)\n")
    assert reloaded(path) == contents(db)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "graphml", "gexf", "mtx", "dump"])
def test_an_empty_database_exports(db, tmp_path, suffix):
    db.export(path := tmp_path / f"a.{suffix}")
    assert reloaded(path)[0] == []


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.csv", {"layer": "MIXED"}, "have no id"),
        ("a.graphml", {}, "dump"),
        ("a.mtx", {"weight": "value"}, "value"),
        ("a.csv", {"layer": "MIXD"}, "did you mean 'MIXED'"),
        ("a.dump", {"layer": "MIXED"}, "no option 'layer'"),
        ("a.xlsx", {}, "tells no format"),
    ],
)
def test_a_refused_export_leaves_the_old_file(db, tmp_path, name, options, cause):
    fill_awkwardly(db)
    (tmp_path / name).write_text("old")
    with pytest.raises(gstore.InputError, match=cause):
        db.export(tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_export_to_a_terminal_spells_out_control_characters(db, capsys, monkeypatch):
    db.load([("\x1b[2J", "é")])
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    db.export("-", format="tsv")
    assert capsys.readouterr().out == "source\ttarget\n\\x1b[2J\té\n"


def test_an_export_never_overwrites_a_database(tmp_path):
    with gstore.open(tmp_path / "a.csv") as db:
        db.load([(1, 2)])
        for name in ("a.csv", "a.csv-lock"):
            with pytest.raises(gstore.InputError, match="never overwrites"):
                db.export(tmp_path / name, format="csv")
        db.check()


def test_an_export_to_a_terminal_by_its_path_does_too(db):
    db.load([("\x1b[2J", "b")])
    screen, terminal = os.openpty()
    with open(screen, "rb", 0) as shown, open(terminal, "rb", 0):
        db.export(os.ttyname(terminal), format="csv")
        assert b"\\x1b[2J,b" in shown.readline() + shown.readline()


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "graphml", "gexf"])
@pytest.mark.parametrize(
    "properties",
    [
        {"note": "1,234"},
        {"weight": "heavy"},
        {"weight": "1.5"},
        {"weight": True},
        {"label": "x", "kind": "y", "id": 3},
    ],
    ids=str,
)
def test_what_is_written_is_read_back(db, tmp_path, suffix, properties):
    db.load([("a", "b", properties)])
    db.export(path := tmp_path / f"a.{suffix}")
    assert reloaded(path) == contents(db)


@pytest.mark.parametrize(
    ("suffix", "edge", "options", "note"),
    [
        ("csv", ("@ann", "b"), {}, "like '@ann' got an apostrophe"),
        ("csv", ("1", "2"), {}, "key_type 'text'"),
        ("csv", (1, 2, {"zip": "12"}), {}, "'zip' may load back as numbers"),
        ("csv", (1, 2, {"on": datetime.date(2024, 1, 2)}), {}, "'on' were written as text"),
        ("csv", (1, 2, {"source": 1}), {}, "written as 'source_'"),
        ("parquet", (1, 2), {"directed": False}, "directed=False"),
        ("parquet", (1, 2), {"source_label": "A"}, "nodes=True"),
        ("graphml", (1, 2, {"memo": ""}), {}, "empty text in 'memo'"),
        ("gexf", (1, 2, {"tags": [1]}), {}, "'tags' were written as text"),
        ("mtx", (5, 7, {"n": 1}), {}, "no place for 'n'"),
    ],
)
def test_an_export_reports_what_it_changed(db, tmp_path, suffix, edge, options, note):
    db.load([edge], **options)
    assert note in str(db.export(tmp_path / f"a.{suffix}"))
    assert not db.export(tmp_path / "a.dump").notes


@pytest.mark.parametrize("suffix", ["graphml", "gexf"])
@pytest.mark.parametrize("layer", ["EDGE", "KNOWS"])
def test_a_property_does_not_replace_the_layer(db, tmp_path, suffix, layer):
    db.load([(1, 2, {"labelE": "x"})], layer=layer)
    path = tmp_path / f"a.{suffix}"
    assert "'labelE_'" in str(db.export(path))
    found = read(path)
    assert (found.layers[0] or "EDGE", found.edges) == (layer, [(1, 2, {"labelE_": "x"})])


def test_columns_are_spelled_as_single_values_are():
    moment = datetime.datetime(987, 1, 2, 3, 4, 5, 60)
    more = [moment, moment.replace(tzinfo=ZONE), datetime.time(1), 'a "b" \\ é', -math.inf, 0.5]
    for value in [*VALUES, *more]:
        for item in [value, [value, None], []] if value != VALUES[5] else ():
            assert texts_of(vector_of([item, None])).to_pylist() == [cell_text(item), None]
