"""A column of property values in a segment: one packed integer per row, and what the integers stand for.

    int, bool          the value itself
    date, datetime     days, or microseconds without a zone, since 1970
    float              the value's bits, or its place in a dictionary where values repeat
    text, mixed        its place in a dictionary of msgpack values

Rows past the end of a column are null, so that new nodes leave the old columns as they are.
"""

import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.encoding import packer, unpack
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment
from gstore.structures.cache import fits, size_of
from gstore.structures.csr import offsets_of

_KINDS_OF_DTYPES = {"b": "bool", "i": "int", "f": "float"}
_TIME_DTYPES = {"date": "datetime64[D]", "datetime": "datetime64[us]"}
_SAMPLE = 4096
_PART = 1 << 20
_BYTES_PER_OBJECT = 56

# Reading piecemeal is paid for in the time it takes to unpack one row along with all others. Once that has
# cost as much as unpacking the column would have, the column is unpacked and cached.
_COST_OF_GET, _COST_OF_TAKE, _COST_OF_ENTRY = 60, 600, 30


def nulls_of(column: Column) -> np.ndarray:
    if column.values.dtype == object:
        return np.equal(column.values, np.array(None))
    return np.zeros(len(column), np.bool_) if column.nulls is None else column.nulls


def are_of_type(objects: np.ndarray, kind: type) -> np.ndarray:
    return np.equal(np.fromiter(map(type, objects), object, len(objects)), np.array(kind))


def null_column(size: int) -> Column:
    return Column(np.zeros(size, np.bool_), np.ones(size, np.bool_))


def column_bytes(column: Column) -> int:
    return size_of((column.values, column.nulls))


def _objects(column: Column) -> np.ndarray:
    values = column.values.astype(object, copy=False)
    return values if column.nulls is None else np.where(column.nulls, np.array(None), values)


def join(columns: Sequence[Column], budget: Budget | None = None) -> Column:
    """The rows of all columns, each keeping its type. With a budget, many numbers spill to disk."""
    if len(columns) == 1:
        return columns[0]
    blank = [_is_blank(column) for column in columns]
    dtypes = {column.values.dtype for column, skip in zip(columns, blank, strict=True) if not skip}
    dtype = next(iter(dtypes), np.dtype(np.bool_))
    if len(dtypes) > 1 or dtype.kind == "O":
        return Column(np.concatenate([_objects(column) for column in columns]))
    zeros = functools.partial(spill.zeros, budget=budget) if budget else np.zeros
    size, start = sum(map(len, columns)), 0
    values, nulls = zeros(size, dtype), None
    for column, skip in zip(columns, blank, strict=True):
        rows = slice(start, start := start + len(column))
        if not skip:
            values[rows] = column.values
        if len(column) and (skip or (column.nulls is not None and column.nulls.any())):
            nulls = zeros(size, np.bool_) if nulls is None else nulls
            nulls[rows] = True if skip else column.nulls
    return Column(values, nulls)


def _is_blank(column: Column) -> bool:
    if column.values.dtype == object:
        return all(value is None for value in column.values)
    return not len(column) if column.nulls is None else bool(column.nulls.all())


def overlay(column: Column, rows: np.ndarray, values: Column) -> Column:
    """`column` with `values` in the given rows. Of several for one row, the last counts."""
    if len(rows) == len(column) and np.array_equal(rows, np.arange(len(rows))):
        return values
    picks = np.arange(len(column))
    picks[rows] = np.arange(len(column), len(column) + len(values))
    return join([column, values]).take(picks)


def dictionary_of(values: list[Any]) -> tuple[np.ndarray, list[bytes]]:
    """A number for each value, and the distinct ones in msgpack. 1, 1.0 and true are three values."""
    pack = packer().pack
    is_text = set(map(type, values)) == {str}
    entries = values if is_text else list(map(pack, values))
    distinct = dict.fromkeys(entries)
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    codes = np.fromiter(map(numbers.__getitem__, entries), np.int64, len(entries))
    return codes, list(map(pack, distinct) if is_text else distinct)


def column_segment(
    column: Column, budget: Budget | None = None, more_parts: Mapping[str, np.ndarray] = {}
) -> Segment | None:
    """None where every row is null."""
    nulls = nulls_of(column)
    present = np.flatnonzero(~nulls) if nulls.any() else None
    values = column.values if present is None else column.values[present]
    if not len(values):
        return None
    kind, codes, parts = _encode(values, budget or Budget())
    parts |= more_parts
    if present is not None and len(present) <= present[-1]:
        filled = ~nulls[: present[-1] + 1]
        # A null repeats the code before it, and so widens no block.
        codes = codes[np.maximum(np.cumsum(filled) - 1, 0)]
        parts["present"] = pack_ints(filled)
    return Segment.of(
        {"kind": kind, "rows": len(codes), "count": len(values)}, parts | {"codes": pack_ints(codes)}
    )


