"""What blocks buy: each operator on `auto` beside `rows`, and beside the fastest library that has it.

"First" is the first call on a database that was just opened, with kernels loaded and the result fetched as
Arrow. "Repeated" is a later call. A peer holds its graph ready, and gives its result in its own form. SciPy's
search gives only the order of its visits, and no distances.
"""

import functools
import statistics

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import gstore
from gstore.algorithms.generators.rmat import rmat
from tools import peers
from tools.measure import THREADS, agree, best_time, workspace

SEARCH, WEAK, STRONG, CORES, CUBE = "search", "weak components", "strong components", "cores", "40 rows of A³"
PAGERANK, SQUARE, TRIANGLES, WEIGHTED = "PageRank", "A²", "triangles", "weighted distances"
TRAVERSALS = [SEARCH, WEAK, STRONG, CORES, CUBE]
CODECS = ["auto", "rows"]
RMAT, GRID = "R-MAT 20", "grid"


class Graph:
    """A data set as SciPy holds it, over nodes numbered in key order, with weights from 1 to 100."""

    def __init__(self, name):
        self.name = name
        pairs, self.directed = edges(name)
        self.keys, ends = np.unique(pairs, return_inverse=True)
        ends = tuple(ends.astype(np.int32).reshape(-1, 2).T)
        random = np.random.default_rng(0)
        self.edges = np.column_stack([pairs, random.integers(1, 101, len(pairs))])
        matrix = scipy.sparse.csr_array((self.edges[:, 2].astype(float), ends), (len(self.keys),) * 2)
        self.matrix = matrix if self.directed else matrix.maximum(matrix.T)
        labels = csgraph.connected_components(self.matrix, connection="strong")[1]
        self.source = int(random.choice(np.flatnonzero(labels == np.bincount(labels).argmax())))
        self.rows = np.sort(random.choice(len(self.keys), 40, replace=False))

    def store(self, path, codec, weighted):
        with gstore.open(path, threads=THREADS) as db:
            db.load(self.edges[:, : 2 + weighted], directed=self.directed, codec=codec)


def edges(name):
    if name == RMAT:
        batches = [np.column_stack(batch[:2]) for batch in rmat(16 << 20, 1 << 20)]
        return np.concatenate(batches).astype(np.int64), True
    if name == GRID:
        cells = np.arange(1000 * 1000).reshape(1000, 1000)
        sides = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
        return np.concatenate([np.column_stack([near.ravel(), far.ravel()]) for near, far in sides]), False
    return peers.edges(name), peers.GRAPHS[name][1]


@functools.cache
def stored(graph, codec, weighted):
    path = workspace() / "graph.gstore"
    graph.store(path, codec, weighted)
    return path


def run(db, graph, operator):
    """The operator's result, as a user would fetch it."""
    source = int(graph.keys[graph.source])
    if operator == SQUARE:
        return (db.matrix() ** 2).compute()
    name, options = {
        SEARCH: ("distances", {"source": source}),
        WEIGHTED: ("distances", {"source": source, "weight": "weight"}),
        WEAK: ("components", {}),
        STRONG: ("components", {"strong": True}),
        CORES: ("cores", {}),
        CUBE: ("matrix_power", {"k": 3, "sources": graph.keys[graph.rows].tolist()}),
        PAGERANK: ("pagerank", {}),
        TRIANGLES: ("triangles", {}),
    }[operator]
    return db.call(name, **options).to_arrow()


def answer_of(result, operator):
    """A result in a form that any implementation can be brought into."""
    if operator == SQUARE:
        return result.sum(axis=1)
    if operator == CUBE:
        return np.sort(result["value"].to_numpy())
    values = result.column(1).to_numpy()
    return values.round(7).sum().round(2) if operator == PAGERANK else values


def first_times(graph, operator, codecs):
    """The time of a first call for each codec. They take turns, so that a slow spell falls on all alike."""
    paths, rounds = [stored(graph, codec, operator == WEIGHTED) for codec in codecs], []
    while len(rounds) < 3 or (len(rounds) < 12 and np.sum(rounds) < len(codecs)):
        rounds.append([])
        for path in paths:
            with gstore.open(path, readonly=True, threads=THREADS) as db:
                rounds[-1].append(best_time(lambda db=db: run(db, graph, operator), 1)[0])
    return np.min(rounds, axis=0)


def repeated_time(graph, operator, codec="auto", repeats=20):
    """The time of a later call, and the answer."""
    with gstore.open(stored(graph, codec, operator == WEIGHTED), readonly=True, threads=THREADS) as db:
        for _ in range(min(repeats - 1, 2)):
            run(db, graph, operator)
        seconds, result = best_time(lambda: run(db, graph, operator), repeats, patience=0.5)
        return seconds, answer_of(result, operator)


def numbered_by_first(labels):
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[inverse]


def finite(distances):
    distances = np.asarray(distances, float)
    return distances[distances < 1e300]


