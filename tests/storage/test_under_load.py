"""The database inside a server: queues of writers, scarce descriptors, stopped readers, and lost leases."""

import asyncio
import contextlib
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gstore
from gstore.storage import file_maps, store
from tests.storage.processes import elsewhere, noisy_edges
from tools.trials import crowd, forks, threads


def wait_for_waiters(db, count):
    deadline = time.monotonic() + 60
    while len(db._store._writers._places) <= count:
        assert time.monotonic() < deadline
        time.sleep(0.001)


def open_descriptors():
    return len(os.listdir("/proc/self/fd"))


def test_writers_are_served_in_order_and_wait_without_descriptors(path):
    append = "MATCH (log) SET log.order = log.order + $n"
    with gstore.open(path, timeout=60) as db, ThreadPoolExecutor(30) as pool:
        db.query("CREATE ({order: []})")
        with db.transaction():
            before, writes = open_descriptors(), []
            for n in range(30):
                writes.append(pool.submit(db.query, append, {"n": n}))
                wait_for_waiters(db, n + 1)
            assert open_descriptors() <= before
        for write in writes:
            write.result()
        assert db.query("MATCH (log) RETURN log.order").scalar() == list(range(30))


def test_a_writer_that_gives_up_or_is_dropped_holds_up_nobody(db):
    transaction = db.transaction()
    with ThreadPoolExecutor(2) as pool:
        hasty = pool.submit(db.query, "CREATE (:Hasty)", timeout=0.05)
        patient = pool.submit(db.query, "CREATE (:Patient)", timeout=60)
        with pytest.raises(gstore.BusyError, match="another writer"):
            hasty.result()
        del transaction
        patient.result()
    assert db.info()["labels"] == {"Patient": 1}


def test_without_a_timeout_a_writer_waits_while_the_queue_moves(db, monkeypatch):
    def write(_):
        with db.transaction() as transaction:
            transaction.query("CREATE ()")
            time.sleep(0.05)

    write(0)
    monkeypatch.setattr(store, "_DEFAULT_WAIT", 1.0)
    with ThreadPoolExecutor(25) as pool:
        list(pool.map(write, range(25)))
    assert db.info()["nodes"] == 26


@pytest.mark.parametrize("entered", [False, True])
def test_an_unrelated_write_on_a_reused_thread_waits(db, entered):
    async def serve():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        transaction = await asyncio.to_thread(db.transaction)
        if entered:  # As a web framework does with a generator that yields inside `with`.
            await asyncio.to_thread(transaction.__enter__)
        other = asyncio.create_task(asyncio.to_thread(db.query, "CREATE (:Other)", timeout=60))
        await asyncio.sleep(0.05)
        assert not other.done()
        transaction.commit()
        await other

    asyncio.run(serve())
    assert db.info()["labels"] == {"Other": 1}


def test_a_write_that_would_wait_for_its_own_thread_fails_at_once(db):
    def edges():
        db.query("CREATE ()")
        yield 1, 2

    async def hold():
        with db.transaction():
            await asyncio.sleep(0.01)

    async def write():
        db.query("CREATE ()")

    async def serve():
        await asyncio.gather(hold(), write())

    for attempt in lambda: db.load(edges()), lambda: asyncio.run(serve()):
        with pytest.raises(gstore.BusyError, match="this thread"):
            attempt()


def test_a_commit_frees_the_lock_though_a_child_has_its_descriptor(db):
    """As a child has that is forked while the descriptor is being closed."""
    with db.transaction() as transaction:
        inherited = os.dup(transaction._hold.fileno())
    try:
        db.query("CREATE ()", timeout=0.5)
    finally:
        os.close(inherited)
    assert db.info()["nodes"] == 1


def test_layers_share_a_few_descriptors_and_maps(db, path, monkeypatch):
    monkeypatch.setattr(file_maps, "_LEAST_HEADROOM", 1 << 20)
    edges, before = noisy_edges(0, 10_000), open_descriptors()
    for layer in map(str, range(40)):
        db.load(edges, layer=layer, codec="rows")
        assert db.matrix(layer, weight="weight").sum() == pytest.approx(sum(edges["weight"].to_pylist()))
    assert open_descriptors() <= before
    assert 2 < Path("/proc/self/maps").read_text().count(f"{path}\n") < 12


@pytest.mark.parametrize("exists", [False, True])
def test_too_few_descriptors_are_named_as_the_cause(path, exists):
    def open_with_ever_more():
        resource.setrlimit(resource.RLIMIT_NOFILE, (open_descriptors() + 40,) * 2)
        taken, errors = [], []
        with contextlib.suppress(OSError):
            while True:
                taken.append(os.open(os.devnull, os.O_RDONLY))
        while True:
            try:
                with gstore.open(path) as db:
                    db.query("CREATE ()")
                    db.check()
                return errors
            except gstore.Error as error:
                errors.append((type(error), str(error)))
            os.close(taken.pop())

    with gstore.open(path if exists else None) as db:
        db.query("CREATE ()")
    errors = elsewhere(open_with_ever_more)
    assert 4 < len(errors) < 12
    assert all(kind is gstore.LimitError and "Too many open files" in text for kind, text in errors), errors


def test_a_process_keeps_its_slot_among_the_readers(db, path):
    """Only taking a slot needs LMDB's mutex. A child that closes the file must not free its parent's."""

    def own_slots():
        return [line for line in lmdb.readers().splitlines() if line.split()[:1] == [str(os.getpid())]]

    db.load([(1, 2)])
    lmdb = db._store._environment._lmdb
    assert len(own_slots()) == 1
    elsewhere(lambda: gstore.open(path).load([(1, 3)]).edges)
    assert db.neighbors(1).tolist() == [2, 3]
    assert len(own_slots()) == 1


@pytest.mark.parametrize("step", ["read_checkpoint", "replay"])
def test_a_reader_whose_leases_come_too_late_starts_again(db, path, monkeypatch, step):
    """Between its reading of the catalog and its leases, a writer retires those segments and deletes them."""

    def replace(seed):
        with gstore.open(path) as other:
            if step == "read_checkpoint" or seed > 1:
                other.drop_layer("EDGE")
            other.load(noisy_edges(seed), codec="rows")
            other.query("CREATE ()")

    def failpoint(*arguments):
        reads.append(arguments)
        if len(reads) == 1:
            elsewhere(lambda: replace(2))
        return read(*arguments)

    db.load(noisy_edges(0), layer="EDGE" if step == "read_checkpoint" else "OTHER", codec="rows")
    db.info()
    elsewhere(lambda: replace(1))
    reads, read = [], getattr(store.log, step)
    with monkeypatch.context() as patch:
        patch.setattr(store.log, step, failpoint)
        snapshot = db._snapshot()
    assert len(reads) == 2
    assert sorted(snapshot.arc_weights("EDGE", "weight")) == sorted(noisy_edges(2)["weight"].to_numpy())


def test_a_system_without_file_locks_is_told_which_are_supported():
    script = "import sys; sys.modules['fcntl'] = None; import gstore; gstore.open()"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "gstore.errors.Error: gstore runs on 64-bit Linux" in run.stderr


def test_many_threads_commit_without_an_error(tmp_path):
    assert threads.run(tmp_path, 100, commits=400)["commits"] == 1600


def test_children_of_a_busy_process_run(tmp_path):
    assert forks.run(tmp_path, 6) == {"ran": 6}


def test_a_crowd_of_readers_beside_a_writer(tmp_path):
    assert crowd.run(tmp_path, 8, seconds=0.5, stops=50)["stalls"] == 0
