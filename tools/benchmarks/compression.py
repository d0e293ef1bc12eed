"""Sizes beside the published ones and Ladybug's, the speed of the reader, and the speed of loading."""

import numpy as np
import scipy.sparse

import gstore
from gstore.compression.codecs import compress
from gstore.compression.order import propose_order
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs
from tools.measure import THREADS, agree, best_time, data, duration, workspace
from tools.peers import GRAPHS, edges, load_ladybug, parquet_files

# Bits an arc: the theses' figure, and the target. dblp-2010 and enron keep the order of their keys, which
# makes their topology larger and their files smaller; the suite `sizes` has the targets for those.
SIZES = {
    "astro-ph": (4.45, 3.3),
    "dblp-2010": (6.28, 6.28),
    "cnr-2000": (5.77, 5.0),
    "enron": (12.76, None),
    "collins2007": (10.41, 3.2),
    "gavin2006": (5.55, 5.0),
    "biogrid": (19.96, 8.2),
}
FILES = GRAPHS | {
    "collins2007": ("graphs/collins2007.txt.gz", False),
    "gavin2006": ("graphs/gavin2006_socioaffinities_rescaled.txt", False),
    "biogrid": ("graphs/biogrid.txt.gz", False),
}
CODECS = ["auto", "cliques", "dense", "bicliques", "bitmap", "rows"]
RANDOM_ROWS = 200_000


def layer_info(source, directed, **options):
    with gstore.open(threads=THREADS) as db:
        db.load(source, directed=directed, **options)
        return db.info()["layers"]["EDGE"]


def bench_sizes(report):
    for name, (theses, target) in SIZES.items():
        bits = layer_info(data(FILES[name][0]), FILES[name][1])["bits_per_arc"]
        report.figure(f"{name}, bits an arc", bits, peer=f"the theses {theses}", at_most=target)
    layer = layer_info(data(FILES["astro-ph"][0]), False)
    report.figure("astro-ph, arcs in blocks", 100 * layer["block_arcs"] / layer["arcs"], "%", at_least=50)


def bench_shuffled(report):
    """Shuffled keys must get an order about as good as the one that the given keys get."""
    random = np.random.default_rng(0)
    for name in ("astro-ph", "dblp-2010", "enron"):
        pairs, directed = edges(name), GRAPHS[name][1]
        shuffled = random.permutation(random.permutation(pairs.max() + 1)[pairs])
        given, found = (layer_info(source, directed) for source in (pairs, shuffled))
        growth = 100 * (found["topology_bytes"] / given["topology_bytes"] - 1)
        bits = f"{found['bits_per_arc']:.2f} bits an arc"
        report.figure(f"{name}, growth with rows and keys shuffled", growth, "%", bits, at_most=5)


def bench_hashes(report):
    """Mella (2016), table 5.8: groups by the min-hashes of their centers."""
    for hashes, thesis in {1: 15.09, 4: 12.76}.items():
        bits = layer_info(edges("enron"), True, codec="dense", grouping="centers", hashes=hashes)[
            "bits_per_arc"
        ]
        measure = f"enron, `dense` with `hashes={hashes}`, bits an arc"
        report.figure(measure, bits, peer=f"Mella {thesis}", at_most=thesis if hashes == 4 else None)


def bench_without_structure(report):
    """Ordering and compressing 10M random edges with skewed degrees, from sorted rows to the layer."""
    random, size = np.random.default_rng(0), 1_000_000
    ends = (
        random.permutation(size)[(size * random.random(10 * size) ** skew).astype(int)] for skew in (1.3, 2)
    )
    graph, budget = csr_from_pairs(size, *ends), Budget(THREADS)

    def work(codec):
        proposal = propose_order([graph], budget, size * np.log2(size) / 8) if codec == "auto" else None
        return proposal, compress(graph, True, codec, budget)

    (ours, (proposal, layer)), (plain, (_, rows)) = (
        best_time(lambda c=c: work(c), 3) for c in ("auto", "rows")
    )
    agree((proposal, layer.topology_bytes), (None, rows.topology_bytes), "the topology of a random graph")
    report.slowdown("10M random edges, order and `auto`", ours, "`rows` alone", plain)


