"""PageRank by power iteration: one product with the transposed matrix for each step.

A surfer follows an arc in proportion to its weight, or restarts; from a node with no way out it always
restarts. Only each node's share, its score over its out-weight, is kept between steps.
"""

import math

import numpy as np

from gstore.algorithms.algebra.arithmetic import add_in_any_order
from gstore.algorithms.algebra.expressions import Expression
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks, spans

_TASK_NODES = 1 << 17


@kernel
def _settle(
    inflow: np.ndarray,
    shares: np.ndarray,
    outs: np.ndarray,
    restarts: np.ndarray,
    damping: float,
    gift: float,
) -> tuple[float, float]:
    """Turns what flowed in into new shares. Returns how far the scores moved, and the score that is stuck."""
    change = stuck = 0.0
    for node in range(len(shares)):
        score = damping * inflow[node] + gift * restarts[node]
        dead_end = np.float64(outs[node] == 0)
        out = outs[node] + dead_end
        change = add_in_any_order(change, abs(score - shares[node] * out))
        stuck = add_in_any_order(stuck, score * dead_end)
        shares[node] = score / out
    return change, stuck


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
    outs = incoming.column_sums(budget)
    shares, tasks = np.zeros(size), [slice(*span) for span in spans(size, _TASK_NODES)]

    def settle(inflow: np.ndarray, restarting: float) -> tuple[float, float]:
        def work(nodes: slice) -> tuple[float, float]:
            gift = restarting / restart_count
            return _settle(inflow[nodes], shares[nodes], outs[nodes], restarts[nodes], damping, gift)

        change, stuck = np.sum(map_tasks(work, tasks, budget, "ranking"), axis=0)
        return change, stuck

    change, stuck = settle(np.zeros(size), 1.0)
    steps = _steps_to_reach(tolerance, damping) if iterations is None else iterations
    for step in range(steps):
        progress.report("ranking", step, steps)
        change, stuck = settle(incoming.apply(shares, budget), 1 - damping + damping * stuck)
        if change < tolerance:
            break
    return np.multiply(shares, outs, out=shares, where=outs > 0)


def _steps_to_reach(tolerance: float, damping: float) -> int:
    """Each step shrinks the change by the damping, so past this count only rounding is left."""
    return max(math.ceil((math.log(tolerance) - math.log(2)) / math.log(damping)), 0) + 1 if damping else 1
