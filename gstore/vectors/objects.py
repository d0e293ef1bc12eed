"""Vectors from Python's values: of the kind that fits them, or else as the objects that they are."""

import contextlib
import datetime
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gstore.structures.csr import offsets_of
from gstore.types.logical import BYTES, DATETIME, EDGE, LIST, NODE, NULL, STRING, TIME, TYPES, LogicalType
from gstore.types.values import Value, size_of
from gstore.vectors.base import Concatenate, Index, Vector
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.key_encoder import OBJECT, HashKeys, KeyEncoder
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, ZonedVector, null_vector
from gstore.vectors.strings import StringVector

if TYPE_CHECKING:
    import pyarrow as pa

_SECOND = datetime.timedelta(seconds=1)


class ObjectVector(Vector):
    """An array of objects, with None for null."""

    __slots__ = ("values",)

    type = None

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @staticmethod
    def of(items: Sequence[Any]) -> "ObjectVector":
        return ObjectVector(np.fromiter(items, object, len(items)))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nulls(self) -> np.ndarray | None:  # type: ignore[override]
        nulls = np.array([value is None for value in self.values.tolist()], np.bool_)
        return nulls if nulls.any() else None

    @property
    def nbytes(self) -> int:
        sample = self.values[:: len(self) // 4 + 1]
        return sum(map(size_of, sample)) * len(self) // max(len(sample), 1)

    def take(self, rows: Index) -> "ObjectVector":
        return ObjectVector(self.values[rows])

    def masked(self, nulls: np.ndarray | None) -> "ObjectVector":
        return self if nulls is None else ObjectVector(np.where(nulls, np.array(None), self.values))

    def item(self, row: int) -> Value:
        return self.values[row]

    def to_list(self) -> list[Any]:
        return self.values.tolist()

    def to_objects(self) -> np.ndarray:
        return self.values.copy()

    def to_arrow(self) -> "pa.Array":
        """Raises one of pyarrow's errors where no one type fits."""
        import pyarrow as pa

        return pa.array(self.to_list())

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "ObjectVector":
        return ObjectVector(np.concatenate([part.values for part in parts]))

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        """Each value gets the key that it would have in a vector of its own type."""
        items, by_type = self.to_list(), dict[type, list[int]]()
        for row, item in enumerate(items):
            by_type.setdefault(type(item), []).append(row)
        classes, words = np.full(len(items), OBJECT), np.zeros(len(items), np.int64)
        for kind, rows in by_type.items():
            classes[rows], words[rows] = _keys_of_one_type(TYPES[kind], [items[row] for row in rows], encoder)
        return HashKeys(classes, words)


def _keys_of_one_type(logical: LogicalType, items: list[Any], encoder: KeyEncoder) -> HashKeys:
    encoder.budget.check()
    if logical is STRING:
        encoded = [item.encode("utf-8", "surrogatepass") for item in items]
        return encoder.strings(STRING, StringVector.of_bytes(encoded).strings)
    if logical is LIST:
        return lists_of(items).hash_keys(encoder)
    if logical.number_of is not None:
        numbers = list(map(logical.number_of, items))
        fits = np.array([-(2**63) <= number < 2**63 for number in numbers])
        words = np.array([number if fit else 0 for number, fit in zip(numbers, fits, strict=True)], np.int64)
        words[~fits] = encoder.objects(list(itertools.compress(items, ~fits))).words
        return HashKeys(np.where(fits, logical.rank, OBJECT), words)
    vector = vector_of(items)
    return encoder.objects(items) if isinstance(vector, ObjectVector) else vector.hash_keys(encoder)


def vector_of(items: Sequence[Any]) -> Vector:
    """The tightest vector that gives `items` back with their types.

    Maps, paths and lists of lists stay objects.
    """
    kinds = set(map(type, items))
    has_nulls = NULL.python in kinds
    kinds.discard(NULL.python)
    if not kinds:
        return null_vector(len(items))
    if len(kinds) == 1 and (logical := TYPES.get(kinds.pop())) is not None:
        if logical is LIST:
            lists = lists_of(items, flat_only=True)
            return ObjectVector.of(items) if isinstance(lists.items, ObjectVector) else lists
        nulls, filled = None, items
        if has_nulls:
            nulls = np.array([item is None for item in items])
            stand_in = "" if logical is STRING else b"" if logical is BYTES else items[int(nulls.argmin())]
            filled = [stand_in if item is None else item for item in items]
        # An integer or a duration past 64 bits, and text with a lone surrogate, stay exact as objects.
        with contextlib.suppress(OverflowError, UnicodeEncodeError):
            if (vector := _of_one_type(logical, filled, nulls)) is not None:
                return vector
    return ObjectVector.of(items)


def from_array(array: np.ndarray) -> Vector:
    """From NumPy's booleans or numbers of any width, or from its objects."""
    return (
        PrimitiveVector.of(array)
        if array.dtype.kind in "biuf"
        else ObjectVector(array.astype(object, copy=False))
    )


def lists_of(rows: Sequence[list[Any] | None], flat_only: bool = False) -> ListVector:
    """Rows that are one list object share their items, so a list that many rows repeat is read once."""
    distinct = {id(row): row for row in rows if row is not None}
    items = list(itertools.chain.from_iterable(distinct.values()))
    offsets = offsets_of(np.fromiter(map(len, distinct.values()), np.int64, len(distinct)))
    # The level below is left alone: lists that share their parts can stand for exponentially many items.
    is_deep = list in set(map(type, items))
    vector = ObjectVector.of(items[: 1 if flat_only else None]) if is_deep else vector_of(items)
    if len(distinct) == len(rows):
        return ListVector.of_offsets(offsets, vector)
    numbers = dict(zip(distinct, itertools.count()))
    places = np.array([numbers.get(id(row), -1) for row in rows], np.int64)
    return ListVector(offsets[places], offsets[places + 1], vector).masked(
        places < 0 if places.min() < 0 else None
    )


def _of_one_type(logical: LogicalType, items: Sequence[Any], nulls: np.ndarray | None) -> Vector | None:
    if logical.dtype is not None and logical.number_of is None:
        return PrimitiveVector(logical, np.array(items, logical.dtype), nulls)
    if logical is STRING:
        return StringVector.of_texts(items, nulls)
    if logical is BYTES:
        return StringVector.of_bytes(items, nulls)
    if logical is NODE:
        return NodeVector(np.array([node.number for node in items], np.int32), nulls)
    if logical is EDGE:
        layers, sources, targets, ordinals = np.array(items).T
        return EdgeVector(layers, sources.astype(np.int32), targets.astype(np.int32), ordinals, None, nulls)
    if logical.number_of is None:
        return None
    numbers = np.array(list(map(logical.number_of, items)), logical.dtype)
    if logical not in (DATETIME, TIME) or all(item.tzinfo is None for item in items):
        return PrimitiveVector(logical, numbers, nulls)
    offsets = [item.utcoffset() for item in items]
    seconds = {
        offset: offset // _SECOND for offset in set(offsets) if offset is not None and not offset % _SECOND
    }
    if logical is TIME or not seconds.keys() >= set(offsets):
        return None
    return ZonedVector(numbers, np.array([seconds[offset] for offset in offsets], np.int32), nulls)
