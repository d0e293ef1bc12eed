"""Vectors from Arrow arrays, sharing their buffers where the layouts agree."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.types.logical import DATE, DATETIME, DURATION, FLOAT, INTEGER, TIME, LogicalType
from gstore.vectors.base import Vector
from gstore.vectors.buffers import bits_of, nulls_of, numbers_of
from gstore.vectors.combining import concatenate, take_or_null
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, ZonedVector, booleans, null_vector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector

# Each test of an Arrow type, with the logical type of its values and the bounds of their numbers.
_PRIMITIVES: list[tuple[str, LogicalType, tuple[object, object] | None]] = [
    ("is_integer", INTEGER, None),
    ("is_floating", FLOAT, None),
    ("is_date", DATE, (datetime.date.min, datetime.date.max)),
    ("is_timestamp", DATETIME, (datetime.datetime.min, datetime.datetime.max)),
    ("is_time", TIME, (datetime.time.min, datetime.time.max)),
    ("is_duration", DURATION, None),
]
_STRINGS = (
    "string",
    "large_string",
    "string_view",
    "binary",
    "large_binary",
    "binary_view",
    "fixed_size_binary",
)
_LISTS = ("list", "large_list", "fixed_size_list", "list_view", "large_list_view")


def from_arrow(array: "pa.Array | pa.ChunkedArray") -> Vector | None:
    """None where a value has no form here, such as a struct, or a date past the year 9999.

    Times that are finer than microseconds are cut there, and a named zone becomes each value's offset.
    """
    if isinstance(array, pa.ChunkedArray):
        parts = list(map(from_arrow, array.chunks))
        return None if None in parts else concatenate([part for part in parts if part is not None])
    kind = array.type
    if array.null_count == len(array):
        return null_vector(len(array))
    if pa.types.is_boolean(kind):
        return booleans(bits_of(array), nulls_of(array))
    if _is_any(kind, _STRINGS):
        return StringVector.of_arrow(array)
    if pa.types.is_dictionary(kind):
        return _from_dictionary(array)
    if _is_any(kind, _LISTS):
        items = from_arrow(array.flatten())
        lengths = pc.list_value_length(array).cast(pa.int64()).fill_null(0)
        return items and ListVector.of_lengths(numbers_of(lengths, np.int64), items).masked(nulls_of(array))
    for test, logical, bounds in _PRIMITIVES:
        if getattr(pa.types, test)(kind):
            try:
                return _from_numbers(array, logical, bounds)
            except pa.ArrowInvalid:  # A number does not fit, or the zone is unknown.
                return None
    return None


def _is_any(kind: "pa.DataType", names: tuple[str, ...]) -> bool:
    return any(getattr(pa.types, f"is_{name}")(kind) for name in names)


def _from_dictionary(array: "pa.DictionaryArray") -> Vector | None:
    if (entries := from_arrow(array.dictionary)) is None:
        return None
    codes = numbers_of(array.indices.cast(pa.int32()).fill_null(-1), np.int32)
    if not isinstance(entries, StringVector) or entries.has_nulls():
        return take_or_null(entries, codes)
    return DictionaryVector(np.maximum(codes, 0), Dictionary(entries), nulls_of(array.indices))


def _from_numbers(
    array: "pa.Array", logical: LogicalType, bounds: tuple[object, object] | None
) -> Vector | None:
    nulls, zone = nulls_of(array), getattr(array.type, "tz", None)
    if getattr(array.type, "unit", None) == "ns":
        values = numbers_of(array, np.int64) // 1000  # Arrow's own cast would cut towards 1970.
    else:
        target = pa.timestamp("us", zone) if zone else pa.type_for_alias(logical.arrow)
        values = numbers_of(array.cast(target, safe=logical is not DATE), str(logical.dtype))
    values = values if nulls is None else np.where(nulls, 0, values)
    vector = local = PrimitiveVector(logical, values, nulls)
    if zone:
        moments = vector.to_arrow().cast(pa.timestamp("us", zone))
        local = PrimitiveVector(logical, numbers_of(pc.local_timestamp(moments), np.int64), nulls)
        offsets = np.where(vector.null_mask(), 0, local.values - values) // 10**6
        vector = ZonedVector(values, offsets.astype(np.int32), nulls)
    if bounds is not None and logical.number_of is not None:
        low, high = map(logical.number_of, bounds)
        if not low <= local.values.min() <= local.values.max() <= high:
            return None
    return vector
