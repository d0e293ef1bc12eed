"""Testing conditions, also before their pattern is whole.

Such an early test sees rows that the statement might never give it, so it must not fail. A row on which it
would fail is kept, and the context `has_deferred`. From then on `recheck` tests each whole match again,
strictly.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gstore.errors import LimitError
from gstore.query.execution.operators import Batches
from gstore.query.expressions.batch import Batch, Datum, Evaluator
from gstore.query.expressions.compiler import Compiler
from gstore.query.expressions.logic import is_true
from gstore.query.problem import Problem
from gstore.query.syntax.tree import Expression
from gstore.vectors.primitive import booleans

Outcome = TypeVar("Outcome")

FAILURES = (Problem, LimitError)


class Test(NamedTuple):
    """A cheap one cannot fail, and is tested on all rows while many are left: picking costs more."""

    evaluate: Evaluator
    is_cheap: bool


def tests_of(
    compiler: Compiler, strict: Sequence[Expression], early: Sequence[Expression] = ()
) -> list[Test]:
    tests = [Test(compiler.condition(each), compiler.is_cheap(each)) for each in (*strict, *early)]
    return tests[: len(strict)] + [
        test if test.is_cheap else Test(_lenient(test.evaluate), False) for test in tests[len(strict) :]
    ]


def attempts(batch: Batch, work: Callable[[Batch], Outcome]) -> Iterator[tuple[Batch, Outcome | None]]:
    """`work` on the batch, or where that fails on its halves.

    A row on which it fails comes alone, with None.
    """
    try:
        outcome = work(batch)
    except FAILURES:
        batch.context.budget.check()  # The time limit is no condition's failure.
        batch.context.has_deferred = True
    else:
        yield batch, outcome
        return
    if batch.size == 1:
        yield batch, None
        return
    for half in batch.pieces((batch.size + 1) // 2):
        yield from attempts(half, work)


def _lenient(condition: Evaluator) -> Evaluator:
    def test(batch: Batch) -> bool | np.ndarray:
        return is_true(condition(batch))

    def evaluate(batch: Batch) -> Datum:
        parts = [(piece.size, True if holds is None else holds) for piece, holds in attempts(batch, test)]
        holds = (
            parts[0][1]
            if len(parts) == 1
            else np.concatenate([np.broadcast_to(each, size) for size, each in parts])
        )
        return booleans(holds) if isinstance(holds, np.ndarray) else holds

    return evaluate


def passing(batch: Batch, tests: Sequence[Test]) -> Batch | None:
    """The rows that meet all tests."""
    mask = None
    for evaluate, is_cheap in tests:
        if mask is not None and not (is_cheap and 3 * np.count_nonzero(mask) > batch.size):
            if (kept := batch.where(mask)) is None:
                return None
            batch, mask = kept, None
            batch.context.budget.check()
        holds = is_true(evaluate(batch))
        if holds is False:
            return None
        if holds is not True:
            mask = holds if mask is None else mask & holds
    return batch if mask is None else batch.where(mask)


def passing_rows(batch: Batch, tests: Sequence[Test]) -> np.ndarray:
    """The numbers of the rows that meet all tests."""
    kept, steps = passing(batch, tests), []
    if kept is None:
        return np.empty(0, np.intp)
    while kept is not batch:
        assert kept.parent is not None and isinstance(kept.rows, np.ndarray)
        steps.append(kept.rows if kept.rows.dtype.kind != "b" else kept.rows.nonzero()[0])
        kept = kept.parent
    rows = steps.pop() if steps else np.arange(batch.size)
    for step in reversed(steps):
        rows = rows[step]
    return rows


def filter_rows(tests: Sequence[Test], outer: Batch, batches: Batches) -> Batches:
    for batch in batches:
        if (kept := passing(batch, tests)) is not None:
            yield kept


def recheck(tests: Sequence[Test], outer: Batch, batches: Batches) -> Batches:
    for batch in batches:
        if (kept := passing(batch, tests) if outer.context.has_deferred else batch) is not None:
            yield kept
