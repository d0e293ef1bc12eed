"""PageRank by power iteration: one product with the transposed matrix for each step.

A surfer follows an arc in proportion to its weight, or restarts; from a node with no way out it always
restarts. Only each node's share, its score over its out-weight, is kept between steps.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra import vectors
from gstore.algorithms.algebra.arithmetic import add_in_any_order
from gstore.algorithms.algebra.expressions import Expression
from gstore.algorithms.algebra.factored import FLOAT, WINDOW, Factored
from gstore.algorithms.algebra.sliced import Slices, multiply_slices, sliced
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks


class _Step(NamedTuple):
    shares: np.ndarray
    outs: np.ndarray
    restarts: np.ndarray
    damping: float
    gift: float  # What restarting gives to each node that `restarts` marks.
    # Sums for each window, so that their totals do not depend on how windows are shared among threads.
    changes: np.ndarray
    stuck: np.ndarray


@kernel(allocates=False)
def _settle(step: _Step, inflow: np.ndarray, start: int, stop: int) -> None:
    """Turns what flowed in into new shares, and sums how far scores moved and what is stuck at dead ends."""
    for first in range(start, stop, WINDOW):
        nodes = slice(first, min(first + WINDOW, stop))
        new, old, outs, restarts = inflow[nodes], step.shares[nodes], step.outs[nodes], step.restarts[nodes]
        change = stuck = 0.0
        for node in range(len(new)):
            score = step.damping * new[node] + step.gift * restarts[node]
            dead_end = np.float64(outs[node] == 0)
            out = outs[node] + dead_end
            change = add_in_any_order(change, abs(score - old[node] * out))
            stuck = add_in_any_order(stuck, score * dead_end)
            new[node] = score / out
        step.changes[first // WINDOW], step.stuck[first // WINDOW] = change, stuck


class _HeldProduct:
    """Factors laid out for many products. A vector has places for the columns, the blocks and a zero."""

    def __init__(self, matrix: Factored, budget: Budget) -> None:
        self._matrix, self._budget = matrix, budget
        self.vector_size = matrix.width + matrix.blocks.size + 1
        spans = matrix.tasks(budget.threads)[-1]
        self._tasks = map_tasks(
            lambda span: (sliced(matrix.rows, *span, self.vector_size - 1), *span), spans, budget, "ranking"
        )

    def apply_into(
        self, result: np.ndarray, vector: np.ndarray, finish: Callable[[np.ndarray, int, int], None]
    ) -> None:
        """`finish` works on whole windows of the result while they are still in the cache."""

        def work(task: tuple[Slices, int, int]) -> None:
            multiply_slices(task[0], vector, result)
            finish(result, *task[1:])

        vectors.sum_blocks(self._matrix, vector, vector[self._matrix.width :], self._budget)
        map_tasks(work, self._tasks, self._budget, "ranking")


def rank(
    matrix: Expression,
    restarts: np.ndarray,
    damping: float,
    iterations: int | None,
    tolerance: float,
    budget: Budget,
) -> np.ndarray:
    """The scores after `iterations` steps, or once a step moves them by less than `tolerance` in total.

    `restarts` marks the nodes, at least one, at which a surfer starts and restarts.
    """
    size, restart_count = len(restarts), np.count_nonzero(restarts)
    budget.require(24 * size, "pagerank")
    incoming = matrix.transposed()
    factors = incoming.factored_if_it_fits(budget)
    held = _HeldProduct(factors.astype(FLOAT), budget) if factors else None
    outs = vectors.column_sums(factors) if factors else incoming.column_sums(budget)
    changes, stuck = np.zeros((2, -(-size // WINDOW)))
    shares = np.zeros(held.vector_size if held else size)
    spare = np.zeros(len(shares) if held else 0)
    _settle(_Step(shares, outs, restarts, damping, 1 / restart_count, changes, stuck), shares, 0, size)
    steps = _steps_to_reach(tolerance, damping) if iterations is None else iterations
    for done in range(steps):
        progress.report("ranking", done, steps)
        gift = (1 - damping + damping * float(stuck.sum())) / restart_count
        settle = functools.partial(_settle, _Step(shares, outs, restarts, damping, gift, changes, stuck))
        if held:
            held.apply_into(spare, shares, settle)
            shares, spare = spare, shares
        else:
            shares = incoming.apply(shares, budget)
            settle(shares, 0, size)
        if changes.sum() < tolerance:
            break
    return np.multiply(shares[:size], outs, out=shares[:size], where=outs > 0)


def _steps_to_reach(tolerance: float, damping: float) -> int:
    """Each step shrinks the change by the damping, so past this count only rounding is left."""
    return max(math.ceil((math.log(tolerance) - math.log(2)) / math.log(damping)), 0) + 1 if damping else 1
