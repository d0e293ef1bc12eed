"""The file in service: other processes, forks, full disks, read-only places, and the reuse of space."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gstore
from gstore.storage import environment, files, locks
from tests.storage.processes import elsewhere, noisy_edges
from tools.trials import PROCESSES, concurrency, kills

RING = [(n, (n + 1) % 1000) for n in range(1000)]


def count_elsewhere(path):
    return elsewhere(lambda: gstore.open(path).info()["nodes"])


def test_a_writer_locks_out_no_reader(db, path):
    db.load([(1, 2)])
    with db.transaction() as transaction:
        transaction.load([(3, 4)])
        assert count_elsewhere(path) == db.info()["nodes"] == 2
    assert count_elsewhere(path) == 4


def test_commits_of_another_process_are_seen_at_once(db, path):
    db.load([(1, 2)])
    assert db.neighbors(1).tolist() == [2]
    elsewhere(lambda: gstore.open(path).query("MATCH (a {id: 1}) CREATE (a)-[:EDGE]->({id: 3})").columns)
    assert db.neighbors(1).tolist() == [2, 3]


def test_a_second_writer_waits_and_then_gives_up(db, path):
    def try_to_write():
        start = time.monotonic()
        with gstore.open(path, timeout=0.2) as other, pytest.raises(gstore.BusyError, match="another writer"):
            other.query("CREATE ()")
        return time.monotonic() - start

    with db.transaction():
        assert elsewhere(try_to_write) >= 0.2
        waited = []
        (thread := threading.Thread(target=lambda: waited.append(try_to_write()))).start()
        thread.join()
        assert waited[0] >= 0.2
        with pytest.raises(gstore.BusyError, match="this thread"):
            db.query("CREATE ()")
    elsewhere(lambda: gstore.open(path, timeout=0).load_nodes([(1,)]).nodes)
    assert db.info()["nodes"] == 1


def test_ctrl_c_ends_the_wait_for_another_writer(db, path):
    def interrupt_the_wait():
        other = gstore.open(path, timeout=1000)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            other.transaction()
        with pytest.raises(gstore.BusyError, match="another writer"):
            other.query("CREATE ()", timeout=0)

    with db.transaction():
        elsewhere(interrupt_the_wait)


def test_a_second_open_works_also_through_a_link(db, path):
    (link := path.with_name("link")).symlink_to(path)
    with gstore.open(path, readonly=True) as reader, gstore.open(link) as other:
        other.load([(1, 2)])
        db.compact()
        assert reader.neighbors(1).tolist() == other.neighbors(1).tolist() == [2]
    assert db.has_edge(1, 2)
    assert link.is_symlink()


def test_a_deleted_database_can_be_made_anew_while_it_is_open(path):
    with gstore.open(path) as old:
        old.load([(1, 2)])
        path.unlink()
        with gstore.open(path) as new:
            new.load([(1, 3)])
            assert (old.neighbors(1).tolist(), new.neighbors(1).tolist()) == ([2], [3])
            with pytest.raises(gstore.Error, match="moved or deleted"):
                old.query("CREATE ()")
            assert count_elsewhere(path) == 2


@pytest.mark.parametrize("commits", [1, 2])
def test_a_database_can_be_replaced_while_it_is_open(path, commits):
    with gstore.open(new_path := path.with_name("new")) as new:
        for _ in range(commits + 1):
            new.query("CREATE ()")
    with gstore.open(path) as old:
        old.query("CREATE ()")
        with pytest.raises(gstore.InputError, match="moved or deleted"), old.transaction() as transaction:
            transaction.query("CREATE ()")
            new_path.replace(path)
        assert count_elsewhere(path) == commits + 1
        elsewhere(lambda: gstore.open(path).query("CREATE ()").columns)
        assert old.info()["nodes"] == 1


def test_writes_under_two_names_never_overwrite_each_other(path):
    with gstore.open(path) as db:
        os.link(path, link := path.with_name("link"))
        elsewhere(lambda: gstore.open(link).query("CREATE (:First)").columns)
        with pytest.raises(gstore.InputError, match="another name"):
            db.query("CREATE (:Second)")
    with gstore.open(path) as db:
        assert db.info()["labels"] == {"First": 1}


def test_a_writer_killed_during_its_last_sync_leaves_a_commit_to_build_on(db, path):
    def commit_without_naming_it():
        """Leaves LMDB's lock file as such a kill does: with the old transaction id, and its mutex taken."""
        with gstore.open(path) as other:
            words = np.memmap(f"{path}-lock", np.int64, "r+", shape=8)
            before = words.copy()
            other.load([(1, 2)])
            unfinished = other._store._environment._lmdb.begin(write=True)
            words[(words == unfinished.id() - 1) & (words == before + 1)] -= 1
            os.kill(os.getpid(), signal.SIGKILL)

    db.load([(3, 4)])
    (writer := PROCESSES.Process(target=commit_without_naming_it)).start()
    writer.join()
    assert db.info()["nodes"] == 2
    db.query("CREATE ({id: 5})")
    assert count_elsewhere(path) == db.info()["nodes"] == 5


