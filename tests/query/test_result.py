import datetime
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gstore
from gstore.query.stream import Stream
from gstore.result import Result
from gstore.vectors.objects import vector_of

_MIXED = "UNWIND [1, null, 3] AS i RETURN i, i / 2.0 AS half, i > 1 AS big, toString(i) AS text"


def test_a_small_result_can_be_read_again_and_its_tables_are_copies(db):
    result = db.query("UNWIND range(1, 50000) AS i RETURN i")
    rows = list(result)
    frame = result.to_pandas()
    frame.iloc[0, 0] = -1
    assert list(result) == rows == [(i,) for i in range(1, 50001)]
    assert result.to_arrow()["i"][0].as_py() == 1


def test_a_large_result_streams_and_says_so_when_read_twice(db):
    endless = db.query("UNWIND range(1, 1000000000000) AS i RETURN i")
    assert next(iter(endless)) == (1,)
    large = db.query("UNWIND range(1, 200000) AS i RETURN i")
    assert large.to_pandas()["i"].sum() == 200000 * 200001 // 2
    with pytest.raises(gstore.Error, match="only once"):
        list(large)


def test_an_early_error_comes_from_query_and_a_late_one_from_every_reading(db):
    with pytest.raises(gstore.QueryError):
        db.query("UNWIND [1, 0] AS i RETURN 1 / i")
    result = db.query("UNWIND range(-70000, 0) AS i RETURN 1 / i")
    for _ in range(2):
        with pytest.raises(gstore.QueryError, match="zero"):
            list(result)


def test_a_result_keeps_its_snapshot_until_the_database_closes():
    with gstore.open() as db:
        db.query("UNWIND range(1, 300) AS i CREATE ({id: i})")
        first, second = (db.query("MATCH (a), (b) RETURN a.id") for _ in range(2))
        db.query("MATCH (a) DELETE a")
        assert len(list(first)) == 90000
    with pytest.raises(gstore.Error, match="closed"):
        list(second)


def test_tables_keep_types_and_nulls(db):
    result = db.query(_MIXED)
    assert list(map(str, result.to_pandas().dtypes))[:3] == ["Int64", "float64", "boolean"]
    assert list(map(str, result.to_arrow().schema.types)) == ["int64", "double", "bool", "string"]
    assert (
        result.to_polars().rows() == list(result) == [(1, 0.5, False, "1"), (None,) * 4, (3, 1.5, True, "3")]
    )
    assert list(db.query("UNWIND [] AS x RETURN x").to_pandas().columns) == ["x"]
    with pytest.raises(gstore.InputError, match="'x'"):
        db.query("UNWIND [1, 'a'] AS x RETURN x").to_arrow()


@pytest.mark.parametrize("chosen", [[0, 1, 2], [1, 3], [0, 4], [0], [5, 0, 6], [5, 7, 6], []])
def test_batches_of_different_types_get_the_arrow_type_of_all_their_values(chosen):
    parts = [[None], [1, None], [2**53], [0.5], ["a"], [[], None], [[1]], [[0.5, None]]]
    result = gstore.Result(Stream(["x"], ([vector_of(parts[place])] for place in chosen)))
    assert result.to_arrow()["x"].combine_chunks() == pa.array(
        [value for place in chosen for value in parts[place]]
    )


def test_graph_elements_in_networkx_and_arrow(db):
    db.query("CREATE (a:A {id: 1})-[:R {w: 2}]->(b {id: 'b'}), (a)-[:R]->(b), (:Keyless)")
    graph = db.query("MATCH (n) OPTIONAL MATCH p = (n)-->() RETURN {in: [n, p]}").to_networkx()
    assert len(graph) == 3
    assert graph.nodes[1] == {"label": "A", "id": 1}
    assert sorted(data.get("w", 0) for _, _, data in graph.edges(1, data=True)) == [0, 2]
    pairs = db.query("MATCH (a)-[r {w: 2}]->(b) RETURN a.id, b.id, r.w AS w").to_networkx()
    assert list(pairs.edges(data=True)) == [(1, "b", {"w": 2})]
    assert db.query("MATCH (a:A) RETURN a").to_arrow().to_pylist() == [
        {"a": {"labels": ["A"], "properties": {"id": 1}}}
    ]


def test_the_notebook_table_escapes_text_and_consumes_nothing(db):
    result = db.query("UNWIND range(1, 60) AS i RETURN '<script>' AS `<b>`")
    page = result._repr_html_()
    assert "<script>" not in page and "<b>" not in page
    assert page.count("&lt;script&gt;") == 50
    assert len(list(result)) == 60


@pytest.mark.parametrize("text", ["RETURN 1, 2", "UNWIND [] AS x RETURN x", "UNWIND [1, 2] AS x RETURN x"])
def test_scalar_needs_one_value(db, text):
    with pytest.raises(gstore.InputError, match="one"):
        db.query(text).scalar()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(gstore.Error, match="pip install polars"):
        Result(Stream(["x"], iter([]))).to_polars()


def test_parameters_are_only_ever_values(db):
    given = {
        "text": "') DETACH DELETE n //",
        "numbers": np.arange(2, dtype=np.int32),
        "series": pd.Series([0.5]),
        "nested": ({"when": pd.Timestamp("2020-01-02"), "none": pd.NA, "flag": np.True_},),
    }
    (row,) = db.query("RETURN $text, $numbers, $series, $nested", given)
    assert row == (
        given["text"],
        [0, 1],
        [0.5],
        [{"when": datetime.datetime(2020, 1, 2), "none": None, "flag": True}],
    )
    cyclic = []
    cyclic.append(cyclic)
    for bad in (object(), 2**63, {1: 2}, cyclic, 1j, range(10**30), np.ndarray, np.datetime64("20000")):
        with pytest.raises(gstore.Error):
            db.query("RETURN $x", {"x": bad})


def test_temporal_parameters_equal_what_they_stand_for(db):
    repeated_hour = datetime.datetime(2020, 10, 25, 2, 30, fold=1, tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))
    assert db.query("CREATE (n {at: $at}) RETURN n.at = $at", {"at": repeated_hour}).scalar() is True
    spans = [pd.Timedelta("1s"), np.timedelta64(10**9, "ns")]
    assert db.query("RETURN $spans", {"spans": spans}).scalar() == [datetime.timedelta(seconds=1)] * 2


def test_elements_from_a_result_serve_as_parameters(db):
    ((a, r, p),) = db.query("CREATE p = (a {id: 1})-[r:R]->({id: 2}) RETURN a, r, p")
    text = "MATCH p = (a)-[r]->(b) WHERE a = $a AND r = $r AND p = $p RETURN b.id"
    assert db.query(text, {"a": a, "r": r, "p": p}).scalar() == 2


def test_changing_a_row_changes_no_later_answer(db):
    for _ in range(2):
        first, second = db.query("UNWIND [1, 2] AS i RETURN [[1]] AS constant")
        first[0][0].append(2)
        assert second == ([[1]],)
