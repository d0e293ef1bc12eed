import pickle

import numpy as np
import pytest

from gstore.algorithms.algebra import disjoint, factored, spgemm, streaming
from gstore.algorithms.algebra.adjacency import Adjacency, Order
from gstore.algorithms.algebra.expressions import Computed, Power, Product, Selection, Sum
from gstore.algorithms.algebra.factored import Semiring, SparseRows
from gstore.compression.codecs import compress
from gstore.errors import LimitError
from gstore.layer.block_graph import BlockGraph
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs
from tests.algebra.cases import BUDGETS, dense, every_layer, graph_and_layer, min_plus, weights_for
from tests.graphs import layer_of, lists_of_matrix


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(factored, "_LEAST_TASK_WORK", 64)
    monkeypatch.setattr("gstore.layer.block_graph._TASK_WORK", 200)
    monkeypatch.setattr(disjoint, "_WORTH_WEIGHING", 0)
    monkeypatch.setattr(streaming, "_TASK_ROWS", 30)


def check(expression, expected, budget):
    """Asks for the matrix in every way that there is."""
    height, width = expected.shape
    rng = np.random.default_rng(0)
    computed = Computed(expression.factored(budget), expression)
    for matrix, oracle in [(expression, expected), (computed, expected), (computed.transposed(), expected.T)]:
        np.testing.assert_allclose(dense(matrix.expanded(budget), oracle.shape[1]), oracle, rtol=1e-13)
    for matrix in (expression, computed):
        rows = rng.integers(height, size=3)
        chosen = matrix.after(SparseRows.selecting(rows), budget)
        np.testing.assert_allclose(dense(chosen, width), expected[rows], rtol=1e-13)
        np.testing.assert_allclose(matrix.row_sums(budget), expected.sum(axis=1), rtol=1e-13)
        np.testing.assert_allclose(matrix.column_sums(budget), expected.sum(axis=0), rtol=1e-13)
        for vector in (rng.integers(9, size=width).astype(expected.dtype), rng.random((width, 3))):
            np.testing.assert_allclose(matrix.apply(vector, budget), expected @ vector, rtol=1e-13)
    vector = rng.random(height)
    np.testing.assert_allclose(expression.transposed().apply(vector, budget), vector @ expected, rtol=1e-13)


@every_layer
@pytest.mark.parametrize("dtype", [None, int, float])
def test_expressions_agree_with_dense_arithmetic(case, dtype):
    graph, layer = graph_and_layer(case)
    other_graph, other_layer = graph_and_layer(("auto", True, False), seed=2)
    nodes = np.random.default_rng(0).permutation(len(graph)).astype(np.int32)
    order = Order.of(nodes, len(graph))
    values = graph.astype(int) if dtype is None else weights_for(graph, case[1], dtype)
    a, b = values[np.ix_(nodes, nodes)], other_graph[np.ix_(nodes, nodes)].astype(int)
    first = Adjacency([layer], len(graph), weights=dtype and values[graph], order=order)
    second = Adjacency([other_layer], len(graph), order=order)
    budget = BUDGETS[case[2]]
    check(first, a, budget)
    check(Power(first, 0), np.eye(len(a), dtype=a.dtype), budget)
    check(Power(first, 3), a @ a @ a, budget)
    check(Product([Sum([first, second]), first.transposed(), second]), (a + b) @ a.T @ b, budget)
    check(Selection(np.array([5, 2, 5]), Sum([Power(first, 2), second])), (a @ a + b)[[5, 2, 5]], budget)


@every_layer
def test_min_plus_and_or_and(case):
    graph, layer = graph_and_layer(case)
    weights = weights_for(graph, case[1], int) - 2
    for semiring, given, lengths in [
        (Semiring.MIN_PLUS, weights[graph], weights),
        (Semiring.MIN_PLUS, weights[graph] / 4, weights / 4),
        (Semiring.MIN_PLUS, None, 1),
        (Semiring.OR_AND, None, 0),
    ]:
        step = np.where(graph, lengths, np.inf)
        expected = min_plus(step, min_plus(step, step))
        cube = Power(Adjacency([layer], len(graph), weights=given, semiring=semiring), 3)
        row = cube.after(SparseRows.selecting(np.array([3])), Budget())
        assert np.array_equal(dense(row, len(graph), np.inf), expected[[3]])
        assert np.array_equal(dense(cube.expanded(Budget()), len(graph), np.inf), expected)


