"""Draws size against speed beside the peers, and prints the figures.

    python -m tools.chart docs/size-and-speed.png

Size is all that a system keeps to list neighbours both ways. Speed is a random look-up from Python.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import gstore
from tools import peers
from tools.measure import THREADS, agree, best_time, duration, workspace

GRAPHS = {"astro-ph": "o", "dblp-2010": "s", "cnr-2000": "^"}
COLOURS = {"gstore": "#0072b2", "Ladybug": "#d55e00", "SciPy CSR, in memory": "#666666"}
LOOKUPS = 1000


def systems(name):
    """For each system its bytes, and a function from a key to its neighbours' keys."""
    pairs, directed = peers.edges(name), peers.GRAPHS[name][1]
    db = gstore.open(workspace() / "graph.gstore", threads=THREADS)
    db.load(pairs, directed=directed)
    yield db.info()["file_bytes"], db.neighbors

    # Ladybug keeps both directions of an edge by itself, so an undirected one is stored once.
    path = workspace() / "peer.lbug"
    peer = peers.load_ladybug(*peers.parquet_files(pairs), path)
    peer.execute("CHECKPOINT")
    ask = peers.prepared(peer, f"MATCH (:N {{id: $key}})-[:E]-{'>' * directed}(b:N) RETURN b.id")
    yield path.stat().st_size, lambda key: ask({"key": key})

    keys, matrix = peers.adjacency(name, np.bool_)
    offsets, items = matrix.indptr, matrix.indices

    def look_up(key):
        row = keys.searchsorted(key)
        return keys[items[offsets[row] : offsets[row + 1]]]

    yield keys.nbytes + (offsets.nbytes + items.nbytes) * (1 + directed), look_up


def main(target):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, marker in GRAPHS.items():
        keys, matrix = peers.adjacency(name, np.bool_)
        sample, first = np.random.default_rng(0).choice(keys, LOOKUPS).tolist(), None
        for (system, colour), (size, look_up) in zip(COLOURS.items(), systems(name), strict=True):
            seconds, rows = best_time(lambda look_up=look_up, sample=sample: list(map(look_up, sample)))
            found = np.concatenate([np.sort(np.ravel(row)) for row in rows])
            agree(found, first := found if first is None else first, f"neighbours in {system}")
            bits, seconds = 8 * size / matrix.nnz, seconds / LOOKUPS
            axes.scatter(bits, 1e6 * seconds, 55, colour, marker=marker)
            print(f"{name}, {system}: {bits:.1f} bits an arc, {duration(seconds)}")
    for system, colour in COLOURS.items():
        axes.bar(np.nan, np.nan, color=colour, label=system)
    for name, marker in GRAPHS.items():
        axes.scatter([], [], 45, "white", marker=marker, edgecolors="black", label=name)
    axes.set(xscale="log", yscale="log", xlim=(2, 400), title="Smaller is left, faster is down")
    axes.set(xlabel="bits an arc, keys included", ylabel="µs for a node's neighbours, from Python")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", ncols=2, frameon=False)
    figure.savefig(target, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
