"""Loading past the memory budget, and Spark beside threads."""

import os
import subprocess
import sys
import time

import numpy as np

import gstore
from tools.measure import THREADS, MissingDataError, agree, best_time, data, workspace
from tools.peers import edges

LOAD = """import sys, gstore
path, source, threads, memory = sys.argv[1:]
gstore.open(path, threads=int(threads), memory=memory).load(source)"""
NEIGHBOURS = "import sys, gstore; gstore.open(sys.argv[1]).neighbors(1)"


def run(*words):
    """The seconds and the peak resident bytes of a Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, words)])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    agree(process.returncode, 0, "exit status")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def planted_load(count, memory):
    """Loads a generated graph with 80% of its edges in bicliques, in a new process."""
    folder = workspace()
    source, path = folder / "planted.parquet", folder / "planted.gstore"
    run("-m", "gstore", "generate", "bicliques", "--edges", count, "--share", 0.8, "-o", source)
    seconds, resident = run("-c", LOAD, path, source, THREADS, memory)
    source.unlink()
    with gstore.open(path) as db:
        layer = db.info()["layers"]["EDGE"]
    agree(layer["edges"], count, "edges")
    return seconds, resident, layer, path


def bench_large_load(report):
    planted_load(100_000, "2GB")  # Compiles the kernels.
    small_seconds, *_ = planted_load(10_000_000, "2GB")
    seconds, resident, layer, path = planted_load(100_000_000, "2GB")
    report.figure(
        '100M edges, `memory="2GB"`: loading', seconds, "s", "the thesis: 600 to 1,020 s to mine", at_most=300
    )
    report.figure("Its peak resident memory", resident / 1e9, "GB", at_most=3)
    report.figure("Its arcs in blocks", 100 * layer["block_arcs"] / layer["arcs"], "%", "80% planted")
    report.figure("Its bits an arc", layer["bits_per_arc"])
    report.slowdown("Its time beside a tenth of the edges", seconds, "10M edges", small_seconds, 13)

    astro = workspace() / "astro.gstore"
    with gstore.open(astro) as db:
        db.load(data("graphs/astro-ph.graph.gz"))
    large, small = (min(run("-c", NEIGHBOURS, file)[0] for _ in range(5)) for file in (path, astro))
    report.slowdown("A new process with one neighbour query on it", large, "astro-ph", small, 2)

    # With little memory, the smaller graph too keeps the order of its keys.
    small_seconds, resident, *_ = planted_load(10_000_000, "100MB")
    report.figure('10M edges, `memory="100MB"`: peak resident memory', resident / 1e9, "GB")
    report.slowdown("100M edges beside that load", seconds, "10M edges", small_seconds)


def bench_spark(report):
    try:
        import pyspark  # noqa: F401
    except ImportError:
        raise MissingDataError("pyspark is not installed") from None
    from tools.cluster import local_cluster

    triangle = [(0, 1), (1, 2), (2, 0)]
    long_pattern = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]
    path = workspace() / "graph.gstore"
    with gstore.open(path, threads=THREADS) as db:
        pairs = edges("facebook_combined")  # Twice over, so that the count takes more than a minute.
        db.load(np.vstack([pairs, pairs + pairs.max() + 1]), directed=False)
        db.count_matches([(0, 1), (1, 2), (2, 3), (3, 0)])  # Compiles the kernels.
        short, _ = best_time(lambda: db.count_matches(triangle))
        threads, expected = best_time(lambda: db.count_matches(long_pattern), 1)
    with local_cluster() as session, gstore.open(path, spark=session) as db:
        jobs = session.sparkContext._jsc.sc().dagScheduler().numTotalJobs
        db.count_matches([(0, 1), (1, 2), (2, 3), (3, 0)])
        best_time(lambda: db.count_matches(triangle), 3, patience=60)  # Starts the executors' Python.
        before = jobs()
        short_on_spark, _ = best_time(lambda: db.count_matches(triangle), 1)
        short_batches = jobs() - before
        executors, found = best_time(lambda: db.count_matches(long_pattern), 1)
        long_batches = jobs() - before - short_batches
    agree(found, expected, "the count")
    report.slowdown(
        "5-cycles in two copies of facebook_combined, two executors", executors, "two threads", threads, 1.3
    )
    report.figure(
        "The mean length of their batches", 2 * executors / long_batches, "s", f"{long_batches} batches"
    )
    report.slowdown("Their triangles, two executors", short_on_spark, "two threads", short)
    report.figure(
        "A batch with next to no work", 2 * short_on_spark / short_batches, "s", f"{short_batches} batches"
    )
