"""Matrix products beside SuiteSparse:GraphBLAS and SciPy, and PageRank beside igraph and NetworKit.

Every peer gets its matrix or graph ready-made. GraphBLAS is not made to sort its result, since SciPy and
gstore do not sort theirs. Products are of a Matrix that has been used before; PageRank is the first call on
a database that was just opened.
"""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import gstore
from gstore.algorithms.generators.planted_bicliques import PlantedBicliques
from tools import peers
from tools.measure import THREADS, agree, best_time, workspace

WEB_GRAPHS = ["cnr-2000", "in-2004"]
TOLERANCE = 1e-10

# Prints the most that PageRank adds to the resident memory of a new process: first with numba's import and
# the kernels left out, and then with them. Linux only.
MEMORY_PROBE = """
import json, re, sys
import numpy as np
import gstore

def resident(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read()).group(1))

path, small, scores_file, threads = sys.argv[1:]
bare = resident("VmRSS")
with gstore.open(small, readonly=True, memory="1MB") as db:
    list(db.call("pagerank", iterations=1))
with gstore.open(path, readonly=True, threads=int(threads), memory="64MB") as db:
    before = resident("VmRSS")
    scores = np.fromiter((score for _, score in db.call("pagerank")), float, db.info()["nodes"])
    print(json.dumps([resident("VmHWM") - before, resident("VmHWM") - bare]))
np.save(scores_file, scores)
"""


@functools.cache
def stored(name):
    path = workspace() / f"{name}.gstore"
    with gstore.open(path, threads=THREADS) as db:
        db.load(peers.edges(name), directed=peers.GRAPHS[name][1])
    return path


def opened(path):
    return gstore.open(path, readonly=True, threads=THREADS)


def fingerprint(product):
    """Little enough to keep while the next product is made, and changed by any wrong entry."""
    probe = np.random.default_rng(0).integers(1, 1000, product.shape[1])
    return np.append(product @ probe, product.nnz)


def gstore_square(matrix):
    matrix.compute()
    seconds, square = best_time(lambda: (matrix @ matrix).to_scipy(), repeats=3)
    return seconds, fingerprint(square)


def scipy_square(matrix):
    seconds, square = best_time(lambda: matrix @ matrix, repeats=3)
    return seconds, fingerprint(square)


def graphblas_square(matrix):
    import graphblas

    graphblas.ss.config["nthreads"] = THREADS
    theirs = graphblas.io.from_scipy_sparse(matrix)
    theirs.wait()
    seconds, square = best_time(lambda: theirs.mxm(theirs).new(), repeats=3)
    parts = square.ss.unpack("csr", sort=False)
    arrays = parts["values"], parts["col_indices"].view(np.int64), parts["indptr"].view(np.int64)
    return seconds, fingerprint(scipy.sparse.csr_array(arrays, matrix.shape))


def bench_square_of_a_web_graph(report):
    _, plain = peers.adjacency("cnr-2000", np.int64)
    with opened(stored("cnr-2000")) as db:
        matrix = db.matrix()
        expanding, ours = gstore_square(matrix)
        computing, square = best_time(lambda: (matrix @ matrix).compute())
        agree(fingerprint(square.to_scipy()), ours, "A², computed and expanded")
        share = square.entries / ours[-1]
    (graphblas, by_graphblas), (scipy_time, by_scipy) = graphblas_square(plain), scipy_square(plain)
    agree(ours, by_graphblas, "A²")
    agree(ours, by_scipy, "A²")
    report.speedup("`(A @ A).compute()`, cnr-2000", computing, "GraphBLAS", graphblas, at_least=3)
    report.figure("its share of the entries", share, peer=f"{ours[-1]:,} nonzeros", at_most=0.2)
    report.speedup("`(A @ A).to_scipy()`, cnr-2000", expanding, "GraphBLAS", graphblas, at_least=1)
    report.speedup("`(A @ A).to_scipy()`, cnr-2000", expanding, "SciPy", scipy_time, at_least=2)


