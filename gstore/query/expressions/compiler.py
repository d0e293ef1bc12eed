"""From a bound expression to a function of a batch.

Whatever is evaluated only on a condition (a branch of CASE, the right side of AND) sees only the rows that
reach it, so that it cannot fail on the others.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.expressions import (
    arithmetic,
    containers,
    elements,
    iteration,
    membership,
    paths,
    predicates,
)
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.elements import has_labels, property_of
from gstore.query.expressions.functions import FUNCTIONS, RANDOM
from gstore.query.expressions.lifting import lifted
from gstore.query.expressions.predicates import FALSE, TRUE, UNKNOWN, is_true, truth_of, value_of
from gstore.query.expressions.vectors import nulls_of, scatter
from gstore.query.problem import Problem
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation


class Compiler:
    """`subquery` plans a subquery, and gives its evaluator."""

    def __init__(self, subquery: Callable[[tree.Subquery], Evaluator]) -> None:
        self._subquery = subquery

    def compile(self, expression: Expression) -> Evaluator:
        if isinstance(expression, tree.Variable):
            name = expression.name
            return lambda batch: batch[name]
        if isinstance(expression, tree.Literal):
            value = expression.value
            return lambda _: value
        if isinstance(expression, tree.Parameter):
            name = expression.name
            return lambda batch: batch.run.parameters[name]
        if isinstance(expression, tree.Subquery):
            return self._subquery(expression)
        operands = [self.compile(operand) for operand in expression.operands]
        if isinstance(expression, tree.Binding):
            return _placed(iteration.evaluator(expression, operands), expression.at)
        if isinstance(expression, tree.FunctionCall):
            return _function(expression, operands)
        assert isinstance(expression, Operation)
        if expression.operator == "property":
            return _property(expression, operands[0])
        return _value_operation(expression, operands) or _placed(
            _batch_operation(expression, operands), expression.at
        )


def _placed(evaluate: Evaluator, at: int) -> Evaluator:
    def placed(batch: Batch) -> Any:
        try:
            return evaluate(batch)
        except Problem as problem:
            problem.place(at)
            raise

    return placed


def _property(expression: Operation, subject: Evaluator) -> Evaluator:
    """A variable's property is kept in the batch, since conditions often name it many times."""
    key, (operand,) = expression.detail, expression.operands
    memo = (operand.name, key) if isinstance(operand, tree.Variable) else None

    def evaluate(batch: Batch) -> Any:
        if memo in batch:
            return batch[memo]
        try:
            value = property_of(batch.run, subject(batch), key)
        except Problem as problem:
            problem.place(expression.at)
            raise
        if memo is not None:
            batch[memo] = value
        return value

    return evaluate


def _value_operation(expression: Operation, operands: list[Evaluator]) -> Evaluator | None:
    """The operations that are a function of their operands' values."""
    operator, keys = expression.operator, expression.detail
    lift = functools.partial(lifted, expression.at, operands)
    if operator in predicates.COMPARISONS:
        on_vectors = functools.partial(predicates.compare_columns, operator)
        return lift(predicates.comparison(operator), on_vectors, takes_run=True)
    if operator in predicates.STRING_TESTS:
        return lift(predicates.string_test(operator), functools.partial(predicates.test_strings, operator))
    if operator in "+-*/%^":
        calculate = lift(arithmetic.on_values(operator), functools.partial(arithmetic.on_columns, operator))
        return _guarded(calculate) if operator == "+" else calculate
    match operator:
        case "=~":
            return lift(predicates.matches, predicates.matches_column)
        case "negate":
            return lift(arithmetic.negate, arithmetic.negate_column)
        case "subscript":
            return lift(containers.subscript, containers.subscript_column, takes_run=True)
        case "slice":
            return lift(containers.slice_of)
        case "list":
            return lift(lambda *items: list(items))
        case "map":
            return lift(lambda *values: dict(zip(keys, values)))  # noqa: B905 (a keyword doubles the time)
        case "merge":
            return lift(dict.__or__)
    return None


