"""Products and sums of factored matrices, and their expansion into plain rows.

With A = R + S·C, the product A·B is R·B + S·(C·B): A's rows and A's blocks are each multiplied by B's rows,
and B's blocks stay as they are. That gives all four terms of the biclique thesis (ch. 5) in two passes, with
no block expanded. A result's size is counted, and checked against the budget, before it is allocated.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gstore.algorithms.algebra import merging
from gstore.algorithms.algebra.arithmetic import overflow_error
from gstore.algorithms.algebra.factored import ENTRY_BYTES, Factored, Semiring, Table, TooLargeError, stack
from gstore.layer.lists import Lists
from gstore.runtime.budget import Budget, format_size
from gstore.runtime.tasks import Worker, run_tasks, spans

# Each level costs a pass, so a high power is expanded when it gets deeper than this.
_MOST_LEVELS = 12
# A row of the right matrix becomes a block where copying it would take this many times the entries.
_HUB_GAIN = 16
_TASKS_PER_THREAD = 16
# Below this many entries on the left, a product is seldom worth more than a task for each thread.
_FEW_ENTRIES = 1 << 12
# Ticks are stored as int32, and a slice takes fewer than this.
_LATEST_TICK = 1 << 30


def multiply(left: Factored, right: Factored, semiring: Semiring, budget: Budget) -> Factored:
    """The product in factored form."""
    rows, carrier = _carry_blocks(left, right, semiring, budget)
    rows = _merge_rows(rows, carrier, semiring, budget, opens_blocks=False)
    product = Factored(right.width, rows, carrier.blocks, carrier.levels).tidied()
    if product.depth > _MOST_LEVELS:
        return Factored.flat(product.width, expand(product, semiring, budget))
    return product


def expand_product(left: Factored, right: Factored, semiring: Semiring, budget: Budget) -> Table:
    """The product's entries."""
    return rows_times(*_carry_blocks(left, right, semiring, budget), semiring, budget)


def rows_times(left: Table, right: Factored, semiring: Semiring, budget: Budget) -> Table:
    """The entries of plain rows times a factored matrix."""
    return _merge_rows(left, right, semiring, budget, opens_blocks=True)


def expand(matrix: Factored, semiring: Semiring, budget: Budget) -> Table:
    """The matrix's entries, in new arrays."""
    return rows_times(Table.selecting(np.arange(matrix.rows.size)), matrix, semiring, budget)


def add(terms: Sequence[Factored], semiring: Semiring, budget: Budget) -> Factored:
    """The sum in factored form: all of the terms' blocks, and their rows merged."""
    height, width = terms[0].rows.size, terms[0].width
    dtype = np.result_type(*(term.dtype for term in terms))
    shifts = np.cumsum([0] + [term.blocks.size for term in terms]).tolist()
    placed = [(term.astype(dtype), shift) for term, shift in zip(terms, shifts, strict=False)]
    stacked = Factored(
        width,
        stack([term.shifted(term.rows, shift) for term, shift in placed], semiring),
        stack([term.shifted(term.blocks, shift) for term, shift in placed], semiring),
        np.concatenate([term.levels for term in terms]),
    ).tidied()
    same_rows = np.arange(stacked.rows.size, dtype=np.int32).reshape(len(terms), height).T.ravel()
    left = Table.of(Lists(np.arange(height + 1) * len(terms), same_rows))
    rows = _merge_rows(left, stacked, semiring, budget, opens_blocks=False)
    return Factored(width, rows, stacked.blocks, stacked.levels)


def _carry_blocks(
    left: Factored, right: Factored, semiring: Semiring, budget: Budget
) -> tuple[Table, Factored]:
    """The same product with no blocks on the left: each has become a row and a block of the right."""
    dtype = np.result_type(left.dtype, right.dtype)
    left, right = left.astype(dtype), _with_hub_blocks(right.astype(dtype), left, semiring)
    if not left.blocks.size:
        return left.rows, right
    first = right.width + right.blocks.size
    references = Table.selecting(np.arange(first, first + left.blocks.size), dtype)
    rows = stack([right.rows, references], semiring)
    levels = np.concatenate([right.levels, right.depth + left.levels])
    unopened = Factored(right.width, rows, right.blocks, levels)
    carried = _merge_rows(left.blocks, unopened, semiring, budget, opens_blocks=False)
    return left.rows, Factored(right.width, rows, stack([right.blocks, carried], semiring), levels)


