"""Subgraph matching: small patterns beside Ladybug and GraphBLAS, and large ones on three outside suites."""

import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor

import igraph
import networkx as nx
import numpy as np
import pyarrow as pa
import scipy.sparse

import gstore
from gstore.algorithms.generators.planted_pairs import planted_pair, table_sizes
from tools import pattern_sets, peers
from tools.measure import THREADS, agree, best_time, data, workspace

PLANTED_SEEDS = 10
SOLNON_SECONDS = 10
WALK_LABELS = 15
LADYBUG_SECONDS = 60
LADYBUG_SECONDS_WITHOUT_TARGET = 5


def clique(size):
    return list(itertools.combinations("abcdefg"[:size], 2))


# Each pattern's arcs, on edges that lead from low key to high, and its target against Ladybug.
ORIENTED = {
    "triangles": (clique(3), 8),
    "4-cliques": (clique(4), 50),
    "4-cycles (a→b→c→d, a→d)": (["ab", "bc", "cd", "ad"], None),
    "diamonds (a 4-clique less a→d)": (["ab", "ac", "bc", "bd", "cd"], None),
    "5-cliques": (clique(5), None),
}


def cypher(arcs, label=""):
    return f"MATCH {', '.join(f'({a}{label})-[:E]->({b}{label})' for a, b in arcs)} RETURN count(*)"


def ladybug_queries(arcs):
    """The plain query, and one whose hint asks for a multiway intersection at each node that can have one."""
    edges = ", ".join(f"({a}:N)-[{a}{b}:E]->({b}:N)" for a, b in arcs)
    plan = "a"
    for node in sorted({b for _, b in arcs}):
        names = [a + b for a, b in arcs if b == node]
        joined = " ".join(f"{'JOIN' if len(names) == 1 else 'MULTI_JOIN'} {name}" for name in names)
        plan = f"(({plan} {joined}) JOIN {node})"
    return [f"MATCH {edges} HINT {plan} RETURN count(*)", cypher(arcs, ":N")]


def ladybug_time(connection, query, limit):
    """The time and the count, which is None if the query does not end within the limit."""
    connection.set_query_timeout(1000 * limit)
    try:
        return best_time(lambda: connection.execute(query).get_next()[0], 5, 1.0)
    except RuntimeError as error:
        if "Interrupted" not in str(error):
            raise
        return limit, None


def ladybug_best(whole, sample, arcs, limit):
    """Both queries are tried for triangles. For larger patterns a sample of the graph chooses one."""
    queries = ladybug_queries(arcs)
    if len(arcs) > 3:
        queries = [min(queries, key=lambda query: ladybug_time(sample, query, 1)[0])]
    return min((ladybug_time(whole, query, limit) for query in queries), key=lambda run: run[0])


def stored(edges, directed):
    path = workspace() / "graph.gstore"
    with gstore.open(path) as db:
        db.load(edges, layer="E", directed=directed)
    return path


def first_time(path, query):
    """The time of a query with no row in a cache. Handles on one file share those, so none may be open."""

    def run():
        with gstore.open(path, threads=THREADS) as db:
            return db.query(query).scalar()

    return best_time(run, 2, math.inf)[0]


def graphblas_triangles(name):
    """Sums L·Lᵀ under the mask L, with nodes in the order of degree or of key, whichever is faster."""
    import graphblas

    graphblas.ss.config["nthreads"] = THREADS
    _, matrix = peers.adjacency(name, np.bool_)
    by_degree = np.argsort(-np.diff(matrix.indptr), kind="stable")
    runs = []
    for ordered in (matrix, matrix[by_degree][:, by_degree]):
        lower = graphblas.io.from_scipy_sparse(scipy.sparse.tril(ordered, -1, "csr"))

        def count(lower=lower):
            paths = graphblas.semiring.plus_pair["int64"](lower @ lower.T).new(mask=lower.S)
            return paths.reduce_scalar().new().value

        runs.append(best_time(count))
    return min(runs)


