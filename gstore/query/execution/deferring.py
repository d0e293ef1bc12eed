"""Conditions that are tested before their pattern is whole.

Such a test sees rows that the statement might never give it, so it must not fail. A row on which it would
fail is kept, and the run is marked. From then on each whole match is tested again, this time strictly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.execution.plan import Batches, Operator
from gstore.query.expressions.batch import Batch, Evaluator, Run
from gstore.query.expressions.predicates import is_true
from gstore.query.problem import Problem

FAILURES = (Problem, LimitError)


def defer_failure(run: Run) -> None:
    run.budget.check()  # The time limit is no condition's failure.
    run.memo["deferred"] = True


def has_deferred(run: Run) -> bool:
    return "deferred" in run.memo


def lenient(condition: Evaluator) -> Evaluator:
    def evaluate(batch: Batch) -> Any:
        try:
            return condition(batch)
        except FAILURES:
            defer_failure(batch.run)
        if batch.size == 1:
            return True
        halves = batch.pieces((batch.size + 1) // 2)
        return Column(
            np.concatenate([np.broadcast_to(is_true(evaluate(half)), half.size) for half in halves])
        )

    return evaluate


def then_strictly(operator: Operator, tests: Sequence[Evaluator], outer: Batch, batches: Batches) -> Batches:
    """`operator` is the last step of a pattern. On its rows, each of the `tests` holds or fails."""

    def tested(batch: Batch) -> Batch:
        for test in tests if has_deferred(outer.run) else ():
            test(batch)
        return batch

    return map(tested, operator(outer, batches))
