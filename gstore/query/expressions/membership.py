"""The operator IN: true if an item equals the value, else null if one might, else false."""

import functools
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.arithmetic import number_kind
from gstore.query.expressions.batch import Batch, Evaluator, Run
from gstore.query.expressions.lifting import row_by_row
from gstore.query.expressions.predicates import FALSE, compare_columns, comparison, truth_of, value_of
from gstore.query.expressions.values import all_true, are_plainly_equal, order_key, paced, type_name
from gstore.query.expressions.vectors import VECTORS, Nested, Nodes, Texts, nulls_of, vector_of
from gstore.query.problem import wrong_type

_equals, _differs = comparison("="), comparison("<>")


def evaluator(needle: Evaluator, haystack: Evaluator) -> Evaluator:
    def evaluate(batch: Batch) -> Any:
        run, value, items = batch.run, needle(batch), haystack(batch)
        if type(items) is Nested:
            return _in_own_lists(run, value, items)
        if type(items) is not list:
            if type(items) in VECTORS or type(value) in VECTORS:
                return row_by_row(run, batch.size, functools.partial(_is_member, run), [value, items])
            return _is_member(run, value, items)
        members: Any = run.memo.get(needle)
        is_reused = members is not None and members.items is items
        if not is_reused:
            members = run.memo[needle] = _Members(run, items)
        if type(value) in VECTORS:
            return members.has_each(run, value)
        return members.has(run, value) if is_reused else _is_member(run, value, items)

    return evaluate


def _is_member(run: Run, value: Any, items: Any) -> bool | None:
    if items is None:
        return None
    if type(items) is not list:
        raise wrong_type(f"IN needs a list, not {type_name(items)}")
    if are_plainly_equal([value], items):
        return value in items
    absent = all_true(_differs(run, value, item) for item in paced(items, run.budget))
    return None if absent is None else not absent


def _in_own_lists(run: Run, value: Any, lists: Nested) -> Any:
    truths = np.full(len(lists), FALSE, np.int8)
    for rows, items in lists.pieces():
        run.budget.check()
        values = value.take(rows) if type(value) in VECTORS else value
        if (equal := compare_columns("=", items, values)) is NotImplemented:
            equal = row_by_row(run, len(rows), functools.partial(_equals, run), [items, values])
        np.maximum.at(truths, rows, truth_of(equal))
    return value_of(truths)


class _Members:
    """A list made ready for many tests."""

    def __init__(self, run: Run, items: list[Any]) -> None:
        self.items = items
        self._budget = run.budget

    @functools.cached_property
    def _vector(self) -> Any:
        return vector_of([item for item in self.items if item is not None])

    @functools.cached_property
    def _keys(self) -> set[Any]:
        return {order_key(item, self._budget) for item in paced(self.items, self._budget)}

    def has(self, run: Run, value: Any) -> bool | None:
        if value is None or type(value) in (list, dict):
            return _is_member(run, value, self.items)
        if value == value and order_key(value, run.budget) in self._keys:
            return True
        return None if order_key(None, run.budget) in self._keys else False

    def has_each(self, run: Run, vector: Any) -> Any:
        if not self.items:
            return False
        if type(vector) is type(self._vector) is Nodes:
            found = np.isin(vector.numbers, self._vector.numbers)
        elif type(vector) is Texts and len(self.items) < len(vector):
            texts = [item for item in self.items if type(item) is str]
            codes = [code for text in texts if vector.dictionary[code := vector.place_of(text)] == text]
            found = np.isin(vector.codes, codes)
        elif number_kind(vector) is not None and number_kind(vector) == number_kind(self._vector):
            found = np.isin(vector.values, self._vector.values)
        else:
            return row_by_row(run, len(vector), functools.partial(self.has, run), [vector])
        nulls = nulls_of(vector)
        if len(self._vector) < len(self.items):
            nulls = ~found if nulls is None else nulls | ~found
        return Column(found, nulls)