def bench_small_patterns(report):
    for name in ("dblp-2010", "facebook_combined"):
        path = stored(peers.edges(name), directed=True)
        firsts = {
            pattern: first_time(path, cypher(arcs)) for pattern, (arcs, target) in ORIENTED.items() if target
        }
        whole, sample = (
            peers.load_ladybug(*peers.parquet_files(peers.edges(name)[::step])) for step in (1, 4)
        )
        with gstore.open(path, threads=THREADS) as db:
            for pattern, (arcs, target) in ORIENTED.items():
                db.query(cypher(arcs)).scalar()
                ours, count = best_time(lambda arcs=arcs, db=db: db.query(cypher(arcs)).scalar(), 5, 1.0)
                limit = LADYBUG_SECONDS if target else LADYBUG_SECONDS_WITHOUT_TARGET
                theirs, their_count = ladybug_best(whole, sample, arcs, limit)
                peer = "Ladybug" if their_count is not None else "Ladybug, stopped after"
                if their_count is not None:
                    agree(count, their_count, f"{pattern} of {name}")
                report.speedup(f"{name}: {pattern}", ours, peer, theirs, target)
                if target:
                    report.speedup(
                        f"{name}: {pattern}, first query after opening", firsts[pattern], peer, theirs
                    )
                if pattern == "triangles":
                    theirs, their_count = graphblas_triangles(name)
                    agree(count, their_count, f"triangles of {name}")
                    report.speedup(f"{name}: triangles", ours, "GraphBLAS", theirs)


def bench_threads(report):
    """Two separate one-thread counts at once show what the machine's second core is worth at the time."""

    def compare(measure, path, work, at_least, repeats):
        with (
            gstore.open(path, threads=1) as one,
            gstore.open(path, threads=2) as two,
            ThreadPoolExecutor(2) as pool,
        ):
            agree(work(two), work(one), measure)
            ways = [lambda: work(one), lambda: work(two), lambda: list(pool.map(work, [one, one]))]
            alone, shared, apart = np.min([[best_time(way, 1)[0] for way in ways] for _ in range(repeats)], 0)
        report.speedup(f"{measure}, two threads", shared, "one thread", alone, at_least)
        report.speedup("The same, as two separate counts at once", apart / 2, "one thread", alone)

    def counting(query):
        return lambda db: db.query(query).scalar()

    dblp = stored(peers.edges("dblp-2010"), directed=False)
    triangles = counting("MATCH DIFFERENT NODES (a)--(b)--(c)--(a) RETURN count(*)")
    compare("dblp-2010: triangles", dblp, triangles, 1.6, 30)
    facebook = stored(peers.edges("facebook_combined"), directed=False)
    compare("facebook_combined: 8-cliques", facebook, lambda db: db.count_matches(clique(8)), 1.7, 3)
    hub = counting("MATCH DIFFERENT NODES (a {id: 107})--(b)--(c)--(d)--(e)--(a) RETURN count(*)")
    compare("facebook_combined: 5-cycles through its largest hub", facebook, hub, 1.7, 5)
    dense = stored(nx.gnp_random_graph(38, 0.5, seed=1), directed=False)
    compare("Petersen graphs in G(38, 0.5)", dense, lambda db: db.count_matches(nx.petersen_graph()), 1.7, 3)


def first_match(db, pattern, graph, seconds):
    """Whether there is a match, or None if time runs out; and the time taken. A match is checked."""
    start = time.perf_counter()
    try:
        rows = list(db.match(pattern, limit=1, timeout=seconds))
    except gstore.LimitError:
        return None, seconds
    taken = time.perf_counter() - start
    agree(all(pattern_sets.is_mapping(pattern, graph, row) for row in rows), True, "a match")
    return bool(rows), taken


def warm_up_solver():
    pair = planted_pair(25, 162, 50, 637)
    with gstore.open(threads=THREADS) as db:
        db.load(pair.graph, directed=False)
        db.count_matches(pair.pattern, limit=1)
        db.load(nx.complete_graph(600), codec="rows")
        db.count_matches(nx.complete_graph(8), limit=1)


def bench_planted_pairs(report):
    warm_up_solver()
    times = []
    for sizes, seed in itertools.product(table_sizes(), range(PLANTED_SEEDS)):
        pair = planted_pair(*sizes, seed)
        with gstore.open(threads=THREADS) as db:
            db.load(pair.graph, directed=False)
            found, seconds = first_match(
                db, nx.Graph(pair.pattern.tolist()), nx.Graph(pair.graph.tolist()), 10
            )
        agree(found is False, False, f"planted pair {sizes}")
        times.append(seconds)
    solved = sum(seconds <= 1 for seconds in times)
    report.figure("Tondato's 108 cases, ten seeds each: solved within 1 s", solved, at_least=len(times))
    report.figure("Tondato's cases: the slowest", max(times), "s", at_most=1)


