"""Every kind of vector against plain lists of the same values."""

import datetime as dt
import random
import zoneinfo

import numpy as np
import pyarrow as pa
import pytest

from gstore.runtime.budget import Budget
from gstore.structures import sorting
from gstore.types.ordering import order_key
from gstore.types.values import EdgeRef, NodeRef
from gstore.vectors.arrow import from_arrow
from gstore.vectors.combining import concatenate, overlay, scatter
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.nested import MapVector
from gstore.vectors.objects import ObjectVector, vector_of
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector

BUDGET = Budget(threads=2)
ZONES = [dt.UTC, dt.timezone(dt.timedelta(hours=-3, minutes=-30)), dt.timezone(dt.timedelta(hours=2))]


def text(rng):
    return rng.choice(["", "http://example.org/a/"]) + "".join(
        rng.choices("ab\0é\U0001f600", k=rng.randrange(4))
    )


def moment(rng):
    return dt.datetime(
        rng.choice([2, 1969, 2024]), 3, 1, rng.randrange(6), 30 * rng.randrange(2), 0, rng.randrange(2)
    )


STORABLE = {
    "bool": lambda rng: rng.random() < 0.5,
    "small": lambda rng: rng.randrange(-3, 40),
    "wide": lambda rng: rng.choice([-(2**63), 2**63 - 1, 2**53 + 1, rng.getrandbits(40), 1]),
    "float": lambda rng: rng.choice([0.0, -0.0, 1.0, float("nan"), -float("inf"), 2.0**63, rng.gauss(0, 9)]),
    "text": text,
    "bytes": lambda rng: text(rng).encode(),
    "date": lambda rng: moment(rng).date(),
    "datetime": moment,
    "zoned": lambda rng: moment(rng).replace(tzinfo=rng.choice(ZONES)),
    "time": lambda rng: moment(rng).time(),
    "duration": lambda rng: moment(rng) - moment(rng),
    "texts": lambda rng: [rng.choice([text(rng), None]) for _ in range(rng.randrange(3))],
    "numbers": lambda rng: [rng.randrange(3) for _ in range(rng.randrange(4))],
}
MAKERS = STORABLE | {
    "node": lambda rng: NodeRef(rng.randrange(50)),
    "edge": lambda rng: EdgeRef(*(rng.randrange(3) for _ in range(4))),
    "map": lambda rng: {"k": rng.randrange(3), "t": text(rng)},
    "odd": lambda rng: rng.choice(
        ["\ud800", "a", dt.timedelta.max, moment(rng).time().replace(tzinfo=ZONES[2])]
    ),
    "deep": lambda rng: [[rng.choice([1, 1.0, "a"])], rng.randrange(2)],
    "mixed": lambda rng: rng.choice([make for name, make in MAKERS.items() if name != "mixed"])(rng),
}


def sample(rng, kind, size):
    """Some values, and one of the vectors that can hold them."""
    share = rng.choice([0, 0, 0.3, 1] if size < 9 else [0, 0.3])
    values = [None if rng.random() < share else MAKERS[kind](rng) for _ in range(size)]
    vector, nulls = vector_of(values), np.array([value is None for value in values], np.bool_)
    if rng.random() < 0.15:
        return values, ObjectVector.of(values)
    if kind == "text" and size and rng.random() < 0.6:
        entries = sorted({value or "" for value in values})
        is_sorted = rng.random() < 0.5
        entries = entries if is_sorted else entries[::-1] * 2
        codes = np.array([entries.index(value or "") for value in values], np.int32)
        vector = DictionaryVector(
            codes, Dictionary(StringVector.of_texts(entries), is_sorted=is_sorted), nulls
        )
    if kind == "map":
        vector = MapVector(
            {key: vector_of([value and value[key] for value in values]) for key in "kt"}, nulls
        )
    return values, vector


@pytest.mark.parametrize("kind", MAKERS)
def test_values_come_back_from_every_operation(kind):
    rng = random.Random(kind)
    for size in [0, 1, 2, 7, 200] * 3:
        values, vector = sample(rng, kind, size)
        others, other = sample(rng, rng.choice([kind, kind, "small"]), rng.choice([1, 90]))
        rows = np.array([rng.randrange(size) for _ in range(size * 2)], np.int64)
        mask = np.array([rng.random() < 0.5 for _ in values], np.bool_)
        kept = [value for value, keep in zip(values, mask, strict=True) if keep]
        masked = [None if gone else value for value, gone in zip(values, mask, strict=True)]
        expected = [
            (vector, values),
            (vector.take(rows).compacted(), [values[row] for row in rows]),
            (vector.take(mask), kept),
            (vector.take(slice(1, 150)).take(slice(2, None)).compacted(), values[3:150]),
            (vector.masked(mask), masked),
            (concatenate([vector, other, vector.take(mask)]), values + others + kept),
            (scatter([(np.flatnonzero(~mask), vector.take(~mask))], size), masked),
            (overlay(other, np.zeros(size, np.int64), vector), [*(values or others[:1])[-1:], *others[1:]]),
        ]
        for found, wanted in expected:
            assert repr(found.to_list()) == repr(wanted)
            assert found.null_mask().tolist() == [value is None for value in wanted]
        assert repr([vector.item(row) for row in range(size)]) == repr(values)


