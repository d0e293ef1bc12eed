"""Statements that a poor plan makes quadratic, on n rows and on 4n. The graph grows with the rows.

Linear time gives a ratio of 4, and quadratic time 16. Each time is that of the first call on a new database,
with kernels loaded. GSTORE_SCALE shrinks n.
"""

import collections
import time

import numpy as np
import pyarrow as pa

import gstore
from tools.measure import SCALE, THREADS, agree

_ROWS = int(20_000 * SCALE)
_EACH_ROW = "UNWIND range(0, $n - 1) AS i"


def _report_growth(report, what, prepare, text):
    """`prepare(db, n)` fills the database, and gives the number that the statement must return."""

    def seconds(rows):
        with gstore.open(threads=THREADS) as db:
            expected, start = prepare(db, rows), time.perf_counter()
            found = db.query(text, {"n": rows}).scalar()
            elapsed = time.perf_counter() - start
        agree(found, expected, what)
        return elapsed

    small, large = (min(seconds(rows) for _ in range(3)) for rows in (_ROWS, 4 * _ROWS))
    report.slowdown(f"{what}, {4 * _ROWS:,} rows", large, f"{_ROWS:,} rows", small, at_most=6)


def _load_random_graph(db, nodes):
    """The successors of each node. There are no loops and no parallel edges."""
    pairs = np.unique(np.random.default_rng(0).integers(nodes, size=(5 * nodes, 2)), axis=0)
    pairs, successors = pairs[pairs[:, 0] != pairs[:, 1]], collections.defaultdict(set)
    db.load(pairs)
    for source, target in pairs.tolist():
        successors[source].add(target)
    return successors


def bench_merge(report):
    def prepare(db, rows):
        db.query("CREATE INDEX FOR (e:E) ON (e.name)")
        return rows

    text = f"{_EACH_ROW} MERGE (e:E {{team: 'g', name: 'n' + i}}) RETURN count(DISTINCT e)"
    _report_growth(report, "MERGE whose second value is indexed", prepare, text)


def bench_edge_by_property(report):
    def prepare(db, rows):
        keys = np.arange(rows)
        db.load(pa.table({"source": keys, "target": keys + 1, "u": [f"u{key}" for key in keys]}), layer="R")
        return rows

    text = f"{_EACH_ROW} MATCH ()-[r:R {{u: 'u' + i}}]->() RETURN count(*)"
    _report_growth(report, "An edge by its property", prepare, text)


def bench_seek_under_or(report):
    def prepare(db, rows):
        successors = _load_random_graph(db, rows)
        ends = [pair for k in range(rows) for pair in ((k, k + 1), (k + 1, k))]
        return sum(b in successors[middle] for a, b in ends for middle in successors[a])

    paths = "[(a)-->()-->(b) WHERE a.id = k AND b.id = j OR a.id = j AND b.id = k | 1]"
    text = f"{_EACH_ROW} WITH i AS k, i + 1 AS j RETURN sum(size({paths}))"
    _report_growth(report, "Ends sought under OR", prepare, text)


def bench_join_on_two_keys(report):
    def prepare(db, rows):
        """Half of the nodes share a value of each key, and no two share both."""
        keys = np.arange(1, rows + 1)
        db.load_nodes(pa.table({"id": keys, "a": keys * (keys % 2), "b": keys * (1 - keys % 2)}), label="N")
        return rows

    text = "MATCH (x:N), (y:N) WHERE x.a = y.a AND x.b = y.b RETURN count(*)"
    _report_growth(report, "A join on two keys", prepare, text)


def bench_subquery(report):
    def prepare(db, rows):
        return sum(map(max, _load_random_graph(db, rows).values()))

    text = "MATCH (a) CALL (a) { MATCH (a)-->(b) RETURN max(b.id) AS m } RETURN sum(m)"
    _report_growth(report, "An aggregating CALL for each node", prepare, text)
