"""Reading files beside pyarrow's bare `read_csv`, and handing results to dataframes.

Reading is measured at `read_graph`, which is all of a load that comes before storing: it also finds the
layout, checks every row, and keeps the spelling of keys.
"""

import sys
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import gstore
from gstore.formats.reading import read_graph
from gstore.runtime.budget import Budget
from tools.measure import THREADS, agree, best_time, workspace

ROWS = 10_000_000


def _edges(kind):
    rng = np.random.default_rng(1)
    columns = {name: pa.array(rng.integers(0, 1_000_000, ROWS)) for name in ("source", "target")}
    if kind == "text keys":
        columns = {
            name: pc.binary_join_element_wise("n", x.cast(pa.string()), "") for name, x in columns.items()
        }
    if kind == "weights":
        columns["weight"] = pa.array(rng.integers(1, 100_000, ROWS) / 1000)
    return pa.table(columns)


def _compare(report, measure, table, separator, has_header, quoting="none", line_end="\n"):
    pa.set_cpu_count(THREADS)
    path = workspace() / ("edges.csv" if has_header else "edges.txt")
    pyarrow.csv.write_csv(
        table,
        path,
        pyarrow.csv.WriteOptions(include_header=has_header, delimiter=separator, quoting_style=quoting),
    )
    if line_end != "\n":
        path.write_bytes(path.read_bytes().replace(b"\n", line_end.encode()))
    reading = pyarrow.csv.ReadOptions(autogenerate_column_names=not has_header)
    parsing = pyarrow.csv.ParseOptions(delimiter=separator)
    theirs, expected = best_time(lambda: pyarrow.csv.read_csv(path, reading, parsing))
    ours, batches = best_time(lambda: list(read_graph(path, nodes=False, budget=Budget(THREADS)).batches))
    columns = zip(
        *([batch.sources, batch.targets, *batch.properties.values()] for batch in batches), strict=True
    )
    agree(
        [pa.chunked_array(x).equals(y) for x, y in zip(columns, expected, strict=True)],
        [True] * len(table.columns),
        measure,
    )
    path.unlink()
    report.slowdown(f"Read 10M rows: {measure}", ours, "pyarrow", theirs, at_most=2)


def bench_edge_lists(report):
    table = _edges("integers")
    _compare(report, "edge list with tabs", table, "\t", False)
    _compare(report, "edge list with spaces", table, " ", False)


def bench_csv(report):
    _compare(report, "CSV", _edges("integers"), ",", True)
    _compare(report, "CSV with weights and CRLF", _edges("weights"), ",", True, line_end="\r\n")
    table = _edges("text keys")
    _compare(report, "CSV with text keys", table, ",", True)
    _compare(report, "CSV with quoted text keys", table, ",", True, quoting="needed")


def bench_results_to_dataframes(report):
    """A Python object costs 24 bytes or more, and its reference 8, so the peak shows if there were any."""
    side = 3163
    with gstore.open(threads=THREADS) as db:
        db.load([(node, node + 1) for node in range(side - 1)])
        statement = "MATCH (a), (b) RETURN a.id AS a, b.id * 0.5 AS b"
        for method in ("to_pandas", "to_arrow"):
            getattr(db.query(statement + " LIMIT 1"), method)()
            seconds, frame = best_time(
                lambda method=method: getattr(db.query(statement), method)(), repeats=2
            )
            agree([len(frame), np.asarray(frame["a"]).sum()], [side**2, side * sum(range(side))], method)
            del frame
            tracemalloc.start()
            blocks = sys.getallocatedblocks()
            frame = getattr(db.query(statement), method)()
            blocks, peak = sys.getallocatedblocks() - blocks, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            name = f"10M numeric rows `{method}()`"
            report.figure(f"{name}: time, with the query", seconds, "s")
            report.figure(f"{name}: Python objects kept", max(blocks, 0), at_most=10_000)
            report.figure(f"{name}: peak memory for each value", peak / (2 * len(frame)), "bytes", at_most=24)
            del frame
