"""Packed integers, columns and their order, beside plain Python lists."""

import datetime
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gstore
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.encoding import storable, thaw
from gstore.storage.packed import PackedInts, pack_ints
from gstore.vectors.objects import vector_of

INTS = st.integers(-(2**63), 2**63 - 1)
SCALARS = [
    INTS,
    st.booleans(),
    st.floats(),
    st.sampled_from([0.0, -0.0, 1.5, math.inf]),
    st.text(st.characters(), max_size=5),
    st.binary(max_size=5),
    st.dates(),
    st.datetimes(),
    st.datetimes(
        timezones=st.sampled_from([datetime.UTC, datetime.timezone(datetime.timedelta(hours=-3.5))])
    ).map(lambda moment: moment.replace(fold=0)),
    st.times(),
    st.timedeltas(),
]
ANY_VALUE = st.recursive(
    st.one_of(SCALARS), lambda inner: st.lists(st.none() | inner, max_size=3), max_leaves=4
)
COLUMNS = st.one_of([st.lists(st.none() | values, max_size=12) for values in [*SCALARS, ANY_VALUE]])


@pytest.mark.parametrize("size", [0, 1, 255, 256, 257, 70_000])
def test_packed_ints_of_every_width_read_back(size):
    rng = np.random.default_rng(size)
    for first_width in range(0, 64, 1 if size < 1000 else 32):
        widths = (first_width + np.arange(size) // 256) % 64
        values = rng.integers(-(2**63), 2**63, size) >> widths
        packed = PackedInts(pack_ints(values))
        rows = rng.integers(0, size, 20) if size else np.empty(0, np.int64)
        assert np.array_equal(packed.whole(), values)
        assert (
            packed.take(rows).tolist() == [packed.get(row) for row in rows.tolist()] == values[rows].tolist()
        )


@pytest.mark.parametrize("step", [0, 1, -1, 10, 2**45])
def test_evenly_rising_ints_take_almost_no_room(step):
    values = np.arange(100_000) * step - 17
    content = pack_ints(values)
    assert len(content) * 8 < 0.3 * len(values)
    assert np.array_equal(PackedInts(content).whole(), values)


@given(COLUMNS, st.sampled_from([1, 400]))
def test_columns_give_back_values_with_their_types(values, repeats):
    values = [thaw(storable(value)) for value in values] * repeats
    segment = column_segment(vector_of(values))
    if segment is None:
        assert set(values) <= {None}
        return
    rows = np.arange(len(values) + 3)[-20:]
    expected = repr([*values, None, None, None][-20:])
    # Each new reader starts by reading in place, and a long column stays that way for a few reads.
    assert repr([thaw(StoredColumn(segment).get(row)) for row in rows.tolist()]) == expected
    column = StoredColumn(segment)
    for _ in range(2):
        assert repr(list(map(thaw, column.take(rows, len(values) + 3).to_list()))) == expected
        column.whole()


@given(ANY_VALUE)
def test_storing_keeps_a_value_equal(value):
    assert repr(thaw(storable(value))).replace(", fold=1", "") == repr(value).replace(", fold=1", "")


def test_numpy_values_become_plain():
    moment = np.datetime64("2020-01-02T03:04:05.000006789")
    values = [np.int8(3), np.float32(0.5), np.bool_(True), np.str_("a"), np.array([[1], [2]]), moment]
    expected = [3, 0.5, True, "a", [[1], [2]], datetime.datetime(2020, 1, 2, 3, 4, 5, 6)]
    assert repr(thaw(storable(values))) == repr(expected)


def test_what_cannot_be_stored_is_refused():
    endless = []
    endless.append(endless)
    for value in {"a": 1}, [{}], 2**63, np.uint64(2**63), 1j, np.clongdouble(1), object(), endless:
        with pytest.raises(gstore.InputError, match="property"):
            storable(value)


@pytest.mark.parametrize("pending", [0, 300])
@pytest.mark.parametrize(
    "choices",
    [
        list(range(-50, 50)),
        [n / 4 for n in range(-50, 50)] + [math.nan, math.inf],
        [*"abcdé", "", "ab", "\U0001f600"],
        [
            2**53,
            2**53 + 1,
            float(2**53),
            1,
            1.0,
            2.5,
            True,
            False,
            "1",
            "b",
            b"b",
            datetime.date(2000, 1, 1),
            math.nan,
        ],
    ],
    ids=["ints", "floats", "texts", "mixed"],
)
def test_an_index_serves_equality_and_ranges(choices, pending):
    rng = np.random.default_rng(0)

    def draw(count):
        return [[*choices, None][pick] for pick in rng.integers(0, len(choices) + 1, count)]

    def kind(value):
        return float if type(value) is int else type(value)

    values, nodes = draw(6000), np.arange(6000, dtype=np.int32)
    with gstore.open() as db:
        with db._writing() as writer:
            writer.add_nodes(len(nodes))
            writer.set_labels(nodes[::2], "Even", True)
            writer.set_node_values(nodes, "p", vector_of(values))
            writer.create_index("Even", "p")
        with db._writing() as writer:
            for node, value in zip(rng.integers(0, 6000, pending), draw(pending), strict=True):
                writer.set_node_property(node, "p", value)
                values[node] = value
        for low, high in [*zip(draw(25), draw(25), strict=True), *((value, value) for value in draw(15))]:
            closed = rng.random(2) < 0.7
            expected = [
                node
                for node, value in list(enumerate(values))[::2]
                if value is not None
                and (
                    low is None
                    or (kind(low) is kind(value) and (low < value or (closed[0] and low == value)))
                )
                and (
                    high is None
                    or (kind(high) is kind(value) and (value < high or (closed[1] and high == value)))
                )
            ]
            assert db._snapshot().seek("Even", "p", low, high, *closed).tolist() == expected
        db.check()
