"""One operator at a time, on 1M people and 10M edges with text, float, date and list properties.

gstore runs beside Ladybug, and beside DuckDB where SQL is a natural choice. Each case opens the database
anew, and is timed on its first pass and on the best of up to five. A write runs once, on a copy, and is
checked by a query. A ratio is gstore's time over the peer's. The first case of a process to use a kernel pays
for reading it from the cache.

    GSTORE_SCALE   shrinks the graph: 0.02 is a fiftieth
    GSTORE_CASES   a regular expression for the names of the cases to run
    GSTORE_WORK    a folder that keeps the databases and the timings, so that a run goes on where it stopped
    GSTORE_AGAIN   if set, timings that were kept are taken again
"""

import contextlib
import itertools
import json
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet

from tools import people
from tools.measure import SCALE, agree, duration, workspace
from tools.operators import reads, writes
from tools.operators.engines import DuckDB, Gstore, GstoreOnOneThread, Ladybug
from tools.operators.timing import LONG_CASE, Timing, time_case

_SIZE = int(1_000_000 * SCALE)
_GROUPS = ("scan", "graph", "local", "write")
_PASSES = {"best": "repeated", "first": "first"}
_MEAN_TARGETS = {
    ("scan", Ladybug, "best"): 0.7,
    ("scan", Ladybug, "first"): 1.5,
    ("scan", DuckDB, "best"): 3,
    ("graph", Ladybug, "best"): 0.35,
    ("graph", Ladybug, "first"): 0.7,
    ("local", Ladybug, "best"): 0.11,
    ("write", Ladybug, "first"): 1,
}


def bench_operators(report):
    folder = Path(os.environ.get("GSTORE_WORK") or workspace()).resolve() / f"people-{_SIZE}"
    _load(folder, report)
    log, results = folder / "timings.json", {}
    kept = json.loads(log.read_text()) if log.exists() else {}
    for case in _cases(folder):
        if not re.search(os.environ.get("GSTORE_CASES", ""), case.name):
            continue
        if case.name not in kept or os.environ.get("GSTORE_AGAIN"):
            kept[case.name] = time_case(case, folder)
            log.write_text(json.dumps(kept))
        results[case.name] = {engine: Timing(*fields) for engine, fields in kept[case.name].items()}
        _report_case(report, case, results[case.name])
    _report_means(report, results)
    _report_worst(report, results)
    _report_threads(report, results)
    wrong = [
        name
        for name, timings in results.items()
        if timings[Gstore.name].error or any(timing.differs for timing in timings.values())
    ]
    agree(wrong, [], "the cases that failed or whose answers differ")


def _load(folder, report):
    """Makes each database that the folder lacks."""
    missing = [engine for engine in (Gstore, Ladybug, DuckDB) if not (folder / engine.file).exists()]
    if not missing:
        return
    folder.mkdir(parents=True, exist_ok=True)
    files = people.write_files(folder, _SIZE)
    if Gstore in missing:  # So that no timing includes compiling.
        subprocess.run([sys.executable, "-m", "gstore", "warmup"], check=True, capture_output=True)
    for engine in missing:
        for stale in folder.glob("loading*"):
            stale.unlink()
        start = time.perf_counter()
        with contextlib.closing(engine(folder / "loading")) as db:
            db.load(files)
        seconds, path = time.perf_counter() - start, (folder / "loading").rename(folder / engine.file)
        loaded = f"{duration(seconds)}, {path.stat().st_size / 1e6:.0f} MB"
        report.row("load", *((loaded, "") if engine is Gstore else ("", f"{engine.name} {loaded}")), "", "")


def _cases(folder):
    random = np.random.default_rng(3)
    emails = pyarrow.parquet.read_table(folder / "Person.parquet", columns=["email"])["email"]
    emails = emails.take(random.integers(0, _SIZE, 1000)).to_pylist()
    pairs = [{"a": a, "b": b} for a, b in random.integers(0, _SIZE, (100, 2)).tolist()]
    yield from reads.scan_cases(_SIZE, emails)
    yield from reads.graph_cases(_SIZE)
    yield from reads.local_cases(pairs)
    yield from writes.write_cases(_SIZE, pairs, random)


def _ratios(results, peer, which):
    """gstore's time over the peer's on the pass `which`, for each case that has both."""
    return {
        name: ratio
        for name, timings in results.items()
        if (ratio := _ratio(timings, peer.name, which)) is not None
    }


def _ratio(timings, peer, which):
    ours, theirs = timings[Gstore.name], timings.get(peer, Timing())
    is_timed = ours.best and theirs.best and not (ours.error and theirs.error)
    return getattr(ours, which) / getattr(theirs, which) if is_timed else None


def _report_case(report, case, timings):
    def times(timing):
        if timing.error:
            return f"over {duration(timing.best)}" if timing.best else "failed"
        return duration(timing.best) + ("" if case.check else f" (first {duration(timing.first)})")

    def ratios(peer):
        best, first = (_ratio(timings, peer, which) for which in _PASSES)
        return "none" if best is None else f"{best:.3g}" + ("" if case.check else f" ({first:.3g})")

    peers = [name for name in timings if name != Gstore.name]
    notes = [f"**{name} differs**" for name in peers if timings[name].differs]
    notes += [
        f"{name}: {each.error[:90]!r}" for name, each in timings.items() if each.error and not each.best
    ]
    peer_times = "; ".join(f"{name} {times(timings[name])}" for name in peers)
    report.row(
        case.name, times(timings[Gstore.name]), peer_times, "; ".join(map(ratios, peers)), "; ".join(notes)
    )


def _in_group(ratios, group):
    return [ratio for name, ratio in ratios.items() if name.split()[0] == group]


def _report_means(report, results):
    for group, peer, which in itertools.product(_GROUPS, (Ladybug, DuckDB), _PASSES):
        ratios = _in_group(_ratios(results, peer, which), group)
        if ratios and (group, which) != ("write", "best"):  # A write has only one pass.
            lost = sum(ratio > 1 for ratio in ratios)
            measure = f"{group}, {_PASSES[which]}: geometric mean of {len(ratios)} cases, {lost} lost"
            mean, target = statistics.geometric_mean(ratios), _MEAN_TARGETS.get((group, peer, which))
            report.figure(measure, mean, "of the time", peer.name, at_most=target)


def _report_worst(report, results):
    for which, word in _PASSES.items():
        if ratios := _ratios(results, Ladybug, which):
            name = max(ratios, key=ratios.get)
            report.figure(
                f"The worst case, {word}: {name}", ratios[name], "of the time", Ladybug.name, at_most=3
            )


def _report_threads(report, results):
    """A case counts if it is long on either number of threads."""
    single = GstoreOnOneThread.name
    gains = {
        name: 1 / ratio
        for name, ratio in _ratios(results, GstoreOnOneThread, "best").items()
        if max(results[name][engine].best for engine in (Gstore.name, single)) > LONG_CASE
    }
    for group, values in [
        *((group, _in_group(gains, group)) for group in _GROUPS),
        ("all", [*gains.values()]),
    ]:
        if values:
            short = sum(gain < 1.5 for gain in values)
            cases = f"{len(values)} cases over {duration(LONG_CASE)}, {short} below 1.5"
            mean = statistics.geometric_mean(values)
            report.figure(
                f"Two threads, {group}: geometric mean of {cases}",
                mean,
                "times as fast",
                "One thread",
                at_least=1.5,
            )
