"""Property values: which can be stored, how they are written, and how they sort.

Inside storage a list is a tuple, so that nothing a user holds can change a stored value.
"""

import datetime
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from gstore.errors import InputError
from gstore.types.conversion import MOST_PROPERTY_NESTING, PLAIN, Converter
from gstore.types.logical import LIST, TYPES
from gstore.vectors.base import Vector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import vector_of

# Each is written as its ISO text, under its index here. A datetime is a date too, so it comes first.
_TEMPORAL: tuple[Any, ...] = (datetime.datetime, datetime.date, datetime.time)
_DURATION = len(_TEMPORAL)

NUMBERS, TEXTS, _LISTS = 0, 1, 2
_KINDS = {int: NUMBERS, float: NUMBERS, str: TEXTS, bool: 3, bytes: 4, datetime.date: 5}
_KINDS |= {datetime.timedelta: 6, datetime.datetime: 7, datetime.time: 9}
_FIRST_TEMPORAL = _KINDS[datetime.date]

SortKey = tuple[int, Any]


def _refuse(value: Any) -> Any:
    if type(value) is int:
        raise InputError("an integer property must fit in 64 bits")
    raise _refusal("a map" if isinstance(value, dict) else f"a {type(value).__name__}")


def _refusal(kind: str) -> InputError:
    return InputError(
        f"a property cannot hold {kind}; it can hold a boolean, number, text, bytes, date, time or list"
    )


# Gives a value in the form in which storage holds it.
storable = Converter("a property", MOST_PROPERTY_NESTING, _refuse, sequence=tuple).convert


def thaw(value: Any) -> Any:
    """A stored value as users get it."""
    return [thaw(item) for item in value] if type(value) is tuple else value


def thawed_vector(values: Sequence[Any]) -> Vector:
    """The vector of some stored values."""
    return vector_of(list(map(thaw, values)) if tuple in set(map(type, values)) else values)


def stored_values(vector: Vector) -> list[Any]:
    """The values of a storable vector, as a delta holds them."""
    values = vector.to_list()
    return list(map(freeze, values)) if vector.type in (None, LIST) else values


def freeze(value: Any) -> Any:
    return tuple(map(freeze, value)) if type(value) is list else value


def storable_vector(vector: Vector, depth: int = 1) -> Vector:
    """Refuses what a property cannot hold. Objects of one type get the vector of that type."""
    if isinstance(vector, ListVector) and depth < MOST_PROPERTY_NESTING:
        lists = vector.compacted()
        if lists.items.type is not None:
            return ListVector(lists.starts, lists.stops, storable_vector(lists.items, depth + 1), lists.nulls)
    elif vector.type is not None and vector.type is not LIST:
        if vector.type.stored is not None:
            return vector
        if not vector.is_all_null():
            raise _refusal(vector.type.name)
    values = vector.to_list()
    if set(map(type, values)) <= PLAIN:
        return vector_of(values)
    return thawed_vector([storable(value, depth - 1) for value in values])


def sort_key(value: Any) -> SortKey | None:
    """The kind of values with which `value` compares, and its place among them. None if it equals nothing.

    The place of a date or time is its number in a vector, so one without a zone counts as UTC.
    """
    kind = _KINDS.get(type(value))
    if kind is None:
        if type(value) is not tuple and type(value) is not list:
            return None
        items = tuple(map(sort_key, value))
        return None if None in items else (_LISTS, items)
    if kind >= _FIRST_TEMPORAL and (number_of := TYPES[type(value)].number_of):
        return kind, number_of(value)
    return (kind, value) if value == value else None


def _to_extension(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, datetime.timedelta):
        return msgpack.ExtType(_DURATION, pack((value.days, value.seconds, value.microseconds)))
    return msgpack.ExtType(_TEMPORAL.index(type(value)), value.isoformat().encode())


def _from_extension(code: int, content: bytes) -> Any:
    if code == _DURATION:
        return datetime.timedelta(*unpack(content))
    return _TEMPORAL[code].fromisoformat(content.decode())


def packer() -> msgpack.Packer:
    return msgpack.Packer(default=_to_extension, unicode_errors="surrogatepass", buf_size=1024)


def pack(value: Any) -> bytes:
    return packer().pack(value)


def unpack(content: Any, *, lists: bool = False) -> Any:
    return msgpack.unpackb(
        content,
        use_list=lists,
        strict_map_key=False,
        ext_hook=_from_extension,
        unicode_errors="surrogatepass",
    )