def test_opening_does_not_hold_up_a_waiting_writer(db, path, monkeypatch):
    monkeypatch.setattr(files.pages, "check_pages", lambda *_: pytest.fail("it took the writer's lock"))
    with locks.Hold(str(path), "r+") as waiting:
        assert locks.try_lock(waiting.fileno(), locks.NEXT_WRITER, exclusive=True)
        assert count_elsewhere(path) == 0
    monkeypatch.undo()


def test_a_second_open_works_in_the_middle_of_a_compaction(db, path, monkeypatch):
    db.load([(1, 2)])
    replace, opened = os.replace, []

    def open_and_replace(*paths):
        opened.append(threads.submit(gstore.open, path))
        time.sleep(0.05)
        replace(*paths)

    with ThreadPoolExecutor(1) as threads, monkeypatch.context() as patch:
        db.compact()
        patch.setattr(os, "replace", open_and_replace)
        db.compact()
    with opened[0].result() as other:
        assert other.has_edge(1, 2)


def test_a_handle_may_be_collected_while_another_thread_opens_the_file(db, path):
    handles = [gstore.open(path)]
    with ThreadPoolExecutor(1) as threads, db._store._guard:
        opening = threads.submit(gstore.open, path)
        time.sleep(0.05)
        handles.clear()  # As the collector may in the middle of a read. Waiting here would never end.
    opening.result().close()
    deadline = time.monotonic() + 10
    while db._store.users > 1 and time.monotonic() < deadline:
        time.sleep(0.001)
    assert db._store.users == 1


def test_a_process_id_that_another_container_uses_is_named(path):
    gstore.open(path).close()
    with locks.Hold(f"{path}-lock", "r+") as twin, pytest.raises(gstore.BusyError, match="process id"):
        locks.try_lock(twin.fileno(), os.getpid(), exclusive=True)
        gstore.open(path)


def test_the_lock_file_has_the_permissions_of_the_database(path):
    gstore.open(path).close()
    os.unlink(lock_file := f"{path}-lock")
    path.chmod(0o666)
    gstore.open(path).close()
    assert os.stat(lock_file).st_mode & 0o777 == 0o666


def test_a_forked_child_gets_a_clear_error_and_leaves_its_parent_alone(db, path):
    db.load([(1, 2)])
    transaction = db.transaction()
    transaction.load([(2, 3)])

    def use_what_was_inherited():
        for use in lambda: db.neighbors(1), lambda: db.load([(5, 6)]), transaction.commit:
            with pytest.raises(gstore.Error, match="forked"):
                use()
        db.close()
        with gstore.open(path, timeout=0) as own, pytest.raises(gstore.BusyError):
            own.transaction()

    elsewhere(use_what_was_inherited)
    transaction.commit()
    assert db.has_edge(2, 3)


