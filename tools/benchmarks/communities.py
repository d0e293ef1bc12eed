"""Leiden beside igraph's, and quasi-cliques on the networks that Koios (2017) timed."""

import collections
import concurrent.futures
import contextlib
import multiprocessing
import random
import time
from fractions import Fraction
from pathlib import Path

import igraph
import numpy as np

import gstore
from tests.communities.oracles import check_rows, measure, planted_multiplex
from tools import peers
from tools.measure import THREADS, agree, best_time, data, workspace

# The file, the thesis's time, the seconds allowed, and the qualities.
SMALL = {
    "arabidopsis": ("arabidopsis_genetic_multiplex.edges.gz", "30 min", 1, [80 / 7, 64 / 7]),
    "EUAir": ("EUAirTransportation_multiplex.edges", "44 s", 1, []),
    "london": ("london_transport_multiplex.edges", "7 s", 1, []),
    "pierreauger": ("pierreauger_multiplex.edges", "5.5 h, unfinished", 5, [24, 20.9, 9]),
    "celegans": (
        "celegans_connectome_multiplex.edges",
        "3.5 h, unfinished",
        60,
        [100 / 9, 11, *[72 / 7] * 2, *[64 / 7] * 4, 9, 9],
    ),
}
# The file, and the best quality that six seconds of randomised greedy growth found.
LARGE = {
    "sacchpomb": ("sacchpomb_genetic_multiplex.edges.gz", 13.0),
    "sacchcere": ("sacchcere_genetic_multiplex.edges.gz", 18.54),
    "homo": ("homo_genetic_multiplex.edges.gz", 21.66),
    "arxiv": ("arxiv_netscience_multiplex.edges.gz", 60.0),
}
TIME_LIMIT = 20


def bench_leiden(report):
    for name, at_least in [("dblp-2010", 2), ("astro-ph", None), ("facebook_combined", None)]:
        keys, ends = np.unique(peers.edges(name), return_inverse=True)
        graph = igraph.Graph(len(keys), ends.reshape(-1, 2))
        random.seed(0)
        theirs, clustering = best_time(lambda graph=graph: graph.community_leiden("modularity"), 3)
        with gstore.open(threads=THREADS) as db:
            db.load(peers.edges(name), directed=False)
            db.call("communities").to_arrow()
            ours, table = best_time(lambda: db.call("communities", seed=1).to_arrow())
        agree(table["node"].to_numpy(), keys, f"the nodes of {name}")
        modularity, peer = graph.modularity(table["community"].to_pylist()), clustering.modularity
        report.speedup(f"Leiden, {name}", ours, "igraph", theirs, at_least)
        least = at_least and round(peer - 0.003, 4)
        report.figure(f"Leiden's modularity, {name}", modularity, peer=f"igraph {peer:.4f}", at_least=least)


def bench_label_propagation(report):
    import networkit

    keys, ends = np.unique(peers.edges("dblp-2010"), return_inverse=True)
    pairs = ends.reshape(-1, 2)
    networkit.setNumberOfThreads(THREADS)
    network = networkit.GraphFromCoo(
        (np.ones(len(pairs)), tuple(pairs.T.astype(np.uint64, "C"))), n=len(keys)
    )
    theirs, done = best_time(lambda: networkit.community.PLP(network).run(), 3)
    with gstore.open(threads=THREADS) as db:
        db.load(peers.edges("dblp-2010"), directed=False)
        ours, table = best_time(lambda: db.call("communities", method="label_propagation").to_arrow())
    labels = table["community"].to_pylist(), done.getPartition().getVector()
    modularity, peer = map(igraph.Graph(len(keys), pairs).modularity, labels)
    report.speedup("Label propagation, dblp-2010", ours, "NetworKit", theirs)
    report.figure("its modularity", modularity, peer=f"NetworKit {peer:.4f}", at_least=round(peer - 0.02, 4))


def bench_exact_quasi_cliques(report):
    for name, (file, thesis, allowed, qualities) in SMALL.items():
        path = _loaded(file)
        _search(path, 60)
        seconds, rows, complete = _search(path, 60)
        agree([row[3] for row in rows], qualities, f"the qualities in {name}")
        agree([complete, all(row[4] for row in rows)], [True, True], f"whether {name} is proven")
        report.figure(f"Quasi-cliques proven, {name}", seconds, "s", f"thesis {thesis}", at_most=allowed)


def bench_anytime_quasi_cliques(report):
    for name, (file, listed) in LARGE.items():
        rows = _report_search(report, name, _loaded(file))
        edges = np.loadtxt(data(f"multiplex/{file}"), np.int64, usecols=(0, 1, 2))
        multiplex = collections.defaultdict(set)
        for layer, source, target in edges[edges[:, 1] != edges[:, 2]].tolist():
            multiplex[str(layer)].add(frozenset((source, target)))
        check_rows(multiplex, rows)
        report.figure(f"Best quality, {name}", rows[0][3], peer=f"greedy growth {listed}", at_least=listed)


def bench_planted_quasi_cliques(report):
    layers, planted = planted_multiplex(nodes=100_000, clusters=200)
    path = workspace() / "planted.gstore"
    with gstore.open(path) as db:
        for name, edges in layers.items():
            db.load(edges, layer=name, directed=False)
    rows = _report_search(report, "100,000 nodes", path)
    same = better = 0
    for members in planted:
        inside = {name: edges[np.isin(edges, list(members)).all(axis=1)] for name, edges in layers.items()}
        multiplex = {
            name: set(map(frozenset, edges.tolist())) - {frozenset([key]) for key in members}
            for name, edges in inside.items()
        }
        quality = float(measure(multiplex, members, Fraction(1, 2)).quality)
        nearest = max(rows, key=lambda row, members=members: len(members.intersection(row[0])))
        difference = members.symmetric_difference(nearest[0])
        same += not difference
        # By the definitions, a set gives way to a better one that has a member more or less.
        better += 0 < len(difference) <= 2 and nearest[3] >= quality
    note = f"{same} as planted, {better} as a better set within two nodes"
    report.figure("Planted clusters recovered", same + better, peer=note, at_least=len(planted))


def _loaded(file):
    path = workspace() / "multiplex.gstore"
    with gstore.open(path) as db:
        db.load(data(f"multiplex/{file}"))
    return path


def _search(path, time_limit):
    """On a database that is just opened, so that nothing is left from an earlier run."""
    with gstore.open(path, threads=THREADS) as db:
        start = time.perf_counter()
        result = db.call("quasi_cliques", time_limit=time_limit)
        rows = list(result)
        return time.perf_counter() - start, rows, result.complete


def _search_with_peak(path):
    outcome = _search(path, TIME_LIMIT)
    [peak] = [line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line]
    return *outcome, int(peak.split()[1]) * 1024


def _report_search(report, name, path):
    """Searches in a process of its own, whose peak of memory is then the search's."""
    with contextlib.suppress(gstore.LimitError):
        _search(path, 3)  # Compiles what the search needs.
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        seconds, rows, complete, peak = process.submit(_search_with_peak, path).result()
    report.figure(f"Quasi-cliques with time_limit={TIME_LIMIT}, {name}", seconds, "s", at_most=TIME_LIMIT + 2)
    report.figure(f"Peak memory, {name}", peak / 1e9, "GB", at_most=2)
    nodes, proven = len({key for row in rows for key in row[0]}), sum(row[4] for row in rows)
    state = "complete" if complete else f"{proven:,} proven"
    report.row(f"Clusters, {name}", f"{len(rows):,} on {nodes:,} nodes, {state}", "", "", "")
    return rows
