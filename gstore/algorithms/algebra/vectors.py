"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, joined_at, multiply, overflow_error, place
from gstore.algorithms.algebra.factored import Factored, Table
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks


@kernel
def _sum_lists(
    table: Table, start: int, stop: int, vector: np.ndarray, block_sums: np.ndarray, sums: np.ndarray
) -> bool:
    """Sets `sums[i]` to list `i` times the vector, and tells whether an integer overflowed."""
    offsets, items, values = table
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
        sums[place(index)] = total
    return overflowed


@kernel
def _sum_lists_wide(
    table: Table, start: int, stop: int, vectors: np.ndarray, block_sums: np.ndarray, sums: np.ndarray
) -> bool:
    """The same for several vectors side by side."""
    offsets, items, values = table
    overflowed = False
    for index in range(start, stop):
        total = sums[index]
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


def apply(matrix: Factored, vector: np.ndarray, budget: Budget) -> np.ndarray:
    """The product with a vector, or with the columns of an array.

    It is contiguous and writable, and its type is at least as wide as the matrix's.
    """
    matrix = matrix.astype(vector.dtype)
    block_sums = np.empty((matrix.blocks.size, *vector.shape[1:]), vector.dtype)
    result = np.empty((matrix.rows.size, *vector.shape[1:]), vector.dtype)
    sum_span = _sum_lists if vector.ndim == 1 else _sum_lists_wide

    def sum_lists(table: Table, tasks: list[tuple[int, int]], sums: np.ndarray) -> None:
        def work(span: tuple[int, int]) -> bool:
            return sum_span(table, *span, vector, block_sums, sums)

        if any(map_tasks(work, tasks, budget, "multiplying")):
            raise overflow_error()

    for tasks in matrix.level_spans:
        sum_lists(matrix.blocks, tasks, block_sums)
    sum_lists(matrix.rows, matrix.row_spans, result)
    return result
