"""Filters, indexes, grouping and sorting over random properties agree with plain Python."""

import datetime
import itertools
import operator
import random
import statistics
from collections import Counter

import pytest

_NOON = datetime.datetime(2020, 1, 1, 12)
_POOLS = {
    "whole": [-3, 0, 1, 2, 5, 2**53 + 1, None],
    "real": [-0.5, 0.0, 1.0, 2.5, 2.0**53, None],
    "word": ["", "a", "ab", "ab\U0010ffff", "b", "é", None],
    "mixed": [1, 1.0, 2.5, "a", True, [1], [1, 2], datetime.date(2020, 1, 1), None],
    "moment": [
        _NOON,
        _NOON.replace(tzinfo=datetime.UTC),
        datetime.datetime.fromisoformat("2020-01-01T12:00+02:00"),
        None,
    ],
}
_TESTS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@pytest.fixture
def people(db, any_batch_size):
    rng = random.Random(4)
    rows = [{"id": key} | {name: rng.choice(pool) for name, pool in _POOLS.items()} for key in range(90)]
    db.query("UNWIND $rows AS row CREATE (n:P) SET n = row", {"rows": rows})
    for _ in range(4):  # Reading a text property often has it coded.
        db.query("MATCH (n) RETURN count(n.word)")
    return rows


def ids(db, condition, **parameters):
    return sorted(key for (key,) in db.query(f"MATCH (n:P) WHERE {condition} RETURN n.id", parameters))


def test_filters_agree_with_python(db, people):
    for name, values in {
        "whole": [1, 1.5, 2.0**53],
        "real": [1, 2**53 + 1],
        "word": ["", "aa", "ab", "z"],
    }.items():
        for value, (symbol, test) in itertools.product(values, _TESTS.items()):
            expected = [row["id"] for row in people if row[name] is not None and test(row[name], value)]
            assert ids(db, f"n.{name} {symbol} $v", v=value) == expected, (name, symbol, value)
    words = {row["id"]: row["word"] for row in people if row["word"] is not None}
    for condition, holds in {
        "n.word STARTS WITH 'ab'": lambda word: word.startswith("ab"),
        "NOT n.word STARTS WITH ''": lambda word: False,
        "n.word CONTAINS 'b'": lambda word: "b" in word,
        "'a' < n.word": lambda word: word > "a",
        "NOT n.word IN ['a', 'c', 1]": lambda word: word != "a",
        "n.word IN ['a', null]": lambda word: word == "a",
        "size(toUpper(n.word)) = 1": lambda word: len(word) == 1,
    }.items():
        assert ids(db, condition) == [key for key, word in words.items() if holds(word)], condition
    pairs = sum(a < b for a in words.values() for b in words.values())
    assert db.query("MATCH (a), (b) WHERE a.word < b.word RETURN count(*)").scalar() == pairs


def test_an_index_changes_no_answer(db, people):
    values = [value for pool in _POOLS.values() for value in pool] + [float("nan"), {}, [1, None]]
    forms = [
        *(f"{{}} {symbol} $v" for symbol in _TESTS),
        "{} IN [$v, 2]",
        "{} STARTS WITH $v",
        "$v <= {} < 3",
    ]
    cases = random.Random(1).sample(
        [(form.format(f"n.{name}"), v) for form in forms for name in _POOLS for v in values], 250
    )
    scanned = [ids(db, condition, v=value) for condition, value in cases]
    for name in _POOLS:
        db.query(f"CREATE INDEX FOR (n:P) ON (n.{name})")
    assert next(iter(db.query("EXPLAIN MATCH (n:P) WHERE n.mixed > 1 RETURN n")))[0] == "SeekIndex"
    for (condition, value), expected in zip(cases, scanned, strict=True):
        assert ids(db, condition, v=value) == expected, (condition, value)
    assert sum(map(bool, scanned)) > 40


def test_aggregates_agree_with_python(db, people):
    found = db.query(
        "MATCH (n) RETURN n.word, n.whole > 1, count(*), count(n.real), count(DISTINCT n.real), "
        "sum(n.whole), min(n.real), max(n.id), collect(n.id), avg(n.id), stDev(n.id), "
        "percentileCont(n.id, 0.5)"
    )
    groups = {}
    for row in people:
        is_large = None if row["whole"] is None else row["whole"] > 1
        groups.setdefault((row["word"], is_large), []).append(row)
    expected = []
    for key, rows in groups.items():
        keys, reals = [row["id"] for row in rows], [row["real"] for row in rows if row["real"] is not None]
        counts = (len(rows), len(reals), len(set(reals)), sum(row["whole"] or 0 for row in rows))
        spread = [
            statistics.mean(keys),
            statistics.stdev(keys) if len(keys) > 1 else 0,
            statistics.median(keys),
        ]
        expected.append(
            (*key, *counts, min(reals, default=None), max(keys), keys, *map(pytest.approx, spread))
        )
    assert list(found) == expected


def test_groups_join_coded_and_other_values(db, people):
    found = db.query("MATCH (n) RETURN CASE WHEN n.id < 30 OR n.id > 80 THEN n.word ELSE 'a' END, count(*)")
    assert dict(iter(found)) == Counter(
        row["word"] if row["id"] < 30 or row["id"] > 80 else "a" for row in people
    )


@pytest.mark.parametrize("cut", [slice(0, 90), slice(0, 2), slice(5, 11), slice(85, 200)])
def test_sorting_agrees_with_python(db, people, cut):
    def by(name):
        return lambda row: (row[name] is None, row[name] or ("" if name == "word" else 0))

    for first, second in itertools.permutations(["whole", "real", "word"], 2):
        rows = sorted(sorted(people, key=by(second)), key=by(first), reverse=True)
        text = f"MATCH (n) RETURN n.id ORDER BY n.{first} DESC, n.{second}, n.id SKIP $skip LIMIT $limit"
        found = db.query(text, {"skip": cut.start, "limit": cut.stop - cut.start})
        assert [key for (key,) in found] == [row["id"] for row in rows[cut]]


def test_sums_are_exact_where_int64_and_floats_are_not(db):
    numbers = [2**63 - 1, 2**63 - 1, -(2**63), -(2**63) + 5]
    assert list(db.query("UNWIND $numbers AS x RETURN sum(x), avg(x)", {"numbers": numbers})) == [(3, 0.75)]
