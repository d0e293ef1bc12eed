"""What the tests of the miners share: rows of a matrix, and blocks as plain Python."""

import numpy as np

from gstore.layer.rows import Rows
from tests.graphs import lists_of_matrix


def rows_of(matrix):
    return Rows.of_lists(lists_of_matrix(matrix))


def tuples(lists):
    return [tuple(lists.at(index).tolist()) for index in range(lists.size)]


def pairs(blocks):
    """Each block as (sources, centers), after checking that both are rising and hold two nodes or more."""
    listed = list(zip(tuples(blocks.sources), tuples(blocks.centers), strict=True))
    assert all(len(side) > 1 and list(side) == sorted(set(side)) for block in listed for side in block)
    return listed


def cover_counts(blocks, size):
    """How many of the (sources, centers) hold each pair."""
    counts = np.zeros((size, size), np.int64)
    for sources, centers in blocks:
        counts[np.ix_(sources, centers)] += 1
    return counts


def off_diagonal(matrix):
    return matrix * ~np.eye(len(matrix), dtype=np.bool_)


def with_blocks(size, *blocks):
    return cover_counts([(list(sources), list(centers)) for sources, centers in blocks], size) > 0


def odd_graphs():
    """Shapes at the edge of what the miners expect."""
    star = with_blocks(40, ([0], range(40)), (range(40), [0]))
    ring = np.roll(np.eye(30, dtype=np.bool_), 1, axis=1)
    complete = np.ones((70, 70), np.bool_)
    return {
        "no nodes": np.zeros((0, 0), np.bool_),
        "no edges": np.zeros((5, 5), np.bool_),
        "only loops": np.eye(6, dtype=np.bool_),
        "star": star,
        "ring": ring | ring.T,
        "complete": off_diagonal(complete),
        "complete with loops": complete,
    }