def _encode(values: np.ndarray, budget: Budget) -> tuple[str, np.ndarray, dict[str, np.ndarray]]:
    if values.dtype == object:
        values = Column.of(values.tolist()).values
    if values.dtype == object:
        return _encode_objects(values.tolist())
    kind = _KINDS_OF_DTYPES[values.dtype.kind]
    if kind != "float":
        return kind, values, {}
    bits = np.ascontiguousarray(values, np.float64).view(np.int64)
    sample = bits[:: len(bits) // _SAMPLE + 1]
    if 2 * len(np.unique(sample)) > len(sample):
        return kind, bits, {}
    distinct = np.unique(np.concatenate([np.unique(bits[slice(*part)]) for part in spans(len(bits), _PART)]))
    codes = spill.elementwise(distinct.searchsorted, bits, budget=budget)
    return kind, codes, {"floats": distinct.view(np.uint8)}


def _encode_objects(values: list[Any]) -> tuple[str, np.ndarray, dict[str, np.ndarray]]:
    types = set(map(type, values))
    if types == {datetime.date} or (types == {datetime.datetime} and not any(v.tzinfo for v in values)):
        kind = types.pop().__name__
        return kind, np.array(values, _TIME_DTYPES[kind]).view(np.int64), {}
    codes, entries = dictionary_of(values)
    head = packer().pack_array_header(len(entries))
    offsets = offsets_of(np.fromiter(map(len, entries), np.int64, len(entries))) + len(head)
    parts = {"entries": np.frombuffer(b"".join([head, *entries]), np.uint8), "offsets": pack_ints(offsets)}
    return "text" if types == {str} else "mixed", codes, parts


class StoredColumn:
    """Reads a column in place. Nothing that it returns is a view of the file."""

    def __init__(self, segment: Segment) -> None:
        parts = segment.parts()
        self.kind: str = segment.header["kind"]
        self.size: int = segment.header["rows"]
        self._source = segment.source
        self._codes = PackedInts(parts["codes"])
        self._present = PackedInts(parts["present"]) if "present" in parts else None
        self._floats = parts["floats"].view(np.float64) if "floats" in parts else None
        self._entries = (parts["entries"].data, PackedInts(parts["offsets"])) if "entries" in parts else None
        self._cache = segment.cache
        self._spent = 0

    @property
    def unpacked(self) -> Column | None:
        """All values, if they are in the cache."""
        return self._cache["values"]

    @property
    def unpacked_bytes(self) -> int:
        if self._entries is not None:
            return 8 * self.size + len(self._entries[0]) + _BYTES_PER_OBJECT * self._entries[1].size
        return self.size * (_BYTES_PER_OBJECT if self.kind in _TIME_DTYPES else 9)

    def get(self, row: int) -> Any:
        if row >= self.size:
            return None
        if (whole := self._cache["values"] or self._charge(_COST_OF_GET)) is not None:
            return None if whole.nulls is not None and whole.nulls[row] else whole.values.item(row)
        if self._present is not None and not self._present.get(row):
            return None
        code = self._codes.get(row)
        if self._entries is not None:
            entries, offsets = self._entries
            return unpack(entries[offsets.get(code) : offsets.get(code + 1)])
        return code if self.kind == "int" else self._decode(np.array([code])).item()

    def take(self, rows: np.ndarray, bound: int) -> Column:
        """The values of `rows`, all of which are below `bound`."""
        if bound > self.size and (beyond := rows >= self.size).any():
            return _masked(self.take(np.where(beyond, 0, rows), 0), beyond)
        whole = self._cache["values"]
        if whole is None:
            whole = self._charge(_COST_OF_TAKE + len(rows) * (1 if self._entries is None else _COST_OF_ENTRY))
        if whole is not None:
            return whole.take(rows)
        column = Column(self._decode(self._codes.take(rows)))
        return column if self._present is None else _masked(column, self._present.take(rows) == 0)

    def whole(self) -> Column:
        return self._cache["values"] or self._cache.put("values", self._unpack(), self.unpacked_bytes)

    def _unpack(self) -> Column:
        codes = self._codes.whole()
        if self._entries is None:
            column = Column(self._decode(codes))
        else:
            entries = unpack(self._entries[0])
            column = Column(np.fromiter(entries, object, len(entries))[codes])
        return column if self._present is None else _masked(column, self._present.whole() == 0)

    def filled_rows(self) -> np.ndarray:
        """The rows that have a value, as rising int32."""

        def find() -> np.ndarray:
            filled = np.ones(self.size, np.bool_) if self._present is None else self._present.whole()
            return np.flatnonzero(filled).astype(np.int32)

        return self._cache.fetch("filled rows", find)

    def _charge(self, cost: int) -> Column | None:
        self._spent += cost
        if self._spent <= self.size * (1 if self._entries is None else 3):
            return None
        self._spent = 0
        return self.whole() if fits(self.unpacked_bytes) else None

    def _decode(self, codes: np.ndarray) -> np.ndarray:
        if self._entries is not None:
            entries, offsets = self._entries
            places = zip(offsets.take(codes).tolist(), offsets.take(codes + 1).tolist(), strict=True)
            return np.fromiter((unpack(entries[start:stop]) for start, stop in places), object, len(codes))
        if self.kind == "float":
            return codes.view(np.float64) if self._floats is None else self._floats[codes]
        if self.kind in _TIME_DTYPES:
            return codes.view(_TIME_DTYPES[self.kind]).astype(object)
        return codes != 0 if self.kind == "bool" else codes


def _masked(column: Column, nulls: np.ndarray) -> Column:
    if column.values.dtype == object:
        return Column(np.where(nulls, np.array(None), column.values))
    return Column(column.values, nulls if column.nulls is None else nulls | column.nulls)
