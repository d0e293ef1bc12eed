"""Forks of a process whose threads are querying, writing, importing engines and loading kernels.

A process loads each kernel once, so the forks are shared out among new processes, which fork from their first
moment on. Each child opens the database again, and makes one of the calls that the threads are making.
"""

import gc
import itertools
import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

import gstore

FORKS_PER_PROCESS = 25
PATIENCE = 120  # Seconds, after which a child counts as hanging.
NODES = 2000
CALLS = [
    lambda db: db.neighbors(1).tolist() == [0, 2],
    lambda db: len(list(db.query("MATCH (a)-[:EDGE]-(b) RETURN a, [b.id]"))) == 2 * NODES,
    lambda db: db.count_matches([(0, 1), (1, 2)]) == 2 * NODES,
    lambda db: len(list(db.call("pagerank"))) == NODES,
    lambda db: (db.matrix() ** 2).sum() == 4 * NODES,
    lambda db: db.query("MATCH (a {id: 0}) SET a.n = coalesce(a.n, 0) + 1 RETURN a.n").scalar() > 0,
]


def child(path, call):
    signal.alarm(PATIENCE)
    try:
        was_collecting = gc.isenabled()
        with gstore.open(path, timeout=PATIENCE) as db:
            os._exit(0 if call(db) and was_collecting else 1)
    finally:
        traceback.print_exc()
        os._exit(1)


def fork_while_busy(path, forks):
    done, failures, outcomes = threading.Event(), [], Counter()
    threading.excepthook = failures.append

    def work(calls):
        for call in itertools.takewhile(lambda _: not done.is_set(), itertools.cycle(calls)):
            assert call(db)
            time.sleep(0.02)

    with gstore.open(path, timeout=PATIENCE) as db:
        threads = [threading.Thread(target=work, args=[CALLS[first::3]]) for first in range(3)]
        for thread in threads:
            thread.start()
        for call in itertools.islice(itertools.cycle(CALLS), forks):
            time.sleep(0.01)
            if not (process := os.fork()):
                child(path, call)
            code = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
            outcomes[{0: "ran", -signal.SIGALRM: "hung"}.get(code, "failed")] += 1
        done.set()
        for thread in threads:
            thread.join()
    assert not failures, failures
    return outcomes


def run(folder, forks):
    """Returns how many children ran."""
    path, outcomes = folder / "forks.gstore", Counter()
    with gstore.open(path) as db:
        db.load([(n, (n + 1) % NODES) for n in range(NODES)], directed=False)
        assert all(call(db) for call in CALLS)  # Which compiles the kernels.
    for start in range(0, forks, FORKS_PER_PROCESS):
        command = [sys.executable, "-m", __name__, path, str(min(forks - start, FORKS_PER_PROCESS))]
        outcomes.update(json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2])))
    assert set(outcomes) == {"ran"}, outcomes
    return outcomes


if __name__ == "__main__":
    print(json.dumps(fork_while_busy(sys.argv[1], int(sys.argv[2]))))
