"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, joined_at, multiply, overflow_error, place
from gstore.algorithms.algebra.diagonals import Diagonals, diagonals_of
from gstore.algorithms.algebra.factored import WINDOW, Factored, Spans, Table
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks

# Works on the result from a start to a stop, whole windows of it, while they are still in the cache.
Finish = Callable[[np.ndarray, int, int], None]


class _Pass(NamedTuple):
    """List `i` times the vector goes to `sums[i]`."""

    table: Table
    vector: np.ndarray
    block_sums: np.ndarray
    sums: np.ndarray


@kernel(inline=True)
def _add_term(total: Any, table: Table, entry: int, work: _Pass) -> tuple[Any, bool]:
    """This and the kernels below also tell whether an integer overflowed."""
    term, overflowed = joined_at(work.vector, work.block_sums, table.items[place(entry)]), False
    if len(table.values):
        term, overflowed = multiply(term, table.values[place(entry)])
    total, lost = add(total, term)
    return total, overflowed | lost


@kernel(inline=True)
def _sum_list(work: _Pass, index: int) -> bool:
    total, overflowed = work.vector.dtype.type(0), False
    for entry in range(work.table.offsets[place(index)], work.table.offsets[place(index + 1)]):
        total, lost = _add_term(total, work.table, entry, work)
        overflowed |= lost
    work.sums[place(index)] = total
    return overflowed


@kernel(allocates=False)
def _sum_lists(work: _Pass, start: int, stop: int) -> bool:
    overflowed = False
    for index in range(start, stop):
        overflowed |= _sum_list(work, index)
    return overflowed


@kernel(allocates=False)
def _sum_diagonals(work: _Pass, start: int, stop: int, diagonals: Diagonals, totals: np.ndarray) -> bool:
    overflowed = False
    for first in range(start, stop, WINDOW):
        heights, ranked = diagonals.heights[first // WINDOW], diagonals.ranked[first : first + WINDOW]
        for rank in range(heights[0]):
            totals[rank] = 0
        entry = work.table.offsets[first]
        for height in heights[1:]:
            for rank in range(height):
                totals[rank], lost = _add_term(totals[rank], diagonals.entries, entry + rank, work)
                overflowed |= lost
            entry += height
        for rank in range(heights[0]):
            work.sums[place(first + ranked[rank])] = totals[rank]
        for rank in range(heights[0], len(ranked)):
            overflowed |= _sum_list(work, first + ranked[rank])
    return overflowed


@kernel(allocates=False)
def _sum_lists_wide(work: _Pass, start: int, stop: int) -> bool:
    """`_sum_lists` for several vectors side by side."""
    (offsets, items, values), vectors, block_sums, sums = work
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
        _run(_Pass(matrix.blocks, vector, block_sums, block_sums), None, tasks, None, budget)
    diagonals = None
    if not once and vector.ndim == 1:
        diagonals = matrix.derived("diagonals", lambda: diagonals_of(matrix, budget))
    _run(_Pass(matrix.rows, vector, block_sums, result), diagonals, row_tasks, finish, budget)
    return result


def _run(
    work: _Pass, diagonals: Diagonals | None, tasks: Spans, finish: Finish | None, budget: Budget
) -> None:
    def run(span: tuple[int, int]) -> None:
        if diagonals is not None:
            overflowed = _sum_diagonals(work, *span, diagonals, np.empty(WINDOW, work.sums.dtype))
        else:
            overflowed = (_sum_lists if work.vector.ndim == 1 else _sum_lists_wide)(work, *span)
        if overflowed:
            raise overflow_error()
        if finish:
            finish(work.sums, *span)

    map_tasks(run, tasks, budget, "multiplying")
