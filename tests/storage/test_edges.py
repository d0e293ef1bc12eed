"""Runs and patches at their real thresholds, what a commit does with them, and what edge columns take."""

import concurrent.futures
import itertools

import numpy as np
import pyarrow as pa
import pytest

import gstore
from gstore.compression import codecs
from gstore.runtime.budget import Budget
from gstore.storage.checking import check
from gstore.storage.edges import merging
from gstore.storage.edges.incidence import PIECE_EDGES, ordinal_array, position_array
from gstore.storage.edges.patches import Patch
from gstore.storage.edges.runs import EdgeRun
from gstore.vectors.combining import repeated
from gstore.vectors.primitive import integers, null_vector
from tests.storage.model import incident_edges

NODES = 3000


def random_edges(rng, count, first_serial=0):
    """Some are parallel. Each has a serial number of its own."""
    sources, targets = rng.integers(NODES, size=(2, count))
    return np.column_stack([sources, targets, np.arange(first_serial, first_serial + count)])


def load(db, edges, **options):
    table = pa.table(dict(zip(["source", "target", "serial"], edges.T, strict=True)))
    return db.load(table, duplicates="keep", **options)


def numbers(db):
    return db._snapshot().resolve_all(range(NODES))


def read(snapshot, direction, nodes):
    """The keys of the ends and the serial number of each edge at `nodes`."""
    parts = [
        [*map(snapshot.keys, edges[:2]), snapshot.edge_values("EDGE", *edges, "serial", positions).values]
        for *edges, positions in incident_edges(snapshot, "EDGE", direction, nodes)
    ]
    return in_order(np.concatenate(parts, axis=1).T)


def in_order(edges):
    return edges[np.lexsort(edges.T)].tolist()


def stored(db):
    return db._snapshot().edge_table("EDGE").stored


@pytest.fixture
def compressions(monkeypatch):
    """The codec of each layer that is compressed. Layers count as large from 2,000 edges."""
    used, compress = [], codecs.compress
    monkeypatch.setattr(
        codecs, "compress", lambda *given, **more: used.append(given[2]) or compress(*given, **more)
    )
    monkeypatch.setattr(merging, "_SMALL_LAYER", 2000)
    return used


@pytest.mark.parametrize("directed", [True, False])
def test_many_bulk_writes_read_back_on_several_threads(db, directed):
    rng = np.random.default_rng(1)
    edges = random_edges(rng, 150_000)
    load(db, edges, directed=directed, codec="rows")
    nodes, serials = numbers(db), itertools.count(10**6, 10**6)
    for count in 20_000, 300, 5000, 200, 9000, 10:
        with db._writing() as writer:
            new = random_edges(rng, count, next(serials))
            writer.create_edges("EDGE", *nodes[new.T[:2]], {"serial": integers(new[:, 2])})
            edges = np.vstack([edges, new])
            direction = "in" if directed and count > 1000 else "out"
            for *found, positions in list(incident_edges(writer, "EDGE", direction, rng.choice(nodes, 60))):
                arrays = [
                    *found[:2],
                    ordinal_array(found[2], len(found[0])),
                    position_array(positions, len(found[0])),
                ]
                old = writer.edge_values("EDGE", *found, "serial", positions).values
                changed = [array[old % 2 == 0] for array in arrays]
                writer.set_edge_values(
                    "EDGE", *changed[:3], "serial", integers(~old[old % 2 == 0]), changed[3]
                )
                writer.delete_edges("EDGE", *(array[old % 3 == 0] for array in arrays))
                edges = edges[~np.isin(edges[:, 2], old[old % 3 == 0])]
                edges[:, 2] ^= -np.isin(edges[:, 2], old[old % 2 == 0]).astype(np.int64)
    assert len(stored(db).runs) > 1 and len(stored(db).patches("serial")) > 1
    db.check()
    both = edges if directed else np.vstack([edges, edges[edges[:, 0] != edges[:, 1]][:, [1, 0, 2]]])
    snapshot, expected = db._snapshot(), in_order(both)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        # Later passes read what the earlier ones have caused to be cached.
        passes = [pool.submit(read, snapshot, way, rng.permutation(nodes)) for way in ("out", "in") * 2]
        assert all(found.result() == expected for found in passes)