def test_a_snapshot_outlives_its_segments_being_replaced_by_another_process(db, path):
    db.load(noisy_edges(0), codec="rows")

    def replace_everything():
        with gstore.open(path) as other:
            for seed in range(1, 5):
                other.drop_layer("EDGE")
                other.load(noisy_edges(seed), codec="rows")

    unread = db._snapshot()
    elsewhere(replace_everything)
    assert sorted(db._snapshot().arc_weights("EDGE", "weight")) == sorted(noisy_edges(4)["weight"].to_numpy())
    db.compact()
    assert sorted(unread.arc_weights("EDGE", "weight")) == sorted(noisy_edges(0)["weight"].to_numpy())


def test_a_long_reader_does_not_make_the_file_grow(db, path):
    db.query("CREATE ({id: 1, n: 0})")
    with db.transaction(readonly=True) as view:
        for _ in range(300):
            db.query("MATCH (a) SET a.n = a.n + 1")
        assert view.query("MATCH (a) RETURN a.n").scalar() == 0
    assert path.stat().st_size < 200_000


def test_space_is_used_again_and_given_back(db, path):
    ring, sizes = np.array(RING), []
    for _ in range(200):
        db.load(ring, codec="rows")
        sizes.append(path.stat().st_size)
        db.drop_layer("EDGE")
    assert sizes[-1] == sizes[50]
    db.load(RING, codec="rows")
    db.compact()
    assert path.stat().st_size <= sizes[0]


def test_compaction_is_refused_while_another_process_has_the_file_open(db, path):
    db.load(RING)
    path.chmod(0o640)

    def compact():
        with gstore.open(path) as other, pytest.raises(gstore.BusyError, match="another process has it open"):
            other.compact()

    elsewhere(compact)
    db.compact(codec="bitmap")
    assert db.info()["layers"]["EDGE"]["codec"] == "bitmap"
    assert path.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(path.parent)) == [path.name, f"{path.name}-lock"]
    elsewhere(compact)


def test_a_backup_has_the_last_commit_and_overwrites_nothing(db, path):
    db.load(noisy_edges(0), codec="rows")
    db.query("CREATE (:Committed)")
    with db.transaction() as transaction:
        transaction.query("CREATE (:Open)")
        db.backup(copy := path.with_name("copy"))
    with pytest.raises(gstore.InputError, match="exists"):
        db.backup(copy)
    with pytest.raises(gstore.InputError, match="No such file"):
        db.backup(path.parent / "absent" / "copy")
    with gstore.open(copy) as restored:
        restored.check()
        assert restored.info()["labels"] == {"Committed": 1}
        assert restored.info()["layers"] == db.info()["layers"]


def test_the_map_grows_by_itself_in_every_process(path, monkeypatch):
    monkeypatch.setattr(environment, "_SMALLEST_MAP", 1 << 16)
    for module in environment, files:
        monkeypatch.setattr(module, "PIECE", 100_000)
    with gstore.open(path) as db:
        db.load(noisy_edges(0), layer="FIRST", codec="rows")
        neighbors = db.neighbors(1)
        elsewhere(lambda: gstore.open(path).load(noisy_edges(1, 200_000), layer="SECOND", codec="rows").edges)
        assert db.neighbors(1, layer="FIRST").tolist() == neighbors.tolist()
        assert db._snapshot().arc_weights("SECOND", "weight").max() == max(
            noisy_edges(1, 200_000)["weight"].to_numpy()
        )
        db.check()


def test_a_full_disk_loses_nothing(path):
    def fill_the_disk():
        with gstore.open(path) as db:
            resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 50_000, resource.RLIM_INFINITY))
            with pytest.raises(gstore.LimitError, match="disk full"):
                db.load(noisy_edges(1), layer="MORE", codec="rows")
            created = 0
            with pytest.raises(gstore.LimitError, match="disk full"):
                while True:
                    db.query("CREATE (:Note {text: $text})", {"text": "x" * 3000})
                    created += 1
            resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
            for upkeep in db.compact, lambda: db.backup(path.with_name("copy")):
                with pytest.raises(gstore.LimitError):
                    upkeep()
            resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
            db.query("CREATE (:Note)")
            return created + 1

    with gstore.open(path) as db:
        db.load(noisy_edges(0), codec="rows")
    notes = elsewhere(fill_the_disk)
    assert sorted(os.listdir(path.parent)) == [path.name, f"{path.name}-lock"]
    with gstore.open(path) as db:
        db.check()
        assert (db.info()["labels"], list(db.info()["layers"])) == ({"Note": notes}, ["EDGE"])


