"""The six comparison operators."""

import functools
import operator
from collections.abc import Callable

import numpy as np

from gstore.query.expressions import text
from gstore.query.expressions.arithmetic import magnitude, numbers_in
from gstore.query.expressions.batch import Datum
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Forms
from gstore.types.logical import NULL, TYPES
from gstore.types.ordering import compare, equals
from gstore.types.values import EdgeRef, NodeRef, Value
from gstore.vectors.base import Vector, either
from gstore.vectors.buffers import bits_of
from gstore.vectors.combining import repeated
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.primitive import PrimitiveVector, booleans, null_vector
from gstore.vectors.strings import DictionaryVector

COMPARISONS: dict[str, Callable] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_IN_ARROW = {
    "=": "equal",
    "<>": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}


@functools.cache
def forms_of(symbol: str) -> Forms:
    test = COMPARISONS[symbol]

    def equality(context: ExecutionContext, left: Value, right: Value) -> Value:
        return None if (equal := equals(left, right, context.budget)) is None else test(equal, True)

    def inequality(context: ExecutionContext, left: Value, right: Value) -> Value:
        return None if (order := compare(left, right, context.budget)) is None else test(order, 0)

    scalar = equality if symbol in ("=", "<>") else inequality
    return Forms(scalar, lambda _, left, right: compare_vectors(symbol, left, right), takes_context=True)


def compare_vectors(symbol: str, left: Datum, right: Datum) -> PrimitiveVector | None:
    if not isinstance(left, Vector):
        return compare_vectors(MIRRORED[symbol], right, left)
    right_type, right_nulls = (
        (right.type, right.nulls) if isinstance(right, Vector) else (TYPES[type(right)], None)
    )
    if left.type is None or right_type is None:
        return None
    nulls = either(left.nulls, right_nulls)
    if left.type.rank == right_type.rank:
        answers = _compare_alike(symbol, left, right)
        return None if answers is None else booleans(answers, nulls)
    if right_type is NULL or symbol not in ("=", "<>"):
        return null_vector(len(left))
    return booleans(np.full(len(left), symbol == "<>"), nulls)


def _compare_alike(symbol: str, left: Vector, right: Datum) -> np.ndarray | None:
    """For values of one type, or numbers."""
    test = COMPARISONS[symbol]
    if (first := numbers_in(left)) and (second := numbers_in(right)):
        whole = second if first.are_floats else first
        if first.are_floats != second.are_floats and magnitude(whole.values) > 2**53:
            return None  # NumPy would round the integers to floats.
        return test(first.values, second.values)
    if isinstance(left, PrimitiveVector):
        if isinstance(right, PrimitiveVector):
            return test(left.values, right.values)
        return test(left.values, right if left.type.number_of is None else left.type.number_of(right))
    if isinstance(left, DictionaryVector):
        return _compare_codes(symbol, left, right)
    if (operands := text.arrow_operands(left, right)) is not None:
        import pyarrow.compute as pc

        return bits_of(pc.call_function(_IN_ARROW[symbol], operands))
    if symbol not in ("=", "<>"):
        return None
    if isinstance(left, NodeVector) and isinstance(right, NodeVector | NodeRef):
        return test(left.numbers, right.number if isinstance(right, NodeRef) else right.numbers)
    right = repeated(right, 1) if type(right) is EdgeRef else right
    if isinstance(left, EdgeVector) and isinstance(right, EdgeVector):
        return test(left.same_as(right), True)
    return None


def _compare_codes(symbol: str, left: DictionaryVector, right: Datum) -> np.ndarray | None:
    dictionary, test = left.dictionary, COMPARISONS[symbol]
    if isinstance(right, DictionaryVector) and right.dictionary is dictionary:
        is_exact = dictionary.is_distinct if symbol in ("=", "<>") else dictionary.is_sorted
        return test(left.codes, right.codes) if is_exact else None
    if not dictionary.is_sorted or not isinstance(right, str | bytes):
        return None
    start, stop = dictionary.places_of(right)
    if symbol in ("=", "<>"):
        return test(left.codes, start if start < stop else -1)
    return test(left.codes, start if symbol in ("<", ">=") else stop - 1)
