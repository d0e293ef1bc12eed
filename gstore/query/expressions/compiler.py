"""From a bound expression to a function of a batch."""

import functools
from collections.abc import Callable, Sequence

from gstore.query.expressions import (
    arithmetic,
    comparisons,
    containers,
    elements,
    iteration,
    logic,
    membership,
    paths,
    text,
)
from gstore.query.expressions.analysis import is_cheap_test
from gstore.query.expressions.batch import Batch, Datum, Evaluator, guarded
from gstore.query.expressions.dispatch import Application, Forms
from gstore.query.expressions.functions import FUNCTIONS, RANDOM
from gstore.query.problem import Problem
from gstore.query.slots import Slot, slot_of
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation
from gstore.vectors.objects import vector_of

_FORMS = text.TESTS | {
    "negate": arithmetic.NEGATION,
    "subscript": containers.SUBSCRIPT,
    "slice": containers.SLICE,
    "list": containers.LIST,
    "merge": containers.MERGED_MAPS,
}
_GIVING_ANY_VALUE = ("property", "subscript", "case", "+")


class Compiler:
    """`subquery` gives a subquery's evaluator. In a statement that `deletes`, any look-up may fail."""

    def __init__(self, subquery: Callable[[tree.Subquery], Evaluator], deletes: bool) -> None:
        self._subquery = subquery
        self._deletes = deletes
        self._property_slots: dict[tuple[Slot, str], Slot] = {}

    def is_cheap(self, condition: Expression) -> bool:
        """Whether it is quick and cannot fail, and so may be tested on rows that would not reach it."""
        return not self._deletes and is_cheap_test(condition)

    def condition(self, expression: Expression) -> Evaluator:
        """A value that might be no boolean goes through AND, which says where it stands if it is none."""
        is_checked = isinstance(expression, Operation) and expression.operator not in _GIVING_ANY_VALUE
        return self.compile(expression if is_checked else Operation(expression.at, "AND", (expression,)))

    def compile(self, expression: Expression) -> Evaluator:
        if isinstance(expression, tree.Variable):
            slot = slot_of(expression)
            return lambda batch: batch[slot]
        if isinstance(expression, tree.Literal):
            value = expression.value
            return lambda _: value
        if isinstance(expression, tree.Parameter):
            name = expression.name
            return lambda batch: batch.context.parameters[name]
        if isinstance(expression, tree.Subquery):
            return self._subquery(expression)
        operands = [self.compile(operand) for operand in expression.operands]
        if isinstance(expression, tree.Binding):
            return _placed(iteration.evaluator(expression, operands), expression.at)
        if isinstance(expression, tree.FunctionCall):
            return _function(expression, operands)
        assert isinstance(expression, Operation)
        if expression.operator == "property":
            return self._property(expression, operands[0])
        if (forms := _forms_of(expression)) is None:
            return _placed(self._batch_operation(expression, operands), expression.at)
        apply = Application(forms).evaluator(operands, expression.at)
        return _guarded(apply) if expression.operator == "+" else apply

    def _property(self, expression: Operation, subject: Evaluator) -> Evaluator:
        """A variable's property gets a slot of its own, since conditions often name it many times."""
        key, (operand,) = expression.detail, expression.operands
        if not isinstance(operand, tree.Variable):
            return _placed(
                lambda batch: elements.property_of(batch.context, subject(batch), key), expression.at
            )
        owner = slot_of(operand)
        slot = self._property_slots.setdefault((owner, key), Slot(f"\ud800.{len(self._property_slots)}"))

        def evaluate(batch: Batch) -> Datum:
            if slot in batch:
                return batch[slot]
            try:
                value = batch[slot] = elements.property_of(batch.context, batch[owner], key)
            except Problem as problem:
                problem.place(expression.at)
                raise
            return value

        return evaluate

    def _batch_operation(self, expression: Operation, operands: Sequence[Evaluator]) -> Evaluator:
        """The operations that are more than a function of their operands' values."""
        if expression.operator in paths.OPERATIONS:
            return functools.partial(paths.OPERATIONS[expression.operator], operands)
        first, labels = operands[0], expression.detail
        match expression.operator:
            case "AND" | "OR":
                return logic.junction(
                    expression.operator, operands, list(map(self.is_cheap, expression.operands))
                )
            case "XOR":
                return functools.partial(logic.exclusive_or, operands)
            case "NOT":
                return lambda batch: logic.negation(first(batch))
            case "IS NULL":
                return lambda batch: logic.is_null(first(batch))
            case "IS NOT NULL":
                return lambda batch: logic.negation(logic.is_null(first(batch)))
            case "IN":
                return membership.evaluator(*operands)
            case "label":
                return lambda batch: elements.has_labels(batch.context, first(batch), labels)
            case "IS NODE":
                return lambda batch: elements.is_node(batch.context, first(batch), batch.size)
        return functools.partial(logic.case, operands)


def _forms_of(expression: Operation) -> Forms | None:
    if expression.operator in comparisons.COMPARISONS:
        return comparisons.forms_of(expression.operator)
    if expression.operator in arithmetic.OPERATORS:
        return arithmetic.forms_of(expression.operator)
    return (
        containers.map_forms(expression.detail)
        if expression.operator == "map"
        else _FORMS.get(expression.operator)
    )


def _placed(evaluate: Evaluator, at: int) -> Evaluator:
    def placed(batch: Batch) -> Datum:
        try:
            return evaluate(batch)
        except Problem as problem:
            problem.place(at)
            raise

    return placed


def _guarded(add: Evaluator) -> Evaluator:
    def evaluate(batch: Batch) -> Datum:
        total = add(batch)
        return total if type(total) is int or type(total) is float else guarded(batch.context, total)

    return evaluate


def _function(call: tree.FunctionCall, operands: Sequence[Evaluator]) -> Evaluator:
    if call.name == "coalesce":
        return functools.partial(logic.coalesce, operands)
    function = FUNCTIONS[call.name]
    if call.name in RANDOM:
        draw = function.scalar
        return lambda batch: draw() if batch.size == 1 else vector_of([draw() for _ in range(batch.size)])
    forms = Forms(
        function.apply, function.vector, takes_context=True, propagates_null=not function.takes_null
    )
    return Application(forms).evaluator(operands, call.at)
