"""Results and the garbage collector among threads, forks and pickles."""

import copy
import gc
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import gstore
from gstore.runtime.collector import collector_paused


def numbers(db, count):
    return db.query("UNWIND range(1, $count) AS i RETURN i", {"count": count})


@pytest.mark.parametrize("count", [0, 3, 1001, 250_000])
def test_a_result_pickles_at_any_size(db, count):
    result, expected = numbers(db, count), [(i,) for i in range(1, count + 1)]
    twin = pickle.loads(pickle.dumps(result))
    assert (twin.columns, list(twin), list(result)) == (["i"], expected, expected)


def test_what_cannot_be_pickled_says_so(db):
    db.load([(1, 2)])
    spent = numbers(db, 250_000)
    list(spent)
    for value in spent, db.matrix(), db.transaction(readonly=True):
        with pytest.raises(gstore.Error):
            pickle.dumps(value)
    assert copy.deepcopy(db.matrix()).sum() == 1


@pytest.mark.parametrize("count", [90_000, 400_000])
def test_threads_read_one_result(db, count):
    def read(result):
        try:
            return sum(i for (i,) in result)
        except gstore.InputError as error:
            return str(error)

    with ThreadPoolExecutor(4) as threads:
        text = "UNWIND range(1, $count) AS i RETURN toInteger(toString(i))"
        sums = list(threads.map(read, [db.query(text, {"count": count})] * 4))
    refusals = [outcome for outcome in sums if outcome != count * (count + 1) // 2]
    assert len(refusals) == (0 if count <= 100_000 else 3)
    assert all("only once" in refusal for refusal in refusals)


def test_a_child_forked_during_a_pause_collects_garbage():
    paused, forked = threading.Event(), threading.Event()

    def pause():
        with collector_paused():
            paused.set()
            forked.wait()

    thread = threading.Thread(target=pause)
    thread.start()
    paused.wait()
    if not (child := os.fork()):
        os._exit(0 if gc.isenabled() else 1)
    forked.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
    assert gc.isenabled()


def test_a_pause_that_begins_as_another_ends_leaves_the_collector_on(monkeypatch):
    first = collector_paused()
    first.__enter__()
    with monkeypatch.context() as patch:
        patch.setattr(gc, "isenabled", lambda: bool(first.__exit__(None, None, None)))
        with collector_paused():
            pass
    assert gc.isenabled()
