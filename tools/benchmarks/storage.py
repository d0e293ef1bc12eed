"""Small writes beside Ladybug, and reads beside pending changes."""

import functools
import itertools
import statistics
import time

import numpy as np

import gstore
from tools import peers
from tools.measure import THREADS, agree, best_time, workspace

CREATE = "MATCH (a {id: $u}), (b {id: $v}) CREATE (a)-[:EDGE]->(b)"
PEER_CREATE = "MATCH (a:N {id: $u}), (b:N {id: $v}) CREATE (a)-[:E]->(b)"
CREATE_NODE = "CREATE (:N {id: $key})"
STATEMENTS = 2000
COUNT = "MATCH ()-[e]->() RETURN count(e)"


def _load(name, pairs, directed):
    db = gstore.open(workspace() / f"{name}.gstore", threads=THREADS)
    db.load(pairs, directed=directed)
    return db


def _random_pairs(name, count, seed=0):
    return np.random.default_rng(seed).choice(np.unique(peers.edges(name)), (count, 2)).tolist()


def _seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def bench_writes(report):
    pairs = peers.edges("dblp-2010")
    peer = peers.load_ladybug(*peers.parquet_files(pairs))
    new_edges = ({"u": u, "v": v} for u, v in _random_pairs("dblp-2010", 10_000))
    new_nodes = ({"key": -number} for number in itertools.count(1))
    with _load("dblp-2010", pairs, directed=False) as db:
        # The two take turns, since a disk's speed drifts.
        create = peers.prepared(peer, PEER_CREATE)
        turns = [
            (_seconds(db.query, CREATE, p), _seconds(create, p)) for p in itertools.islice(new_edges, 600)
        ]
        ours, theirs = (statistics.fmean(times[50:]) for times in zip(*turns, strict=True))
        report.slowdown("A durable one-edge commit, dblp-2010", ours, "Ladybug", theirs, at_most=1.5)

        for what, our_text, their_text, new in [
            ("an edge between two keys", CREATE, PEER_CREATE, new_edges),
            ("a node", CREATE_NODE, CREATE_NODE, new_nodes),
        ]:
            batches = [list(itertools.islice(new, STATEMENTS)) for _ in range(3)]
            ours = min(_seconds(_our_transaction, db, our_text, batch) for batch in batches)
            theirs = min(_seconds(_their_transaction, peer, their_text, batch) for batch in batches)
            measure = f"CREATE of {what}, {STATEMENTS:,} to a transaction"
            report.speedup(measure, ours / STATEMENTS, "Ladybug", theirs / STATEMENTS, at_least=3)
        agree(db.info()["layers"]["EDGE"]["edges"], peer.execute(COUNT).get_all()[0][0], "edges")
        agree(db.info()["nodes"], peer.execute("MATCH (n) RETURN count(n)").get_all()[0][0], "nodes")


def _our_transaction(db, text, batch):
    with db.transaction() as transaction:
        for params in batch:
            transaction.query(text, params)


def _their_transaction(peer, text, batch):
    create = peers.prepared(peer, text)
    peer.execute("BEGIN TRANSACTION")
    for params in batch:
        create(params)
    peer.execute("COMMIT")


def bench_reads_after_changes(report):
    """Half of the changes delete edges, most of them from blocks, and half add edges between random nodes."""
    pairs = peers.edges("dblp-2010")
    half = len(pairs) // 200
    deleted = pairs[np.random.default_rng(1).choice(len(pairs), half, replace=False)].tolist()
    keys = [key for key, _ in _random_pairs("dblp-2010", 5000, seed=2)]
    two_hops = "MATCH (a {id: $key})--()--(c) RETURN count(DISTINCT c)"
    reads = {
        "neighbours": lambda db: np.concatenate([db.neighbors(key) for key in keys]),
        "two hops": lambda db: [db.query(two_hops, {"key": key}).scalar() for key in keys[:1000]],
        "triangles": lambda db: db.count_matches([(0, 1), (1, 2), (2, 0)]),
        "A @ x": lambda db: (matrix := db.matrix()) @ np.arange(matrix.shape[1]),
    }
    with _load("dblp-2010", pairs, directed=False) as changed:
        with changed.transaction() as transaction:
            transaction.query(
                "UNWIND $pairs AS p MATCH ({id: p[0]})-[e]-({id: p[1]}) DELETE e", {"pairs": deleted}
            )
            transaction.load(_random_pairs("dblp-2010", half, seed=3))
        assert "pending changes" in changed.info()["layers"]["EDGE"]["bytes"]
        changed.backup(path := workspace() / "compacted.gstore")
        with gstore.open(path, threads=THREADS) as compacted:
            compacted.compact()
            for name, read in reads.items():
                runs = [best_time(functools.partial(read, db), 3) for db in (changed, compacted) * 2]
                agree(runs[0][1], runs[1][1], name)
                after, before = (min(seconds for seconds, _ in runs[side::2]) for side in (0, 1))
                report.slowdown(
                    f"With 1% of dblp-2010 changed: {name}", after, "Compacted", before, at_most=1.3
                )
