"""The memory budget holds for every reader. `tools/stress.py oversized` measures the same at full size."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import gstore
from gstore.formats.readers.parquet import _mostly_plain
from gstore.formats.reading import read_graph
from gstore.runtime.budget import Budget
from tests.formats.support import read, read_text
from tools.trials import oversized

MEMORY = 16 * 10**6
# These load, by spilling, or take long to refuse.
SLOW = {"wide-and-empty.csv", "distinct-texts.csv", "comments.txt.gz"}


@pytest.mark.parametrize("name", sorted(oversized.INPUTS.keys() - SLOW))
def test_an_oversized_input_is_refused_for_its_size(name, tmp_path):
    if isinstance(data := oversized.INPUTS[name](MEMORY), bytes):
        (tmp_path / name).write_bytes(data)
        data = tmp_path / name
    with gstore.open(memory=MEMORY) as db:
        with pytest.raises((gstore.LimitError, gstore.InputError), match=r"the limit of|the memory budget"):
            db.load(data)
        assert db.info()["nodes"] == 0


@pytest.mark.parametrize(
    ("filler", "cause"), [("\n", "blank lines pass"), ("# a remark of some length\n", "comments")]
)
def test_a_file_without_rows_is_not_read_to_its_end(filler, cause):
    with pytest.raises(gstore.InputError, match=cause):
        read_text(filler * (40 * 2**20 // len(filler)))


def test_an_ordinary_compressed_file_may_pass_the_budget():
    rows = "".join(f"{at} {at + 1}\n" for at in range(10_000)).encode()
    graph = read_graph(io.BytesIO(gzip.compress(rows) * 400), nodes=False, budget=Budget(1, MEMORY))
    assert sum(map(len, graph.batches)) == 4_000_000


FRAME = pd.DataFrame({"from": np.arange(30_000), "to": 1, "note": [f"{at:90}" for at in range(30_000)]})


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: pa.table(FRAME),
        lambda: FRAME.to_dict("list"),
        lambda: FRAME.to_dict("records"),
        lambda: FRAME.to_numpy(),
        lambda: list(FRAME.itertuples(index=False, name=None)),
        lambda: io.BytesIO(FRAME.to_parquet()),
    ],
)
def test_objects_come_in_batches_that_fit_and_lose_no_row(make):
    small = read_graph(make(), nodes=False, budget=Budget(1, 10**7))
    batches = list(small.batches)
    assert len(batches) > 1
    assert np.array_equal(np.concatenate([batch.sources for batch in batches]), FRAME["from"])
    notes = [note for batch in batches for column in batch.properties.values() for note in column.to_pylist()]
    assert notes == list(FRAME["note"])


def test_sparse_properties_keep_their_rows():
    rows = [{"from": at, "to": 0, f"p{at}": [at, "a"][at % 2]} for at in range(200)]
    assert read(rows).edges == [(at, 0, {f"p{at}": [at, "a"][at % 2]}) for at in range(200)]


@pytest.mark.parametrize(
    "error", [pa.ArrowMemoryError("malloc of size 64 failed"), OSError("Out of memory: x")]
)
def test_parquet_is_not_called_damaged_when_memory_runs_out(error, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(pyarrow.parquet.ParquetFile, "iter_batches", fail)
    with gstore.open() as db, pytest.raises(gstore.LimitError, match="ran out of memory"):
        db.load(io.BytesIO(FRAME[:3].to_parquet()))


@pytest.mark.parametrize(("length", "expected"), [(10, {"text"}), (100_000, set())])
def test_parquet_text_is_read_plainly_only_if_no_long_entry_could_repeat(tmp_path, length, expected):
    texts = ["a", *["x" * length] * 10, *(f"{row:030}" for row in range(120_000))]
    pyarrow.parquet.write_table(pa.table({"text": texts}), tmp_path / "a")
    with (tmp_path / "a").open("rb") as file:
        assert _mostly_plain(file, pyarrow.parquet.read_metadata(file), [0], {"text"}, 100) == expected
