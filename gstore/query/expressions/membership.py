"""The operator IN: true if an item equals the value, else null if one might, else false."""

import functools

import numpy as np

from gstore.query.expressions import batch as batches
from gstore.query.expressions import comparisons
from gstore.query.expressions.batch import Batch, Datum, Evaluator, taken
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Application, row_by_row
from gstore.query.problem import wrong_type
from gstore.types.logical import LIST, MAP, type_name
from gstore.types.ordering import OrderKey, are_plainly_equal, equals, order_key
from gstore.types.values import Value, paced
from gstore.vectors.base import Vector, either
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import PrimitiveVector, booleans

ROWS_WORTH_HASHING = 64
_SHORT_LIST = 16


def evaluator(needle: Evaluator, haystack: Evaluator) -> Evaluator:
    equality = Application(comparisons.forms_of("="))

    def evaluate(batch: Batch) -> Datum:
        context, sought, items = batch.context, needle(batch), haystack(batch)
        if isinstance(items, ListVector):
            return _in_own_lists(context, equality, sought, items)
        if type(items) is list and items and (isinstance(sought, Vector) or len(items) > _SHORT_LIST):
            members = context.once(equality, (items,), lambda: _Members(context, items))
            return (
                members.have(context, sought) if isinstance(sought, Vector) else members.has(context, sought)
            )
        if isinstance(items, Vector) or isinstance(sought, Vector):
            return row_by_row(context, batch.size, functools.partial(_is_member, context), [sought, items])
        return _is_member(context, sought, items)

    return evaluate


def _is_member(context: ExecutionContext, value: Value, items: Value) -> bool | None:
    if items is None:
        return None
    if type(items) is not list:
        raise wrong_type(f"IN needs a list, not {type_name(items)}")
    if are_plainly_equal([value], items):
        return value in items
    answer: bool | None = False
    for item in paced(items, context.budget):
        if equal := equals(value, item, context.budget):
            return True
        answer = None if equal is None else answer
    return answer


def _in_own_lists(
    context: ExecutionContext, equality: Application, sought: Datum, lists: ListVector
) -> Vector:
    found, unknown = np.zeros(len(lists), np.bool_), np.zeros(len(lists), np.bool_)
    for rows, items in lists.pieces(4 * batches.BATCH_ROWS):
        context.budget.check()
        equal = equality.on_vectors(context, len(rows), [items, taken(sought, rows)])
        assert isinstance(equal, PrimitiveVector)
        if equal.nulls is not None:
            unknown[rows[equal.nulls]] = True
        found[rows[equal.values if equal.nulls is None else equal.values & ~equal.nulls]] = True
    return booleans(found, either(unknown & ~found if unknown.any() else None, lists.nulls))


class _Members:
    """A list, not empty, that is made ready for many tests."""

    def __init__(self, context: ExecutionContext, items: list[Value]) -> None:
        self._items = items
        self._budget = context.budget
        self._tests = 0
        self._absent = None if None in items else False

    @functools.cached_property
    def _keys(self) -> set[OrderKey]:
        return {order_key(item, self._budget) for item in paced(self._items, self._budget)}

    @functools.cached_property
    def _table(self) -> GroupHashTable:
        """Without null and NaN, which equal nothing."""
        table = GroupHashTable(self._budget, 1)
        table.insert([vector_of([item for item in self._items if item is not None and item == item])])
        table.freeze()
        return table

    def has(self, context: ExecutionContext, value: Value) -> bool | None:
        self._tests += 1
        if value is None or type(value) in (list, dict) or self._tests == 1:
            return _is_member(context, value, self._items)
        return (value == value and order_key(value, self._budget) in self._keys) or self._absent

    def have(self, context: ExecutionContext, sought: Vector) -> Vector:
        if sought.type in (None, LIST, MAP) or len(sought) < ROWS_WORTH_HASHING:
            return row_by_row(context, len(sought), functools.partial(self.has, context), [sought])
        found = self._table.find([sought]) >= 0
        return booleans(found, either(sought.nulls, ~found if self._absent is None else None))
