"""Kills the first writer of a file of format 1 at random moments.

The file must then be the old graph in format 1, or the changed graph in the present format.
"""

import collections
import lzma
import os
import random
import signal
import time
from pathlib import Path

import gstore
from tools.trials import PROCESSES

OLD_FILE = Path(__file__).resolve().parents[2] / "tests/release/format-1/properties.gstore.xz"


def small_write(db):
    db.query("MATCH (n {id: 'n3'}) SET n.count = 77 CREATE (n)-[:NEW]->(:New)")


def bulk_write(db):
    with db.transaction() as transaction:
        transaction.load_nodes(
            {"id": [f"n{n}" for n in range(3000)], "text": [f"t{n % 99}" for n in range(3000)]}
        )
        transaction.query("MATCH (n:Thing) SET n.count = 1")


WRITES = (small_write, bulk_write, gstore.Database.compact)


def contents(path):
    """The file's format, and its graph."""
    with gstore.open(path) as db:
        db.check()
        nodes = [(node.labels, sorted(node.properties.items())) for (node,) in db.query("MATCH (n) RETURN n")]
        edges = db.query("MATCH (a)-[e]->(b) RETURN a.id, b.id, type(e), e")
        edges = [(*ends, sorted(edge.properties.items())) for *ends, edge in edges]
        return db.info()["format"], sorted(map(repr, nodes)), sorted(map(repr, edges))


def write_once(path, write, started, seconds):
    with gstore.open(path) as db:
        started.value, start = True, time.perf_counter()
        write(db)
        seconds.value = time.perf_counter() - start


def attempt(path, old, write, delay):
    """Gives the seconds that the write took, if it ended."""
    path.write_bytes(old)
    started, seconds = PROCESSES.RawValue("b", False), PROCESSES.RawValue("d", 0)
    writer = PROCESSES.Process(target=write_once, args=(path, write, started, seconds), daemon=True)
    writer.start()
    while not started.value and writer.is_alive():
        time.sleep(0.0002)
    if delay is not None:
        time.sleep(delay)
        os.kill(writer.pid, signal.SIGKILL)
    writer.join()
    assert writer.exitcode in (0, -signal.SIGKILL), "the writer failed by itself"
    return seconds.value


def run(folder, count, seed=0):
    """Returns how many kills left each format."""
    path, old, rng = folder / "upgrade.gstore", lzma.decompress(OLD_FILE.read_bytes()), random.Random(seed)
    path.write_bytes(old)
    before = contents(path)
    assert before[0] == 1 and path.read_bytes() == old, "reading has changed the file"
    outcomes = collections.Counter()
    for write in WRITES:
        path.write_bytes(old)
        with gstore.open(path) as db:  # Writers inherit the kernels that this loads.
            write(db)
        after, seconds = contents(path), attempt(path, old, write, None)
        assert after[0] > 1, "writing has not upgraded the file"
        for _ in range(count // len(WRITES)):
            has_ended = attempt(path, old, write, rng.uniform(0, 1.3 * seconds)) > 0
            found = contents(path)
            assert found == after or (found == before and not has_ended), f"{write.__name__} is partial"
            outcomes[f"format {found[0]}"] += 1
    return outcomes
