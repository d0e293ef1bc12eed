"""Comparing what the reader gives with a boolean matrix."""

import numpy as np

from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from tests.graphs import lists_of_matrix


def assert_rows(rows, matrix, budget=None):
    expected = lists_of_matrix(matrix)
    found = rows.gather(np.arange(len(matrix)), budget)
    np.testing.assert_array_equal(found.offsets, expected.offsets)
    np.testing.assert_array_equal(found.items, expected.items)


def assert_layer(layer, matrix):
    assert (layer.arcs, layer.loops) == (matrix.sum(), matrix.trace())
    for direction, expected in {"out": matrix, "in": matrix.T, "both": matrix | matrix.T}.items():
        for loops in (True, False):
            rows = Rows.of([layer], direction, loops)
            wanted = expected if loops else expected & ~np.eye(len(matrix), dtype=bool)
            assert_rows(rows, wanted)
            assert_rows(rows.unpacked(Budget()), wanted)
