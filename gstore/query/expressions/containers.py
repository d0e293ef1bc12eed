"""Lists and maps: building them, subscripts, slices and ranges."""

from collections.abc import Iterator

import numpy as np

from gstore.query.expressions import batch
from gstore.query.expressions.batch import Datum, spread
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Forms
from gstore.query.expressions.elements import property_of
from gstore.query.problem import wrong_argument, wrong_type
from gstore.types.logical import EDGE, INTEGER, MAP, NODE, type_name
from gstore.types.values import EdgeRef, NodeRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.combining import concatenate, take_or_null
from gstore.vectors.nested import ListVector, MapVector
from gstore.vectors.objects import lists_of
from gstore.vectors.primitive import PrimitiveVector, integers

_BYTES_PER_LISTED_INTEGER = 40
_FAR = 2**62  # No list is as long, and an index within it cannot overflow.


def _spread_all(data: tuple[Datum, ...]) -> list[Vector]:
    size = next(len(datum) for datum in data if isinstance(datum, Vector))
    return [spread(datum, size) for datum in data]


def _lists(_: ExecutionContext, *items: Datum) -> Vector:
    columns = _spread_all(items)
    size, width = len(columns[0]), len(columns)
    interleaved = concatenate(columns).take(np.arange(size * width).reshape(width, size).T.ravel())
    return ListVector.of_offsets(np.arange(size + 1) * width, interleaved)


LIST = Forms(lambda *items: list(items), _lists, propagates_null=False)


def map_forms(keys: tuple[str, ...]) -> Forms:
    return Forms(
        lambda *values: dict(zip(keys, values)),  # noqa: B905 (a keyword doubles the time)
        lambda _, *values: MapVector(dict(zip(keys, _spread_all(values), strict=True))),
        propagates_null=False,
    )


MERGED_MAPS = Forms(dict.__or__)


def _subscript(context: ExecutionContext, subject: Value, index: Value) -> Value:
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
    return batch.single(property_of(context, subject, index))


def subscript_vector(context: ExecutionContext, subject: Datum, index: Datum) -> Vector | None:
    if isinstance(subject, Vector) and subject.type in (NODE, EDGE, MAP) and type(index) is str:
        return spread(property_of(context, subject, index), len(subject))
    if isinstance(index, PrimitiveVector) and index.type is INTEGER:
        subject, indexes, nulls = spread(subject, len(index)), index.values.clip(-_FAR, _FAR), index.nulls
    elif type(index) is int:
        indexes, nulls = np.array(max(min(index, _FAR), -_FAR)), None
    else:
        return None
    if not isinstance(subject, ListVector):
        return None
    places = np.where(indexes < 0, subject.stops, subject.starts) + indexes
    is_inside = (subject.starts <= places) & (places < subject.stops)
    return take_or_null(subject.items, np.where(is_inside, places, -1)).masked(nulls)


SUBSCRIPT = Forms(_subscript, subscript_vector, takes_context=True)


def _slice(subject: Value, start: Value, stop: Value) -> Value:
    if subject is None or start is None or stop is None:
        return None
    if type(subject) is not list:
        raise wrong_type(f"only a list can be sliced, not {type_name(subject)}")
    if type(start) is not int or type(stop) is not int:
        raise wrong_type("the bounds of a slice must be integers")
    return subject[start:stop]


def slice_vector(_: ExecutionContext, lists: Datum, start: Datum, stop: Datum = _FAR) -> Vector | None:
    if not isinstance(lists, ListVector) or type(start) is not int or type(stop) is not int:
        return None
    starts, stops = (
        ((lists.stops if at < 0 else lists.starts) + max(min(at, _FAR), -_FAR)).clip(
            lists.starts, lists.stops
        )
        for at in (start, stop)
    )
    return ListVector(starts, np.maximum(starts, stops), lists.items, lists.nulls)


SLICE = Forms(_slice, slice_vector)


def reversed_lists(lists: ListVector) -> Vector:
    offsets, items = lists.flattened()
    backwards = items.take(np.arange(len(items))[::-1].copy())
    return ListVector(len(items) - offsets[1:], len(items) - offsets[:-1], backwards, lists.nulls)


def range_of(*arguments: Value) -> range | None:
    if None in arguments:
        return None
    numbers = [argument for argument in arguments if type(argument) is int]
    if len(numbers) < len(arguments):
        wrong = next(argument for argument in arguments if type(argument) is not int)
        raise wrong_argument(f"range() takes integers, not {type_name(wrong)}")
    start, stop, step = (*numbers, 1)[:3]
    if step == 0:
        raise wrong_argument("the step of range() cannot be 0")
    return range(start, stop + (1 if step > 0 else -1), step)


def listed_range(context: ExecutionContext, *arguments: Value) -> Value:
    numbers = range_of(*arguments)
    if numbers is None:
        return None
    count = (numbers.stop - numbers.start) // numbers.step
    context.budget.require(count * _BYTES_PER_LISTED_INTEGER, "this range()")
    listed: list[Value] = []
    for piece in range_pieces(numbers):
        context.budget.check()
        listed += piece.to_list()
    return listed


def range_pieces(numbers: range) -> Iterator[Vector]:
    while piece := numbers[: batch.BATCH_ROWS]:
        # The product may wrap around, but then so does the sum, back to its true value.
        yield integers(np.arange(len(piece)) * piece.step + piece.start)
        numbers = numbers[batch.BATCH_ROWS :]


def as_lists(datum: Datum, size: int, lone_items: bool = False) -> ListVector:
    """With `lone_items`, any value that is no list and not null counts as a list of itself."""
    if isinstance(datum, ListVector):
        return datum
    rows: list[list[Value] | None] = []
    for row in datum.to_list() if isinstance(datum, Vector) else [datum]:
        if row is not None and type(row) is not list and not lone_items:
            raise wrong_type(f"expected a list, not {type_name(row)}")
        rows.append(row if row is None or type(row) is list else [row])
    lists = lists_of(rows)
    return lists if len(rows) == size else lists.take(np.zeros(size, np.intp))