def generated_square(graph, peer_square):
    """The times of gstore and a peer."""
    batches = list(graph.batches())
    columns = [np.concatenate(column) for column in zip(*batches, strict=True) if column[0] is not None]
    weighted = len(columns) == 3
    with gstore.open(threads=THREADS) as db:
        db.load(np.column_stack(columns))
        matrix = db.matrix(weight="weight" if weighted else None)
        ends = tuple(np.searchsorted(matrix.keys, column).astype(np.int32) for column in columns[:2])
        seconds, ours = gstore_square(matrix)
    values = columns[2] if weighted else np.ones(len(ends[0]), np.int64)
    peer_seconds, theirs = peer_square(scipy.sparse.csr_array((values, ends), matrix.shape))
    agree(ours, theirs, "A²")
    return seconds, peer_seconds


def bench_square_of_planted_graphs(report):
    for weighted in (False, True):
        graph = PlantedBicliques(10_000_000, 0.8, nodes=1_000_000, weighted=weighted)
        ours, theirs = generated_square(graph, graphblas_square)
        measure = f"`(A @ A).to_scipy()`, 10M {'weighted ' * weighted}edges, 80% planted"
        report.speedup(measure, ours, "GraphBLAS", theirs, at_least=2)


def bench_square_of_a_random_graph(report):
    ours, theirs = generated_square(PlantedBicliques(2_000_000, 0, nodes=200_000), scipy_square)
    report.slowdown("`(A @ A).to_scipy()`, 2M random edges", ours, "SciPy", theirs, at_most=1.5)


def vector_product(report, name):
    keys, plain = peers.adjacency(name)
    vector = np.random.default_rng(0).integers(1000, size=len(keys)).astype(float)
    with opened(stored(name)) as db:
        matrix = db.matrix()
        ours, result = best_time(lambda: matrix @ vector, repeats=50)
    theirs, expected = best_time(lambda: plain @ vector, repeats=50)
    agree(result, expected, "A @ x")
    report.speedup(f"`A @ x`, {name}", ours, "SciPy", theirs, at_least=1.5)


def bench_vector_product(report):
    for name in WEB_GRAPHS:
        vector_product(report, name)


def first_pagerank(path):
    with opened(path) as db:
        return db.call("pagerank", tolerance=TOLERANCE).to_arrow()["score"].to_numpy()


def peer_pageranks(name):
    """Each peer's time and scores. igraph's own tolerance is the one that the others are given."""
    import igraph
    import networkit

    arcs = peers.adjacency(name)[1].tocoo()
    graph = igraph.Graph(arcs.shape[0], np.column_stack(arcs.coords), directed=True)
    yield "igraph", *best_time(graph.pagerank, repeats=2)

    networkit.setNumberOfThreads(THREADS)
    ends = tuple(end.astype(np.uint64) for end in arcs.coords)
    graph = networkit.GraphFromCoo((arcs.data, ends), n=arcs.shape[0], directed=True)
    sinks = networkit.centrality.SinkHandling.DistributeSinks
    ranking = networkit.centrality.PageRank(graph, 0.85, TOLERANCE, distributeSinks=sinks)
    ranking.norm = networkit.centrality.Norm.L1_NORM
    yield "NetworKit", *best_time(lambda: ranking.run().scores(), repeats=2)


def bench_pagerank(report):
    for name in WEB_GRAPHS:
        ours, scores = best_time(functools.partial(first_pagerank, stored(name)), repeats=2)
        runs = list(peer_pageranks(name))
        for peer, _, theirs in runs:
            agree(np.abs(scores - theirs).sum() < 20 * TOLERANCE, True, f"PageRank within {peer}'s tolerance")
        peer, seconds, _ = min(runs, key=lambda run: run[1])
        report.speedup(f"PageRank, {name}, first call", ours, peer, seconds, at_least=2)


def bench_pagerank_in_little_memory(report):
    folder, path = workspace(), stored("in-2004")
    small, scores = folder / "small.gstore", folder / "scores.npy"
    with gstore.open(small) as db:
        db.load(np.random.default_rng(0).integers(10_000, size=(100_000, 2)))
    for graph in (small, path):  # The first run may have to compile.
        probe = [sys.executable, "-c", MEMORY_PROBE, graph, small, scores, str(THREADS)]
        added, with_numba = json.loads(subprocess.check_output(probe, cwd=Path(__file__).parents[2]))
    difference = np.abs(np.load(scores) - first_pagerank(path)).sum()
    agree(difference < 1e-12, True, "the same PageRank in little memory")
    report.figure('Memory added by PageRank, in-2004, `memory="64MB"`', added / 1e6, "MB", at_most=100)
    report.figure("the same, counting the import of numba and the kernels", with_numba / 1e6, "MB")
