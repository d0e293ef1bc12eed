"""The arithmetic operators, on plain values and on numeric columns. Integers are exact or raise."""

import datetime
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.values import NUMBERS, as_text, checked, type_name
from gstore.query.problem import Problem, unsupported, wrong_type

_FLOAT_OPERATIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.power,
}
_EXACT_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta)


def on_values(symbol: str) -> Callable[[Any, Any], Any]:
    exact = _EXACT_OPERATIONS.get(symbol)

    def calculate(left: Any, right: Any) -> Any:
        if type(left) not in NUMBERS or type(right) not in NUMBERS:
            return _on_other_values(symbol, left, right)
        if exact is not None:
            result = exact(left, right)
            return checked(result) if type(result) is int else result
        if type(left) is type(right) is int and symbol != "^":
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


def _on_other_values(symbol: str, left: Any, right: Any) -> Any:
    if left is None or right is None:
        return None
    if symbol == "+":
        if list in (type(left), type(right)):
            return (left if type(left) is list else [left]) + (right if type(right) is list else [right])
        if type(left) in (str, *NUMBERS) and type(right) in (str, *NUMBERS):
            return as_text(left) + as_text(right)
    if isinstance(left, _TEMPORAL) or isinstance(right, _TEMPORAL):
        raise unsupported("arithmetic on dates and times")
    raise wrong_type(f"{symbol} cannot be applied to {type_name(left)} and {type_name(right)}")


def negate(value: Any) -> Any:
    if value is not None and type(value) not in NUMBERS:
        raise wrong_type(f"- needs a number, not {type_name(value)}")
    return checked(-value) if type(value) is int else value if value is None else -value


def number_kind(value: Any) -> str | None:
    """ "i" or "f" for a number or a column of numbers."""
    if type(value) is Column:
        return kind if (kind := value.values.dtype.kind) in "if" else None
    if type(value) is int:
        return "i" if -(2**63) <= value < 2**63 else None
    return "f" if type(value) is float else None


def magnitude(numbers: Any) -> int:
    """The largest absolute value among integers."""
    if type(numbers) is int:
        return abs(numbers)
    return max(int(numbers.max()), -int(numbers.min()))


def unmasked(left: Any, right: Any) -> tuple[Any, Any, np.ndarray | None]:
    """The arrays or numbers of two operands, and where either is null."""
    nulls = None
    if type(left) is Column:
        left, nulls = left.values, left.nulls
    if type(right) is Column:
        if right.nulls is not None:
            nulls = right.nulls if nulls is None else nulls | right.nulls
        right = right.values
    return left, right, nulls


def on_columns(symbol: str, left: Any, right: Any) -> Any:
    kinds = (number_kind(left), number_kind(right))
    if None in kinds:
        return NotImplemented
    left, right, nulls = unmasked(left, right)
    if "f" in kinds or symbol == "^":
        with np.errstate(all="ignore"):
            return Column(_FLOAT_OPERATIONS[symbol](left, right, dtype=np.float64), nulls)
    if symbol in _EXACT_OPERATIONS:
        bound = magnitude(left) * magnitude(right) if symbol == "*" else magnitude(left) + magnitude(right)
        return Column(_EXACT_OPERATIONS[symbol](left, right), nulls) if bound < 2**63 else NotImplemented
    if nulls is not None:
        right = np.where(nulls, 1, right)
    if not np.all(right) or magnitude(left) == 2**63:
        return NotImplemented
    remainder = np.fmod(left, right)
    return Column(remainder if symbol == "%" else (left - remainder) // right, nulls)


def negate_column(value: Any) -> Any:
    return on_columns("*", value, -1)
