"""Damaged, truncated and foreign files."""

import mmap

import lmdb
import numpy as np
import pytest

import gstore
from gstore.storage import records, segments
from gstore.vectors.objects import vector_of
from tests.storage.samples import sample
from tools.trials import damage

TRANSACTION_ID = 144  # Its place in each of LMDB's two first pages.


def flip(path, place, bit=0):
    content = bytearray(path.read_bytes())
    content[place] ^= 1 << bit
    with path.open("r+b") as file:
        file.write(content)


def test_flips_and_truncations_give_the_right_answer_or_an_error(tmp_path):
    outcomes = damage.run(tmp_path, 30)
    assert set(outcomes) == set(damage.ACCEPTABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"1,2\n", "truncated, or is not a gstore"),
        (b"a,b\n" * 5000, "not a gstore database"),
    ],
)
def test_a_foreign_file_is_named_and_left_alone(path, content, message):
    path.write_bytes(content)
    with pytest.raises(gstore.CorruptError, match=message):
        gstore.open(path)
    assert path.read_bytes() == content
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("key", [b"other", records.HEAD])
def test_another_programs_lmdb_file_is_not_a_database(path, key):
    with lmdb.open(str(path), subdir=False) as other, other.begin(write=True) as transaction:
        transaction.put(key, b"something")
    with pytest.raises(gstore.CorruptError, match="not a gstore database"):
        gstore.open(path)


def test_a_newer_format_is_named(path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(records, "FORMAT", 3)
        gstore.open(path).close()
    with pytest.raises(gstore.CorruptError, match="newer format 3"):
        gstore.open(path)


def test_every_truncation_that_cuts_data_is_named(path):
    with gstore.open(path) as db:
        db.query("CREATE ({blob: $blob})", {"blob": bytes(30_000)})
        db.compact()
    content = path.read_bytes()
    for size in [*range(0, len(content), mmap.PAGESIZE), 100, len(content) - mmap.PAGESIZE + 1]:
        path.write_bytes(content[:size])
        with pytest.raises(gstore.CorruptError, match="truncated"):
            gstore.open(path)


@pytest.mark.parametrize("commits", [2, 3, 4, 5])
def test_no_flip_of_a_transaction_id_opens_the_commit_before(path, commits):
    with gstore.open(path) as db:
        for _ in range(commits):
            db.query("CREATE ()")
    for page, bit in np.ndindex(2, 4):
        flip(path, page * mmap.PAGESIZE + TRANSACTION_ID, bit)
        try:
            with gstore.open(path) as db:
                assert db.info()["nodes"] == commits
        except gstore.CorruptError:
            pass
        flip(path, page * mmap.PAGESIZE + TRANSACTION_ID, bit)


@pytest.mark.parametrize("merged", [False, True])
def test_keys_properties_and_changes_have_checksums(path, merged):
    with gstore.open(path) as db:
        db.query("CREATE ({id: 'the key', note: 'of a node'})-[:E {note: 'of an edge'}]->()")
        if merged:
            db.compact()
    for text in b"the key", b"of a node", b"of an edge":
        flip(path, place := path.read_bytes().index(text))
        with pytest.raises(gstore.CorruptError, match="checksum"), gstore.open(path) as db:
            db.query("MATCH (a)-[e]->() RETURN a, e")
        flip(path, place)


@pytest.mark.parametrize(
    "shape", ["decimals", "floats", "categories", "texts", "repeated urls", "noise", "tags"]
)
def test_no_damaged_page_of_a_column_is_decoded(path, monkeypatch, shape):
    monkeypatch.setattr(segments, "_PAGE_BITS", 10)
    values, rng = sample(shape), np.random.default_rng(0)
    with gstore.open(path) as db:
        with db._writing() as writer:
            writer.create_nodes(len(values), [], {"p": vector_of(values)})
        segment = db._snapshot().state.properties["p"].segments["values"]
        start, parts = path.read_bytes().index(segment.content().tobytes()), segment.places.values()
    few, many = rng.integers(0, len(values), 3), rng.integers(0, len(values), 600)
    reads = [few, slice(9000, 9900), many, slice(0, len(values))]
    for place in (start + rng.integers(*part) for part in parts for _ in range(2)):
        flip(path, place, 6)
        failures = []
        for rows in reads:
            expected = values[rows] if type(rows) is slice else [values[row] for row in rows]
            with gstore.open(path) as db:
                try:
                    assert repr(db._snapshot().node_value(7, "p")) == repr(values[7])
                    assert repr(db._snapshot().node_values(rows, "p").to_list()) == repr(expected)
                except gstore.CorruptError:
                    failures.append(rows)
        assert failures[-1] is reads[-1]
        flip(path, place, 6)


def test_check_reads_the_file_and_not_what_it_remembers(path):
    with gstore.open(path) as db:
        db.query("CREATE ({note: 'precious'})")
        db.compact()
        db.check()
        flip(path, path.read_bytes().index(b"precious"))
        for work in db.check, lambda: db.backup(path.with_name("copy")):
            with pytest.raises(gstore.CorruptError, match="checksum"):
                work()


@pytest.mark.parametrize(
    ("family", "name", "key", "entry", "totals", "message"),
    [
        ("marks", "deleted", 0, True, (2, False), "deleted node"),
        ("properties", "id", 0, 2, None, "repeated keys"),
        ("properties", "id", 0, None, None, "wrong count"),
        ("properties", "id", 9, 9, None, "do not exist"),
        ("layers", "EDGE", 2, (0, 1, 1), (2, 2, False), "node that does not exist"),
        ("layers", "EDGE", 1, (1, 2, 2), (1, 1, True), "wrong count of edges"),
        ("layers", "EDGE", 0, (0, 1, 1), None, "wrong count of pairs"),
    ],
)
def test_check_finds_parts_that_disagree(family, name, key, entry, totals, message):
    with gstore.open() as db:
        db.load([(1, 2)])
        db.query("CREATE (gone) DELETE gone")
        db.check()
        with db._writing() as writer:
            writer._assign(family, name, key, entry, totals)
        with pytest.raises(gstore.CorruptError, match=message):
            db.check()
