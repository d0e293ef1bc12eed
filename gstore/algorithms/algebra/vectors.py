"""A factored matrix times a vector: each block is summed once, level by level, and then each row.

Every sum is taken by one thread in the order of its list, so results do not depend on the number of threads.
"""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import add, multiply, overflow_error
from gstore.algorithms.algebra.factored import FLOAT, Factored, Spans, SparseRows
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks
from gstore.structures.csr import CSR
from gstore.structures.search import gallop


class _Pass(NamedTuple):
    """List `i` times the vector goes to `sums[i]`."""

    table: SparseRows
    vector: np.ndarray  # A value for each column. One of one dimension goes on with those of the blocks.
    block_sums: np.ndarray
    sums: np.ndarray


@kernel(allocates=False)
def _sum_lists(work: _Pass, start: int, stop: int) -> bool:
    """Tells whether an integer overflowed."""
    (offsets, items, values), vector, _, sums = work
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
    """The same for several vectors side by side, which are too large to be copied beside the blocks' sums."""
    (offsets, items, values), vectors, block_sums, sums = work
    overflowed = False
    for index in range(start, stop):
        total = sums[index]
        for nth in range(len(total)):
            total[nth] = 0
        for entry in range(offsets[index], offsets[index + 1]):
            item = items[place(entry)]
            terms = vectors[place(item)] if item < len(vectors) else block_sums[place(item - len(vectors))]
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
    matrix, block_sums = (
        matrix.astype(vector.dtype),
        np.empty((matrix.blocks.size, *vector.shape[1:]), vector.dtype),
    )
    if matrix.blocks.size and vector.ndim == 1:
        vector = np.concatenate([vector, block_sums])
        block_sums = vector[matrix.width :]
    sum_blocks(matrix, vector, block_sums, budget)
    _run(_Pass(matrix.rows, vector, block_sums, result), matrix.tasks(budget.threads)[-1], budget)
    return result


def sum_blocks(matrix: Factored, vector: np.ndarray, block_sums: np.ndarray, budget: Budget) -> None:
    """The product of each block. The arrays are those of a `_Pass`, in the matrix's type."""
    for tasks in matrix.tasks(budget.threads)[:-1]:
        _run(_Pass(matrix.blocks, vector, block_sums, block_sums), tasks, budget)


def _run(work: _Pass, tasks: Spans, budget: Budget) -> None:
    sum_lists = _sum_lists if work.vector.ndim == 1 else _sum_lists_wide
    if len(tasks) == 1:
        budget.check()
        overflowed = sum_lists(work, *tasks[0])
    else:
        overflowed = any(map_tasks(lambda span: sum_lists(work, *span), tasks, budget, "multiplying"))
    if overflowed:
        raise overflow_error()


def column_sums(matrix: Factored) -> np.ndarray:
    """In floats and `plus_times`: each list hands what reaches it on to its items, from the rows down."""
    matrix, sums = matrix.astype(FLOAT), np.zeros(matrix.width + matrix.blocks.size)
    _spread(matrix.rows, np.empty(0), sums)
    _spread(matrix.blocks, sums[matrix.width :], sums)
    return sums[: matrix.width]


@kernel(allocates=False)
def _spread(table: SparseRows, factors: np.ndarray, sums: np.ndarray) -> None:
    """Adds each list times its factor, or else once, to `sums`. The last list comes first."""
    offsets, items, values = table
    if not (len(factors) or len(values)):
        for item in items:
            sums[place(item)] += 1
        return
    for index in range(len(offsets) - 2, -1, -1):
        factor = factors[index] if len(factors) else 1.0
        for entry in range(offsets[index], offsets[index + 1]):
            sums[place(items[place(entry)])] += factor * values[place(entry)] if len(values) else factor


def row_lengths(matrix: Factored) -> np.ndarray:
    """The entries in each row of a matrix of ones that has one level of blocks."""
    lengths = np.diff(matrix.rows.offsets)
    if matrix.blocks.size:
        _add_block_lengths(matrix.rows.lists, matrix.width, np.diff(matrix.blocks.offsets), lengths)
    return lengths


@kernel(allocates=False)
def _add_block_lengths(rows: CSR, width: int, block_lengths: np.ndarray, lengths: np.ndarray) -> None:
    row = 0
    for at in range(len(rows.items)):
        if rows.items[at] >= width:
            row = gallop(rows.offsets, row + 1, len(rows.offsets), at + 1) - 1
            lengths[row] += block_lengths[rows.items[at] - width] - 1
