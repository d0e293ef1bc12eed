"""Readers beside competing writers, while the file grows and its segments are replaced.

Each commit reads a counter and writes it back plus one, so a lost write shows. It also changes four other
things that follow from the counter, so a torn snapshot does.
"""

import random
import time

import numpy as np

import gstore
from tools.trials import PROCESSES

ACCOUNTS, RING, RELOAD_EVERY = 10, 2000, 40
TRANSFER = """
    MATCH (bank:Bank), (a:Account {id: $a}), (b:Account {id: $b})
    SET bank.commits = $commit, a.balance = a.balance - $commit, b.balance = b.balance + $commit
    CREATE (bank)-[:BOOKED {commit: $commit}]->(:Receipt {text: $text})
"""
COMMITS = "MATCH (bank:Bank) RETURN bank.commits"


def ring(commit):
    """Its stride follows from the counter."""
    nodes = np.arange(RING)
    return np.column_stack([nodes, (nodes + 1 + commit // RELOAD_EVERY) % RING]) + ACCOUNTS


def commit_once(db, rng):
    with db.transaction() as transaction:
        commit = transaction.query(COMMITS).scalar() + 1
        a, b = rng.sample(range(ACCOUNTS), 2)
        transaction.query(TRANSFER, {"commit": commit, "a": a, "b": b, "text": rng.randbytes(2000).hex()})
        if commit % RELOAD_EVERY == 0:
            transaction.drop_layer("RING")
            transaction.load(ring(commit), layer="RING")


def read_once(db, rng):
    with db.transaction(readonly=True) as view:
        commits = view.query(COMMITS).scalar()
        time.sleep(rng.choice([0, 0, 0, 0.1]))  # Long enough for the snapshot's segments to be retired.
        assert view.query("MATCH (a:Account) RETURN sum(a.balance)").scalar() == 0
        assert view.query("MATCH (r:Receipt) RETURN count(r)").scalar() == commits
        assert (
            view.query("MATCH ()-[e:BOOKED]->() RETURN sum(e.commit)").scalar()
            == commits * (commits + 1) // 2
        )
        source, target = ring(commits)[rng.randrange(RING)]
        assert view.neighbors(source, layer="RING").tolist() == [target]
    return commits


def write(path, deadline, done, index):
    rng = random.Random(index)
    with gstore.open(path, timeout=60) as db:
        while time.monotonic() < deadline or not done[index]:
            commit_once(db, rng)
            done[index] += 1


def read(path, deadline, done, index, writers):
    rng = random.Random(index)
    while time.monotonic() < deadline or not done[index]:
        with gstore.open(path, readonly=True) as db:
            for _ in range(10):
                acknowledged = sum(done[:writers])
                assert read_once(db, rng) >= acknowledged, "a commit is not seen"
                done[index] += 1


def prepare(path):
    with gstore.open(path) as db:
        db.load(ring(0), layer="RING")
        db.query("UNWIND range(0, $last) AS n CREATE (:Account {id: n, balance: 0})", {"last": ACCOUNTS - 1})
        db.query("CREATE (:Bank {commits: 0})")
        commit_once(db, random.Random(0))
        read_once(db, random.Random(0))


def run(folder, seconds, writers=2, readers=4):
    """Returns each writer's commits, each reader's snapshots, and the file's size before and after."""
    path = folder / "concurrency.gstore"
    prepare(path)
    size, done = path.stat().st_size, PROCESSES.RawArray("q", writers + readers)
    shared = (path, time.monotonic() + seconds, done)
    processes = [PROCESSES.Process(target=write, args=(*shared, n)) for n in range(writers)]
    processes += [
        PROCESSES.Process(target=read, args=(*shared, writers + n, writers)) for n in range(readers)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0] * len(processes), "a process failed"
    with gstore.open(path) as db:
        db.check()
        assert read_once(db, random.Random(0)) == 1 + sum(done[:writers]), "a write was lost"
    return {"commits": done[:writers], "snapshots": done[writers:], "bytes": [size, path.stat().st_size]}
