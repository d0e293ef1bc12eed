"""A segment: a header and a few named byte arrays, written once and checksummed a page at a time.

A new segment lives in memory until its transaction commits. One from the file is read in place, and a page's
checksum is verified before anything is made from its bytes.
"""

import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xxhash

from gstore.errors import CorruptError
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.storage.encoding import pack, unpack
from gstore.storage.environment import Lease
from gstore.structures.cache import Cache

Opened = TypeVar("Opened")

_ALIGNMENT = 8
_PAGE_BITS = 18
_DIGEST_BYTES = 8


class Part(NamedTuple):
    """Bytes in place. Call `verify(start, stop)` before using any; it is None where there is no need."""

    content: np.ndarray
    verify: Callable[[int, int], None] | None = None

    def verified(self) -> np.ndarray:
        if self.verify is not None:
            self.verify(0, len(self.content))
        return self.content


class Contents:
    """The bytes of a segment. Readers hold this, and not the segment, which holds them.

    `checksums` has the XXH3 digest of each page. In format 1 it is one CRC-32 of all bytes.
    """

    def __init__(
        self, source: np.ndarray | Lease, places: dict[str, list[int]], size: int, checksums: bytes | int
    ) -> None:
        self._source = source
        self._places = places
        self._size = size
        self._checksums = checksums
        self._page_bits = _PAGE_BITS if isinstance(checksums, bytes) else 62
        self._is_verified = bytearray((size - 1 >> self._page_bits) + 1)

    def part(self, name: str) -> Part:
        start, stop = self._places[name]
        if not isinstance(self._source, Lease):
            return Part(self._source[start:stop])
        if len(self._is_verified) == 1:
            self._verify(0, 0, self._size)
            return Part(self._source.content()[start:stop])
        return Part(self._sized()[start:stop], functools.partial(self._verify, start))

    def verified_anew(self) -> np.ndarray:
        for page in range(len(self._is_verified)) if isinstance(self._source, Lease) else ():
            self._verify_page(page)
        return self._sized()

    def _verify(self, offset: int, start: int, stop: int) -> None:
        page, last = offset + start >> self._page_bits, offset + stop - 1 >> self._page_bits
        while page <= last:
            if not self._is_verified[page]:
                self._verify_page(page)
            page += 1

    def _verify_page(self, page: int) -> None:
        content, checksums = self._sized(), self._checksums
        if isinstance(checksums, bytes):
            is_sound = _digest(content, page) == checksums[_DIGEST_BYTES * page : _DIGEST_BYTES * (page + 1)]
        else:
            is_sound = zlib.crc32(content.data) == checksums
        if not is_sound:
            raise self._damage()
        self._is_verified[page] = True

    def _sized(self) -> np.ndarray:
        content = self._source.content() if isinstance(self._source, Lease) else self._source
        if len(content) != self._size:
            raise self._damage()
        return content

    def _damage(self) -> CorruptError:
        assert isinstance(self._source, Lease)
        path, number = self._source.environment.path, self._source.number
        return CorruptError(f"{path} is damaged: segment {number} does not match its checksum")


def _digest(content: np.ndarray, page: int) -> bytes:
    return xxhash.xxh3_64_digest(content[page << _PAGE_BITS : page + 1 << _PAGE_BITS].data)


class Segment:
    """`description` is its entry in the catalog: its header, the places of its parts, size and checksums."""

    def __init__(self, description: bytes, source: np.ndarray | Lease) -> None:
        self.description = description
        self.header, self.places, self.size, checksums = unpack(description, lists=True)
        self.source = source
        self.contents = Contents(source, self.places, self.size, checksums)
        self.cache = Cache()  # What is derived from this segment alone, and so outlives commits.
        self._opened: Any = None

    @staticmethod
    def of(
        header: dict[str, Any], parts: Mapping[str, np.ndarray], budget: Budget | None = None
    ) -> "Segment":
        places, size = {}, 0
        for name, part in parts.items():
            places[name] = (size, size + len(part))
            size += len(part) + -len(part) % _ALIGNMENT
        # Readers load whole words, so the last part too is followed by one.
        size += _ALIGNMENT
        content = np.zeros(size, np.uint8) if budget is None else spill.zeros(size, np.uint8, budget)
        for name, (start, stop) in places.items():
            content[start:stop] = parts[name]
        content.flags.writeable = False
        checksums = b"".join(_digest(content, page) for page in range((len(content) - 1 >> _PAGE_BITS) + 1))
        return Segment(pack((header, places, len(content), checksums)), content)

    def content(self) -> np.ndarray:
        """All bytes, verified anew."""
        return self.contents.verified_anew()

    def parts(self) -> dict[str, np.ndarray]:
        """Verified views that stay valid while `source` is referenced."""
        return {name: self.contents.part(name).verified() for name in self.places}

    def opened(self, open_segment: Callable[["Segment"], Opened]) -> Opened:
        """The reader of this segment, made once for all snapshots. What it decodes goes in `cache`."""
        if self._opened is None:
            self._opened = open_segment(self)
        return self._opened