@pytest.mark.parametrize("kind", [*STORABLE, "map"])
def test_arrow_gets_the_types_that_it_would_infer(kind):
    rng = random.Random(kind)
    for size in [3, 200] * 4:
        values, vector = sample(rng, kind, size)
        if not vector.take(slice(1, None)).is_all_null():
            array, inferred = vector.take(slice(1, None)).to_arrow(), pa.array(values[1:])
            array.validate(full=True)
            assert (array.type, repr(array.to_pylist())) == (inferred.type, repr(inferred.to_pylist()))
        if kind not in ("map", "zoned"):
            assert repr(from_arrow(pa.array(values)[1:]).to_list()) == repr(values[1:])


def test_arrow_types_that_differ_from_ours():
    paris = zoneinfo.ZoneInfo("Europe/Paris")
    moments = [dt.datetime(2024, month, 1, tzinfo=paris) for month in (1, 7)]
    found = from_arrow(pa.array([*moments, None], pa.timestamp("ns", "Europe/Paris"))).to_list()
    assert [each and each.isoformat() for each in found] == [*(each.isoformat() for each in moments), None]
    assert from_arrow(pa.array(["a", None, "b", "a"]).dictionary_encode()).to_list() == ["a", None, "b", "a"]
    assert from_arrow(pa.chunked_array([[1, None], [3]], pa.uint8())).to_list() == [1, None, 3]
    for unfit in pa.array([2**63], pa.uint64()), pa.array([10**7], pa.date32()), pa.array([{"a": 1}]):
        assert from_arrow(unfit) is None


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("size", [40, 1500])
def test_sorting_agrees_with_the_order_of_values(kind, size, monkeypatch):
    monkeypatch.setattr(sorting, "ROWS_PER_TASK", 100)
    rng = random.Random(kind)
    for width in 1, 2, 3:
        columns = [sample(rng, each, size) for each in [*rng.choices(list(STORABLE), k=width - 1), kind]]
        rng.shuffle(columns)
        directions = [rng.random() < 0.5 for _ in columns]
        keys = [
            key
            for (_, vector), down in zip(columns, directions, strict=True)
            for key in vector.sort_keys(BUDGET, down)
        ]
        wanted = list(range(size))
        for (values, _), down in reversed(list(zip(columns, directions, strict=True))):
            wanted.sort(key=lambda row, values=values: order_key(values[row], BUDGET), reverse=down)
        rows = [[order_key(values[row], BUDGET) for values, _ in columns] for row in wanted]
        found = sorting.sort_rows(keys, size, BUDGET)
        assert found.order.tolist() == wanted
        assert found.ties.tolist() == [False, *map(list.__eq__, rows, rows[1:])]


@pytest.mark.parametrize("kind", MAKERS)
def test_extremes_of_groups(kind):
    rng = random.Random(kind)
    for count, greatest in (1, True), (5, False), (5, True):
        values, vector = sample(rng, kind, 300)
        values, vector = [value for value in values if value is not None], vector.take(~vector.null_mask())
        groups = np.array([rng.randrange(count) for _ in values])
        members = [np.flatnonzero(groups == group).tolist() for group in range(count)]
        wanted = [
            (max if greatest else min)(rows, key=lambda row, v=values: order_key(v[row], BUDGET))
            for rows in members
        ]
        assert vector.extreme_rows(groups, count, greatest, BUDGET).tolist() == wanted


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("width", [1, 2, 14])
def test_the_hash_table_numbers_equivalent_rows_alike(kind, width):
    rng, table, numbers = random.Random(kind), GroupHashTable(BUDGET, width), {}

    def batch(size, kinds):
        columns = [sample(rng, each, size) for each in [rng.choice(kinds), *["bool"] * (width - 1)]]
        rows = zip(*(values for values, _ in columns), strict=True)
        return [vector for _, vector in columns], [order_key(list(row), BUDGET) for row in rows]

    for size, kinds in (1, [kind]), (300, [kind]), (3, [kind]), (900, [kind, "float", "mixed"]):
        vectors, keys = batch(size, kinds)
        known = len(numbers)
        wanted = [numbers.setdefault(key, len(numbers)) for key in keys]
        found, new = table.insert(vectors)
        assert found.tolist() == wanted
        assert new.tolist() == [wanted.index(number) for number in range(known, len(numbers))]
    table.freeze()
    for kinds in [kind], ["mixed"]:
        vectors, keys = batch(200, kinds)
        assert table.find(vectors).tolist() == [numbers.get(key, -1) for key in keys]


@pytest.mark.parametrize("step", [1, 10**9 + 7])
def test_the_hash_table_grows(step):
    table = GroupHashTable(BUDGET, 1)
    for start in range(0, 60_000, 10_000):
        found, new = table.insert([vector_of([number * step for number in range(start, start + 20_000)])])
        assert found.tolist() == list(range(start, start + 20_000))
        assert len(new) == (10_000 if start else 20_000)