def test_pieces_stay_bounded_however_many_edges_are_parallel(db):
    load(db, np.array([[node, 0, 0] for node in range(1, 9) for _ in range(40_000)]))
    nodes = db._snapshot().resolve_all(range(9))
    with db._writing() as writer:
        writer.create_edges("EDGE", nodes[1:].repeat(50_000), nodes[:1].repeat(400_000))
        pieces = list(writer.incident_edges("EDGE", "out", nodes, Budget(), True))
        assert np.concatenate([np.diff(piece.offsets) for piece in pieces]).tolist() == [0] + [90_000] * 8
        assert max(len(piece.ends) for piece in pieces) <= 1.25 * PIECE_EDGES
        writer.drop_layer("EDGE")


@pytest.mark.parametrize(("directed", "direction"), [(True, "out"), (False, "once")])
def test_a_scan_has_consecutive_positions(db, directed, direction):
    load(db, random_edges(np.random.default_rng(2), 5000), directed=directed)
    snapshot = db._snapshot()
    (piece,) = snapshot.incident_edges("EDGE", direction, snapshot.nodes(), Budget(), True)
    assert piece.positions == slice(0, 5000)


def test_a_stream_of_commits_never_mines_a_large_layer(db, compressions):
    rng = np.random.default_rng(3)
    edges = random_edges(rng, 10_000)
    load(db, edges)
    for commit in range(1, 42):
        edges = np.vstack([edges, new := random_edges(rng, 500, 10_000 * commit)])
        load(db, new)
        assert len(stored(db).runs) <= 4 and len(stored(db).patches("serial")) <= 4
        # Once the runs are twice as long as the base, all is packed again without blocks.
        assert compressions == ["auto"] + ["rows"] * (commit > 40)
    assert not stored(db).runs
    assert read(db._snapshot(), "out", db._snapshot().nodes()) == in_order(edges)
    assert db.info()["layers"]["EDGE"]["codec"] == "auto"


def test_a_change_of_the_layers_own_size_is_mined(db, compressions):
    rng = np.random.default_rng(4)
    load(db, random_edges(rng, 30_000))
    for count, mined in (20_000, 1), (70_000, 2):
        ends = numbers(db)[random_edges(rng, count).T[:2]]
        with db._writing() as writer:
            writer.create_edges("EDGE", *ends)
        assert compressions == ["auto"] * mined
    load(db, random_edges(rng, 10_000))
    assert compressions == ["auto"] * 3


def test_setting_a_property_over_and_over_rewrites_only_its_column(db, compressions):
    load(db, random_edges(np.random.default_rng(5), 20_000))
    ((*edges, positions),) = incident_edges(db._snapshot(), "EDGE", "out", db._snapshot().nodes())
    for value in range(3):
        with db._writing() as writer:
            writer.set_edge_values("EDGE", *edges, "serial", repeated(value, 20_000), positions)
        assert not stored(db).patches("serial")
        assert db.query("MATCH ()-[e]->() RETURN sum(e.serial)").scalar() == 20_000 * value
    with db._writing() as writer:
        writer.set_edge_values("EDGE", *edges, "serial", null_vector(20_000))
    assert (db.info()["layers"]["EDGE"]["properties"], compressions) == ([], ["auto"])


def test_bulk_writes_refuse_what_single_ones_do(db):
    load(db, np.array([[node, node + 1, 0] for node in range(400)]))
    nodes = db._snapshot().resolve_all(range(401))
    db.query("MATCH (n {id: 400}) DETACH DELETE n")
    for message, write in {
        "deleted node": lambda writer: writer.create_edges("EDGE", nodes[1:], nodes[:-1]),
        "deleted edge": lambda writer: writer.set_edge_values(
            "EDGE", nodes[:-1], nodes[1:], 0, "p", repeated(1, 400)
        ),
        "cannot hold a map": lambda writer: writer.create_edges(
            "NEW", nodes[:400], nodes[:400], {"p": repeated({}, 400)}
        ),
        "DETACH DELETE": lambda writer: writer.delete_incident_edges(nodes[5:], False),
    }.items():
        with pytest.raises(gstore.InputError, match=message), db._writing() as writer:
            write(writer)
    assert [(name, layer["edges"]) for name, layer in db.info()["layers"].items()] == [("EDGE", 399)]


