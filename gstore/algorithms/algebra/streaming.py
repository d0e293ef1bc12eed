"""The entries of a matrix in batches of rows, so that a result of any size needs little memory."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.algebra.expressions import Expression
from gstore.algorithms.algebra.factored import ENTRY_BYTES, Semiring, SparseRows, TooLargeError
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans

_TASK_ROWS = 1 << 12
_FIRST_BATCH_ROWS = 64
# A batch grows until it has this many entries.
_BATCH_ENTRIES = 1 << 17


def entries(matrix: Expression, rows: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, SparseRows]]:
    """Some of `rows` at a time, in order, and their entries. In `plus_times`, zeros are left out."""
    tasks = [rows[start:stop] for start, stop in spans(len(rows), _TASK_ROWS)]
    many = len(rows) > _FIRST_BATCH_ROWS
    inner, batch_memory = copy.copy(budget), budget.memory
    if many:
        matrix.prepare(budget)
        batch_memory = min(budget.memory, ENTRY_BYTES * max(16 * _BATCH_ENTRIES, 4 * matrix.shape[1]))
    if len(tasks) > 1:
        inner.threads = 1
    job = _RowsJob(matrix, inner, batch_memory)
    return run_tasks(job, tasks, budget, "multiplying rows", ordered=True, portable=many)


@dataclass(frozen=True)
class _RowsJob:
    """A batch of rows that needs more than `batch_memory` is cut down. One row may take the whole budget."""

    matrix: Expression
    budget: Budget
    batch_memory: int

    def __call__(self, rows: np.ndarray, _: Worker) -> Iterator[tuple[np.ndarray, SparseRows] | None]:
        bounded = copy.copy(self.budget)
        bounded.memory = self.batch_memory
        drops_zeros = self.matrix.may_vanish and self.matrix.semiring is Semiring.PLUS_TIMES
        count = _FIRST_BATCH_ROWS
        while len(rows):
            batch = rows[:count]
            try:
                table = self.matrix.after(
                    SparseRows.selecting(batch), bounded if len(batch) > 1 else self.budget
                )
            except TooLargeError:
                if len(batch) == 1:
                    raise
                count = max(len(batch) // 4, 1)
                yield None
                continue
            yield batch, table.where(table.values != 0) if drops_zeros and not table.values.all() else table
            rows = rows[count:]
            count = min(4 * count, count * _BATCH_ENTRIES // (len(table.items) + 1) + 1)
