"""Cypher's values, and its four ways to compare them: equality, comparison, equivalence and order.

A value is None, a bool, int, float, str, bytes, date, datetime, time, timedelta, list or dict of exactly that
type, or a reference into the graph. Values are never changed in place, so they may be shared.
"""

import datetime
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gstore.errors import LimitError
from gstore.runtime.budget import Budget


class NodeRef(NamedTuple):
    number: int


class EdgeRef(NamedTuple):
    """`layer` is a number within one run. On an undirected layer, `source` is the lower node."""

    layer: int
    source: int
    target: int
    ordinal: int


class PathRef(NamedTuple):
    nodes: tuple[NodeRef, ...]
    edges: tuple[EdgeRef, ...]


NUMBERS = (int, float)
CLOCKED = (datetime.datetime, datetime.time)

# In the order in which ORDER BY puts the types. Integers and floats sort together.
TYPE_NAMES: dict[type, str] = {
    dict: "a map",
    NodeRef: "a node",
    EdgeRef: "a relationship",
    list: "a list",
    PathRef: "a path",
    datetime.datetime: "a datetime",
    datetime.date: "a date",
    datetime.time: "a time",
    datetime.timedelta: "a duration",
    bytes: "bytes",
    str: "a string",
    bool: "a boolean",
    int: "an integer",
    float: "a float",
    type(None): "null",
}
_RANKS = {kind: rank for rank, kind in enumerate(TYPE_NAMES)}
_NAN_RANK, _RANKS[float] = _RANKS[float], _RANKS[int]
_SHORT_LIST = 8
_ITEMS_PER_CHECK = 4096
_PLAINLY_EQUAL = frozenset({int, str, NodeRef})
_COMPARABLE = frozenset({str, bool, bytes, datetime.date, datetime.timedelta, *CLOCKED})


def type_name(value: Any) -> str:
    return TYPE_NAMES[type(value)]


def type_names(kinds: Iterable[type]) -> str:
    *others, last = [TYPE_NAMES[kind] for kind in kinds]
    return f"{', '.join(others)} or {last}" if others else last


def checked(integer: int) -> int:
    if not -(2**63) <= integer < 2**63:
        raise LimitError("integer overflow: a result does not fit in 64 bits")
    return integer


def zoned(moment: Any) -> Any:
    """A datetime or time that was stored without a zone counts as UTC."""
    return moment.replace(tzinfo=datetime.UTC) if moment.tzinfo is None else moment


def paced(items: Sequence[Any], budget: Budget) -> Iterable[Any]:
    """For a walk over one value, which by its length or by sharing its parts may outlast any time limit."""
    budget.check()
    if len(items) <= _ITEMS_PER_CHECK:
        return items
    starts = range(0, len(items), _ITEMS_PER_CHECK)
    return itertools.chain.from_iterable(paced(items[at : at + _ITEMS_PER_CHECK], budget) for at in starts)


def equals(left: Any, right: Any, budget: Budget) -> bool | None:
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
            map(equals, paced(left, budget), right, itertools.repeat(budget))
        )
    if kind is dict:
        return left.keys() == right.keys() and equals(list(left.values()), list(map(right.get, left)), budget)
    return zoned(left) == zoned(right) if kind in CLOCKED else left == right


def are_plainly_equal(some: list[Any], others: list[Any]) -> bool:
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


def compare(left: Any, right: Any, budget: Budget) -> float | None:
    """Below, at or above zero. NaN, which fails every test, if a side is NaN. None if they don't compare."""
    kind = type(left)
    if kind in NUMBERS and type(right) in NUMBERS:
        return 0 if left == right else (left > right) - (left < right) or math.nan
    if kind is not type(right):
        return None
    if kind is list:
        for left_item, right_item in zip(paced(left, budget), right, strict=False):
            if not equals(left_item, right_item, budget):
                return compare(left_item, right_item, budget)
        return len(left) - len(right)
    if kind in CLOCKED:
        left, right = zoned(left), zoned(right)
    return (left > right) - (left < right) if kind in _COMPARABLE else None


def order_key(value: Any, budget: Budget) -> tuple[Any, ...]:
    """A hashable key that sorts as ORDER BY does. Keys are equal for values that DISTINCT treats as one."""
    kind = type(value)
    if kind is list:
        value = tuple(map(order_key, paced(value, budget), itertools.repeat(budget)))
    elif kind is dict:
        value = tuple((key, order_key(value[key], budget)) for key in paced(sorted(value), budget))
    elif kind is PathRef:
        value = (value.nodes[0], *zip(value.edges, value.nodes[1:], strict=True))
    elif kind in CLOCKED:
        value = zoned(value)
    elif value is None or value != value:
        return (_RANKS[kind] if value is None else _NAN_RANK,)
    return _RANKS[kind], value


def as_text(value: Any) -> str:
    """A boolean, number, string or temporal value, as toString() gives it."""
    if type(value) is bool:
        return "true" if value else "false"
    if type(value) is float and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if type(value) in (datetime.date, *CLOCKED):
        return value.isoformat().replace("+00:00", "Z")
    return str(value)


def size_of(value: Any) -> int:
    """About how many bytes a value takes, counting shared parts each time. Containers are only sampled."""
    kind = type(value)
    if kind is str or kind is bytes:
        return 56 + len(value)
    if kind is PathRef:
        return 200 * len(value.nodes)
    if kind is dict:
        return 200 + size_of(list(value.values()))
    if kind is not list or not value:
        return 40
    sample = value[:: len(value) // 8 + 1]
    # Only one container is entered, so that deep sharing costs no exponential time.
    container = next((item for item in sample if type(item) in (list, dict)), None)
    inner = 0 if container is None else size_of(container)
    total = sum(inner if type(item) in (list, dict) else size_of(item) for item in sample)
    return 56 + total * len(value) // len(sample)
