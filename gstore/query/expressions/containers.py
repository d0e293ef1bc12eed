"""Lists and maps: subscripts, slices, and walking over the items of the lists in a vector."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.batch import Run
from gstore.query.expressions.elements import property_of
from gstore.query.expressions.values import EdgeRef, NodeRef, type_name
from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, Nested, scatter, vector_of
from gstore.query.problem import wrong_argument, wrong_type

_BYTES_PER_LISTED_INTEGER = 40


def subscript(run: Run, subject: Any, index: Any) -> Any:
    if subject is None or index is None:
        return None
    if type(subject) is list:
        if type(index) is not int:
            raise wrong_type(f"a list's index must be an integer, not {type_name(index)}")
        return subject[index] if -len(subject) <= index < len(subject) else None
    if type(subject) not in (dict, NodeRef, EdgeRef):
        raise wrong_type(f"{type_name(subject)} cannot be indexed")
    if type(index) is not str:
        raise wrong_type(f"a key must be a string, not {type_name(index)}")
    return property_of(run, subject, index)


def subscript_column(subject: Any, index: Any) -> Any:
    if type(subject) is not Nested or type(index) is not int or abs(index) >= 2**62:
        return NotImplemented
    places = (subject.stops if index < 0 else subject.starts) + index
    rows = np.flatnonzero((subject.starts <= places) & (places < subject.stops))
    return scatter([(rows, subject.items.take(places[rows]))], len(subject))


def slice_of(subject: Any, start: Any, stop: Any) -> Any:
    if subject is None or start is None or stop is None:
        return None
    if type(subject) is not list:
        raise wrong_type(f"only a list can be sliced, not {type_name(subject)}")
    if type(start) is not int or type(stop) is not int:
        raise wrong_type("the bounds of a slice must be integers")
    return subject[start:stop]


def range_of(*arguments: Any) -> range | None:
    if None in arguments:
        return None
    for argument in arguments:
        if type(argument) is not int:
            raise wrong_argument(f"range() takes integers, not {type_name(argument)}")
    start, stop, step = (*arguments, 1)[:3]
    if step == 0:
        raise wrong_argument("the step of range() cannot be 0")
    return range(start, stop + (1 if step > 0 else -1), step)


def listed_range(run: Run, *arguments: Any) -> list[int] | None:
    numbers = range_of(*arguments)
    if numbers is None:
        return None
    count = (numbers.stop - numbers.start) // numbers.step
    run.budget.require(count * _BYTES_PER_LISTED_INTEGER, "this range()")
    listed: list[int] = []
    for piece in range_pieces(numbers):
        run.budget.check()
        listed += piece.to_list()
    return listed


def range_pieces(numbers: range) -> Iterator[Column]:
    while piece := numbers[:BATCH_ROWS]:
        # The product may wrap around, but then so does the sum, back to its true value.
        yield Column(np.arange(len(piece)) * piece.step + piece.start)
        numbers = numbers[BATCH_ROWS:]


def as_lists(value: Any, size: int, lone_items: bool = False) -> tuple[Nested, np.ndarray | None]:
    """The lists of a vector or plain value, with empty ones for nulls, and the mask of those nulls.

    With `lone_items`, any other value counts as a list of itself.
    """
    if type(value) is Nested:
        return value, None
    rows = value.to_list() if type(value) in VECTORS else [value]
    items: list[Any] = []
    spans: dict[int, tuple[int, int]] = {id(None): (0, 0)}  # By identity: rows often share one list.
    for row in rows:
        if id(row) not in spans:
            if type(row) is not list and not lone_items:
                raise wrong_type(f"expected a list, not {type_name(row)}")
            start = len(items)
            items += row if type(row) is list else [row]
            spans[id(row)] = (start, len(items))
    starts, stops = np.array([spans[id(row)] for row in rows]).repeat(size // len(rows), axis=0).T
    nulls = np.array([row is None for row in rows]).repeat(size // len(rows))
    return Nested(starts, stops, vector_of(items)), nulls if nulls.any() else None
