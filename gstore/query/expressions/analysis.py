"""What can be told of a bound expression without evaluating it."""

from gstore.query.expressions.comparisons import COMPARISONS
from gstore.query.expressions.functions import RANDOM
from gstore.query.slots import slot_of
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable
from gstore.types.values import EdgeRef, NodeRef

_TESTS_OF_ANY_VALUES = (*COMPARISONS, "STARTS WITH", "ENDS WITH", "CONTAINS", "IS NULL", "IS NOT NULL")
_TESTS_OF_REPEATS = ("different nodes", "different edges", "different ends")
_LOGIC = ("AND", "OR", "XOR", "NOT")


def is_random(expression: Expression) -> bool:
    """Whether two evaluations may differ. A subquery says so by a call of rand() among its operands."""
    return any(isinstance(part, FunctionCall) and part.name in RANDOM for part in tree.walk(expression))


def has_subquery(expression: Expression) -> bool:
    return any(isinstance(part, tree.Subquery) for part in tree.walk(expression))


def is_cheap_test(expression: Expression) -> bool:
    """Whether it gives a truth value in little time, and fails on no row but those with something deleted."""
    if not isinstance(expression, Operation):
        return False
    if expression.operator in _LOGIC:
        return all(map(is_cheap_test, expression.operands))
    if expression.operator == "label":
        return _is_element(expression.operands[0])
    if expression.operator in _TESTS_OF_ANY_VALUES:
        return all(map(_is_look_up, expression.operands))
    return expression.operator in _TESTS_OF_REPEATS


def _is_look_up(expression: Expression) -> bool:
    if tree.is_operation(expression, "property"):
        return _is_element(expression.operands[0])
    return isinstance(expression, Variable | tree.Literal | tree.Parameter)


def _is_element(expression: Expression) -> bool:
    return isinstance(expression, Variable) and slot_of(expression).type.kind in (NodeRef, EdgeRef)