def test_a_file_system_without_links_will_do(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    with gstore.open(path) as db:
        assert db.info()["nodes"] == 0


def test_a_database_is_made_in_little_address_space(path):
    script = f"""if True:
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        import gstore
        databases = [gstore.open() for _ in range(30)]
        with gstore.open({str(path)!r}) as db:
            db.load([(1, 2)])
            print(db.neighbors(1))
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "[2]\n", run.stderr


@pytest.mark.parametrize("keep_lock_file", [False, True])
def test_a_read_only_place_can_be_read(keep_lock_file):
    folder = Path(tempfile.mkdtemp())
    path = folder / "shared.gstore"

    def read():
        if os.getuid() == 0:
            os.setuid(65534)  # The superuser may write anywhere.
        with gstore.open(path) as db:
            db.check()
            with pytest.raises(gstore.InputError, match="read-only"):
                db.drop_layer("EDGE")
            return db.neighbors(1).tolist()

    try:
        with gstore.open(path) as db:
            db.load(RING)
            db.check()
            db.neighbors(1)
        if not keep_lock_file:
            os.unlink(f"{path}-lock")
        for place in *folder.iterdir(), folder:
            place.chmod(0o555)
        assert elsewhere(read) == [2]
    finally:
        folder.chmod(0o700)
        shutil.rmtree(folder)


def test_kills_lose_no_commit_and_leave_none_partial(tmp_path):
    assert kills.run(tmp_path, 8).total() == 8
    assert sorted(os.listdir(tmp_path)) == ["kills.gstore", "kills.gstore-lock"]


def test_readers_and_competing_writers(tmp_path):
    outcome = concurrency.run(tmp_path, seconds=2)
    assert outcome["bytes"][1] > outcome["bytes"][0]


def test_ctrl_c_at_any_moment_leaves_no_lock_and_no_partial_write():
    write = "MATCH (c:Counter) SET c.n = c.n + 1 CREATE (c)-[:E]->(c)"

    def in_a_transaction(db):
        with db.transaction() as transaction:
            transaction.query(write)

    def is_whole(db):
        with db.transaction() as transaction:
            return transaction.query("MATCH (c)-[e]->() WITH c, count(e) AS n RETURN c.n = n").scalar()

    def interrupt_often():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        rng, interrupts = np.random.default_rng(0), 0
        with gstore.open() as db:
            db.query("CREATE (:Counter {n: 0})")
            for work in lambda db: db.query(write), in_a_transaction, gstore.Database.compact:
                for _ in range(3):  # Kernels are loaded by the last time.
                    start = time.perf_counter()
                    work(db)
                    seconds = time.perf_counter() - start
                    assert is_whole(db)
                for moment in rng.uniform(1e-6, seconds, 30 if work is gstore.Database.compact else 200):
                    try:
                        signal.setitimer(signal.ITIMER_REAL, moment)
                        work(db)
                        signal.setitimer(signal.ITIMER_REAL, 0)
                    except KeyboardInterrupt:
                        interrupts += 1
                    assert is_whole(db)
            db.check()
        return interrupts

    assert elsewhere(interrupt_often) > 0


@pytest.mark.parametrize("step", ["__init__", "_open_lmdb"])
def test_an_interrupted_open_does_not_count_as_a_user(path, monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    gstore.open(path).close()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as kept_traceback:
        patch.setattr(environment.Environment, step, interrupt)
        gstore.open(path)
    with gstore.open(path) as db:
        db.compact()
    assert kept_traceback.tb
