"""An object becomes the same value whether it is loaded or passed as a parameter."""

import copy
import datetime
import decimal
import enum
import fractions
import pickle
import uuid
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gstore

DAY = datetime.date(2024, 1, 31)
BEFORE_1970 = datetime.datetime(1969, 12, 31, 23, 59, 59, 999998)
PARIS = datetime.datetime(2024, 7, 1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))

CONVERSIONS = [
    (decimal.Decimal("2.50"), 2.5),
    (decimal.Decimal("3"), 3),
    (fractions.Fraction(1, 4), 0.25),
    (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    ({8, 1, 16}, [1, 8, 16]),
    (frozenset("ba"), ["a", "b"]),
    (range(3), [0, 1, 2]),
    ((1, (decimal.Decimal("0.5"), {2})), [1, [0.5, [2]]]),
    (bytearray(b"a"), b"a"),
    (memoryview(b"a"), b"a"),
    (enum.IntEnum("Level", "LOW").LOW, 1),
    (PARIS, datetime.datetime.fromisoformat("2024-07-01T00:00+02:00")),
    (np.longdouble(0.5), 0.5),
    (np.array([[1], [2]]), [[1], [2]]),
    (np.datetime64("2024-01-31"), DAY),
    (np.datetime64("2024-01"), DAY.replace(day=1)),
    (np.datetime64("2024-01-31T05"), datetime.datetime(2024, 1, 31, 5)),
    (np.array(["2024-01-31", "NaT"], "datetime64[D]"), [DAY, None]),
    (np.datetime64(-1500, "ns"), BEFORE_1970),
    (np.timedelta64(3_000_000, "ps"), datetime.timedelta(microseconds=3)),
    (np.timedelta64(1, "Y"), datetime.timedelta(days=365.2425)),
    (pd.Timestamp(-1500), BEFORE_1970),
    (pd.Timedelta(1500), datetime.timedelta(microseconds=1)),
    (pd.Series([1, None], dtype="Int64"), [1, None]),
    (pd.Period("2024-01"), "2024-01"),
    (pl.Series(["a"]), ["a"]),
    (pa.scalar(7, pa.int8()), 7),
    (pa.scalar(-1500, pa.timestamp("ns")), BEFORE_1970),
    (pa.scalar([DAY]), [DAY]),
    (pa.chunked_array([[-1500], [None]], pa.timestamp("ns")), [BEFORE_1970, None]),
]


@pytest.fixture
def db():
    with gstore.open() as database:
        yield database


@pytest.mark.parametrize(("given", "value"), CONVERSIONS, ids=lambda each: type(each).__name__)
def test_a_load_and_a_parameter_agree(db, given, value):
    db.load_nodes([{"id": 1, "v": given}])
    db.query("CREATE ({id: 2, v: $v})", {"v": given})
    found = db.query("MATCH (n) RETURN n.v, $v", {"v": given})
    assert repr(list(found)) == repr([(value, value)] * 2)


@pytest.mark.parametrize("make", [np.array, list, pa.array])
def test_a_column_of_days_is_found_by_a_day(db, make):
    days = np.array(["2024-01-31", "2024-02-01"], "datetime64[D]")
    db.load_nodes({"id": [1, 2], "day": make(days)})
    assert list(db.query("MATCH (n) WHERE n.day = $d RETURN n.id", {"d": days[0]})) == [(1,)]


@pytest.mark.parametrize(
    "given",
    [
        np.datetime64("20000-01-01"),
        np.datetime64("20000", "Y"),
        np.array(["20000-01-01"], "datetime64[s]"),
        np.timedelta64(2**62, "D"),
        np.timedelta64(2**62, "Y"),
        pa.scalar(2**30, pa.date32()),
        fractions.Fraction(10**400, 3),
        decimal.Decimal("sNaN"),
        range(10**30),
        1j,
    ],
    ids=lambda each: type(each).__name__,
)
def test_what_no_value_can_hold_is_refused_both_ways(db, given):
    with pytest.raises((gstore.InputError, gstore.LimitError)):
        db.load_nodes([{"id": 1, "v": given}])
    with pytest.raises((gstore.InputError, gstore.LimitError)):
        db.query("RETURN $v", {"v": given})
    assert db.info()["nodes"] == 0


@pytest.mark.parametrize("unit", ["Y", "D", "h", "s"])
def test_an_array_of_far_dates_is_refused(db, unit):
    rows = np.array([(1, "20000")], [("id", int), ("day", f"datetime64[{unit}]")])
    with pytest.raises(gstore.InputError, match="does not fit"):
        db.load_nodes(rows)


def test_integers_beside_floats_stay_integers(db):
    db.load_nodes([{"id": 1, "v": 3}, {"id": 2, "v": 0.5}])
    assert repr(list(db.query("MATCH (n) RETURN n.v / 2 ORDER BY n.id"))) == "[(1,), (0.25,)]"
    db.load([(1, 2, 3), (2, 1, 0.5), (2, 1, 1)], duplicates="sum")
    assert list(db.query("MATCH (n)-[r]->() RETURN r.weight ORDER BY n.id")) == [(3,), (1.5,)]
    assert db.matrix(weight="weight").to_scipy().sum() == 4.5


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda node: pickle.loads(pickle.dumps(node))])
@pytest.mark.parametrize("properties", ["", "{id: 1}"])
def test_a_copy_of_a_new_node_shares_the_outcome_of_its_transaction(db, copied, properties):
    tx = db.transaction()
    lost = copied(tx.query(f"CREATE (n {properties}) RETURN n").scalar())
    tx.rollback()
    with db.transaction() as tx:
        made = tx.query(f"CREATE (n {properties}) RETURN n").scalar()
        kept = copied(made)
        assert tx.query("RETURN $n", {"n": kept}).scalar() == made == kept != lost
    assert db.query("RETURN $n", {"n": kept}).scalar() == made
    with pytest.raises(gstore.InputError, match="has not committed"):
        db.query("RETURN $n", {"n": lost})