def bench_hprd(report):
    graph, cases = pattern_sets.hprd(data("patterns/hprd"))
    patterns, published = zip(*cases, strict=True)
    with gstore.open(threads=THREADS) as db:
        db.load(graph)
        ours, counts = best_time(lambda: [db.count_matches(pattern) for pattern in patterns], 3, math.inf)
    agree(counts, published, "HPRD")

    def coloured(network):
        return igraph.Graph(len(network), list(network.edges)), [
            int(label[1:]) for _, label in sorted(network.nodes(data="label"))
        ]

    (target, colours), queries = coloured(graph), list(map(coloured, patterns))
    theirs, counts = best_time(
        lambda: [target.count_subisomorphisms_vf2(query, colours, wanted) for query, wanted in queries], 1
    )
    agree(counts, published, "HPRD by igraph")
    report.speedup("HPRD: 200 labelled patterns counted", ours, "igraph VF2", theirs, 200)


def bench_random_walk_patterns(report):
    keys, matrix = peers.adjacency("dblp-2010")
    labels = np.random.default_rng(0).integers(WALK_LABELS, size=len(keys))
    patterns = pattern_sets.walk_patterns(matrix, labels, 200)
    with gstore.open(threads=THREADS) as db:
        db.load(peers.edges("dblp-2010"), directed=False)
        for label in range(WALK_LABELS):
            db.load_nodes(pa.table({"id": keys[labels == label]}), label=f"L{label}")
        db.count_matches(patterns[0], limit=1)
        runs = [best_time(lambda each=each: db.count_matches(each, limit=100_000), 1) for each in patterns]
    seconds, counts = zip(*runs, strict=True)
    agree(min(counts) > 0, True, "a match for each walk")
    measure = "dblp-2010, 200 labelled patterns from random walks, to 100,000 matches"
    report.figure(f"{measure}: the slowest", max(seconds), "s", at_most=1)
    report.figure(f"{measure}: the median", float(np.median(seconds)), "s")


def bench_cliques_with_a_cycle(report):
    """One edge of a triangle is added the other way round, which makes cycles of two and three."""
    pairs, query = peers.edges("dblp-2010"), cypher(clique(4))
    _, upper = peers.adjacency("dblp-2010")
    upper = scipy.sparse.triu(upper, format="csr")
    shortcuts = np.column_stack((upper @ upper).multiply(upper).nonzero())
    back = np.unique(pairs)[shortcuts[len(shortcuts) // 2, ::-1]]
    runs = []
    for edges in (pairs, np.vstack([pairs, back])):
        path = stored(edges, directed=True)
        first = first_time(path, query)
        with gstore.open(path, threads=THREADS) as db:
            runs.append((first, best_time(lambda db=db: db.query(query).scalar())[0]))
    for call, without, with_cycle in zip(("first query", "repeated"), *runs, strict=True):
        report.slowdown(f"dblp-2010: 4-cliques with one cycle, {call}", with_cycle, "without", without, 2)


def bench_solnon(report):
    """The pairs that Glasgow took longer over get a short time each, and serve to look for wrong answers."""
    folder = data("patterns/solnon")
    warm_up_solver()
    quick, slow, wrong = [], [], 0
    pairs = sorted(pattern_sets.solnon_pairs(folder), key=lambda pair: pair.target)
    for target, group in itertools.groupby(pairs, lambda pair: pair.target):
        graph = pattern_sets.solnon_graph(folder, target)
        with gstore.open(threads=THREADS) as db:
            db.load(graph)
            for pair in group:
                is_quick = pair.glasgow_seconds <= 1
                pattern = pattern_sets.solnon_graph(folder, pair.pattern)
                found, _ = first_match(db, pattern, graph, SOLNON_SECONDS if is_quick else 0.2)
                (quick if is_quick else slow).append(found is not None)
                wrong += None not in (found, pair.found) and found != pair.found
    report.figure("Solnon's pairs: wrong answers", wrong, at_most=0)
    measure = f"Solnon's {len(quick)} pairs that Glasgow solved within 1 s: solved within 10 s"
    report.figure(measure, 100 * sum(quick) / len(quick), "%", at_least=97)
    report.figure(f"Solnon's other {len(slow)} pairs: solved within 0.2 s", sum(slow))
