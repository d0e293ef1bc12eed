"""Arrays of byte strings: as they are, or deflated as a whole where they are few."""

import zlib

import numpy as np

from gstore.storage.columns.layout import Numbers, encoding
from gstore.storage.segments import Part
from gstore.storage.string_arrays import strings_of
from gstore.structures.byte_strings import ByteStrings, copy_strings, take_strings
from gstore.structures.cache import Cache
from gstore.structures.csr import offsets_of


@encoding("plain")
class Plain:
    def __init__(self, offsets: Numbers, data: Part) -> None:
        self.size = offsets.size - 1
        self._offsets = offsets
        self._data = data

    def _verified(self, start: int, stop: int) -> np.ndarray:
        if self._data.verify is not None:
            self._data.verify(start, stop)
        return self._data.content[start:stop]

    def get(self, row: int) -> bytes:
        return self._verified(self._offsets.get(row), self._offsets.get(row + 1)).tobytes()

    def span(self, start: int, stop: int) -> ByteStrings:
        offsets = self._offsets.span(start, stop + 1)
        return ByteStrings.of(offsets - offsets[0], self._verified(offsets.item(0), offsets.item(-1)).copy())

    def take(self, rows: np.ndarray) -> ByteStrings:
        if len(rows) << 18 < len(self._data.content):
            return strings_of(list(map(self.get, rows.tolist())))
        return copy_strings(self._data.verified(), self._offsets.take(rows), self._offsets.take(rows + 1))


def deflate(strings: ByteStrings) -> np.ndarray:
    """The lengths, a byte of each at a time so that the high ones cost nothing, and then the strings."""
    planes = np.diff(strings.offsets).astype("<u4").view(np.uint8).reshape(-1, 4).T
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    head = packer.compress(planes.tobytes()) + packer.flush(zlib.Z_BLOCK)
    content = strings.data[strings.offsets[0] : strings.offsets[-1]]
    return np.frombuffer(head + packer.compress(content.tobytes()) + packer.flush(), np.uint8)


@encoding("deflated")
class Deflated:
    def __init__(self, size: int, stream: Part) -> None:
        self.size = size
        self._stream = stream
        self._cache = Cache()

    def _inflated(self) -> ByteStrings:
        if (strings := self._cache["strings"]) is not None:
            return strings
        content = np.frombuffer(zlib.decompress(self._stream.verified().data, -zlib.MAX_WBITS), np.uint8)
        lengths = content[: 4 * self.size].reshape(4, -1).T.copy().view("<u4").ravel()
        return self._cache.put("strings", ByteStrings.of(offsets_of(lengths), content[4 * self.size :]))

    def get(self, row: int) -> bytes:
        offsets, data = self._inflated()
        return data[offsets.item(row) : offsets.item(row + 1)].tobytes()

    def span(self, start: int, stop: int) -> ByteStrings:
        offsets, data = self._inflated()
        return ByteStrings.of(
            offsets[start : stop + 1] - offsets[start], data[offsets[start] : offsets[stop]]
        )

    def take(self, rows: np.ndarray) -> ByteStrings:
        return take_strings(self._inflated(), rows)
