"""Each encoding gives back what it was given, in every way of reading it, and is as small as it should be."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gstore
from gstore.runtime import break_even
from gstore.runtime.budget import Budget
from gstore.storage import compiled
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.columns.layout import ArrayNumbers
from gstore.storage.columns.permutations import Inverse, shortcuts_of
from gstore.storage.encoding import thaw
from gstore.storage.indexing import IndexedColumn, indexed_segments
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import integers
from gstore.vectors.strings import DictionaryVector
from tests.storage.samples import SHAPES, SIZE, sample


def encodings_in(layout):
    return {layout[0]}.union(*(encodings_in(item) for item in layout if type(item) is list))


def assert_reads(segment, values):
    """A new reader starts in place, and ends up in its cache."""
    rng, size = np.random.default_rng(0), len(values)
    values = [*values, None, None]
    few, many = np.append(rng.integers(0, size, 30), [0, size - 1, size + 1]), rng.integers(0, size + 2, 700)
    reads = [
        few[:1],
        few,
        many,
        slice(0, 0),
        slice(250, 520),
        slice(size - 3, size + 2),
        slice(16_000, 17_000),
    ]
    expected = [values[rows] if type(rows) is slice else [values[row] for row in rows] for rows in reads]
    for rows, wanted in zip(reads, expected, strict=True):
        assert repr(StoredColumn(segment).take(rows).to_list()) == repr(wanted)
    column = StoredColumn(segment)
    for _ in range(2):
        assert repr([thaw(column.get(row)) for row in few.tolist()]) == repr(expected[1])
        assert repr([column.take(rows).to_list() for rows in reads]) == repr(expected)
        assert repr(column.take(slice(0, size + 2)).to_list()) == repr(values)
    assert column.filled_rows().tolist() == [row for row, value in enumerate(values) if value is not None]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_encoding_reads_back_with_and_without_kernels(shape, monkeypatch):
    values = sample(shape)
    segment = column_segment(vector_of(values))
    assert SHAPES[shape][1] <= encodings_in(segment.header["layout"])
    monkeypatch.setattr(break_even, "_spent", 10**18)
    assert_reads(segment, values)
    monkeypatch.setattr(compiled, "_loaded", None)
    monkeypatch.setattr(break_even, "_spent", -(10**18))
    assert_reads(segment, values)


@pytest.mark.parametrize("shape", ["floats", "zoned", "categories", "texts", "tags", "mixed"])
@pytest.mark.parametrize(("share", "encoding"), [(0.9, "masked"), (0.05, "sparse")])
def test_nulls(shape, share, encoding):
    rng = random.Random(1)
    values = [
        value if row > 300 and rng.random() < share else None for row, value in enumerate(sample(shape))
    ]
    segment = column_segment(vector_of(values))
    assert segment.header["layout"][0] == encoding
    assert_reads(segment, values)


@pytest.mark.parametrize(
    ("shape", "bits"),
    [
        ("rising", 0.01),
        ("few ints", 2.4),
        ("decimals", 22.5),
        ("floats", 59),
        ("seconds", 28),
        ("categories", 9),
    ],
)
def test_sizes(shape, bits):
    assert 8 * column_segment(vector_of(sample(shape))).size < bits * SIZE


def test_a_few_values_cost_nothing_for_the_other_rows():
    rows = np.arange(1000, dtype=np.int32) ** 3 + 7
    segment = column_segment(vector_of(list(range(1000))), rows=rows)
    assert segment.size < 4000
    assert StoredColumn(segment).take(rows[-2:] - np.arange(2)).to_list() == [998, None]


def test_one_huge_text_among_short_ones():
    values = ["", "ab" * 400_000 + "é", "", *sample("texts", 20_000)]
    assert_reads(column_segment(vector_of(values)), values)


@pytest.mark.parametrize("shape", ["seconds", "texts", "repeated urls"])
def test_threads_share_one_decoding(shape):
    values = sample(shape) * 4 if shape != "texts" else sample(shape, 4 * SIZE)
    column = StoredColumn(column_segment(vector_of(values)))
    starts = [start for _ in range(3) for start in range(0, len(values), 10_000)]
    with ThreadPoolExecutor(4) as pool:
        vectors = list(pool.map(lambda start: column.take(slice(start, start + 10_000)), starts))
    assert [value for vector in vectors for value in vector.to_list()] == values * 3
    if shape == "repeated urls":
        (dictionary,) = {vector.dictionary for vector in vectors}
        assert dictionary.is_sorted and dictionary.entries.to_list() == sorted(set(values))
        assert column.take(np.array([5, 3])).dictionary is dictionary


@pytest.mark.parametrize("size", [1, 15, 16, 1000, 4099])
def test_the_inverse_of_a_permutation(size):
    rng, numbers = np.random.default_rng(size), np.arange(size)
    for permutation in (
        rng.permutation(size),
        numbers,
        numbers[::-1],
        np.roll(numbers, 16),
        np.roll(numbers, -1),
    ):
        shortcuts = shortcuts_of(permutation, Budget())
        inverse = Inverse(ArrayNumbers(permutation), ArrayNumbers(shortcuts), 3)
        assert [inverse.get(row) for row in range(size)] == (np.argsort(permutation) + 3).tolist()


@pytest.mark.parametrize("keys", [list(range(SIZE)), [key // 2 for key in range(SIZE)], sample("urls")])
def test_shuffled_keys_and_their_index_cost_one_permutation(keys):
    def stored(values):
        return indexed_segments(None, vector_of(values), Budget())

    shuffled = random.Random(0).sample(keys, len(keys))
    values, order = stored(shuffled)
    extra = values.size + order.size - sum(segment.size for segment in stored(sorted(keys)))
    assert 8 * extra < 17 * SIZE
    assert_reads(values, shuffled)
    index = IndexedColumn(StoredColumn(values), order).index()
    for key in shuffled[:3]:
        assert index.equal((int(type(key) is str), key)) == [
            row for row, one in enumerate(shuffled) if one == key
        ]
    assert index.rows().tolist() == sorted(range(SIZE), key=shuffled.__getitem__)


@pytest.mark.parametrize(
    "values",
    [
        range(5, 9000),
        [n // 7 for n in range(9000)],
        [n**4 for n in range(9000)],
        [-(2**63), *[3] * 9000, 2**63 - 1],
    ],
)
def test_a_search_in_place_finds_ints_however_they_are_spread(values):
    values = random.Random(0).sample(values, len(values))
    column, order = indexed_segments(None, vector_of(values), Budget())
    for key in {
        near for value in [*values[:20], min(values), max(values)] for near in range(value - 1, value + 2)
    }:
        index = IndexedColumn(StoredColumn(column), order).index()
        assert index.equal((0, key)) == [row for row, value in enumerate(values) if value == key]


@pytest.mark.parametrize(("low", "high"), [(-128, 127), (0, 128), (-(2**15) - 1, 0), (0, 2**31)])
def test_scattered_reads_keep_the_ends_of_each_width(low, high):
    rng = np.random.default_rng(0)
    values = np.append(rng.integers(low, high, 200_000), [low, high])
    column, rows = StoredColumn(column_segment(integers(values))), rng.permutation(len(values))
    for _ in range(3):
        found = column.integers(rows)
        assert found.dtype == np.int64 and (found == values[rows]).all()


def test_single_values_need_neither_numba_nor_pyarrow(path):
    columns = {shape: sample(shape) for shape in SHAPES} | {"id": sample("urls", seed=1)}
    with gstore.open(path) as db, db._writing() as writer:
        writer.create_nodes(SIZE, ["A"], {name: vector_of(values) for name, values in columns.items()})
        assert not isinstance(writer.node_values(slice(0, 100), "texts"), DictionaryVector)
    script = f"""if True:
        import sys, gstore
        snapshot = gstore.open({str(path)!r})._snapshot()
        print(ascii(snapshot.node(snapshot.resolve({columns["id"][777]!r})).properties))
        print(sorted({{"numba", "pyarrow"}} & set(sys.modules)))
    """
    expected = ascii({name: values[777] for name, values in columns.items()})
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == f"{expected}\n[]\n"
