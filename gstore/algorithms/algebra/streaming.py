"""The entries of a matrix in batches of rows, so that a result of any size needs little memory."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.algebra.expressions import Expression
from gstore.algorithms.algebra.factored import ENTRY_BYTES, Semiring, Table, TooLargeError
from gstore.layer.lists import pair_codes
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans

_TASK_ROWS = 1 << 12
_FIRST_BATCH_ROWS = 64
# A batch grows until it has this many entries, and is cut down if it has many times more.
_BATCH_ENTRIES = 1 << 16
_MOST_BATCH_BYTES = 16 * _BATCH_ENTRIES * ENTRY_BYTES


def entries(matrix: Expression, rows: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, Table]]:
    """Some of `rows` at a time, in order, and their entries by rising column."""
    tasks = [rows[start:stop] for start, stop in spans(len(rows), _TASK_ROWS)]
    if len(rows) > _FIRST_BATCH_ROWS:
        matrix.prepare(budget)
    inner = copy.copy(budget)
    if len(tasks) > 1:
        inner.threads = 1
    return run_tasks(_RowsJob(matrix, inner), tasks, budget, "multiplying rows", ordered=True)


def without_zeros(table: Table) -> Table:
    """Drops the entries of a `plus_times` result whose terms cancelled."""
    return table if table.values.all() else table.where(table.values != 0)


@dataclass(frozen=True)
class _RowsJob:
    matrix: Expression
    budget: Budget

    def __call__(self, rows: np.ndarray, _: Worker) -> Iterator[tuple[np.ndarray, Table] | None]:
        bounded = copy.copy(self.budget)
        bounded.memory = min(
            self.budget.memory, max(_MOST_BATCH_BYTES, 4 * ENTRY_BYTES * self.matrix.shape[1])
        )
        count = _FIRST_BATCH_ROWS
        while len(rows):
            batch = rows[:count]
            try:
                table = self.matrix.after(Table.selecting(batch), bounded if len(batch) > 1 else self.budget)
            except TooLargeError:
                if len(batch) == 1:
                    raise
                count = max(len(batch) // 4, 1)
                yield None
                continue
            yield batch, self._finished(table)
            rows = rows[count:]
            count = min(4 * count, count * _BATCH_ENTRIES // (len(table.items) + 1) + 1)

    def _finished(self, table: Table) -> Table:
        order = np.argsort(pair_codes(table.lists.owners(), table.items))
        table = Table(table.offsets, table.items[order], table.values[order])
        return without_zeros(table) if self.matrix.semiring is Semiring.PLUS_TIMES else table
