"""Long sparse rows times a factored matrix, where each result fills much of its row.

Terms are added into an array over all columns, without a test for the first one, and a sweep then lists the
result. That takes one pass where `spgemm` takes two, and has no branch to mispredict.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import overflow_error, plus, times
from gstore.algorithms.algebra.factored import FLOAT, Factored, Semiring, SparseRows, require_fit, stack
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks

_SLICE = 1 << 22
# The sweep is repaid by a row that has at least this many terms for each column.
_LEAST_TERMS = 1 / 4
_TASK_TERMS = 1 << 15  # Each row is a task.


class _Accumulator(NamedTuple):
    """By column and block. Between rows every sum is `zero`, the semiring's, and none is reached."""

    sums: np.ndarray
    reached: np.ndarray
    zero: Any
    tropical: bool


def are_dense(left: SparseRows, right: Factored) -> bool:
    """Judged by the terms of about a thousand of the left's entries."""
    step = len(left.items) // 1024 + 1
    offsets, some = right.rows.offsets, left.items[::step]
    terms = step * int((offsets[some + 1] - offsets[some]).sum())
    return terms > left.size * max(_LEAST_TERMS * (right.width + right.blocks.size), _TASK_TERMS)


def multiply_dense(left: SparseRows, right: Factored, semiring: Semiring, budget: Budget) -> SparseRows:
    dtype = np.result_type(left.values, right.dtype)
    left, right = left.astype(dtype), right.astype(dtype)
    largest = np.inf if dtype == FLOAT else np.iinfo(dtype).max
    size, zero = right.width + right.blocks.size, dtype.type(largest if semiring.tropical else 0)

    def job(row: int, worker: Worker) -> Iterator[SparseRows | None]:
        sums = worker.scratch(
            lambda: _Accumulator(np.full(size, zero), np.zeros(size, np.bool_), zero, semiring.tropical)
        )
        entry, stop = left.offsets[row : row + 2].tolist()
        while 0 <= entry < stop:
            entry = _add_rows(left, entry, stop, right.rows, sums)
            yield None
        items, values = np.empty(right.width + 1, np.int32), np.empty(right.width + 1, dtype)
        if entry < 0 or (count := _sweep(right.width, right.blocks, sums, items, values)) < 0:
            raise overflow_error()
        yield SparseRows(np.array([0, count]), items[:count].copy(), values[:count].copy())

    rows, total = [], 0
    for row in run_tasks(job, range(left.size), budget, "multiplying", ordered=True):
        rows.append(row)
        require_fit(total := total + len(row.items), budget)
    return stack(rows, semiring)


@kernel(inner=True)
def _add_list(table: SparseRows, index: int, factor: Any, accumulator: _Accumulator) -> bool:
    """Tells whether an integer overflowed."""
    (sums, reached, _, tropical), overflowed = accumulator, False
    for at in range(table.offsets[index], table.offsets[index + 1]):
        item, term = place(table.items[place(at)]), factor
        if len(table.values):
            term, lost = times(tropical, factor, table.values[place(at)])
            overflowed |= lost
        sums[item], lost = plus(tropical, sums[item], term)
        reached[item], overflowed = True, overflowed | lost
    return overflowed


@kernel(allocates=False)
def _add_rows(left: SparseRows, entry: int, stop: int, rows: SparseRows, accumulator: _Accumulator) -> int:
    """Adds the rows that some entries name, for one slice. Gives the next entry, or -1 on an overflow."""
    one, work = left.values.dtype.type(not accumulator.tropical), 0
    while entry < stop and work < _SLICE:
        row = int64(left.items[entry])
        if _add_list(rows, row, left.values[entry] if len(left.values) else one, accumulator):
            return -1
        entry, work = entry + 1, work + rows.offsets[row + 1] - rows.offsets[row] + 8
    return entry


@kernel(allocates=False)
def _sweep(
    width: int, blocks: SparseRows, accumulator: _Accumulator, items: np.ndarray, values: np.ndarray
) -> int:
    """Opens the blocks from the highest down, and lists the columns.

    Gives their number, or -1 on an overflow.
    """
    (sums, reached, zero, _), count = accumulator, 0
    for item in range(len(sums) - 1, width - 1, -1):
        if reached[item] and _add_list(blocks, item - width, sums[item], accumulator):
            return -1
        sums[item], reached[item] = zero, False
    for item in range(width):
        items[place(count)], values[place(count)] = item, sums[item]
        count += reached[item]
        sums[item], reached[item] = zero, False
    return count