@every_layer
@pytest.mark.parametrize("unpacked", [False, True])
def test_few_rows_are_read_as_they_are_stored(case, unpacked, monkeypatch):
    monkeypatch.setattr("gstore.algorithms.algebra.adjacency._VERY_FEW_ROWS", 1000)
    monkeypatch.setattr("gstore.algorithms.algebra.few_rows._LEAST_CAPACITY", 1)
    monkeypatch.setattr("gstore.algorithms.algebra.few_rows._PARALLEL_ROWS", 50)
    graph, layer = graph_and_layer(case)
    layer.cache.clear()
    if unpacked:
        BlockGraph.of([layer], "out", len(graph)).unpacked(Budget())
    rows, start = np.arange(0, len(graph), 3), np.random.default_rng(0).random((4, len(graph)))
    counts, steps, budget = Adjacency([layer], len(graph)), np.where(graph, 1, np.inf), Budget(threads=2)
    cube = Power(counts, 3).after(SparseRows.selecting(rows), budget)
    assert np.array_equal(dense(cube, len(graph)), np.linalg.matrix_power(graph.astype(int), 3)[rows])
    assert cube.values.all()
    left = SparseRows(*lists_of_matrix(start > 0.5), start[start > 0.5])
    np.testing.assert_allclose(dense(counts.after(left, budget), len(graph)), (start * (start > 0.5)) @ graph)
    nearest = Adjacency([layer], len(graph), semiring=Semiring.MIN_PLUS).after(left, budget)
    expected = min_plus(np.where(start > 0.5, start, np.inf), steps)
    assert np.array_equal(dense(nearest, len(graph), np.inf), expected)


@pytest.mark.parametrize("dtype", [int, float])
def test_rows_that_fill_their_results(dtype, monkeypatch):
    monkeypatch.setattr("gstore.algorithms.algebra.dense_rows._TASK_TERMS", 0)
    monkeypatch.setattr("gstore.algorithms.algebra.dense_rows._LEAST_TERMS", 0)
    graph, layer = graph_and_layer(("auto", True, False))
    weights, rows = weights_for(graph, True, dtype), SparseRows.selecting(np.arange(0, len(graph), 9))
    matrix = Adjacency([layer], len(graph), weights=weights[graph])
    square = Computed(Power(matrix, 2).factored(Budget()), matrix)
    expected = np.linalg.matrix_power(weights, 4)[::9]
    np.testing.assert_allclose(dense(Power(square, 2).after(rows, BUDGETS[1]), len(graph)), expected)
    lengths = Adjacency([layer], len(graph), weights=weights[graph], semiring=Semiring.MIN_PLUS)
    step = np.where(graph, weights, np.inf)
    assert np.array_equal(
        dense(Power(lengths, 2).after(rows, Budget()), len(graph), np.inf), min_plus(step, step)[::9]
    )
    with pytest.raises(LimitError, match="overflow"):
        Power(Adjacency([layer], len(graph)), 40).after(rows, Budget())


@every_layer
def test_a_union_of_directions_and_layers_holds_each_arc_once(case):
    graph, layer = graph_and_layer(case)
    other_graph, other_layer = graph_and_layer(("auto", True, False), seed=2)
    either = (graph | graph.T | other_graph | other_graph.T) & ~np.eye(len(graph), dtype=bool)
    union = Adjacency([layer, other_layer], len(graph), "both", loops=False)
    assert np.array_equal(dense(union.expanded(Budget()), len(graph)), either)


