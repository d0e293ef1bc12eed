"""Expressions with local variables: list comprehensions, quantifiers, reduce, and a shared operand.

The items of all rows' lists form batches of their own, so the body is evaluated on vectors like any other.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.containers import as_lists
from gstore.query.expressions.functions import RANDOM
from gstore.query.expressions.predicates import FALSE, TRUE, UNKNOWN, is_true, truth_of
from gstore.query.expressions.vectors import VECTORS, Nested, bytes_of, concatenate, scatter, single
from gstore.query.syntax import tree


def evaluator(binding: tree.Binding, operands: list[Evaluator]) -> Evaluator:
    if binding.kind == "let":
        return functools.partial(_let, binding.variables, operands)
    kinds: dict[str, Any] = {"reduce": _reduce, "list": _comprehend}
    function = kinds.get(binding.kind) or functools.partial(_quantify, binding.kind)
    evaluate = functools.partial(function, *binding.variables, *operands)
    if is_random(binding):
        return evaluate
    outer = tree.free_variables(binding)

    def once_where_rows_agree(batch: Batch) -> Any:
        if batch.size > 1 and not VECTORS.isdisjoint(type(batch[name]) for name in outer):
            return evaluate(batch)
        return single(evaluate(batch.span(0, 1)))

    return once_where_rows_agree


def is_random(expression: tree.Expression) -> bool:
    """Whether two evaluations may differ. A subquery says so by a call of rand() among its operands."""
    return any(isinstance(part, tree.FunctionCall) and part.name in RANDOM for part in tree.walk(expression))


def _let(names: tuple[str, ...], operands: list[Evaluator], batch: Batch) -> Any:
    inner = batch.repeat(batch.size)
    for name, operand in zip(names, operands, strict=False):
        inner[name] = operand(batch)
    return operands[-1](inner)


def item_batches(batch: Batch, lists: Nested, variable: str) -> Iterator[tuple[np.ndarray, Batch]]:
    """A row for each item of each list, with the row that it comes from."""
    for rows, items in lists.pieces():
        batch.run.budget.check()
        inner = batch.take(rows)
        inner[variable] = items
        yield rows, inner


def gather_lists(batch: Batch, parts: Iterator[tuple[np.ndarray, Any]]) -> Nested:
    """For each row of the batch, the list of the values that `parts` give for it."""
    owners, values, held = [np.empty(0, np.intp)], [], 0
    for rows, value in parts:
        owners.append(rows)
        values.append((value, len(rows)))
        held += 16 * len(rows) + bytes_of(value)
        batch.run.budget.require(2 * held, "a list of this query")
    rows, items = np.concatenate(owners), concatenate(values)
    if type(items) in VECTORS and (rows[1:] < rows[:-1]).any():
        items = items.take(np.argsort(rows, kind="stable"))
    return Nested.of(np.bincount(rows, minlength=batch.size), items)


def _with_nulls(value: Any, nulls: np.ndarray | None) -> Any:
    if nulls is None:
        return value
    rows = np.flatnonzero(~nulls)
    return scatter([(rows, value.take(rows) if type(value) in VECTORS else value)], len(nulls))


def _comprehend(
    variable: str, source: Evaluator, condition: Evaluator, result: Evaluator, batch: Batch
) -> Any:
    lists, nulls = as_lists(source(batch), batch.size)

    def kept() -> Iterator[tuple[np.ndarray, Any]]:
        for rows, inner in item_batches(batch, lists, variable):
            holds = is_true(condition(inner))
            if holds is True:
                yield rows, result(inner)
            elif holds is not False and (chosen := inner.where(holds)) is not None:
                yield rows[holds], result(chosen)

    return _with_nulls(gather_lists(batch, kept()), nulls)


def _quantify(kind: str, variable: str, source: Evaluator, condition: Evaluator, batch: Batch) -> Any:
    lists, nulls = as_lists(source(batch), batch.size)
    counts = np.zeros(3 * batch.size, np.int64)
    for rows, inner in item_batches(batch, lists, variable):
        counts += np.bincount(3 * rows + truth_of(condition(inner)), minlength=len(counts))
    trues, unknowns, falses = counts[TRUE::3], counts[UNKNOWN::3], counts[FALSE::3]
    # One false settles all(), one true settles any() and none(), and two settle single().
    settled = falses > 0 if kind == "all" else trues > (1 if kind == "single" else 0)
    answers = settled if kind == "any" else trues == 1 if kind == "single" else ~settled
    unknown = ~settled & (unknowns > 0)
    return Column(answers, unknown if nulls is None else unknown | nulls)


def _reduce(
    total: str, variable: str, start: Evaluator, source: Evaluator, step: Evaluator, batch: Batch
) -> Any:
    """All rows take their first step together, then those that have one their second, and so on."""
    lists, nulls = as_lists(source(batch), batch.size)
    lengths, rows, value = lists.lengths(), np.arange(batch.size), start(batch)
    finished, place = [], 0
    while len(rows) > 1:
        if (ended := lengths[rows] == place).any():
            is_vector = type(value) in VECTORS
            finished.append((rows[ended], value.take(ended) if is_vector else value))
            rows, value = rows[~ended], value.take(~ended) if is_vector else value
            continue
        inner = batch.take(rows)
        inner[total], inner[variable] = value, lists.items.take(lists.starts[rows] + place)
        value, place = batch.run.guard(step(inner)), place + 1
        batch.run.budget.check()
    if len(rows):
        row, value = batch.span(rows[0], rows[0] + 1), single(value)
        for item in lists.items.take(slice(lists.starts[rows[0]] + place, lists.stops[rows[0]])).to_list():
            inner = row.repeat(1)
            inner[total], inner[variable] = value, item
            value = batch.run.guard(single(step(inner)))
            batch.run.budget.check()
        finished.append((rows, value))
    return _with_nulls(scatter(finished, batch.size), nulls)
