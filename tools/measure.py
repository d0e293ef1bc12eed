"""What all benchmarks share: the data, the timer, and the rows of the table."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

THREADS = 2
SCALE = float(os.environ.get("GSTORE_SCALE", "1"))  # Of the generated graphs, in the suites that say so.
TABLE_HEAD = "| Measure | gstore | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |"

_workspace = tempfile.TemporaryDirectory(prefix="gstore-bench-")


class MissingDataError(Exception):
    """A data set that is not on this machine."""


def data(name):
    """The path of a shared data set, such as "graphs/astro-ph.graph.gz"."""
    path = Path(os.environ.get("GSTORE_DATA", Path(__file__).resolve().parents[2] / "shared/data")) / name
    if not path.exists():
        raise MissingDataError(f"{name} is not there; set GSTORE_DATA to the folder of data sets")
    return path


def workspace():
    """A new empty folder, removed when the process ends."""
    return Path(tempfile.mkdtemp(dir=_workspace.name))


def best_time(work, repeats=5, patience=5.0):
    """The shortest of several runs, and the last answer. Slow work is repeated less, down to one run."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def agree(ours, theirs, what):
    """Stops the benchmark unless both sides gave the same answer."""
    if not np.array_equal(ours, theirs):
        raise AssertionError(f"{what}: gstore gave {ours!r}, and the peer {theirs!r}")


def duration(seconds):
    scale, unit = next(
        step for step in [(1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")] if seconds * step[0] >= 1
    )
    return f"{seconds * scale:.3g} {unit}" if seconds * scale < 999 else f"{seconds * scale:.0f} {unit}"


class Report:
    """Prints each figure as a row of a Markdown table, beside its target."""

    def speedup(self, measure, ours, peer, theirs, at_least=None):
        """How many times as fast as the peer gstore is. Times are in seconds."""
        ratio = theirs / ours
        target = _target(ratio, at_least, None)
        self.row(measure, duration(ours), f"{peer} {duration(theirs)}", f"{ratio:,.2f} times as fast", target)

    def slowdown(self, measure, ours, peer, theirs, at_most=None):
        """How many times the peer's time gstore takes."""
        ratio = ours / theirs
        target = _target(ratio, None, at_most)
        self.row(measure, duration(ours), f"{peer} {duration(theirs)}", f"{ratio:,.2f} of the time", target)

    def figure(self, measure, value, unit="", peer="", at_least=None, at_most=None):
        """A figure that is no ratio of times."""
        text = f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
        self.row(measure, f"{text} {unit}".strip(), peer, "", _target(value, at_least, at_most))

    def row(self, *cells):
        print(f"| {' | '.join(cells)} |", flush=True)


def _target(value, at_least, at_most):
    if at_least is not None:
        return f"≥ {at_least:g}, {'met' if value >= at_least else '**missed**'}"
    if at_most is not None:
        return f"≤ {at_most:g}, {'met' if value <= at_most else '**missed**'}"
    return ""
