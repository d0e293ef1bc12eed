import numpy as np
import pytest
import scipy.sparse.linalg

import gstore
from tests.algebra.cases import weights_for
from tests.graphs import blocky_graph

K5 = [(u, v) for u in range(5) for v in range(u)]


@pytest.fixture
def db():
    with gstore.open() as database:
        yield database


def load(db, values, keys, layer=None):
    """Loads a dense matrix whose row `i` has the key `keys[i]`."""
    db.load([(keys[u], keys[v], values[u, v].item()) for u, v in np.argwhere(values)], layer=layer)


@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize(
    "name", [lambda node: 1000 - 7 * node, lambda node: f"n{node}"], ids=["ints", "text"]
)
def test_expressions_over_two_layers(db, dtype, name):
    keys = [name(node) for node in range(60)]
    a, b = weights_for(blocky_graph(1, directed=True), True, dtype), blocky_graph(2, noise=0.1).astype(int)
    load(db, a, keys, "A")
    load(db, b, keys, "B")
    first, second = db.matrix("A", weight="weight"), db.matrix("B")
    assert first.keys.tolist() == sorted(keys)
    order = np.argsort(keys)
    a, b, keys = a[np.ix_(order, order)], b[np.ix_(order, order)], sorted(keys)
    x = np.random.default_rng(0).random((60, 2))
    for matrix, expected in [
        (first, a),
        (db.matrix(), (a != 0) + b),
        (first**0, np.eye(60)),
        ((first + second.T) ** 2 @ first.T, (a + b.T) @ (a + b.T) @ a.T),
        ((first @ second).compute().T, (a @ b).T),
    ]:
        np.testing.assert_allclose(matrix.to_scipy().toarray(), expected)
        np.testing.assert_allclose(matrix @ x, expected @ x)
        np.testing.assert_allclose(x[:, 0] @ matrix, x[:, 0] @ expected)
        np.testing.assert_allclose(matrix @ (x[:, 0] + 1j * x[:, 1]), expected @ (x[:, 0] + 1j * x[:, 1]))
        np.testing.assert_allclose(matrix.sum(axis=0), expected.sum(axis=0))
        assert matrix.sum() == pytest.approx(expected.sum())
        assert matrix[keys[3], keys[8]] == pytest.approx(expected[3, 8])
        rows = matrix[[keys[9], keys[2]]]
        assert rows.shape == (2, 60)
        assert rows[keys[2], keys[4]] == pytest.approx(expected[2, 4])
        assert rows.sum() == pytest.approx(expected[[9, 2]].sum())
        np.testing.assert_allclose((rows @ second).to_scipy().toarray(), expected[[9, 2]] @ b)
        np.testing.assert_allclose(
            (rows @ rows.T).to_scipy().toarray(), expected[[9, 2]] @ expected[[9, 2]].T
        )


def test_integers_are_exact_or_raise(db):
    db.load(K5, directed=False)
    a = db.matrix()
    assert (a**17)[0, 1] == 3435973837
    assert (a**28)[0, 1] == (a**28).to_scipy()[0, 1] == 14411518807585587
    assert (a**31).sum() == 5 * 4**31
    for question in [
        lambda: (a**33)[0, 1],
        (a**33).to_scipy,
        (a**33).sum,
        lambda: a @ np.full(5, 2**62),
        lambda: (a + a) @ np.full(5, 2**60),
        lambda: a @ np.full(5, 2**63, np.uint64),
        lambda: list(db.call("matrix_power", k=33)),
    ]:
        with pytest.raises(gstore.LimitError, match="overflow"):
            question()
    assert (a**100 @ np.ones(5))[0] == pytest.approx(4.0**100)


def test_a_square_too_large_to_hold():
    with gstore.open(memory="200MB") as db:
        db.load([(0, leaf) for leaf in range(1, 50_001)], directed=False)
        square = db.matrix() ** 2
        assert square.sum() == 2_500_050_000
        assert square.compute().entries < 200_000
        assert square[[7]].to_scipy().nnz == 50_000
        with pytest.raises(gstore.LimitError, match="memory budget"):
            square.to_scipy()
        assert len(list(db.query("CALL matrix_power({k: 2}) YIELD value RETURN value LIMIT 5"))) == 5


