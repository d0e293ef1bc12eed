"""The arithmetic operators. Integers are exact or raise."""

import datetime
import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gstore.query.expressions import text
from gstore.query.expressions.batch import Datum, spread
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Forms
from gstore.query.problem import Problem, unsupported, wrong_type
from gstore.types.logical import FLOAT, INTEGER, as_text, type_name
from gstore.types.values import NUMBERS, Value, checked
from gstore.vectors.base import Vector, either
from gstore.vectors.combining import appended
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, integers

OPERATORS = ("+", "-", "*", "/", "%", "^")

_FLOAT_OPERATIONS: dict[str, np.ufunc] = dict(
    zip(OPERATORS, [np.add, np.subtract, np.multiply, np.divide, np.fmod, np.power], strict=True)
)
_EXACT_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta)


class Numbers(NamedTuple):
    """A number or a vector of numbers, in a form that NumPy takes either way."""

    values: np.ndarray | np.number
    nulls: np.ndarray | None
    are_floats: bool


def numbers_in(datum: Datum) -> Numbers | None:
    if isinstance(datum, PrimitiveVector):
        return (
            Numbers(datum.values, datum.nulls, datum.type is FLOAT)
            if datum.type in (INTEGER, FLOAT)
            else None
        )
    if type(datum) is int and -(2**63) <= datum < 2**63:
        return Numbers(np.int64(datum), None, False)
    return Numbers(np.float64(datum), None, True) if type(datum) is float else None


def magnitude(numbers: np.ndarray | np.number) -> int:
    """The largest absolute value among integers."""
    return max(int(numbers.max(initial=0)), -int(numbers.min(initial=0)))


def forms_of(symbol: str) -> Forms:
    return Forms(_scalar_form(symbol), functools.partial(_on_vectors, symbol))


def _scalar_form(symbol: str) -> Callable[..., Value]:
    exact = _EXACT_OPERATIONS.get(symbol)

    def calculate(left: float, right: float) -> Value:
        if type(left) not in NUMBERS or type(right) not in NUMBERS:
            return _on_other_values(symbol, left, right)
        if exact is not None:
            result = exact(left, right)
            return checked(result) if type(result) is int else result
        if type(left) is int and type(right) is int and symbol != "^":
            return _divide_integers(symbol, left, right)
        with np.errstate(all="ignore"):
            return float(_FLOAT_OPERATIONS[symbol](float(left), float(right)))

    return calculate


def _divide_integers(symbol: str, left: int, right: int) -> int:
    """The quotient is cut towards zero, so the remainder has the sign of `left`."""
    if right == 0:
        raise Problem("an integer was divided by zero", kind="ArithmeticError")
    quotient = abs(left) // abs(right) * (-1 if (left < 0) != (right < 0) else 1)
    return checked(quotient) if symbol == "/" else left - quotient * right


def _on_other_values(symbol: str, left: Value, right: Value) -> Value:
    if left is None or right is None:
        return None
    if symbol == "+":
        if list in (type(left), type(right)):
            return [*(left if type(left) is list else [left]), *(right if type(right) is list else [right])]
        if type(left) in (str, *NUMBERS) and type(right) in (str, *NUMBERS):
            return as_text(left) + as_text(right)
    if isinstance(left, _TEMPORAL) or isinstance(right, _TEMPORAL):
        raise unsupported("arithmetic on dates and times")
    raise wrong_type(f"{symbol} cannot be applied to {type_name(left)} and {type_name(right)}")


def _on_vectors(symbol: str, context: ExecutionContext, first: Datum, second: Datum) -> Vector | None:
    left, right = numbers_in(first), numbers_in(second)
    if left is None or right is None:
        return (
            (_joined_lists(context, first, second) or text.joined(context, first, second))
            if symbol == "+"
            else None
        )
    nulls = either(left.nulls, right.nulls)
    if left.are_floats or right.are_floats or symbol == "^":
        with np.errstate(all="ignore"):
            return PrimitiveVector(
                FLOAT, _FLOAT_OPERATIONS[symbol](left.values, right.values, dtype=float), nulls
            )
    if symbol in _EXACT_OPERATIONS:
        bound = (operator.mul if symbol == "*" else operator.add)(
            magnitude(left.values), magnitude(right.values)
        )
        return (
            integers(_EXACT_OPERATIONS[symbol](left.values, right.values), nulls) if bound < 2**63 else None
        )
    divisors = right.values if nulls is None else np.where(nulls, 1, right.values)
    if not np.all(divisors) or magnitude(left.values) == 2**63:
        return None
    if left.values.min() >= 0 and divisors.min() > 0:  # Rounding down is quicker, and here the same.
        quotients = np.floor_divide(left.values, divisors)
        return integers(quotients if symbol == "/" else left.values - quotients * divisors, nulls)
    remainders = np.fmod(left.values, divisors)
    return integers(remainders if symbol == "%" else (left.values - remainders) // divisors, nulls)


def _joined_lists(context: ExecutionContext, *data: Datum) -> Vector | None:
    """`+` where one side is a list. A value of a known other type counts as a list of itself."""
    size = next(len(datum) for datum in data if isinstance(datum, Vector))
    if not any(isinstance(datum, ListVector | list) for datum in data):
        return None
    vectors = [spread(datum, size) for datum in data]
    if any(vector.type is None for vector in vectors):
        return None
    lists = [
        each if isinstance(each, ListVector) else ListVector.of_offsets(np.arange(size + 1), each, each.nulls)
        for each in vectors
    ]
    context.budget.require(64 * sum(int(each.lengths().sum()) for each in lists), "a value of this query")
    return appended(lists)


def _negate(value: Value) -> Value:
    if type(value) is int:
        return checked(-value)
    if type(value) is float:
        return -value
    if value is not None:
        raise wrong_type(f"- needs a number, not {type_name(value)}")
    return None


NEGATION = Forms(_negate, lambda context, vector: _on_vectors("*", context, vector, -1))
