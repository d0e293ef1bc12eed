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
    matrix = scipy.sparse.coo_array(([1, 2, 0], ([0, 0, 1], [1, 1, 0])), shape=(3, 3))
    found = read(matrix)
    assert (list(found.nodes), found.edges) == ([0, 1, 2], [(0, 1, {"weight": 3})])
    assert matrix.nnz == 3


def test_networkx_labels_direction_and_parallel_edges():
    graph = nx.MultiGraph([("a", "b", {"w": 1}), ("a", "b", {"w": 2})])
    graph.add_node("c", label="Person", age=np.int64(3))
    found = read(graph, weight="w")
    assert found.nodes["c"] == (("Person",), {"age": 3})
    assert (found.values("weight"), found.directed) == ([1, 2], {False})
    assert graph.nodes["c"]["label"] == "Person"
    assert read(graph, nodes=True).edges == []


def test_a_named_index_of_edges_is_no_end():
    assert read(pd.DataFrame({"a": [1], "b": [2]}).rename_axis("row")).edges == [(1, 2, {"row": 0})]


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
        (42, "cannot load int"),
    ],
)
def test_bad_data_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)
