"""The miners: maximal cliques beside NetworKit, the dense miner's coverage, and planted bicliques."""

import itertools

import numpy as np
import pyarrow as pa
import scipy.sparse

import gstore
from gstore.algorithms.generators.planted_bicliques import PlantedBicliques
from gstore.structures.csr import csr_of
from tools.measure import THREADS, agree, best_time
from tools.peers import GRAPHS, adjacency, edges

# Mella (2016), tables 5.2 and 5.4: the percentage of arcs covered, and the time on 14 threads.
DENSE_THESIS = {
    "cnr-2000": {"arcs": (86.9, "7 min 20 s"), "clique": (49.2, "147 min"), "intersection": (62.6, "53 min")},
    "enron": {"arcs": (56.4, "2 min 25 s"), "clique": (16.6, "7 min"), "intersection": (28.6, "4 min")},
}
# The share of the edges in bicliques, their mean size, and whether they are weighted.
PLANTED = [(0.2, 1024, True), (0.8, 1024, False), (0.8, 65_536, False)]
PLANTED_EDGES = 10_000_000


def loaded(name):
    db = gstore.open(threads=THREADS)
    db.load(edges(name), directed=GRAPHS[name][1])
    return db


def timed_rows(db, procedure, repeats=5, **options):
    """The time to have all of a procedure's rows as Python lists."""
    with gstore.open() as small:  # Compiles the kernels.
        small.load([(u, v, 1) for u, v in itertools.product(range(9), repeat=2)])
        list(small.call(procedure, **options))
    return best_time(lambda: list(db.call(procedure, **options)), repeats)


def pairs_within(sources, centers, size):
    """The matrix of the pairs that lie in some block."""

    def incidence(lists):
        ones = np.ones(len(lists.items), np.bool_)
        return scipy.sparse.csr_array((ones, lists.items, lists.offsets), (lists.size, size))

    return (incidence(sources).T @ incidence(centers)).tocsr()


def matrix_of(sources, targets):
    size = int(max(sources.max(), targets.max())) + 1
    return scipy.sparse.csr_array((np.ones(len(sources), np.bool_), (sources, targets)), (size, size))


def compare_cliques(report, name, target):
    import networkit

    networkit.setNumberOfThreads(THREADS)
    keys, matrix = adjacency(name)
    upper = scipy.sparse.triu(matrix, 1).tocoo()
    graph = networkit.Graph(len(keys))
    graph.addEdges((upper.row.astype(np.uint64), upper.col.astype(np.uint64)))
    with loaded(name) as db:
        ours, rows = timed_rows(db, "cliques")
        ours_listed = np.sort([hash(frozenset(clique)) for (clique,) in rows])
        del rows  # Or later runs would pay for the garbage collector's visits to them.
        counting, count = best_time(lambda: db.query("CALL cliques() YIELD members RETURN count(*)").scalar())
    searching, _ = best_time(lambda: networkit.clique.MaximalCliques(graph).run())
    theirs, cliques = best_time(lambda: networkit.clique.MaximalCliques(graph).run().getCliques())
    theirs_listed = np.sort([hash(frozenset(keys[clique].tolist())) for clique in cliques if len(clique) > 1])
    agree(ours_listed, theirs_listed, f"the maximal cliques of {name}")
    agree(count, len(theirs_listed), f"the number of maximal cliques of {name}")
    what = f"{name}'s {count:,} maximal cliques"
    report.speedup(f"List {what} as Python lists", ours, "NetworKit", theirs, target)
    report.speedup(f"Count {what}", counting, "NetworKit", searching, target)


def bench_maximal_cliques(report):
    compare_cliques(report, "dblp-2010", target=2)
    compare_cliques(report, "astro-ph", target=None)


def bench_dense_subgraphs(report):
    for name, objectives in DENSE_THESIS.items():
        matrix = matrix_of(*edges(name).T)
        with loaded(name) as db:
            for objective, (coverage, thesis_time) in objectives.items():
                seconds, rows = timed_rows(db, "dense_subgraphs", repeats=1, objective=objective)
                covered = pairs_within(*map(csr_of, zip(*rows, strict=True)), matrix.shape[0])
                agree(*(covered > matrix).nonzero(), f"pairs that are no arcs of {name} lie on the diagonal")
                share = 100 * covered.multiply(matrix).nnz / matrix.nnz
                what = f"Dense subgraphs of {name} by `{objective}`"
                report.figure(f"{what}, arcs covered", share, "%", f"Mella {coverage} %", coverage)
                report.figure(f"{what}, time", seconds, "s", f"Mella {thesis_time}", at_most=20)


def bench_planted_bicliques(report):
    for share, size, weighted in PLANTED:
        graph = PlantedBicliques(PLANTED_EDGES, share, size, weighted=weighted)
        names = ["source", "target", "weight"][: 2 + weighted]
        table = pa.concat_tables(pa.table(list(batch[: len(names)]), names) for batch in graph.batches())
        with gstore.open(threads=THREADS) as db:
            db.load(table, codec="rows")
            seconds, rows = timed_rows(db, "bicliques", repeats=1, weight="weight" if weighted else None)
        matrix = matrix_of(table["source"].to_numpy(), table["target"].to_numpy())
        matrix.resize(graph.node_count, graph.node_count)
        covered = pairs_within(*map(csr_of, zip(*rows, strict=True)), graph.node_count)
        agree((covered > matrix).nnz, 0, "pairs in bicliques that are no edges")
        agree(covered.nnz, sum(len(sources) * len(centers) for sources, centers in rows), "disjoint edges")
        planted = pairs_within(*graph.bicliques, graph.node_count)
        what = f"10M {'weighted ' * weighted}edges, {share:.0%} in bicliques of {size:,}"
        report.figure(
            f"{what}: planted edges found",
            100 * covered.multiply(planted).nnz / planted.nnz,
            "%",
            at_least=99.9,
        )
        report.figure(f"{what}: time", seconds, "s")
