"""Databases written by every release open, whole, and can be written to."""

import lzma

import pytest

import gstore
from gstore.runtime.budget import Budget
from gstore.storage import table
from gstore.storage.edges import merging
from gstore.vectors.combining import repeated
from tests.release import frozen
from tools.trials import upgrades

FORMATS = sorted(folder.name for folder in frozen.FOLDER.glob("format-*"))


@pytest.fixture(params=FORMATS)
def thaw(request, tmp_path):
    def opened(name):
        path = tmp_path / "old.gstore"
        path.write_bytes(lzma.decompress((frozen.FOLDER / request.param / f"{name}.gstore.xz").read_bytes()))
        return gstore.open(path)

    return opened


def test_every_earlier_format_is_frozen():
    with gstore.open() as db:
        assert {f"format-{number}" for number in range(1, db.info()["format"])} <= set(FORMATS)


@pytest.mark.parametrize("codec", frozen.CODECS)
def test_every_codec(thaw, codec):
    def assert_edges(db):
        db.check()
        for layer, directed in {"ONE_WAY": True, "BOTH_WAYS": False}.items():
            edges = frozen.codec_edges(directed)
            arcs = {*edges} if directed else {*edges, *((v, u, weight) for u, v, weight in edges)}
            assert sorted(db.query(f"MATCH (u)-[e:{layer}]->(v) RETURN u.id, v.id, e.weight")) == sorted(arcs)
            for node in {v for _, v, _ in edges[::37]}:
                assert db.neighbors(node, layer=layer, direction="in").tolist() == sorted(
                    u for u, v, _ in arcs if v == node
                )

    with thaw(codec) as db:
        assert db.info()["layers"]["ONE_WAY"]["codec"] == codec
        assert_edges(db)
        db.compact()
        assert_edges(db)


def test_stored_offsets_and_shared_weights(thaw):
    with thaw("large") as db:
        db.check()
        assert sorted(db.query("MATCH (u)-[e]->(v) RETURN u.id, v.id, e.weight")) == frozen.large_edges()


def test_every_type_of_property(thaw):
    def typed(properties):
        return {name: (type(value), value) for name, value in properties.items()}

    with thaw("properties") as db:
        db.check()
        expected = frozen.property_nodes()
        nodes = {
            node.get("id"): (set(node.labels), typed(node.properties))
            for (node,) in db.query("MATCH (n) RETURN n")
        }
        assert nodes == {key: (labels, typed(properties)) for key, (labels, properties) in expected.items()}
        for number in {*range(44)} - {1}:
            edges = db.query(
                "MATCH ({id: $key})-[e]->({id: 'n0'}) RETURN e ORDER BY e.twin", {"key": f"n{number}"}
            )
            assert [typed(edge.properties) for (edge,) in edges] == [
                typed({"twin": True}),
                typed(frozen.properties(number)),
            ]
        assert [tuple(index) for index in db.info()["indexes"]] == [("Thing", "count")]
        negative = {key for key, (_, properties) in expected.items() if properties.get("count") == -7}
        assert {key for (key,) in db.query("MATCH (n:Thing) WHERE n.count < 0 RETURN n.id")} == negative


def test_reading_leaves_a_file_alone_and_a_killed_writer_upgrades_it_or_not(tmp_path):
    assert upgrades.run(tmp_path, 6).total() == 6


@pytest.mark.parametrize(
    ("name", "layer"),
    [("auto", "ONE_WAY"), ("bicliques", "BOTH_WAYS"), ("properties", "OWNS"), ("large", "EDGE")],
)
def test_bulk_writes_go_on_top_of_an_old_base_and_its_delta(thaw, monkeypatch, name, layer):
    monkeypatch.setattr(merging, "_SMALL_LAYER", 0)
    monkeypatch.setattr(table, "_FEWEST_TO_MERGE", 8)

    def edges(db):
        found = (edge for (edge,) in db.query(f"MATCH ()-[e:{layer}]->() RETURN DISTINCT e"))
        return {edge.identity[1:]: edge.properties for edge in found}

    with thaw(name) as db:
        topology = db._snapshot().edge_table(layer).segments["topology"].description
        sample = db._snapshot().edge_table(layer).batches(db._snapshot().node_count, Budget())
        sources, targets, _ = next(sample)
        sources, targets = sources[:: len(sources) // 12], targets[:: len(targets) // 12]
        expected = edges(db)
        with db._writing() as writer:
            writer.set_edge_values(layer, sources, targets, 0, "weight", repeated(-1, len(sources)))
            writer.delete_edges(layer, sources[::2], targets[::2], 0)
            ordinals = writer.create_edges(layer, targets, sources, {"new": repeated(1, len(sources))})
        is_directed = db.info()["layers"][layer]["directed"]
        for row, pair in enumerate(zip(sources.tolist(), targets.tolist(), strict=True)):
            expected[*pair, 0]["weight"] = -1
            expected[*(pair[::-1] if is_directed else pair), ordinals[row]] = {"new": 1}
            if row % 2 == 0:
                del expected[*pair, 0]
        db.check()
        assert db._snapshot().edge_table(layer).segments["topology"].description == topology
        assert edges(db) == expected
