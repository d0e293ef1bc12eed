"""Every codec, in both encodings and with pending changes, reads back the matrix that went in."""

import pickle

import numpy as np
import pytest

from gstore.layer.batching import read_one
from gstore.layer.factors import factor_bytes, factors
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, changed_layer_of, layer_of, lists_of_matrix
from tests.layer.checks import assert_layer, assert_rows


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("make", [layer_of, changed_layer_of])
def test_rows_read_back(codec, directed, make):
    for seed, size in enumerate([20, 64, 65, 300]):
        matrix = blocky_graph(seed, size, directed)
        assert_layer(make(matrix, directed, codec), matrix)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("directed", [False, True])
def test_factors_multiply_out_to_the_matrix(codec, directed):
    matrix = blocky_graph(5, 150, directed)
    layer = layer_of(matrix, directed, codec)
    for direction, expected in {"out": matrix, "in": matrix.T}.items():
        residual, memberships, targets, loops, overlapping = factors(layer, direction, Budget())
        covers = np.zeros(matrix.shape, int)
        for node, block in zip(memberships.owners(), memberships.items, strict=True):
            covers[node, targets.at(block)] += 1
        assert not covers[residual.owners(), residual.items].any()
        covers[residual.owners(), residual.items] = 1
        np.fill_diagonal(covers, loops)
        np.testing.assert_array_equal(covers > 0, expected)
        assert overlapping == (covers.max() > 1)
        size = sum(array.nbytes for array in (*residual, *memberships, *targets, loops))
        assert abs(factor_bytes(layer, direction) - size) < 64


def test_a_union_of_layers_of_different_sizes():
    first, second = blocky_graph(1, 90, directed=True), blocky_graph(2, 40)
    union = np.pad(first.T, (0, 10))
    union[:40, :40] |= second
    rows = Rows([(changed_layer_of(first, True), "in"), (layer_of(second, False), "out")], node_count=100)
    assert_rows(rows, union)
    assert_rows(pickle.loads(pickle.dumps(rows)), union)
    assert_rows(pickle.loads(pickle.dumps(rows.unpacked(Budget()))), union)
    assert_rows(Rows.of([], node_count=3), np.zeros((3, 3), bool))


def test_pairs_are_found_in_row_order():
    matrix = blocky_graph(3, 80, directed=True)
    sources, targets = np.random.default_rng(0).integers(80, size=(2, 2000))
    positions = np.where(matrix, np.cumsum(matrix).reshape(matrix.shape) - 1, -1)
    for rows in (Rows.of([changed_layer_of(matrix, True)]), Rows.of_lists(lists_of_matrix(matrix))):
        np.testing.assert_array_equal(rows.contains(sources, targets), matrix[sources, targets])
        np.testing.assert_array_equal(rows.positions(sources, targets), positions[sources, targets])
        np.testing.assert_array_equal(rows.degrees(), matrix.sum(axis=1))
        np.testing.assert_array_equal(rows.row(7), np.flatnonzero(matrix[7]))


def test_rows_stay_packed_when_memory_is_short():
    rows = Rows.of([layer_of(blocky_graph(0), False)])
    assert rows.unpacked(Budget(memory=100)) is rows


@pytest.mark.parametrize("threads", [1, 3])
def test_many_rows_stream_in_order_and_in_bounded_pieces(threads):
    matrix = blocky_graph(7, 400, directed=True)
    nodes = np.random.default_rng(0).integers(400, size=40_000)
    rows, expected = Rows.of([layer_of(matrix, True)]), lists_of_matrix(matrix).take(nodes)
    for found, wanted in zip(rows.gather(nodes, Budget(threads)), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)
    pieces = list(rows.batches(Budget(threads), nodes))
    np.testing.assert_array_equal(np.concatenate([some for some, _ in pieces]), nodes)
    assert max(len(lists.items) for _, lists in pieces) < len(expected.items) / 5


@pytest.mark.parametrize("codec", CODECS)
def test_the_reader_stays_within_its_scratch_space(codec):
    matrix = blocky_graph(9, 200, directed=True, noise=0.3)
    rows = Rows.of([changed_layer_of(matrix, True, codec), layer_of(matrix | matrix.T, False, codec)], "both")
    fenced = np.full(len(rows.scratch()) + 128, -7, np.int32)
    for node in range(200):
        count = read_one(rows.handle, node, fenced[64:-64])
        np.testing.assert_array_equal(fenced[64 : 64 + count], np.flatnonzero((matrix | matrix.T)[node]))
    assert (fenced[:64] == -7).all() and (fenced[-64:] == -7).all()