@pytest.mark.parametrize("weighted", [False, True])
def test_factors_that_do_not_fit_are_streamed(weighted):
    rng = np.random.default_rng(0)
    graph = rng.random((300, 300)) < 0.2
    values = weights_for(graph, True, int) if weighted else graph.astype(int)
    nodes = rng.permutation(300).astype(np.int32)
    weights, order = values[graph] if weighted else None, Order.of(nodes, 300)
    matrix = Adjacency([layer_of(graph, True)], 300, weights=weights, order=order)
    expected, budget = values[np.ix_(nodes, nodes)], Budget(memory=20_000)
    assert matrix.factored_if_it_fits(budget) is None
    assert np.array_equal(matrix.apply(np.arange(300), budget), expected @ np.arange(300))
    rows = Power(matrix, 3).after(SparseRows.selecting(np.array([7, 1])), budget)
    assert np.array_equal(dense(rows, 300), np.linalg.matrix_power(expected, 3)[[7, 1]])


def test_blocks_stay_blocks():
    size = 256
    clique = Adjacency([layer_of(~np.eye(size, dtype=bool), False, "cliques")], size)
    assert clique.factored(Budget()).entries < 20 * size
    assert Power(clique, 2).factored(Budget()).entries < size * size / 4


def test_floats_lose_nothing_inside_a_clique():
    graph = ~np.eye(40, dtype=bool)
    clique = Adjacency([layer_of(graph, False, "cliques")], 40)
    for huge in (1e17, np.inf):
        result = clique.apply(np.array([huge] + [1.0] * 39), Budget())
        assert result[0] == 39
        assert result[1:] == pytest.approx(huge)


def test_a_very_high_power_is_squared():
    ring = np.roll(np.eye(7, dtype=bool), 1, axis=1)
    power = Power(Adjacency([layer_of(ring, True)], 7), 10**15)
    check(power, np.linalg.matrix_power(ring.astype(int), 10**15 % 7), Budget())


def test_a_deep_power_is_flattened():
    graph, layer = graph_and_layer(("auto", True, False))
    values = graph / np.maximum(graph.sum(axis=0), 1)
    power = Power(Adjacency([layer], len(graph), weights=values[graph]), 30)
    assert power.factored(Budget()).depth <= 12
    check(power, np.linalg.matrix_power(values, 30), Budget())


def test_hubs_become_blocks():
    star = np.zeros((500, 500), bool)
    star[0, 1:] = star[1:, 0] = True
    square = Power(Adjacency([layer_of(star, False, "rows")], 500), 2)
    assert square.factored(Budget()).entries < 2000
    check(square, star.astype(int) @ star, Budget())


@pytest.mark.parametrize("budget", [*BUDGETS, Budget(memory=6000)])
def test_entries_stream_in_order_and_from_a_pickle(budget):
    graph, layer = graph_and_layer(("auto", True, True))
    power = pickle.loads(pickle.dumps(Power(Adjacency([layer], len(graph)), 2)))
    rows = np.arange(len(graph), dtype=np.int32)[::-1]
    batches, tables = zip(*streaming.entries(power, rows, budget), strict=True)
    assert np.array_equal(np.concatenate(batches), rows)
    expected = (graph.astype(int) @ graph)[rows]
    assert np.array_equal(np.concatenate([dense(table, len(graph)) for table in tables]), expected)


def test_a_row_that_cannot_fit_is_refused():
    graph, layer = graph_and_layer(("auto", False, False))
    with pytest.raises(LimitError, match="memory budget"):
        list(streaming.entries(Power(Adjacency([layer], len(graph)), 4), np.arange(5), Budget(memory=100)))


def test_columns_that_share_a_slot_of_the_accumulator():
    graph, _ = graph_and_layer(("auto", True, False), noise=0.1)
    nodes = np.sort(np.arange(len(graph)) % 7 * spgemm.NEAR + np.arange(len(graph)) // 7)
    size = int(nodes[-1]) + 1
    layer = compress(csr_from_pairs(size, *nodes[np.argwhere(graph).T]), True, "bicliques", Budget())
    square = Power(Adjacency([layer], size), 2)
    for matrix in (square, Computed(square.factored(Budget()), square)):
        table = matrix.expanded(Budget()).take(nodes)
        table = table._replace(items=np.searchsorted(nodes, table.items))
        assert np.array_equal(dense(table, len(graph)), graph.astype(int) @ graph)
