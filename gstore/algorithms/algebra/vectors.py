"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, joined_at, multiply, overflow_error, place
from gstore.algorithms.algebra.factored import Factored, Table
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks

_IN_ORDER = np.empty(0, np.int32)


class _Pass(NamedTuple):
    """List `i` times the vector goes to `sums[order[i]]`, or with an empty order to `sums[i]`."""

    table: Table
    order: np.ndarray
    vector: np.ndarray
    block_sums: np.ndarray
    sums: np.ndarray


@kernel
def _sum_lists(work: _Pass, start: int, stop: int) -> bool:
    """Tells whether an integer overflowed."""
    (offsets, items, values), order, vector, block_sums, sums = work
    overflowed = False
    for index in range(start, stop):
        total = vector.dtype.type(0)
        for entry in range(offsets[place(index)], offsets[place(index + 1)]):
            term = joined_at(vector, block_sums, items[place(entry)])
            if len(values):
                term, lost = multiply(term, values[place(entry)])
                overflowed |= lost
            total, lost = add(total, term)
            overflowed |= lost
        sums[place(order[place(index)] if len(order) else index)] = total
    return overflowed


@kernel
def _sum_lists_wide(work: _Pass, start: int, stop: int) -> bool:
    """The same for several vectors side by side."""
    (offsets, items, values), order, vectors, block_sums, sums = work
    overflowed = False
    for index in range(start, stop):
        total = sums[order[index] if len(order) else index]
        for nth in range(len(total)):
            total[nth] = 0
        for entry in range(offsets[index], offsets[index + 1]):
            item = items[entry]
            terms = vectors[item] if item < len(vectors) else block_sums[item - len(vectors)]
            factor = values[entry] if len(values) else vectors.dtype.type(1)
            for nth in range(len(total)):
                term, lost = multiply(terms[nth], factor)
                total[nth], also_lost = add(total[nth], term)
                overflowed |= lost | also_lost
    return overflowed


def apply(matrix: Factored, vector: np.ndarray, budget: Budget, *, once: bool = False) -> np.ndarray:
    """The product with a vector, or with the columns of an array.

    It is contiguous and writable, and its type is at least as wide as the matrix's. A matrix that is used
    only `once` is not laid out for speed.
    """
    matrix = matrix.astype(vector.dtype)
    block_sums = np.empty((matrix.blocks.size, *vector.shape[1:]), vector.dtype)
    result = np.empty((matrix.rows.size, *vector.shape[1:]), vector.dtype)
    for tasks in matrix.level_spans:
        _run(_Pass(matrix.blocks, _IN_ORDER, vector, block_sums, block_sums), tasks, budget)
    rows, order = (matrix.rows, _IN_ORDER) if once or vector.ndim > 1 else matrix.rows_by_length
    _run(_Pass(rows, order, vector, block_sums, result), matrix.row_spans, budget)
    return result


def _run(work: _Pass, tasks: list[tuple[int, int]], budget: Budget) -> None:
    sum_lists = _sum_lists if work.vector.ndim == 1 else _sum_lists_wide
    if any(map_tasks(lambda span: sum_lists(work, *span), tasks, budget, "multiplying")):
        raise overflow_error()
