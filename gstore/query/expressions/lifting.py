"""Applying a function of plain values to vectors, where it has no fast path for them."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.batch import Batch, Evaluator, Run
from gstore.query.expressions.vectors import VECTORS, Texts, bytes_of, values_of, vector_of
from gstore.query.problem import Problem

_FIRST_ROWS = 8
_MOST_ROWS = 4096
_SECONDS_PER_STEP = 0.005


def lifted(
    at: int,
    operands: Sequence[Evaluator],
    on_values: Callable[..., Any],
    on_vectors: Callable[..., Any] | None = None,
    takes_run: bool = False,
) -> Evaluator:
    """Applies a function of plain values to vectors: by its fast path if that takes them, else row by row."""

    def evaluate(batch: Batch) -> Any:
        arguments, are_plain = [], True
        for operand in operands:
            arguments.append(argument := operand(batch))
            are_plain &= type(argument) not in VECTORS
        try:
            if are_plain:
                return on_values(batch.run, *arguments) if takes_run else on_values(*arguments)
            if on_vectors is not None and (result := on_vectors(*arguments)) is not NotImplemented:
                return result
            return row_by_row(
                batch.run,
                batch.size,
                functools.partial(on_values, batch.run) if takes_run else on_values,
                arguments,
            )
        except Problem as problem:
            problem.place(at)
            raise

    return evaluate


def row_by_row(run: Run, size: int, function: Callable[..., Any], arguments: list[Any]) -> Any:
    vectors = [argument for argument in arguments if type(argument) in VECTORS]
    if len(vectors) == 1 and type(texts := vectors[0]) is Texts and 2 * len(texts.dictionary) < size:
        is_used = np.bincount(texts.codes) > 0
        used = Column(texts.dictionary[is_used.nonzero()[0]])
        results = row_by_row(
            run, len(used), function, [used if each is texts else each for each in arguments]
        )
        return results.take((is_used.cumsum() - 1)[texts.codes])
    return vector_of(
        _mapped(run, size, function, [list(values_of(argument, size)) for argument in arguments])
    )


def _mapped(run: Run, size: int, function: Callable[..., Any], columns: list[list[Any]]) -> list[Any]:
    """One row alone may be slow or large, so the budget is looked at early, and often while rows are slow."""
    results: list[Any] = []
    step, held = _FIRST_ROWS, 0
    while (done := len(results)) < size:
        started = time.monotonic()
        results += (some := list(map(function, *[column[done : done + step] for column in columns])))
        if len(results) < size:
            held += bytes_of(some)
            run.budget.check()
            run.budget.require(2 * held, "a value of this query")
            step = (
                min(8 * step, _MOST_ROWS) if time.monotonic() - started < _SECONDS_PER_STEP else step // 2 + 1
            )
    return results
