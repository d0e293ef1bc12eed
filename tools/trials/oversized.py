"""Inputs that expand far past a memory budget. Each load runs in a process of its own, under a hard cap.

A load passes if it succeeds or raises LimitError or InputError, within SECONDS of processor time, and within
the budget plus the memory that the process had before it.
"""

import gzip
import io
import itertools
import resource
import time
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import gstore
from tools.trials import PROCESSES

SECONDS = 5
_MB = 10**6


def _gzipped(head, filler, size, tail=b""):
    """Members of a gzip file follow one another, so one megabyte is compressed and then repeated."""
    member = gzip.compress(filler * (_MB // len(filler) + 1))
    return gzip.compress(head) + member * int(size // _MB + 1) + gzip.compress(tail)


def _parquet(notes, groups, **options):
    ends = np.zeros(len(notes), np.int64)
    table, file = pa.table({"source": ends, "target": ends, "note": notes}), io.BytesIO()
    with pyarrow.parquet.ParquetWriter(file, table.schema, store_schema=False, **options) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return file.getvalue()


def _workbook(cells):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr(
            "xl/worksheets/sheet1.xml", b"<worksheet><sheetData>%s</sheetData></worksheet>" % cells
        )
    return file.getvalue()


def _repeated_text(rows, length):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * length])


def _many_names(count, row):
    return "".join(row.replace("@", str(at)) for at in range(count)).encode()


# Each makes its input for a budget of `size` bytes: the content of a file of that name, or an object.
INPUTS = {
    "empty-objects.json": lambda size: b"[" + b"{}," * (size // 26) + b"{}]",
    "empty-lists.jsonl.gz": lambda size: _gzipped(
        b'{"from":1,"to":2,"x":[', b"[],", max(size // 17, 3 * _MB), b"[]]}\n"
    ),
    "many-names.jsonl": lambda size: _many_names(12_000, '{"from":1,"to":2,"p@":1}\n'),
    "many-names.json": lambda size: b"[" + _many_names(9_000, '{"from":1,"to":2,"p@":1},') + b"{}]",
    "many-names.gml": lambda size: b"graph [\n" + _many_names(9_000, "node [ id @ p@ 1 ]\n") + b"]",
    "zeros.parquet.gz": lambda size: _gzipped(b"PAR1\x15", b"\0", 8 * size),
    "repeated-text.parquet": lambda size: _parquet(_repeated_text(8 * size // 10**5, 10**5), 1),
    "long-texts.parquet": lambda size: _parquet(
        pa.array([f"{at}{'x' * _MB}" for at in range(size // _MB // 4)]), 8, compression="zstd"
    ),
    "declared-nodes.mtx": lambda size: (
        b"%%%%MatrixMarket matrix coordinate pattern general\n%d %d 0\n" % (size * 3 // 100, size * 3 // 100)
    ),
    "declared-nodes.net": lambda size: b"*Vertices %d\n" % (size * 3 // 100),
    "declared-nodes.graph": lambda size: b"%d 0\n" % (size * 3 // 100),
    "commas.csv": lambda size: b"," * 30 * _MB + b"\n1,2\n",
    "commas-below.csv": lambda size: b"1,2\n" * _MB + b"ab," * 10 * _MB + b"\n",
    "wide-and-empty.csv": lambda size: (
        b"from,to" + _many_names(9_000, ",p@") + b"\n" + (b"1,2" + b"," * 9_000 + b"\n") * 1_000
    ),
    "blank-lines.txt.gz": lambda size: _gzipped(b"", b"\n", 8 * size),
    "blank-lines-below.txt.gz": lambda size: _gzipped(b"1 2\n", b"\n", 8 * size),
    "blank-lines.jsonl.gz": lambda size: _gzipped(b'{"from":1,"to":2}\n', b" \n", 8 * size),
    "blank-lines.graph.gz": lambda size: _gzipped(b"2 1\n2\n1\n", b"\n", 8 * size),
    "comments.txt.gz": lambda size: _gzipped(b"", b"# a\n", 8 * size),
    "long-line.graph.gz": lambda size: _gzipped(b"2 1\n", b"2 ", 30 * _MB),
    "long-texts.csv.gz": lambda size: _gzipped(b"from,to,x\n", b"1,2,%s\n" % (b"x" * 10**5), 8 * size),
    "long-texts.graphml.gz": lambda size: _gzipped(
        b"<graphml><graph>", b'<node id="a"><data key="x">%s</data></node>' % (b"x" * 10**5), 8 * size
    ),
    "long-line.dump.gz": lambda size: _gzipped(b'{"gstore_dump":1,"indexes":[', b"[],", size // 2),
    "far-cell.xlsx": lambda size: _workbook(
        b'<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>2</v></c></row>'
    ),
    "many-cells.xlsx": lambda size: _workbook(b"<row>" + b"<c><v>1</v></c>" * (size // 10) + b"</row>"),
    "product.dot": lambda size: (
        b"graph { {%s} -- {%s} }" % (_many_names(9_000, "a@ "), _many_names(9_000, "b@ "))
    ),
    "declared-nodes.s6": lambda size: b":~~??~~~~\n",
    "declared-nodes.col": lambda size: b"p edge %d 0\n" % (size * 3 // 100),
    "long-texts.gexf.gz": lambda size: _gzipped(
        b"<gexf>", b'<node id="a" label="%s"/>' % (b"x" * 10**5), 8 * size
    ),
    "endless edges": lambda size: ((at, at + 1) for at in itertools.count()),
    "endless records": lambda size: ({"from": at, "to": 0, "x": f"{at:1000}"} for at in itertools.count()),
    "endless row": lambda size: [itertools.count()],
    "distinct-texts.csv": lambda size: b"from,to,x\n" + _many_names(size // 20_000, f"1,@,@{'x' * 10**4}\n"),
}


def _status(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def _load(data, folder, budget, pipe):
    with gstore.open(folder / "trial.gstore", memory=budget) as database:
        resource.setrlimit(resource.RLIMIT_DATA, (_status("VmData") + 4 * budget + 1000 * _MB,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (4 * SECONDS,) * 2)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before, start = _status("VmRSS"), time.process_time()
        try:
            ending = str(database.load(data)).splitlines()[0]
        except (gstore.LimitError, gstore.InputError) as error:
            ending = f"{type(error).__name__}: {getattr(error, 'cause', error)}"
        pipe.send((ending, time.process_time() - start, _status("VmHWM") - before))


def attempt(name, folder, budget):
    """How the load of one input ended, its seconds, and the bytes by which the process grew."""
    if isinstance(data := INPUTS[name](budget), bytes):
        (folder / name).write_bytes(data)
        data = folder / name
    pa.default_memory_pool().release_unused()
    ours, theirs = PROCESSES.Pipe(duplex=False)
    process = PROCESSES.Process(target=_load, args=(data, folder, budget, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv()
    except EOFError:
        return "it crashed, or reached the cap", float("inf"), 0
    finally:
        process.join()
        for file in folder.iterdir():
            file.unlink()


def run(folder, megabytes, names=INPUTS):
    with gstore.open() as database:
        database.load([(0, 1), (1, 2)])
    outcome = {"passed": 0, "failed": 0}
    for name in names:
        ending, seconds, grown = attempt(name, folder, megabytes * _MB)
        print(f"{name:26}{seconds:5.1f} s{grown / _MB:6.0f} MB  {ending[:110]}", flush=True)
        outcome["passed" if seconds <= SECONDS and grown <= megabytes * _MB else "failed"] += 1
    return outcome