class Peers:
    """The libraries that have each operator: a name, the work, and what makes an answer of its result."""

    def __init__(self, graph):
        import graphblas
        import igraph
        import networkit

        networkit.setNumberOfThreads(THREADS)
        graphblas.ss.config["nthreads"] = THREADS
        self.graph, matrix = graph, graph.matrix
        self.counts = (matrix != 0).astype(np.int64)
        self.graphblas = graphblas.io.from_scipy_sparse(self.counts)
        self.graphblas.wait()

        def of_both(arcs, directed):
            arcs = (arcs if directed else scipy.sparse.triu(arcs, 1)).tocoo()
            ends, size = tuple(end.astype(np.uint64) for end in arcs.coords), arcs.shape[0]
            return (
                igraph.Graph(size, np.column_stack(arcs.coords), directed=directed),
                networkit.GraphFromCoo((arcs.data, ends), n=size, weighted=True, directed=directed),
            )

        self.as_given = of_both(matrix, graph.directed)
        self.simple = of_both(matrix.maximum(matrix.T), False) if graph.directed else self.as_given

    def ways(self, operator):
        import networkit

        matrix, source, rows = self.graph.matrix, self.graph.source, self.graph.rows
        (by_igraph, by_networkit), kit = self.as_given, networkit.components
        if operator == SEARCH:
            yield (
                "SciPy",
                lambda: csgraph.breadth_first_order(matrix, source, return_predecessors=False),
                None,
            )
            yield "igraph", lambda: by_igraph.distances(source)[0], finite
            search = networkit.distance.BFS(by_networkit, source, storePaths=False)
            yield "NetworKit", search.run, lambda done: finite(done.getDistances())
            yield "GraphBLAS", self.levels, lambda levels: levels.to_coo()[1]
        elif operator == WEIGHTED:
            yield "SciPy", lambda: csgraph.dijkstra(matrix, indices=source), finite
            search = networkit.distance.Dijkstra(by_networkit, source, storePaths=False)
            yield "NetworKit", search.run, lambda done: finite(done.getDistances())
        elif operator in (WEAK, STRONG):
            mode = "weak" if operator == WEAK else "strong"
            # On a symmetric matrix SciPy's strong components are the weak ones, and need no transpose.
            connection = mode if self.graph.directed else "strong"
            yield (
                "SciPy",
                lambda: csgraph.connected_components(matrix, connection=connection)[1],
                numbered_by_first,
            )
            yield "igraph", lambda: by_igraph.connected_components(mode).membership, numbered_by_first
            kind = kit.WeaklyConnectedComponents if operator == WEAK else kit.StronglyConnectedComponents
            kind = kind if self.graph.directed else kit.ConnectedComponents
            yield (
                "NetworKit",
                lambda: kind(by_networkit).run(),
                lambda done: numbered_by_first(done.getPartition().getVector()),
            )
        elif operator == CORES:
            yield "igraph", self.simple[0].coreness, np.array
            yield (
                "NetworKit",
                lambda: networkit.centrality.CoreDecomposition(self.simple[1]).run(),
                lambda done: done.scores(),
            )
        else:
            counts, whole = self.counts, self.graphblas
            yield "SciPy", lambda: counts[rows] @ counts @ counts, lambda cube: np.sort(cube.data)
            yield (
                "GraphBLAS",
                lambda: whole[rows, :].new().mxm(whole).new().mxm(whole).new(),
                lambda cube: np.sort(cube.to_coo()[2]),
            )

    def levels(self):
        import graphblas

        size = self.graphblas.nrows
        levels, frontier, level = graphblas.Vector(int, size), graphblas.Vector(bool, size), 0
        frontier[self.graph.source] = True
        while frontier.nvals:
            levels(frontier.S) << level
            frontier(~levels.S, replace=True) << frontier.vxm(
                self.graphblas, graphblas.semiring.any_pair[bool]
            )
            level += 1
        return levels

    def fastest(self, operator, ours):
        times = {}
        for name, work, to_answer in self.ways(operator):
            times[name], result = best_time(work, 20, patience=0.5)
            agree(
                *((ours, to_answer(result)) if to_answer else (len(ours), len(result))), f"{operator}, {name}"
            )
        return min(times.items(), key=lambda item: item[1])


def bench_auto_over_rows(report):
    gains = []
    for name in ("cnr-2000", "in-2004"):
        graph = Graph(name)
        for operator in [*TRAVERSALS, PAGERANK, SQUARE, TRIANGLES]:
            auto, rows = first_times(graph, operator, CODECS)
            agree(*(repeated_time(graph, operator, codec, 1)[1] for codec in CODECS), operator)
            report.speedup(f"{name}: {operator}, first call", auto, "`rows`", rows, at_least=0.9)
            gains.append(rows / auto)
    report.figure("`auto` over `rows`, geometric mean", statistics.geometric_mean(gains), at_least=1.5)


def beside_peers(report, names, operators, targets):
    ratios = []
    for name in names:
        graph = Graph(name)
        libraries = Peers(graph)
        for operator in operators:
            (first,), (repeated, ours) = (
                first_times(graph, operator, ["auto"]),
                repeated_time(graph, operator),
            )
            peer, seconds = libraries.fastest(operator, ours)
            report.slowdown(f"{name}: {operator}, first call", first, peer, seconds)
            report.slowdown(f"{name}: {operator}, repeated", repeated, peer, seconds, at_most=targets[2])
            ratios.append((first / seconds, repeated / seconds))
    for call, column, target in zip(
        ("first call", "repeated"), zip(*ratios, strict=True), targets, strict=False
    ):
        report.figure(
            f"{', '.join(names)}: geometric mean, {call}",
            statistics.geometric_mean(column),
            "of the time",
            at_most=target,
        )


def bench_web_graph_beside_peers(report):
    beside_peers(report, ["cnr-2000"], TRAVERSALS, (1.5, 0.7, None))


def bench_other_graphs_beside_peers(report):
    beside_peers(report, ["dblp-2010", RMAT, GRID], [*TRAVERSALS, WEIGHTED], (2, 1, 3))
