"""Reads right after a commit, and a long stream of commits to a large layer.

GSTORE_SCALE shrinks the generated graphs: 0.1 is a tenth.
"""

import functools
import statistics
import time

import numpy as np
import pyarrow as pa

import gstore
from tools import peers
from tools.benchmarks import queries
from tools.measure import SCALE, THREADS, agree, best_time, data, workspace

_NODES = int(1_000_000 * SCALE)
_DEGREE = 10
_EDGES_PER_COMMIT = 1000
_CREATE = "MATCH (a {id: $u}), (b {id: $v}) CREATE (a)-[:%s]->(b)"
_CREATE_ALL = "UNWIND $rows AS r MATCH (a {id: r[0]}), (b {id: r[1]}) CREATE (a)-[:EDGE {weight: r[2]}]->(b)"


def _seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def bench_neighbors(report):
    rng, nodes = np.random.default_rng(0), _NODES // 5
    pairs = np.unique(np.sort(rng.integers(nodes, size=(nodes * _DEGREE // 2, 2))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    keys = rng.choice(np.unique(pairs), 2000).tolist()
    peer = peers.load_ladybug(*peers.parquet_files(np.vstack([pairs, pairs[:, ::-1]])))
    one_hop = peers.prepared(peer, "MATCH (a:N {id: $key})-[:E]->(b:N) RETURN b.id")
    with gstore.open(workspace() / "graph.gstore", threads=THREADS) as db:
        db.load(pairs, directed=False)
        theirs, expected = best_time(lambda: [one_hop({"key": key}) for key in keys])
        ours, found = best_time(lambda: list(map(db.neighbors, keys)), repeats=30)
        agree(np.concatenate(found), [key for rows in expected for (key,) in sorted(rows)], "neighbours")
        ours, theirs = ours / len(keys), theirs / len(keys)
        report.speedup("db.neighbors, undirected, mean degree 10", ours, "Ladybug", theirs, at_least=15)
        hop = "MATCH (a {id: $key})-[:EDGE]-(b) RETURN b.id"
        seconds, found = best_time(lambda: [list(db.query(hop, {"key": key})) for key in keys])
        agree([sorted(rows) for rows in found] == [sorted(map(tuple, rows)) for rows in expected], True, hop)
        measure = "One hop in Cypher, undirected, mean degree 10"
        report.speedup(measure, seconds / len(keys), "Ladybug", theirs, at_least=4)
        for what, text in [("this layer", _CREATE % "EDGE"), ("a node", "MATCH (a {id: $u}) SET a.v = $v")]:
            times = []
            for u, v, key in rng.choice(keys, (400, 3)).tolist():
                db.query(text, {"u": u, "v": v})
                times.append(_seconds(db.neighbors, key))
            measure = f"db.neighbors right after a commit to {what}"
            report.slowdown(measure, statistics.median(times), "Usual", ours, at_most=10)


def bench_air_routes_after_a_commit(report):
    """Both sides commit a route, of a distance that no query picks, before each query."""
    files = [data(f"graphs/air-routes-latest-{part}.csv.gz") for part in ("nodes", "edges")]
    create = "MATCH (a:airport {id: $u}), (b:airport {id: $v}) CREATE (a)-[:route {dist: 1}]->(b)"
    peer, rng, ratios = queries.air_routes_in_ladybug(*files), np.random.default_rng(0), []
    their_create = peers.prepared(peer, create)
    with gstore.open(workspace() / "air.gstore", threads=THREADS) as db:
        db.load_nodes(files[0])
        db.load(files[1])
        for what, text in queries.AIR_ROUTES.items():
            ask, ours, theirs = peers.prepared(peer, text), [], []
            for u, v in rng.integers(1, 3000, (30, 2)).tolist():
                db.query(create, {"u": u, "v": v})
                ours.append(_seconds(lambda text=text: list(db.query(text))))
                their_create({"u": u, "v": v})
                theirs.append(_seconds(ask))
            agree(list(db.query(text)) == list(map(tuple, ask())), True, what)
            ratios.append(statistics.median(theirs) / statistics.median(ours))
    measure = "air-routes right after a commit, geometric mean"
    report.figure(measure, statistics.geometric_mean(ratios), "times as fast", "Ladybug", at_least=3)


def bench_stream_of_commits(report):
    """The layer grows by a seventh, which takes it past the longest merge of runs.

    Loads and statements take turns.
    """
    rng, size, path = np.random.default_rng(0), _NODES * _DEGREE, workspace() / "stream.gstore"

    def edges(count):
        sources, targets = rng.integers(_NODES, size=(2, count))
        return pa.table({"source": sources, "target": targets, "weight": rng.random(count)})

    keys = rng.integers(_NODES, size=2000).tolist()
    reads = {
        "db.neighbors": lambda db: np.concatenate(list(map(db.neighbors, keys))),
        "a scan of the weights": lambda db: db.query(
            "MATCH ()-[e]->() WHERE e.weight > 0.9 RETURN count(*)"
        ).scalar(),
    }
    with gstore.open(path, threads=THREADS) as db:
        load, times = _seconds(db.load, edges(size)), []
        for commit in range(size // 7 // _EDGES_PER_COMMIT):
            table = edges(_EDGES_PER_COMMIT)
            rows = list(map(list, zip(*table.to_pydict().values(), strict=True)))
            times.append(
                _seconds(db.load, table) if commit % 2 else _seconds(db.query, _CREATE_ALL, {"rows": rows})
            )
        stream = f"{len(times):,} commits of 1,000 edges to a layer of {size:,}"
        report.figure("The first statement and load, which import and plan", 1000 * max(times[:2]), "ms")
        report.slowdown(f"The slowest other of {stream}", max(times[2:]), "Its load", load, at_most=0.1)
        report.figure("Their median", 1000 * statistics.median(times), "ms")
        db.backup(copy := workspace() / "compacted.gstore")
        with gstore.open(copy, threads=THREADS) as compacted:
            compacted.compact()
            report.figure(
                "The file after them", path.stat().st_size / copy.stat().st_size, "times", "Compacted"
            )
            for name, read in reads.items():
                (after, found), (before, expected) = (
                    best_time(functools.partial(read, d)) for d in (db, compacted)
                )
                agree(found, expected, name)
                report.slowdown(f"After them: {name}", after, "Compacted", before)
