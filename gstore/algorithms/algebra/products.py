"""Products and sums of factored matrices, and their expansion into plain rows.

With A = R + S·C, the product A·B is R·B + S·(C·B): A's rows and A's blocks are each multiplied by B's rows,
and B's blocks stay as they are. That gives all four terms of the biclique thesis (ch. 5) in two passes, with
no block expanded. A result's size is counted, and checked against the budget, before it is allocated.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gstore.algorithms.algebra import spgemm, vectors
from gstore.algorithms.algebra.arithmetic import overflow_error
from gstore.algorithms.algebra.dense_rows import are_dense, multiply_dense
from gstore.algorithms.algebra.factored import (
    ENTRY_BYTES,
    FLOAT,
    Factored,
    Semiring,
    SparseRows,
    require_fit,
    stack,
)
from gstore.algorithms.algebra.sharing import hubs_of, in_order_of_work
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR

# Each level costs a pass, so a high power is expanded when it gets deeper than this.
_MOST_LEVELS = 12
_TASKS_PER_THREAD = 16
# Below this many entries on the left, a product is seldom worth more than a task for each thread.
_FEW_ENTRIES = 1 << 12


def multiply(left: Factored, right: Factored, semiring: Semiring, budget: Budget) -> Factored:
    """The product in factored form."""
    rows, carrier = _carry_blocks(left, right, semiring, budget)
    rows = _merge_rows(rows, carrier, semiring, budget, opens_blocks=False)
    product = Factored(right.width, rows, carrier.blocks, carrier.levels).tidied()
    if product.depth > _MOST_LEVELS:
        return Factored.flat(product.width, expand(product, semiring, budget))
    return product


def expand_product(left: Factored, right: Factored, semiring: Semiring, budget: Budget) -> SparseRows:
    """The product's entries."""
    return _expand_with_leads(*_carry_blocks(left, right, semiring, budget), semiring, budget)


def rows_times(left: SparseRows, right: Factored, semiring: Semiring, budget: Budget) -> SparseRows:
    """The entries of plain rows times a factored matrix."""
    if are_dense(left, right):
        return multiply_dense(left, right, semiring, budget)
    return _merge_rows(left, right, semiring, budget, opens_blocks=True)


def expand(matrix: Factored, semiring: Semiring, budget: Budget) -> SparseRows:
    """The matrix's entries, in new arrays."""
    if not matrix.blocks.size:
        budget.require(matrix.entries * ENTRY_BYTES, "the result")
        rows = matrix.rows
        return SparseRows(rows.offsets.copy(), rows.items.copy(), rows.coefficients(semiring).copy())
    itself = SparseRows.selecting(np.arange(matrix.width + matrix.blocks.size), matrix.dtype)
    return _expand_with_leads(matrix.rows, dataclasses.replace(matrix, rows=itself), semiring, budget)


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
    left = SparseRows.of(CSR(np.arange(height + 1) * len(terms), same_rows))
    rows = _merge_rows(left, stacked, semiring, budget, opens_blocks=False)
    return Factored(width, rows, stacked.blocks, stacked.levels)


def _carry_blocks(
    left: Factored, right: Factored, semiring: Semiring, budget: Budget
) -> tuple[SparseRows, Factored]:
    """The same product with no blocks on the left: each has become a row and a block of the right.

    The right's hub rows become blocks too, since a hub's in- and out-neighbours form a biclique.
    """
    dtype = np.result_type(left.dtype, right.dtype)
    left, right = left.astype(dtype), right.astype(dtype)
    hubs = hubs_of(left, right)
    if not (left.blocks.size or len(hubs)):
        return left.rows, right
    # The new blocks come after the right's own, hubs first. Each gets a row that holds it alone.
    count, first = len(hubs) + left.blocks.size, right.width + right.blocks.size
    rows = stack([right.rows, SparseRows.selecting(np.arange(first, first + count), dtype)], semiring)
    names = np.arange(left.width + left.blocks.size, dtype=np.int32)
    names[hubs] = left.width + np.arange(len(hubs))
    names[left.width :] += len(hubs)
    blocks = stack([right.blocks, right.rows.take(hubs)], semiring)
    above_hubs = right.depth + bool(len(hubs))
    levels = np.concatenate(
        [right.levels, np.full(len(hubs), right.depth, np.int32), above_hubs + left.levels]
    )
    unopened = Factored(right.width, rows, blocks, levels)
    carried = _merge_rows(left.blocks.renamed(names), unopened, semiring, budget, opens_blocks=False)
    return left.rows.renamed(names), Factored(right.width, rows, stack([blocks, carried], semiring), levels)


def _merge_rows(
    left: SparseRows,
    right: Factored,
    semiring: Semiring,
    budget: Budget,
    *,
    opens_blocks: bool,
    costs: np.ndarray | None = None,
) -> SparseRows:
    dtype = np.result_type(left.values.dtype, right.dtype)
    lists, right = in_order_of_work(left.astype(dtype), costs), right.astype(dtype)
    width, blocks, starts = right.width, right.blocks.size, right.level_starts
    matrix = spgemm.Right(
        width, right.rows, right.blocks, right.levels, starts, opens_blocks, semiring.tropical
    )
    task_count = budget.threads * (1 if len(left.items) < _FEW_ENTRIES else _TASKS_PER_THREAD)
    tasks = spans(left.size, left.size // task_count + 1)

    def new_scratch() -> spgemm.Scratch:
        queue = np.empty(blocks, np.int32), starts[:-1].copy(), np.empty(blocks, dtype)
        row = np.empty(width + blocks, np.int32), np.empty(width + blocks, dtype)
        return spgemm.Scratch(
            np.zeros(spgemm.NEAR, np.int32),
            np.zeros(width + blocks, np.int32),
            *queue,
            *row,
            np.zeros(2, np.int64),
        )

    def merge(result: SparseRows, task: tuple[int, int], worker: Worker) -> Iterator[np.ndarray]:
        """Yields the rows that are done."""
        scratch = worker.scratch(new_scratch)
        done, stop = task
        while done < stop:
            start, done = done, spgemm.merge_rows(lists, matrix, done, stop, scratch, result)
            if scratch.tally[spgemm.OVERFLOWED]:
                raise overflow_error()
            yield lists.order[start:done]

    counts, total = (
        SparseRows(np.zeros(left.size + 1, np.int64), np.empty(0, np.int32), np.empty(0, dtype)),
        0,
    )
    for rows in run_tasks(functools.partial(merge, counts), tasks, budget, "sizing a product"):
        total += int(counts.offsets[rows + 1].sum())
        require_fit(total, budget)
    result = SparseRows(np.cumsum(counts.offsets), np.empty(total, np.int32), np.empty(total, dtype))
    for _ in run_tasks(functools.partial(merge, result), tasks if total else [], budget, "multiplying"):
        pass
    return result


def _expand_with_leads(left: SparseRows, right: Factored, semiring: Semiring, budget: Budget) -> SparseRows:
    """`rows_times` for a whole matrix, in which many lists have their costliest entry in common."""
    costs = None
    if right.blocks.size:
        rows, blocks = (SparseRows.of(table.lists, FLOAT) for table in (right.rows, right.blocks))
        costs = vectors.apply(Factored(right.width, rows, blocks, right.levels), np.ones(right.width), budget)
    return _merge_rows(left, right, semiring, budget, opens_blocks=True, costs=costs)
