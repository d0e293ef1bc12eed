"""Arrays that are read in place at first, and from the cache once they are read often.

Reading in place is counted in rows of decoding. When it has cost as much as decoding the whole array would,
or a scan asks for a whole chunk, the array gets a buffer. That is filled a chunk at a time by the threads
that need the chunks, and no thread waits for another: two that decode one chunk write the same bytes.
"""

import itertools
import sys
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gstore.storage.columns.layout import Numbers, Strings, encoding
from gstore.storage.compiled import kernels_for
from gstore.structures.byte_strings import ByteStrings, read_only, take_strings
from gstore.structures.cache import Cache, fits
from gstore.vectors.base import Index

Array = TypeVar("Array", np.ndarray, ByteStrings)

CHUNK = 1 << 14

_WHOLE, _FILLING, _NARROW = "whole", "filling", "narrow"
_PROCESSOR_CACHE = 1 << 20


class _Filling(Generic[Array]):
    def __init__(self, buffer: Array, chunks: int) -> None:
        self.buffer: Array = buffer
        self.is_filled = bytearray(chunks)
        self.unclaimed = iter(range(chunks))


class _Cached(Generic[Array]):
    def __init__(self, size: int, nbytes: int) -> None:
        self.size = size
        self.nbytes = nbytes
        self._cache = Cache()
        self._spent = 0

    def decoded(self) -> Array | None:
        return self._cache[_WHOLE]

    def whole(self) -> Array:
        whole = self._cache[_WHOLE]
        return self._filled(self._filling(), 0, self.size) if whole is None else whole

    def _charged(self, cost: int, start: int, stop: int) -> Array | None:
        """The buffer, with the rows from `start` to `stop` filled, if it is due."""
        self._spent += cost
        if self._spent <= self.size:
            return None
        if fits(self.nbytes):
            return self._filled(self._filling(), start, stop)
        self._spent = 0
        return None

    def _scanned(self, start: int, stop: int, least_cost: int) -> Array | None:
        cost = self.size + 1 if stop - start >= CHUNK else max(stop - start, least_cost)
        return self._charged(cost, start, stop) if start < stop else None

    def _filling(self) -> _Filling[Array]:
        filling = self._cache[_FILLING]
        return filling or self._cache.share(
            _FILLING, _Filling(self._empty(), -(-self.size // CHUNK)), self.nbytes
        )

    def _filled(self, filling: _Filling[Array], start: int, stop: int) -> Array:
        chunks = range(start // CHUNK, -(-stop // CHUNK))
        for chunk in itertools.chain(filling.unclaimed if stop - start == self.size else (), chunks):
            if not filling.is_filled[chunk]:
                self._fill(filling.buffer, chunk * CHUNK, min(chunk * CHUNK + CHUNK, self.size))
                filling.is_filled[chunk] = True
        buffer = self._shared(filling.buffer)
        if 0 not in filling.is_filled:
            self._cache.discard(_FILLING)
            self._cache.put(_WHOLE, buffer, self.nbytes)
            self._spent = 0
        return buffer

    def _empty(self) -> Array:
        raise NotImplementedError

    def _fill(self, buffer: Array, start: int, stop: int) -> None:
        raise NotImplementedError

    def _shared(self, buffer: Array) -> Array:
        return buffer


class CachedNumbers(_Cached[np.ndarray]):
    """A slice may be a view of the cache, so nobody writes to it."""

    _COST_OF_GET, _COST_OF_TAKE = 200, 2000

    def __init__(self, numbers: Numbers, dtype: DTypeLike = np.int64) -> None:
        self.numbers = numbers
        self._dtype = np.dtype(dtype)
        self._scattered = 0
        super().__init__(numbers.size, numbers.size * self._dtype.itemsize)

    def get(self, row: int) -> Any:
        whole = self._cache[_WHOLE]
        if whole is None and (whole := self._charged(self._COST_OF_GET, 0, self.size)) is None:
            return self.numbers.get(row)
        return whole.item(row)

    def take(self, rows: Index) -> np.ndarray:
        whole = self._cache[_WHOLE]
        if isinstance(rows, slice):
            if whole is None and (whole := self._scanned(rows.start, rows.stop, self._COST_OF_TAKE)) is None:
                return self.numbers.span(rows.start, rows.stop).astype(self._dtype, copy=False)
            return whole[rows]
        if (
            whole is None
            and (whole := self._charged(self._COST_OF_TAKE + 2 * len(rows), 0, self.size)) is None
        ):
            return self.numbers.take(rows).astype(self._dtype, copy=False)
        if len(rows) >= CHUNK and self.nbytes > _PROCESSOR_CACHE and self._dtype.kind == "i":
            return self._narrowed(whole, len(rows)).take(rows).astype(self._dtype, copy=False)
        return whole.take(rows)

    def _narrowed(self, whole: np.ndarray, rows: int) -> np.ndarray:
        """A copy in the fewest bytes, once scattered reads have cost as much. They wait less for memory."""
        if (narrow := self._cache[_NARROW]) is not None:
            return narrow
        self._scattered += rows
        if self._scattered < self.size:
            return whole
        low, high = whole.min(), whole.max()
        fitting = [
            kind
            for kind in (np.int8, np.int16, np.int32)
            if np.iinfo(kind).min <= low <= high <= np.iinfo(kind).max
        ]
        if not fitting or fitting[0] == self._dtype:
            self._scattered = -sys.maxsize
            return whole
        self._scattered = 0
        return self._cache.put(_NARROW, whole.astype(fitting[0]))

    def _empty(self) -> np.ndarray:
        return np.empty(self.size, self._dtype)

    def _fill(self, buffer: np.ndarray, start: int, stop: int) -> None:
        buffer[start:stop] = self.numbers.span(start, stop)


@encoding("strings")
class CachedStrings(_Cached[ByteStrings]):
    """`chunk_starts` has the bytes before each chunk, and then those of all."""

    _COST_OF_GET, _COST_OF_TAKE = 300, 1500
    _NANOSECONDS_PER_ROW, _NANOSECONDS_PER_BYTE = 20, 50

    def __init__(self, strings: Strings, chunk_starts: Numbers) -> None:
        self._strings = strings
        self._chunk_starts = chunk_starts
        self._data_bytes = chunk_starts.get(chunk_starts.size - 1)
        super().__init__(strings.size, 8 * strings.size + self._data_bytes)

    def get(self, row: int) -> bytes:
        whole = self._cache[_WHOLE] or self._read_piecemeal(self._COST_OF_GET)
        if whole is None:
            return self._strings.get(row)
        offsets, data = whole
        return data[offsets.item(row) : offsets.item(row + 1)].tobytes()

    def take(self, rows: Index) -> ByteStrings:
        whole = self._cache[_WHOLE]
        if isinstance(rows, slice):
            start, stop = rows.start, rows.stop
            if (whole := whole or self._scanned(start, stop, self._COST_OF_TAKE)) is None:
                return self._strings.span(start, stop)
            return ByteStrings(whole.offsets[start : stop + 1], whole.data)
        whole = whole or self._read_piecemeal(self._COST_OF_TAKE + 8 * len(rows))
        return self._strings.take(rows) if whole is None else take_strings(whole, rows)

    def _read_piecemeal(self, cost: int) -> ByteStrings | None:
        """Without the kernels, decoding all strings takes as long as reading each."""
        return self._charged(cost, 0, self.size) if kernels_for(self._NANOSECONDS_PER_ROW * cost) else None

    def _empty(self) -> ByteStrings:
        kernels_for(self._NANOSECONDS_PER_BYTE * self._data_bytes)  # All chunks are likely to follow.
        return ByteStrings(np.zeros(self.size + 1, np.int64), np.empty(self._data_bytes, np.uint8))

    def _fill(self, buffer: ByteStrings, start: int, stop: int) -> None:
        (offsets, data), first = self._strings.span(start, stop), self._chunk_starts.get(start // CHUNK)
        np.add(offsets, first, out=buffer.offsets[start : stop + 1])
        buffer.data[first : first + offsets[-1]] = data[: offsets[-1]]

    def _shared(self, buffer: ByteStrings) -> ByteStrings:
        return ByteStrings(read_only(buffer.offsets), read_only(buffer.data))
