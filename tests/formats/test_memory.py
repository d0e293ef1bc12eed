"""Graphs from Python's own containers, NumPy, pandas, Polars, Arrow, Parquet, SciPy and NetworkX."""

import collections
import datetime
import decimal

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.sparse

from gstore.errors import InputError
from tests.formats.support import read

COLUMNS = {"note": ["a", None], "Target": [2, 3], "source": [1, 2], "weight": [0.5, 2.0]}
EDGES = [(1, 2, {"note": "a", "weight": 0.5}), (2, 3, {"weight": 2.0})]
WEIGHTED = [(1, 2, 0.5), (2, 3, 2.0)]


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).astype(
            {"note": "category", "source": "uint8", "Target": float}
        ),
        lambda columns: pd.DataFrame(columns, dtype=object),
        lambda columns: pd.DataFrame(columns).set_index(["source", "Target"]),
        pl.DataFrame,
        lambda columns: pl.DataFrame(columns).cast({"note": pl.Categorical}).lazy(),
        pa.table,
        pa.record_batch,
        lambda columns: pa.table(columns).to_reader(1),
        lambda columns: pa.table(columns).to_pylist(),
        lambda columns: map(collections.namedtuple("Row", columns), *columns.values()),
    ],
)
def test_tables_with_named_columns(make):
    assert read(make(COLUMNS)).edges == EDGES


@pytest.mark.parametrize("make", [list, iter, np.array, pd.DataFrame, lambda rows: list(np.array(rows))])
def test_rows_without_names(make):
    assert read(make(WEIGHTED)).edges == [(1, 2, {"weight": 0.5}), (2, 3, {"weight": 2.0})]


def test_parquet_as_pandas_writes_it(tmp_path):
    pd.DataFrame(COLUMNS, index=[7, 3]).to_parquet(tmp_path / "a")
    assert read(tmp_path / "a").edges == EDGES
    pyarrow.parquet.write_table(pa.table({"from": [1, None], "to": [1, 1]}), tmp_path / "b")
    with pytest.raises(InputError, match="b: row 2: the source is missing"):
        read(tmp_path / "b")


def test_parquet_lists_of_text_in_several_row_groups(tmp_path):
    table = pa.table({"from": range(6), "to": range(6), "tags": [["a", f"b{row}"] for row in range(6)]})
    pyarrow.parquet.write_table(table, tmp_path / "a", row_group_size=2)
    assert read(tmp_path / "a").values("tags") == table["tags"].to_pylist()


def test_keys_keep_their_types_and_digits():
    assert read([("1", "2")]).pairs == [("1", "2")]
    assert read([("1", "2")], key_type="int").pairs == [(1, 2)]
    assert read([(1, "a"), (2**70, np.int8(3))]).pairs == [("1", "a"), (str(2**70), "3")]
    assert read(np.array([[2**63, 1]], np.uint64)).pairs == [(str(2**63), "1")]
    assert read(np.array([["a", "b"]])).pairs == [("a", "b")]


def test_values_keep_their_types():
    day, moment = datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2, 3)
    values = [1, "a", True, 2**53 + 1, 0.5, day, moment, [1, 2], b"\xff"]
    found = read([(0, 1, {"x": value}) for value in values]).values("x")
    assert (found, list(map(type, found))) == (values, list(map(type, values)))
    table = {"from": [1], "to": [2], "d": [decimal.Decimal("1.5")], "s": [{"a": day}], "b": [b"\xff"]}
    assert read(pa.table(table)).edges == [(1, 2, {"d": 1.5, "s.a": day, "b": b"\xff"})]


def test_nodes_from_keys_rows_and_frames():
    assert list(read(["ab", "cd"], nodes=True).nodes) == ["ab", "cd"]
    assert list(read(np.arange(2), nodes=True).nodes) == [0, 1]
    expected = {4: ((), {"age": 30})}
    assert read([(4, {"age": 30})], nodes=True).nodes == expected
    assert read(pd.DataFrame({"age": [30], "id": [4]}), nodes=True).nodes == expected


def test_a_sparse_matrix_has_all_its_nodes_and_sums_its_duplicates():
    matrix = scipy.sparse.coo_array((np.int8([100, 100, 0]), ([0, 0, 1], [1, 1, 0])), shape=(3, 3))
    found = read(matrix)
    assert (list(found.nodes), found.edges) == ([0, 1, 2], [(0, 1, {"weight": 200})])
    assert matrix.nnz == 3