def test_a_patch_does_not_share_the_callers_array(db):
    load(db, random_edges(np.random.default_rng(10), 5000))
    with db._writing() as writer:
        ((*edges, positions),) = incident_edges(writer, "EDGE", "out", writer.nodes())
        writer.set_edge_values(
            "EDGE", *edges, "serial", integers(values := np.ones(5000, np.int64)), positions
        )
        values[:] = 0
    assert db.query("MATCH ()-[e]->() RETURN sum(e.serial)").scalar() == 5000


def test_what_is_derived_from_a_layer_outlives_commits_and_checkpoints(db):
    load(db, random_edges(np.random.default_rng(6), 20_000))
    load(db, random_edges(np.random.default_rng(7), 500))
    rows = stored(db).rows("in")
    db.query("MATCH (a {id: 1}) CREATE (a)-[:EDGE]->(a), (a)-[:OTHER]->(a)")
    assert stored(db).rows("in") is rows
    db.drop_layer("OTHER")
    assert stored(db).rows("in") is rows


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([(1, 0, 2, 1), (0, 0, 3, 1)], "run that is out of order"),
        ([(7, 0, 2, 1)], "node that does not exist"),
        ([(0, 0, 1, 1)], "positions are not its own"),
        ([(0, 0, 2, 0)], "edges that do not fit its rows"),
        ([(1, 0, -2, 1)], "wrong count of arcs"),
        ([(1, 1, 2, 0)], "wrong count of edges"),
        ([], "properties for edges that do not exist"),
    ],
)
def test_the_check_finds_runs_and_patches_that_do_not_fit(db, entries, message):
    db.query("CREATE ({id: 0}), ({id: 1})")
    db.load([(0, 1), (1, 0)])
    with db._writing() as writer:
        table = writer.edge_table("EDGE")
        codes, ordinals, positions, arcs = np.array(entries, np.int64).reshape(-1, 4).T.copy()
        run = EdgeRun(codes, ordinals, positions, arcs.astype(np.int8), True, 4)
        patches = {} if entries else {"p": Patch(np.array([2]), repeated(1, 1))}
        writer.set_table("layers", "EDGE", table.holding(table.stored.extended(run, patches), table.totals))
        with pytest.raises(gstore.CorruptError, match=message):
            check(writer, "the file", Budget())
        writer.drop_layer("EDGE")


def test_an_undirected_edge_has_its_properties_once(db):
    rng = np.random.default_rng(8)
    sources, targets = rng.integers(NODES, size=(2, 20_000))
    db.load(pa.table({"source": sources, "target": targets, "p": rng.random(20_000)}), directed=False)
    assert stored(db).segments["property:p"].size < 8.2 * 20_000


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("codec", ["auto", "bicliques"])
def test_a_biclique_shares_its_weights_despite_a_parallel_edge_and_a_missing_weight(db, codec, directed):
    rng = np.random.default_rng(9)
    keys = rng.permutation(300)
    sources, centers = np.indices((200, 100)).reshape(2, -1)
    prices, counts = rng.random(100)[centers].tolist(), rng.integers(2**40, size=100)[centers].tolist()
    rows = [*zip(keys[sources].tolist(), keys[centers + 200].tolist(), prices, counts, strict=True)]
    for row in 0, 7777:
        rows[row] = (*rows[row][:2], None, rows[row][3])
    rows.insert(500, (*rows[9000][:2], -1.0, -1))
    names = ["source", "target", "price", "count"]
    db.load(pa.table(list(zip(*rows, strict=True)), names), codec=codec, directed=directed, duplicates="keep")
    for name in names[2:]:
        assert stored(db).segments[f"property:{name}"].size < 8 * len(rows) / 15
    db.check()
    text = "MATCH (a)-[e]-(b) WHERE a.id IN $sources RETURN a.id, b.id, e.price, e.count"
    assert sorted(db.query(text, {"sources": keys[:200].tolist()}), key=repr) == sorted(rows, key=repr)