def test_cancelled_terms_leave_no_entry(db):
    db.load([(0, 1, 0.1), (0, 2, -0.1), (1, 3, 0.3), (2, 3, 0.3), (3, 4, 0.0)])
    a = db.matrix(weight="weight")
    assert a.to_scipy().nnz == 4
    assert (a @ a).to_scipy().nnz == (a @ a).compute().to_scipy().nnz == 0
    assert list(db.call("matrix_power", k=2, weight="weight")) == []


def test_parallel_edges_are_counted_or_summed(db):
    db.load([(1, 2, 3), (1, 2, 4), (2, 2, 5)])
    assert db.matrix().to_scipy().toarray().tolist() == [[0, 2], [0, 1]]
    assert db.matrix(weight="weight").to_scipy().toarray().tolist() == [[0, 7], [0, 5]]


def test_a_matrix_keeps_its_state_and_a_new_one_sees_writes(db):
    db.load(K5, directed=False)
    before = db.matrix()
    db.query("MATCH (a {id: 2}) DETACH DELETE a")
    db.query("MATCH (a {id: 0}) CREATE (a)-[:EDGE]->({id: -1})")
    after = db.matrix()
    assert before.sum() == 20
    assert after.keys.tolist() == [-1, 0, 1, 3, 4]
    assert (after @ np.ones(5, int)).tolist() == [1, 4, 3, 3, 3]
    with pytest.raises(gstore.InputError, match="different nodes"):
        before @ after


def test_eigenvalues(db):
    graph = blocky_graph(3, noise=0.1)
    db.load(np.argwhere(graph), directed=False)
    found = scipy.sparse.linalg.eigsh(db.matrix().aslinearoperator(), k=3, which="LA")[0]
    np.testing.assert_allclose(found, np.linalg.eigvalsh(graph.astype(float))[-3:])


def test_save(db):
    db.load([("a", "b"), ("b", "c"), ("a", "d"), ("d", "c"), ("c", "a")])
    square = db.matrix("EDGE") ** 2
    square.save("TWO")
    square[["a"]].save("FROM_A")
    assert (db.matrix("TWO", weight="weight").to_scipy() != square.to_scipy()).nnz == 0
    assert list(db.query("MATCH (a)-[e:FROM_A]->(b) RETURN a.id, b.id, e.weight")) == [("a", "c", 2)]
    square[[]].save("NOTHING")
    assert db.info()["nodes"] == 4
    for taken in ("EDGE", "TWO"):
        with pytest.raises(gstore.InputError, match="already a layer"):
            square.save(taken)


def test_an_empty_database(db):
    square = db.matrix() ** 2
    assert square.to_scipy().shape == (0, 0)
    assert square.sum() == square.compute().entries == len(square @ np.empty(0)) == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda a: a**-1, "exponent"),
        (lambda a: a**1.5, "exponent"),
        (lambda a: a @ np.ones(4), "shape"),
        (lambda a: a @ "text", "numbers"),
        (lambda a: a + 1, "added"),
        (lambda a: a[[1]] + a[[2]], "line up"),
        (lambda a: a[[1]] ** 2, "line up"),
        (lambda a: a[[99]], "99"),
        (lambda a: a[[1]][2, 3], "chosen"),
        (lambda a: a[1], "index"),
        (lambda a: a[1, :], "index"),
        (lambda a: a.sum(axis=2), "axis"),
    ],
)
def test_mistakes_are_named(db, mistake, message):
    db.load(K5)
    with pytest.raises(gstore.InputError, match=message):
        mistake(db.matrix())


def test_a_closed_database_refuses(db):
    db.load(K5)
    a = db.matrix()
    db.close()
    with pytest.raises(gstore.Error, match="closed"):
        a.sum()


def test_a_time_limit_stops_a_long_power():
    with gstore.open(timeout=0.2) as db:
        db.load([(node, (node + 1) % 5000) for node in range(5000)])
        with pytest.raises(gstore.LimitError, match="time limit"):
            (db.matrix() ** 900_000)[0, 1]
