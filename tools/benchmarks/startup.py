"""Whole processes, as a new user meets them: on an empty kernel cache, and then warm."""

import os
import subprocess
import sys

from tools.measure import agree, best_time, data, workspace

NEIGHBOURS = "MATCH (a {id: 1})--(b) RETURN count(b)"
# Each with its known answer on astro-ph.
QUERIES = {
    "neighbours": (NEIGHBOURS, 36),
    "triangles": ("MATCH DIFFERENT NODES (a)--(b)--(c)--(a) RETURN count(*)", 4_536_114),
    "matrix power": ("CALL matrix_power({k: 3, sources: [1]}) YIELD value RETURN sum(value)", 25_985),
    "communities": ("CALL communities({seed: 1}) YIELD node RETURN count(node)", 16_706),
}


def bench_first_use(report):
    folder = workspace()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}

    def gstore(command, *arguments):
        words = [sys.executable, "-m", "gstore", command, folder / "astro.gstore", *arguments]
        return subprocess.run(words, env=environment, capture_output=True, text=True, check=True).stdout

    def query_time(statement, expected, repeats):
        seconds, output = best_time(lambda: gstore("query", statement, "--output", "csv"), repeats)
        agree(int(output.split()[-1]), expected, statement)
        return seconds

    load, _ = best_time(lambda: gstore("load", data("graphs/astro-ph.graph.gz")), 1)
    first = {name: query_time(*query, 1) for name, query in QUERIES.items()}
    report.figure(
        "Empty cache: loading astro-ph, then neighbours", load + first.pop("neighbours"), "s", at_most=45
    )
    for name, seconds in first.items():
        report.figure(f"The first query for {name} after that", seconds, "s", at_most=30)
    report.figure(
        "Warm: `gstore query` for neighbours", query_time(*QUERIES["neighbours"], 5), "s", at_most=1
    )