def bench_codecs(report):
    """Every codec on graphs that suit it and graphs that do not."""
    random = np.random.default_rng(0)
    cells = np.arange(500 * 500).reshape(500, 500)
    graphs = {
        "astro-ph": (edges("astro-ph"), False),
        "facebook_combined": (edges("facebook_combined"), False),
        "cnr-2000": (edges("cnr-2000"), True),
        "random, 500,000 edges": (random.integers(50_000, size=(500_000, 2)), False),
        "grid of 500 by 500": (
            np.vstack([np.stack([c[:-1], c[1:]], -1).reshape(-1, 2) for c in (cells, cells.T)]),
            False,
        ),
    }
    for codec in CODECS:  # Compiles the kernels.
        layer_info(edges("astro-ph")[:20_000], False, codec=codec)
    for name, (pairs, directed) in graphs.items():
        cells = []
        for codec in CODECS:
            seconds, layer = best_time(lambda p=pairs, d=directed, c=codec: layer_info(p, d, codec=c), 1)
            cells.append(f"{codec} {layer['bits_per_arc']:.2f} ({duration(seconds)})")
        report.row(f"{name}, bits an arc and time to load", ", ".join(cells), "", "", "")


def bench_random_rows(report):
    for name, (_, directed) in GRAPHS.items():
        with gstore.open(threads=THREADS) as db:
            db.load(edges(name), directed=directed)
            snapshot = db._snapshot()
            rows, size = Rows.of([snapshot.layer("EDGE")]), snapshot.node_count
            # SciPy gets the same locality order, int32 indices, and the smallest type of value.
            keys = snapshot.keys(np.arange(size, dtype=np.int32))
            numbers = np.zeros(keys.max() + 1, np.int32)
            numbers[keys] = np.arange(size)
            ends = tuple(numbers[edges(name)].T)
            matrix = scipy.sparse.csr_array((np.ones(len(ends[0]), np.bool_), ends), (size, size))
            matrix = matrix if directed else matrix + matrix.T
            nodes = np.random.default_rng(0).integers(size, size=RANDOM_ROWS, dtype=np.int32)

            theirs, expected = best_time(lambda matrix=matrix, nodes=nodes: matrix[nodes], 9)
            for threads in (THREADS, 1):
                ours, found = best_time(lambda r=rows, n=nodes, t=threads: r.gather(n, Budget(t)), 9)
                agree(found.items, expected.indices, f"rows of {name}")
                measure = f"{name}, an arc of a random row, {threads} thread{'s' * (threads > 1)}"
                report.slowdown(
                    measure, ours / expected.nnz, "SciPy", theirs / expected.nnz, 5 if threads > 1 else None
                )


def bench_beside_ladybug(report):
    """Both sides read the same Parquet file of edges. Ladybug is also given the list of nodes."""
    for directed in (False, True):  # Compiles the kernels.
        layer_info(edges("astro-ph"), directed)
    for name in ("dblp-2010", "cnr-2000", "in-2004"):
        nodes_file, edges_file = parquet_files(edges(name))

        def copy(nodes_file=nodes_file, edges_file=edges_file):
            path = workspace() / "peer.lbug"
            return load_ladybug(nodes_file, edges_file, path), path

        def load(codec, name=name, edges_file=edges_file):
            with gstore.open(workspace() / "graph.gstore", threads=THREADS) as db:
                db.load(edges_file, directed=GRAPHS[name][1], codec=codec)
                return db.info()

        repeats = 3 if name == "in-2004" else 1
        theirs, (connection, path) = best_time(copy, repeats, patience=20)
        count = connection.execute("MATCH ()-[e]->() RETURN count(*)").get_next()[0]
        connection.execute("CHECKPOINT")
        ours, info = best_time(lambda: load("auto"), repeats, patience=20)
        agree(info["layers"]["EDGE"]["edges"], count, f"edges of {name}")
        sizes = f"{info['file_bytes'] / 1e6:.1f} MB against Ladybug's {path.stat().st_size / 1e6:.1f} MB"
        report.figure(
            f"{name}, the whole file", path.stat().st_size / info["file_bytes"], "times smaller", sizes, 7
        )
        if name == "in-2004":
            report.slowdown("in-2004, loading with `auto`", ours, "Ladybug", theirs, 2)
            report.slowdown(
                "in-2004, loading with `rows`", best_time(lambda: load("rows"), 3)[0], "Ladybug", theirs, 0.5
            )
