"""Booleans, numbers, dates and times: one number for each row, as the type's entry defines it."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.sorting import SortKey
from gstore.types.logical import BOOLEAN, DATETIME, FLOAT, INTEGER, TIME, LogicalType
from gstore.types.values import Value
from gstore.vectors.base import Concatenate, Index, Vector, either, join_masks, take_mask
from gstore.vectors.buffers import arrow_array, packed_bits
from gstore.vectors.key_encoder import FRACTION, HashKeys, KeyEncoder

if TYPE_CHECKING:
    import pyarrow as pa

_ALL_BUT_SIGN = np.iinfo(np.int64).max
_TYPES_OF_KINDS = {"b": BOOLEAN, "i": INTEGER, "u": INTEGER, "f": FLOAT}


class PrimitiveVector(Vector):
    """`values` have the type's `dtype`. Datetimes and times have no zone."""

    __slots__ = ("nulls", "type", "values")

    type: LogicalType

    def __init__(self, logical: LogicalType, values: np.ndarray, nulls: np.ndarray | None = None) -> None:
        self.type = logical
        self.values = values
        self.nulls = nulls

    @staticmethod
    def of(array: np.ndarray, nulls: np.ndarray | None = None) -> "PrimitiveVector":
        """From NumPy booleans, integers or floats of any width."""
        logical = _TYPES_OF_KINDS[array.dtype.kind]
        return PrimitiveVector(logical, array.astype(logical.dtype, copy=False), nulls)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def take(self, rows: Index) -> "PrimitiveVector":
        return PrimitiveVector(self.type, self.values[rows], None if self.nulls is None else self.nulls[rows])

    def masked(self, nulls: np.ndarray | None) -> "PrimitiveVector":
        return PrimitiveVector(self.type, self.values, either(self.nulls, nulls))

    def item(self, row: int) -> Value:
        if self.type.unit is not None:
            return super().item(row)
        return None if self.nulls is not None and self.nulls[row] else self.values.item(row)

    def to_list(self) -> list[Any]:
        if self.nulls is None and self.type.unit is None:
            return self.values.tolist()
        return self.to_objects().tolist()

    def to_objects(self) -> np.ndarray:
        values = self.values if self.nulls is None else np.where(self.nulls, False, self.values)
        objects = (values if self.type.unit is None else values.astype(self.type.unit)).astype(object)
        if self.type is TIME:
            objects = np.fromiter(map(datetime.datetime.time, objects), object, len(objects))
        elif self.type.unit is not None and self.values.dtype == np.int64:
            # NumPy takes the lowest int64 for "not a time", but it is a valid duration.
            objects[values == -(2**63)] = datetime.timedelta(microseconds=-(2**63))
        if self.nulls is not None:
            objects[self.nulls] = None
        return objects

    def to_arrow(self) -> "pa.Array":
        buffer = packed_bits(self.values) if self.type is BOOLEAN else self.values
        return arrow_array(self.type.arrow, len(self), self.nulls, [buffer])

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "PrimitiveVector":
        return PrimitiveVector(
            parts[0].type, np.concatenate([part.values for part in parts]), join_masks(parts)
        )

    def sort_keys(self, budget: Budget, descends: bool = False) -> list[SortKey]:
        if self.nulls is None or not self.nulls.any():
            return [SortKey(self._sortable(), descends)]
        return [SortKey(self.nulls, descends), SortKey(np.where(self.nulls, 0, self._sortable()), descends)]

    def _sortable(self) -> np.ndarray:
        if self.type is not FLOAT:
            return self.values
        # The bits of negative floats sort backwards.
        bits = _canonical_bits(self.values)
        return bits ^ (bits >> 63 & _ALL_BUT_SIGN)

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        if self.type is not FLOAT:
            return HashKeys(self.type.rank, self.values)
        values = self.values
        is_whole = (values == np.floor(values)) & (values >= -(2.0**63)) & (values < 2.0**63)
        if not is_whole.any():
            return HashKeys(FRACTION, _canonical_bits(values))
        integers = np.where(is_whole, values, 0).astype(np.int64)
        if is_whole.all():
            return HashKeys(INTEGER.rank, integers)
        return HashKeys(
            np.where(is_whole, INTEGER.rank, FRACTION), np.where(is_whole, integers, _canonical_bits(values))
        )


class ZonedVector(PrimitiveVector):
    """Datetimes with a zone.

    `values` count in UTC, and `offsets` are each row's int32 seconds east of that.
    """

    __slots__ = ("offsets",)

    def __init__(self, values: np.ndarray, offsets: np.ndarray, nulls: np.ndarray | None = None) -> None:
        super().__init__(DATETIME, values, nulls)
        self.offsets = offsets

    def local(self) -> PrimitiveVector:
        """What the clocks of each zone show."""
        return PrimitiveVector(DATETIME, self.values + self.offsets * np.int64(10**6), self.nulls)

    def take(self, rows: Index) -> "ZonedVector":
        return ZonedVector(self.values[rows], self.offsets[rows], take_mask(self.nulls, rows))

    def masked(self, nulls: np.ndarray | None) -> "ZonedVector":
        return ZonedVector(self.values, self.offsets, either(self.nulls, nulls))

    def to_objects(self) -> np.ndarray:
        offsets = self.offsets.tolist()
        zones = {offset: datetime.timezone(datetime.timedelta(seconds=offset)) for offset in set(offsets)}
        pairs = zip(self.local().to_objects(), offsets, strict=True)
        return np.fromiter(
            (local and local.replace(tzinfo=zones[at]) for local, at in pairs), object, len(self)
        )

    def to_arrow(self) -> "pa.Array":
        """Arrow has one zone for a column, and gets that of the first value."""
        import pyarrow as pa

        offset = int(self.offsets[self.null_mask().argmin()]) if len(self) else 0
        hours, minutes = divmod(abs(offset) // 60, 60)
        zone = f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"
        return arrow_array(pa.timestamp("us", zone), len(self), self.nulls, [self.values])

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "ZonedVector":
        offsets = np.concatenate([part.offsets for part in parts])
        return ZonedVector(np.concatenate([part.values for part in parts]), offsets, join_masks(parts))


def booleans(values: np.ndarray, nulls: np.ndarray | None = None) -> PrimitiveVector:
    return PrimitiveVector(BOOLEAN, values, nulls)


def integers(values: np.ndarray, nulls: np.ndarray | None = None) -> PrimitiveVector:
    return PrimitiveVector(INTEGER, values.astype(np.int64, copy=False), nulls)


def integers_in(vector: Vector) -> np.ndarray:
    """Of a vector that is known to hold integers and no null."""
    assert isinstance(vector, PrimitiveVector)
    return vector.values


def null_vector(size: int) -> PrimitiveVector:
    """Nulls have no type, so any kind of vector can hold them."""
    return booleans(np.zeros(size, np.bool_), np.ones(size, np.bool_))


def _canonical_bits(floats: np.ndarray) -> np.ndarray:
    """With one zero, and one NaN, which lies above infinity."""
    floats = floats + 0.0
    if (is_nan := np.isnan(floats)).any():
        floats[is_nan] = np.nan
    return floats.view(np.int64)
