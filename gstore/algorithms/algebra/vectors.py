"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, joined_at, multiply, overflow_error, place
from gstore.algorithms.algebra.factored import Factored, Spans, Table
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks

_IN_ORDER = np.empty(0, np.int32)

# Works on the result from a start to a stop, whole windows of it, while they are still in the cache.
Finish = Callable[[np.ndarray, int, int], None]


class _Pass(NamedTuple):
    """List `i` times the vector goes to `sums[order[i]]`, or with an empty order to `sums[i]`."""

    table: Table
    order: np.ndarray
    vector: np.ndarray
    block_sums: np.ndarray
    sums: np.ndarray


@kernel(allocates=False)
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


@kernel(allocates=False)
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


def apply(
    matrix: Factored, vector: np.ndarray, budget: Budget, *, once: bool = False, finish: Finish | None = None
) -> np.ndarray:
    """The product with a vector, or with the columns of an array.

    It is contiguous and writable, and its type is at least as wide as the matrix's. A matrix that is used
    only `once` is not laid out for speed.
    """
    *levels, row_tasks = matrix.tasks(budget.threads)
    matrix = matrix.astype(vector.dtype)
    block_sums = np.empty((matrix.blocks.size, *vector.shape[1:]), vector.dtype)
    result = np.empty((matrix.rows.size, *vector.shape[1:]), vector.dtype)
    for tasks in levels:
        _run(_Pass(matrix.blocks, _IN_ORDER, vector, block_sums, block_sums), tasks, None, budget)
    rows, order = (matrix.rows, _IN_ORDER) if once or vector.ndim > 1 else matrix.rows_by_length
    _run(_Pass(rows, order, vector, block_sums, result), row_tasks, finish, budget)
    return result


def _run(work: _Pass, tasks: Spans, finish: Finish | None, budget: Budget) -> None:
    sum_lists = _sum_lists if work.vector.ndim == 1 else _sum_lists_wide

    def run(span: tuple[int, int]) -> None:
        if sum_lists(work, *span):
            raise overflow_error()
        if finish:
            finish(work.sums, *span)

    map_tasks(run, tasks, budget, "multiplying")