def test_networkx_labels_direction_and_parallel_edges():
    graph = nx.MultiGraph([("a", "b", {"w": 1}), ("a", "b", {"w": 2})])
    graph.add_node("c", label="Person", age=np.int64(3))
    found = read(graph, weight="w")
    assert found.nodes["c"] == (("Person",), {"age": 3})
    assert (found.values("weight"), found.directed) == ([1, 2], {False})
    assert graph.nodes["c"]["label"] == "Person"
    assert read(graph, nodes=True).edges == []


@pytest.mark.parametrize("through_parquet", [False, True])
def test_the_index_of_pandas_may_hold_the_keys(through_parquet, tmp_path):
    def found(frame, **options):
        if through_parquet:
            frame.to_parquet(tmp_path / "a")
        return read(tmp_path / "a" if through_parquet else frame, **options)

    edges = pd.DataFrame({"n": [5, 6], "a": ["x", "y"], "b": ["y", "z"]})
    expected = [("x", "y", {"n": 5}), ("y", "z", {"n": 6})]
    assert found(edges.set_index(["a", "b"])).edges == expected
    assert found(edges.set_index("n"), source=0, target=1).edges == expected
    assert found(pd.concat({"part": edges[["a", "b", "n"]]})).edges == expected
    with pytest.raises(InputError, match="whether the index 'n' is an end"):
        found(edges.set_index("n"))
    people = pd.DataFrame({"age": [30]}, ["ann"])
    for frame in (people, people.rename_axis("name")):
        assert found(frame, nodes=True).nodes == {"ann": ((), {"age": 30})}


def test_counts_views_and_rows_under_a_header():
    assert read(pd.DataFrame({"a": [1, 1], "b": [2, 2]}).value_counts()).edges == [(1, 2, {"count": 2})]
    assert read(nx.MultiGraph([(1, 2, {"n": 1})]).edges).edges == [(1, 2, {"n": 1})]
    assert read({"from": pa.array([1]), "to": pa.array([2])}).pairs == [(1, 2)]
    assert read([["to", "from"], ["a", "b"]], header=True).pairs == [("b", "a")]
    assert "header=True" in read([["to", "from"], ["a", "b"]]).notes


@pytest.mark.parametrize(
    ("library", "column", "value"),
    [
        (pd, pd.period_range("2020-01", periods=1, freq="M"), "2020-01"),
        (pd, pd.cut([1], [0, 2]), "(0, 2]"),
        (pd, pd.arrays.SparseArray([np.nan]), None),
        (pl, pl.Series([7], dtype=pl.Int128), 7),
        (pl, pl.Series([decimal.Decimal("1.5")], dtype=pl.Object), 1.5),
    ],
)
def test_types_that_arrow_would_blur(library, column, value):
    assert read(library.DataFrame({"from": [1], "to": [2], "x": column})).values("x") == [value]


def test_networkx_loses_no_label_and_no_weight():
    graph = nx.Graph([(1, 2, {"weight": 1, "cost": 5}), (2, 3, {"weight": 2})])
    graph.nodes[1]["label"] = "foaf:Person; or not"
    found = read(graph, weight="cost")
    assert found.nodes[1][0] == ("foaf:Person; or not",)
    assert [properties for *_, properties in found.edges] == [{"weight": 5, "weight_": 1}, {"weight_": 2}]


def test_nodes_need_a_column():
    with pytest.raises(InputError, match="no columns"):
        read(pd.DataFrame(), nodes=True)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([(1, 2), (3,)], "row 2: expected 2 values"),
        ([(1, 2), (None, 1)], "row 2: the source is missing"),
        ([(1, 2.5)], "2.5 cannot be a key"),
        ([(True, 1)], "True cannot be a key"),
        (np.array([[2.0**60, 1]]), "cannot be a key"),
        (nx.grid_2d_graph(2, 2), r"\[0, 0\] cannot be a key"),
        ([("a\ud800", "b")], "no character"),
        ({"from": [1], "to": [2], "weight": ["heavy"]}, "'heavy' is not a number"),
        ({"from": [1], "to": [2, 3]}, "different lengths"),
        ({1: [2], 2: [3]}, "a dict must hold columns"),
        (np.eye(5), "adjacency matrix"),
        (nx.to_pandas_adjacency(nx.path_graph(5)), "adjacency matrix"),
        (np.zeros((2, 9), int), "transpose"),
        (scipy.sparse.csr_array((2, 3)), "square"),
        ((np.arange(5), np.arange(5)), "transpose"),
        (np.eye(9).tolist(), "adjacency matrix"),
        (np.eye(3), "adjacency matrix"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), "the target is missing"),
        (nx.Graph([(1, "1")]), "would get one key"),
        (42, "cannot load int"),
    ],
)
def test_bad_data_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)
