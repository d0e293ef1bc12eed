"""Kills a writer at random moments of its writes, loads and compactions.

Step n of the writer depends on n alone, and records n. So the whole graph is known from the last step in it.

Some kills have a witness: a process that has the file open all along, and is the next to write. It finds
LMDB's lock file as the writer left it, where a process that opens the file alone starts that afresh.
"""

import collections
import contextlib
import itertools
import os
import random
import signal
import time

import numpy as np

import gstore
from tools.trials import PROCESSES

KINDS = ("write", "load", "compaction")
LOAD_EVERY, COMPACT_EVERY = 23, 67
APPEND = """
    MATCH (clock:Clock), (last:Link {id: 'link' + toString($step - 1)})
    SET clock.step = $step
    CREATE (last)-[:NEXT {step: $step}]->(:Link {id: 'link' + toString($step)})
"""


def bulk_edges(step):
    return np.unique(np.random.default_rng(step).integers(0, 500, (3000, 2)), axis=0)


def take_step(db, step, announce):
    if step % COMPACT_EVERY == 0:
        announce("compaction")
        with contextlib.suppress(gstore.BusyError):  # Beside a witness.
            db.compact()
    announce("write" if step % LOAD_EVERY else "load")
    with db.transaction() as transaction:
        transaction.query(APPEND, {"step": step})
        if step % 2:  # A change of the catalog makes the commit a checkpoint, which deletes the log.
            transaction.query("MATCH (clock:Clock) CREATE (clock)-[:PASSING]->(clock)")
            transaction.drop_layer("PASSING")
        if step % LOAD_EVERY == 0:
            transaction.drop_layer("BULK")
            transaction.load(bulk_edges(step), layer="BULK")


def write_for_ever(path, acknowledged, doing):
    def announce(kind):
        doing.value = KINDS.index(kind)

    with gstore.open(path) as db:
        for step in itertools.count(acknowledged.value + 1):
            take_step(db, step, announce)
            acknowledged.value = step


def verify(path, witnesses):
    """The last step, after checking that the graph is just what the steps up to it make."""
    with gstore.open(path) as db:
        db.check()
        step = db.query("MATCH (clock:Clock) RETURN clock.step").scalar()
        chain = sorted(db.query("MATCH (a)-[e:NEXT]->(b) RETURN e.step, a.id, b.id"))
        assert chain == [(n, f"link{n - 1}", f"link{n}") for n in range(1, step + 1)], "a write is partial"
        assert db.info()["labels"]["Link"] == step + 1, "a write is partial"
        assert db.info()["labels"].get("Witness", 0) == witnesses, "a witness's write is lost"
        bulk = sorted(db.query("MATCH (a)-[:BULK]->(b) RETURN a.id, b.id"))
        assert np.array_equal(bulk, bulk_edges(step - step % LOAD_EVERY)), "a load is partial"
    return step


def run(folder, count, seed=0):
    """Returns how many kills hit each kind of work."""
    path, rng = folder / "kills.gstore", random.Random(seed)
    with gstore.open(path) as db:
        db.load(bulk_edges(0), layer="BULK")
        db.query("CREATE (:Clock {step: 0}), (:Link {id: 'link0'})")
        take_step(db, 1, lambda _: None)
        db.compact()
    acknowledged, doing = PROCESSES.RawValue("q", verify(path, 0)), PROCESSES.RawValue("q", -1)
    hits, witnesses = collections.Counter(), 0
    for kill in range(count):
        doing.value, target = -1, kill % len(KINDS)
        witness = gstore.open(path) if kill % 2 and KINDS[target] != "compaction" else None
        writer = PROCESSES.Process(target=write_for_ever, args=(path, acknowledged, doing), daemon=True)
        writer.start()
        while doing.value != target and writer.is_alive():
            time.sleep(0.0005)
        time.sleep(rng.uniform(0, 0.01 if KINDS[target] == "write" else 0.06))
        assert writer.is_alive(), "the writer failed by itself"
        os.kill(writer.pid, signal.SIGKILL)
        writer.join()
        hits[KINDS[doing.value]] += 1
        if witness:
            with witness:
                witness.query("CREATE (:Witness)")
            witnesses += 1
        step = verify(path, witnesses)
        assert step - acknowledged.value in (0, 1), (
            f"step {acknowledged.value} was acknowledged, and {step} is there"
        )
        acknowledged.value = step
    return hits