def _with_hub_blocks(right: Factored, left: Factored, semiring: Semiring) -> Factored:
    """Turns long rows that many lists name into blocks: a hub's in- and out-neighbours form a biclique."""
    lengths = np.diff(right.rows.offsets)
    if lengths.max(initial=0) <= _HUB_GAIN:
        return right
    uses = sum(
        np.bincount(table.items, minlength=left.width)[: left.width] for table in (left.rows, left.blocks)
    )
    hubs = np.flatnonzero(uses * lengths > _HUB_GAIN * (uses + lengths))
    if not len(hubs):
        return right
    references = Table.selecting(right.width + right.blocks.size + np.arange(len(hubs)), right.dtype)
    chosen = np.arange(right.rows.size)
    chosen[hubs] = right.rows.size + np.arange(len(hubs))
    return Factored(
        right.width,
        stack([right.rows, references], semiring).take(chosen),
        stack([right.blocks, right.rows.take(hubs)], semiring),
        np.concatenate([right.levels, np.full(len(hubs), right.depth, np.int32)]),
    )


def _merge_rows(
    left: Table, right: Factored, semiring: Semiring, budget: Budget, opens_blocks: bool
) -> Table:
    dtype = np.result_type(left.values.dtype, right.dtype)
    left, right = left.astype(dtype), right.astype(dtype)
    operand = merging.Operand(
        right.width, right.rows, right.blocks, right.levels, right.level_starts, opens_blocks
    )
    task_count = budget.threads * (1 if len(left.items) < _FEW_ENTRIES else _TASKS_PER_THREAD)
    tasks = spans(left.size, left.size // task_count + 1)
    offsets = _count(left, operand, tasks, budget)
    result = Table(offsets, np.empty(offsets[-1], np.int32), np.empty(offsets[-1], dtype))

    def fill(task: tuple[int, int], worker: Worker) -> Iterator[None]:
        queue, of_blocks = worker.scratch(lambda: (_new_queue(operand), np.empty(len(right.levels), dtype)))
        sums = merging.Sums(result, of_blocks, semiring.tropical)
        row, stop = task
        while row < stop:
            row = merging.fill_rows(left, operand, row, stop, _wound(queue), sums)
            if row < 0:
                raise overflow_error()
            yield None

    for _ in run_tasks(fill, tasks, budget, "multiplying"):
        pass
    return result


def _count(left: Table, right: merging.Operand, tasks: list[tuple[int, int]], budget: Budget) -> np.ndarray:
    """The offsets of the result's rows. Counting stops as soon as they are known not to fit."""
    pattern = merging.Pattern(right.width, *right.rows.lists, *right.blocks.lists, *right[3:])
    offsets = np.zeros(left.size + 1, np.int64)
    counts = offsets[1:]

    def count(task: tuple[int, int], worker: Worker) -> Iterator[int]:
        queue = worker.scratch(lambda: _new_queue(right))
        row, stop = task
        while row < stop:
            start, row = row, merging.count_rows(*left.lists, pattern, row, stop, _wound(queue), counts)
            yield int(counts[start:row].sum())

    total = 0
    for counted in run_tasks(count, tasks, budget, "sizing a product"):
        total += counted
        if not budget.fits(total * ENTRY_BYTES):
            raise TooLargeError(
                f"the result has at least {total:,} entries, over the memory budget of "
                f"{format_size(budget.memory)}; ask for fewer rows, or stream them with matrix_power"
            )
    return np.cumsum(offsets, out=offsets)


def _new_queue(right: merging.Operand) -> merging.Queue:
    blocks = len(right.levels)
    seen = np.zeros(right.width + blocks, np.int32)
    return merging.Queue(
        seen, np.zeros(1, np.int64), np.empty(blocks, np.int32), right.level_starts[:-1].copy()
    )


def _wound(queue: merging.Queue) -> merging.Queue:
    """The queue, with time on its clock for one more slice."""
    if queue.clock[0] > _LATEST_TICK:
        queue.seen[:] = queue.clock[:] = 0
    return queue
