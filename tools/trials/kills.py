"""Kills a writer at random moments of its small and bulk writes, loads and compactions.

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
import pyarrow as pa

import gstore
from tools.trials import PROCESSES

KINDS = ("write", "load", "compaction", "bulk write")
CHURN_EVERY, LOAD_EVERY, COMPACT_EVERY = 7, 23, 67
CHURN_NODES, CHURN_LIFE = 300, 3
APPEND = """
    MATCH (clock:Clock), (last:Link {id: 'link' + toString($step - 1)})
    SET clock.step = $step
    CREATE (last)-[:NEXT {step: $step}]->(:Link {id: 'link' + toString($step)})
"""


def bulk_edges(step):
    return np.unique(np.random.default_rng(step).integers(0, 500, (3000, 2)), axis=0)


def churned_edges(turn):
    """Turn 0 makes a base. The others go to runs and patches, and now and then make it be built again."""
    sources, targets = np.random.default_rng(turn).integers(0, CHURN_NODES, (2, 600 if turn else 20_000))
    return pa.table({"source": sources, "target": targets, "turn": np.full(len(sources), turn)})


def churn(transaction, turn):
    """Creates edges, deletes those of an earlier turn, and changes some of every age."""
    transaction.load(churned_edges(turn), layer="CHURN", codec="rows", duplicates="keep")
    transaction.query(
        "MATCH ()-[e:CHURN]->() WHERE e.turn > 0 AND e.turn = $old DELETE e", {"old": turn - CHURN_LIFE}
    )
    transaction.query("MATCH (a)-[e:CHURN]->() WHERE a.id < 10 SET e.seen = $turn", {"turn": turn})


def verify_churn(db, last):
    expected = [
        (*edge.values(), last if edge["source"] < 10 else None)
        for turn in {0, *range(max(last - CHURN_LIFE + 1, 0), last + 1)}
        for edge in churned_edges(turn).to_pylist()
    ]
    found = db.query("MATCH (a)-[e:CHURN]->(b) RETURN a.id, b.id, e.turn, e.seen")
    assert collections.Counter(found) == collections.Counter(expected), "a bulk write is partial"


def take_step(db, step, announce):
    if step % COMPACT_EVERY == 0:
        announce("compaction")
        with contextlib.suppress(gstore.BusyError):  # Beside a witness.
            db.compact()
    announce("load" if step % LOAD_EVERY == 0 else "write" if step % CHURN_EVERY else "bulk write")
    with db.transaction() as transaction:
        transaction.query(APPEND, {"step": step})
        if step % 2:  # A change of the catalog makes the commit a checkpoint, which deletes the log.
            transaction.query("MATCH (clock:Clock) CREATE (clock)-[:PASSING]->(clock)")
            transaction.drop_layer("PASSING")
        if step % CHURN_EVERY == 0:
            churn(transaction, step // CHURN_EVERY)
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
        verify_churn(db, step // CHURN_EVERY)
    return step


def run(folder, count, seed=0):
    """Returns how many kills hit each kind of work."""
    path, rng = folder / "kills.gstore", random.Random(seed)
    with gstore.open(path) as db:
        db.load(bulk_edges(0), layer="BULK")
        churn(db, 0)
        db.query("CREATE (:Clock {step: 0}), (:Link {id: 'link0'})")
        for step in range(1, 2 * CHURN_EVERY + 1):  # The writers inherit the kernels that these load.
            take_step(db, step, lambda _: None)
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
