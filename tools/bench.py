"""Measures gstore beside its peers in one run, and prints a table of ratios.

    python tools/bench.py                      every suite
    python tools/bench.py algebra matching     some suites
    python tools/bench.py algebra -k pagerank  the benchmarks whose names hold a word

A suite is a module of `tools/benchmarks` with `bench_*(report)` functions. Each runs in a process of its
own, so that no peer's thread pool or memory outlives its measurement.
"""

import argparse
import importlib
import importlib.metadata
import os
import platform
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[0] = str(ROOT)

from tools.measure import TABLE_HEAD, MissingDataError, Report  # noqa: E402

SUITES = sorted(file.stem for file in (ROOT / "tools/benchmarks").glob("[!_]*.py"))
PACKAGES = [
    "numba",
    "numpy",
    "scipy",
    "pyarrow",
    "ladybug",
    "duckdb",
    "igraph",
    "networkit",
    "python-graphblas",
]


def run_suite(suite, word):
    module = importlib.import_module(f"tools.benchmarks.{suite}")
    chosen = [value for name, value in vars(module).items() if name.startswith("bench_") and word in name]
    if chosen:
        print(f"\n### {suite.capitalize()}\n\n{TABLE_HEAD}", flush=True)
    for benchmark in chosen:
        try:
            benchmark(Report())
        except MissingDataError as missing:
            print(f"{benchmark.__name__} skipped: {missing}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("-k", default="", metavar="WORD", help="only benchmarks whose names hold this")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no suite {unknown.pop()!r}; there are {', '.join(SUITES)}")
    if len(arguments.suites) == 1:
        return run_suite(arguments.suites[0], arguments.k)
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in PACKAGES)
    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}, {versions}")
    sys.stdout.flush()
    runs = [[sys.executable, __file__, suite, "-k", arguments.k] for suite in arguments.suites or SUITES]
    return any([subprocess.call(run) for run in runs])  # noqa: C419 (a failed suite must not stop the rest)


if __name__ == "__main__":
    sys.exit(main())
