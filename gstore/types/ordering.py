"""Cypher's four ways to compare values: equality, comparison, equivalence and order.

A datetime or time without a zone counts as UTC.
"""

import datetime
import itertools
import math
from collections.abc import Iterable
from typing import Any

from gstore.types.logical import NAN_RANK, TYPES
from gstore.types.values import CLOCKED, NUMBERS, Deadline, NodeRef, PathRef, paced

OrderKey = tuple[Any, ...]

_SHORT_LIST = 8
_PLAINLY_EQUAL = frozenset({int, str, NodeRef})
_COMPARABLE = frozenset({str, bool, bytes, datetime.date, datetime.timedelta, *CLOCKED})


def zoned(moment: Any) -> Any:
    return moment.replace(tzinfo=datetime.UTC) if moment.tzinfo is None else moment


def equals(left: Any, right: Any, deadline: Deadline) -> bool | None:
    """Cypher's `=`: null where a null leaves the answer open."""
    if left is None or right is None:
        return None
    kind = type(left)
    if kind is not type(right):
        return kind in NUMBERS and type(right) in NUMBERS and left == right
    if kind is list and len(left) == len(right) > _SHORT_LIST and are_plainly_equal(left, right):
        return left == right
    if kind is list:
        return len(left) == len(right) and all_true(
            map(equals, paced(left, deadline), right, itertools.repeat(deadline))
        )
    if kind is dict:
        return left.keys() == right.keys() and equals(
            list(left.values()), list(map(right.get, left)), deadline
        )
    return zoned(left) == zoned(right) if kind in CLOCKED else left == right


def are_plainly_equal(some: Iterable[object], others: Iterable[object]) -> bool:
    """Whether Python's own quick `==` is right for every pair of an item of each."""
    return _PLAINLY_EQUAL.issuperset(map(type, some)) and _PLAINLY_EQUAL.issuperset(map(type, others))


def all_true(truths: Iterable[bool | None]) -> bool | None:
    result: bool | None = True
    for truth in truths:
        if truth is False:
            return False
        if truth is None:
            result = None
    return result


def compare(left: Any, right: Any, deadline: Deadline) -> float | None:
    """Below, at or above zero. NaN, which fails every test, if a side is NaN. None if they don't compare."""
    kind = type(left)
    if kind in NUMBERS and type(right) in NUMBERS:
        return 0 if left == right else (left > right) - (left < right) or math.nan
    if kind is not type(right):
        return None
    if kind is list:
        for left_item, right_item in zip(paced(left, deadline), right, strict=False):
            if not equals(left_item, right_item, deadline):
                return compare(left_item, right_item, deadline)
        return len(left) - len(right)
    if kind in CLOCKED:
        left, right = zoned(left), zoned(right)
    return (left > right) - (left < right) if kind in _COMPARABLE else None


def order_key(value: Any, deadline: Deadline) -> OrderKey:
    """A hashable key that sorts as ORDER BY does. Keys are equal for values that DISTINCT treats as one."""
    kind = type(value)
    if kind is list:
        value = tuple(map(order_key, paced(value, deadline), itertools.repeat(deadline)))
    elif kind is dict:
        value = tuple((key, order_key(value[key], deadline)) for key in paced(sorted(value), deadline))
    elif kind is PathRef:
        value = (value.nodes[0], *zip(value.edges, value.nodes[1:], strict=True))
    elif kind in CLOCKED:
        value = zoned(value)
    elif value is None or value != value:
        return (TYPES[kind].rank if value is None else NAN_RANK,)
    return TYPES[kind].rank, value
