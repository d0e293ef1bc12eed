"""Thousands of layers, labels and properties, beside fewer of them."""

import resource
import subprocess
import sys
import time

import numpy as np

import gstore
from tools.measure import THREADS, agree, best_time, workspace

DESCRIPTORS = 64
READ_EACH_LAYER = """if True:
    import sys, gstore
    with gstore.open(sys.argv[1]) as db:
        edges = (line.strip().split(",") for line in list(open(sys.argv[2]))[1:])
        samples = {layer: (int(source), int(target)) for source, target, layer in edges}
        print(sum(v in db.neighbors(u, layer=layer) for layer, (u, v) in samples.items()))
"""


def _typed_edges(layers, edges_each, as_one=False):
    """A CSV of distinct random edges in no order, with four for each node."""
    rng, count = np.random.default_rng(0), layers * edges_each
    sources, targets = np.divmod(rng.choice((count // 4) ** 2, count, replace=False), count // 4)
    types = rng.permutation(count) % (1 if as_one else layers)
    file = workspace() / "edges.csv"
    np.savetxt(
        file, np.c_[sources, targets, types], "%d,%d,R%d", header=":START_ID,:END_ID,:TYPE", comments=""
    )
    return file


def _load(file):
    with gstore.open(path := workspace() / "layers.gstore", threads=THREADS) as db:
        return db.load(file).edges, path


def _timed_loads(*files):
    """The median time of each, and what it gave. They take turns, since the machine's speed drifts."""
    turns = [[best_time(lambda file=file: _load(file), 1) for file in files] for _ in range(7)]
    return [sorted(runs)[len(runs) // 2] for runs in zip(*turns, strict=True)]


def bench_many_layers(report):
    file = _typed_edges(10_000, 20)
    others = _typed_edges(10_000, 20, as_one=True), _typed_edges(1_000, 20)
    (many, (edges, path)), (one, (same_edges, _)), (fewer, _) = _timed_loads(file, *others)
    agree(edges, same_edges, "edges")
    report.slowdown("Loading 10,000 layers of 20 edges", many, "As one layer", one, at_most=20)
    report.slowdown("Loading 10,000 layers of 20 edges", many, "1,000 such layers", fewer, at_most=12)

    start = time.perf_counter()
    answer = subprocess.check_output(
        [sys.executable, "-c", READ_EACH_LAYER, path, file],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (DESCRIPTORS, DESCRIPTORS)),
    )
    agree(int(answer), 10_000, "layers in which an edge was found")
    report.figure(
        f"Reading a row of each in a new process, with {DESCRIPTORS} descriptors",
        time.perf_counter() - start,
        "s",
    )

    (many, _), (one, _) = _timed_loads(_typed_edges(500, 200), _typed_edges(500, 200, as_one=True))
    report.slowdown("Loading 500 layers of 200 edges", many, "As one layer", one)


def bench_many_names(report):
    def create_properties(count):
        with gstore.open(memory="500MB") as db:
            db.query("CREATE (n $p)", {"p": {f"p{n}": n for n in range(count)}})
            agree(len(db.query("MATCH (n) RETURN n").scalar().properties), count, "properties")

    def load_labels(count):
        (file := workspace() / "nodes.csv").write_text(
            ":ID,:LABEL\n" + "".join(f"{n},L{n}\n" for n in range(count))
        )
        with gstore.open(memory="500MB") as db:
            db.load_nodes(file)
            agree(len(db.info()["labels"]), count, "labels")

    def commit_layers(count):
        with gstore.open(memory="500MB") as db:
            for n in range(count):
                db.query(f"CREATE ()-[:R{n}]->()")
            agree(len(db.info()["layers"]), count, "layers")

    for what, work, count in [
        ("CREATE with {:,} properties", create_properties, 30_000),
        ("Loading {:,} labels", load_labels, 10_000),
        ("{:,} commits that each add a layer", commit_layers, 2_000),
    ]:
        many, fewer = (best_time(lambda n=n, work=work: work(n), 3)[0] for n in (count, count // 10))
        report.slowdown(what.format(count), many, f"{count // 10:,} of them", fewer)
