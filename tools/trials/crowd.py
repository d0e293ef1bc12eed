"""Hundreds of processes read beside a writer.

Then a reader is stopped again and again, and others must go on.
"""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor, wait

import gstore
from tools.trials import PROCESSES
from tools.trials.concurrency import commit_once, prepare, read_once

PATIENCE = 10  # Seconds, after which a read counts as stalled.


def read(path, ready, finished, done, index):
    rng = random.Random(index)
    with gstore.open(path, readonly=True) as db:
        read_once(db, rng)
        ready.wait()
        while not (finished.value and done[index]):
            acknowledged = done[-1]
            assert read_once(db, rng) >= acknowledged, "a commit is not seen"
            done[index] += 1
            time.sleep(rng.random() * len(done) / 100)  # Or the writer would hardly get a core.


def read_beside_writer(path, readers, seconds):
    ready, finished = PROCESSES.Barrier(readers + 1), PROCESSES.RawValue("b")
    done, rng = PROCESSES.RawArray("q", readers + 1), random.Random(0)
    processes = [
        PROCESSES.Process(target=read, args=(path, ready, finished, done, n), daemon=True)
        for n in range(readers)
    ]
    for process in processes:
        process.start()
    with gstore.open(path) as db:
        ready.wait(timeout=600)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            commit_once(db, rng)
            done[-1] += 1
        finished.value = True
        for process in processes:
            process.join()
        db.check()
    assert [process.exitcode for process in processes] == [0] * readers, "a reader failed"
    return {"commits": done[-1], "snapshots": sum(done[:-1])}


def read_for_ever(path, ready):
    with gstore.open(path) as db:
        ready.set()
        while True:
            db.transaction(readonly=True)


def count_stalls(path, stops):
    ready, stalls = PROCESSES.Event(), []
    (reader := PROCESSES.Process(target=read_for_ever, args=(path, ready))).start()
    try:
        ready.wait()
        with gstore.open(path) as db, ThreadPoolExecutor(1) as other:
            for _ in range(stops):
                time.sleep(0.001)
                os.kill(reader.pid, signal.SIGSTOP)
                os.waitpid(reader.pid, os.WUNTRACED)
                stalls += wait([other.submit(db.degree, 0)], PATIENCE).not_done
                os.kill(reader.pid, signal.SIGCONT)
    finally:
        reader.kill()
        reader.join()
    return len(stalls)


def run(folder, readers, seconds=20, stops=1500):
    """Returns the commits, the snapshots that were verified, and the stops that held up another process."""
    prepare(path := folder / "crowd.gstore")
    outcome = read_beside_writer(path, readers, seconds) | {"stalls": count_stalls(path, stops)}
    assert not outcome["stalls"], outcome
    return outcome
