"""Booleans, numbers, dates and times, each as the numbers that stand for it in a vector."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.floats import encode_floats
from gstore.storage.columns.integers import encode_ints
from gstore.storage.columns.layout import Layout, Numbers, Values, encoding
from gstore.types.logical import BOOLEAN, DATE, DATETIME, DURATION, FLOAT, TIME, TYPES, LogicalType
from gstore.vectors.base import Index
from gstore.vectors.primitive import PrimitiveVector, ZonedVector

STORED_TYPES = {logical.stored: logical for logical in TYPES.values()}

_EPOCH = datetime.datetime(1970, 1, 1)
_VALUE_OF: dict[LogicalType, Callable[[int], Any]] = {
    BOOLEAN: bool,
    DATE: lambda days: datetime.date.fromordinal(days + 719_163),
    DATETIME: lambda microseconds: _EPOCH + datetime.timedelta(0, 0, microseconds),
    TIME: lambda microseconds: (_EPOCH + datetime.timedelta(0, 0, microseconds)).time(),
    DURATION: lambda microseconds: datetime.timedelta(0, 0, microseconds),
}


def encode_primitives(vector: PrimitiveVector, budget: Budget) -> Layout:
    numbers = (encode_floats if vector.type is FLOAT else encode_ints)(vector.values, budget)
    if isinstance(vector, ZonedVector):
        return Layout(Zoned, numbers, encode_ints(vector.offsets, budget))
    return Layout(Primitives, vector.type.stored, numbers)


@encoding("primitive")
class Primitives(Values):
    def __init__(self, kind: str, numbers: Numbers) -> None:
        self.type = STORED_TYPES[kind]
        self.numbers = CachedNumbers(numbers, str(self.type.dtype))
        self._value_of = _VALUE_OF.get(self.type)

    def get(self, row: int) -> Any:
        number = self.numbers.get(row)
        return number if self._value_of is None else self._value_of(number)

    def take(self, rows: Index) -> PrimitiveVector:
        return PrimitiveVector(self.type, self.numbers.take(rows))

    def decoded(self) -> PrimitiveVector | None:
        return None if (values := self.numbers.decoded()) is None else PrimitiveVector(self.type, values)


@encoding("zoned")
class Zoned(Values):
    def __init__(self, moments: Numbers, offsets: Numbers) -> None:
        self._moments = CachedNumbers(moments)
        self._offsets = CachedNumbers(offsets, np.int32)

    def get(self, row: int) -> datetime.datetime:
        offset = self._offsets.get(row)
        local = _EPOCH + datetime.timedelta(0, offset, self._moments.get(row))
        return local.replace(tzinfo=datetime.timezone(datetime.timedelta(0, offset)))

    def take(self, rows: Index) -> ZonedVector:
        return ZonedVector(self._moments.take(rows), self._offsets.take(rows))
