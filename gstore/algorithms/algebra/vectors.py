"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, multiply, overflow_error
from gstore.algorithms.algebra.factored import Factored, Spans, SparseRows
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks

# Works on the result from a start to a stop, whole windows of it, while they are still in the cache.
Finish = Callable[[np.ndarray, int, int], None]


class _Pass(NamedTuple):
    """List `i` times the vector goes to `sums[i]`."""

    table: SparseRows
    vector: np.ndarray  # A value for each item: the columns, and then the blocks.
    sums: np.ndarray


@kernel(allocates=False)
def _sum_lists(work: _Pass, start: int, stop: int) -> bool:
    """Tells whether an integer overflowed."""
    (offsets, items, values), vector, sums = work
    overflowed = False
    for index in range(start, stop):
        total = vector.dtype.type(0)
        for entry in range(offsets[place(index)], offsets[place(index + 1)]):
            term = vector[place(items[place(entry)])]
            if len(values):
                term, lost = multiply(term, values[place(entry)])
                overflowed |= lost
            total, lost = add(total, term)
            overflowed |= lost
        sums[place(index)] = total
    return overflowed


@kernel(allocates=False)
def _sum_lists_wide(work: _Pass, start: int, stop: int) -> bool:
    """The same for several vectors side by side."""
    (offsets, items, values), vectors, sums = work
    overflowed = False
    for index in range(start, stop):
        total = sums[index]
        for nth in range(len(total)):
            total[nth] = 0
        for entry in range(offsets[index], offsets[index + 1]):
            terms = vectors[items[entry]]
            factor = values[entry] if len(values) else vectors.dtype.type(1)
            for nth in range(len(total)):
                term, lost = multiply(terms[nth], factor)
                total[nth], also_lost = add(total[nth], term)
                overflowed |= lost | also_lost
    return overflowed


def apply(matrix: Factored, vector: np.ndarray, budget: Budget) -> np.ndarray:
    """The product with a vector, or with the columns of an array.

    It is contiguous and writable, and its type is at least as wide as the matrix's.
    """
    result = np.empty((matrix.rows.size, *vector.shape[1:]), vector.dtype)
    if matrix.blocks.size:
        vector = np.concatenate([vector, np.empty((matrix.blocks.size, *vector.shape[1:]), vector.dtype)])
    apply_into(result, matrix, vector, budget)
    return result


def apply_into(
    result: np.ndarray, matrix: Factored, vector: np.ndarray, budget: Budget, finish: Finish | None = None
) -> None:
    """The same without allocating. After its columns, `vector` has room for the sum of each block."""
    *levels, row_tasks = matrix.tasks(budget.threads)
    matrix = matrix.astype(vector.dtype)
    for tasks in levels:
        _run(_Pass(matrix.blocks, vector, vector[matrix.width :]), tasks, None, budget)
    _run(_Pass(matrix.rows, vector, result), row_tasks, finish, budget)


def _run(work: _Pass, tasks: Spans, finish: Finish | None, budget: Budget) -> None:
    sum_lists = _sum_lists if work.vector.ndim == 1 else _sum_lists_wide

    def run(span: tuple[int, int]) -> None:
        if sum_lists(work, *span):
            raise overflow_error()
        if finish:
            finish(work.sums, *span)

    map_tasks(run, tasks, budget, "multiplying")
