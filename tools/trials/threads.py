"""Many threads of one process commit small writes, beside eight that make the same number."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gstore

FEW = 8
WRITE = "MATCH (c:Counter) SET c.n = c.n + 1"


def seconds_to_commit(db, threads, commits):
    """No timeout is set, and a BusyError ends the trial."""
    ready = threading.Barrier(threads + 1)

    def write(count):
        ready.wait()
        for _ in range(count):
            db.query(WRITE)

    with ThreadPoolExecutor(threads) as pool:
        writers = [pool.submit(write, len(range(n, commits, threads))) for n in range(threads)]
        ready.wait()
        start = time.perf_counter()
        for writer in writers:
            writer.result()
        return time.perf_counter() - start


def run(folder, threads, commits=3000):
    """The two take turns, since a disk's speed drifts. Returns the commits a second of each."""
    with gstore.open(folder / "threads.gstore") as db:
        db.query("CREATE (:Counter {n: 0})")
        turns = [seconds_to_commit(db, count, commits) for count in (FEW, threads) * 2]
        total = db.query("MATCH (c:Counter) RETURN c.n").scalar()
    assert total == 4 * commits, "a write was lost"
    few, many = (round(2 * commits / sum(turns[side::2])) for side in (0, 1))
    return {"commits": total, f"a second with {FEW} threads": few, f"a second with {threads} threads": many}
