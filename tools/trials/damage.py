"""Flips single bits of a database and truncates it, and sees what readers and writers make of that."""

import collections
import mmap
import random
import sys

import numpy as np
import pyarrow as pa

import gstore
from tools.trials import PROCESSES

ACCEPTABLE = ("harmless", "error")
OUTCOMES = (*ACCEPTABLE, "wrong answer", "foreign exception")
FIRST_EXIT_CODE = 10
PAGES = 9000
QUESTIONS = (
    "MATCH (n:Person) RETURN n.id, labels(n), n.name, n.age",
    "MATCH (a)-[e:RATED]->(b) RETURN count(*), sum(e.weight * (a.id - 3 * b.id))",
    "MATCH (a)-[e:KNOWS]-(b) RETURN a.id, b.id, e.since",
    "MATCH (a)-[e:BOUGHT]->(b) RETURN count(*), sum(e.price * (a.id - 3 * b.id))",
    "MATCH (n:Person) WHERE n.age > 70 RETURN n.id",
    "MATCH (n:Page) WHERE n.id ENDS WITH '7' RETURN n",
    "MATCH (n:Page {id: 'https://example.org/23/page/1023'}) RETURN n",
)


def pages(rng, numbers):
    """Columns for tokens, a dictionary, decimals, split floats, times, lists and sparse values."""
    size = len(numbers)
    return pa.table(
        {
            "id": [f"https://example.org/{n % 100}/page/{n}" for n in numbers],
            "title": [f"The page with the number {n} of site {n % 100}" for n in numbers],
            "site": [f"https://example.org/sites/which/all/share/a/long/prefix/{n // 2}" for n in numbers],
            "price": rng.random(size).round(2),
            "score": rng.normal(size=size),
            "seen": rng.integers(0, 10**6, size).astype("datetime64[s]"),
            "tags": [["new", "old", "odd"][: n % 4] for n in numbers],
            "note": [n if n % 97 == 7 else None for n in numbers],
        }
    )


def build(path):
    """A bit of everything: segments of all sizes, an index, runs, patches, a checkpoint and later commits."""
    rng = np.random.default_rng(0)
    with gstore.open(path) as db:
        people = {
            "id": range(400),
            "name": [f"name {n}" for n in range(400)],
            "age": rng.integers(0, 90, 400),
        }
        db.load_nodes(pa.table(people), label="Person")
        sources, targets = rng.integers(0, 400, (2, 12_000))
        db.load(pa.table({"source": sources, "target": targets, "weight": rng.random(12_000)}), layer="RATED")
        db.load([(u, v) for u in range(30) for v in range(u)], layer="KNOWS", directed=False)
        db.query("CREATE INDEX FOR (n:Person) ON (n.age)")
        db.load_nodes(pages(rng, range(PAGES)), label="Page", key_type="text")
        sources, centers = np.indices((100, 90)).reshape(2, -1)
        prices = pa.table({"source": sources, "target": centers + 100, "price": rng.random(90)[centers]})
        db.load(prices, layer="BOUGHT")
        db.compact()
        db.load_nodes(pages(rng, range(PAGES - 600, PAGES + 600)), label="Page", key_type="text")
        sources, targets = rng.integers(0, 400, (2, 300))
        db.load(pa.table({"source": sources, "target": targets, "weight": rng.random(300)}), layer="RATED")
        with db.transaction() as transaction:
            transaction.query("MATCH (a)-[e:RATED]->() WHERE a.id >= 380 SET e.weight = 2.0")
            transaction.query("MATCH (a)-[e:RATED]->() WHERE a.id >= 392 DELETE e")
        for n in range(9):
            db.query(
                "MATCH (a {id: $n}) CREATE (a)-[:KNOWS {since: $n}]->(:Person {id: 1000 + $n})", {"n": n}
            )
        db.query("MATCH (n {id: 5}) DETACH DELETE n")


def answers(db):
    rows = [sorted(db.query(question), key=repr) for question in QUESTIONS]
    return rows, [db.neighbors(key, direction="both").tolist() for key in range(6, 400, 9)]


def outcome(path, expected):
    try:
        with gstore.open(path) as db:
            if answers(db) != expected:
                return "wrong answer"
            # Damage to the list of free pages would show only once they are used again.
            for n in range(3):
                db.query("MATCH (n {id: 7}) SET n.other = $text", {"text": "x" * 5000 * n})
        with gstore.open(path) as db:
            return "harmless" if answers(db) == expected else "wrong answer"
    except gstore.CorruptError:
        return "error"
    except Exception as error:
        print(repr(error), file=sys.stderr)
        return "foreign exception"


def damaged_copies(content, count, rng):
    """A fifth are truncations. Most flips aim at LMDB's own structures, which random ones seldom hit."""
    pages = len(content) // mmap.PAGESIZE
    trees = [
        page for page in range(pages) if content[page * mmap.PAGESIZE :][:8] == page.to_bytes(8, "little")
    ]
    for case in range(count):
        if case % 5 == 0:
            size = rng.choice([rng.randrange(len(content)), rng.randrange(pages) * mmap.PAGESIZE])
            yield f"truncated to {size}", content[:size]
            continue
        place = [
            rng.randrange(len(content)),
            rng.randrange(2) * mmap.PAGESIZE + rng.randrange(152),
            rng.choice(trees) * mmap.PAGESIZE + rng.randrange(48),
            (rng.choice(trees) + 1) * mmap.PAGESIZE - 1 - rng.randrange(400),
        ][case % 5 - 1]
        copy, bit = bytearray(content), rng.randrange(8)
        copy[place] ^= 1 << bit
        yield f"bit {bit} of byte {place}", copy


def run(folder, count, seed=0):
    """Returns how often each outcome came about. Every case has a process, which a signal may end."""
    path = folder / "damage.gstore"
    build(path)
    with gstore.open(path) as db:
        expected = answers(db)
    outcomes = collections.Counter()
    for damage, content in damaged_copies(path.read_bytes(), count, random.Random(seed)):
        path.write_bytes(content)
        reader = PROCESSES.Process(
            target=lambda: sys.exit(FIRST_EXIT_CODE + OUTCOMES.index(outcome(path, expected)))
        )
        reader.start()
        reader.join(120)
        code = reader.exitcode
        reader.kill()
        result = (
            "hang" if code is None else f"signal {-code}" if code < 0 else OUTCOMES[code - FIRST_EXIT_CODE]
        )
        outcomes[result] += 1
        if result not in ACCEPTABLE:
            print(f"{damage}: {result}", file=sys.stderr)
    return outcomes