def _batch_operation(expression: Operation, operands: list[Evaluator]) -> Evaluator:
    if expression.operator in paths.OPERATIONS:
        return functools.partial(paths.OPERATIONS[expression.operator], operands)
    first, labels = operands[0], expression.detail
    match expression.operator:
        case "AND" | "OR":
            return _junction(expression.operator, operands, list(map(_is_simple, expression.operands)))
        case "XOR":
            return lambda batch: value_of(
                functools.reduce(_xor, [truth_of(each(batch)) for each in operands])
            )
        case "NOT":
            return lambda batch: value_of(TRUE - truth_of(first(batch)))
        case "IS NULL":
            return lambda batch: predicates.is_null(first(batch))
        case "IS NOT NULL":
            return lambda batch: value_of(TRUE - truth_of(predicates.is_null(first(batch))))
        case "IN":
            return membership.evaluator(*operands)
        case "label":
            return lambda batch: has_labels(batch.run, first(batch), labels)
        case "IS NODE":
            return lambda batch: elements.is_node(batch.run, first(batch), batch.size)
    return functools.partial(_case, operands)


def _guarded(add: Evaluator) -> Evaluator:
    def evaluate(batch: Batch) -> Any:
        total = add(batch)
        return batch.run.guard(total) if type(total) in (str, list, Column) else total

    return evaluate


def _is_simple(expression: Expression) -> bool:
    """Whether it is made of operators alone, and so takes little time whatever the values."""
    return all(isinstance(part, Operation) or tree.is_plain(part) for part in tree.walk(expression))


def _junction(operator: str, operands: list[Evaluator], are_simple: list[bool]) -> Evaluator:
    """A simple test is tried on all rows, which is cheaper than picking out those that are still open."""
    decided, combine = (FALSE, np.minimum) if operator == "AND" else (TRUE, np.maximum)

    def evaluate(batch: Batch) -> Any:
        truth: Any = TRUE - decided
        for operand, is_simple in zip(operands, are_simple, strict=True):
            if type(truth) is int:
                other = truth_of(operand(batch))
                if type(other) is int and other == decided:
                    return value_of(other)
                if type(other) is not int:
                    truth = combine(truth, other)
                elif other == UNKNOWN:
                    truth = UNKNOWN
                continue
            batch.run.budget.check()
            if is_simple:  # If it fails, that may be on a row that never reaches it.
                with contextlib.suppress(Problem, LimitError):
                    truth = combine(truth, truth_of(operand(batch)))
                    continue
            if len(rows := np.flatnonzero(truth != decided)):
                truth[rows] = combine(truth[rows], truth_of(operand(batch.take(rows))))
        return value_of(truth)

    return evaluate


def _xor(left: Any, right: Any) -> Any:
    return np.where((left == UNKNOWN) | (right == UNKNOWN), UNKNOWN, left ^ right)[()]


def _case(operands: list[Evaluator], batch: Batch) -> Any:
    parts, rows, rest = [], None, batch
    for condition, result in zip(operands[:-1:2], operands[1::2], strict=True):
        holds = is_true(condition(rest))
        if holds is False or (holds is not True and not holds.any()):
            continue
        if holds is True or holds.all():
            break
        rows = np.arange(batch.size) if rows is None else rows
        parts.append((rows[holds], result(batch.take(rows[holds]))))
        rest = batch.take(rows := rows[~holds])
    else:
        result = operands[-1]
    return result(rest) if rows is None else scatter([*parts, (rows, result(rest))], batch.size)


def _coalesce(operands: list[Evaluator], batch: Batch) -> Any:
    parts, rows, rest = [], None, batch
    for operand in operands:
        if (value := operand(rest)) is None:
            continue
        nulls = nulls_of(value)
        if nulls is None or not nulls.any():
            return value if rows is None else scatter([*parts, (rows, value)], batch.size)
        rows = np.arange(batch.size) if rows is None else rows
        parts.append((rows[~nulls], value.take(~nulls)))
        rest = batch.take(rows := rows[nulls])
    return scatter(parts, batch.size)


def _function(call: tree.FunctionCall, operands: list[Evaluator]) -> Evaluator:
    if call.name == "coalesce":
        return functools.partial(_coalesce, operands)
    function = FUNCTIONS[call.name]
    if call.name in RANDOM:
        draw = function.on_values
        return lambda batch: draw() if batch.size == 1 else Column.of([draw() for _ in range(batch.size)])
    return lifted(call.at, operands, function.apply, function.on_vectors, takes_run=True)
