"""A segment: a header and a few named byte arrays, written once and checksummed as a whole.

A new segment lives in memory until its transaction commits. One from the file is read in place, and its
checksum is verified before anything is made from it.
"""

import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from gstore.errors import CorruptError
from gstore.storage.encoding import pack, unpack
from gstore.storage.environment import Lease
from gstore.structures.cache import Cache

Opened = TypeVar("Opened")

_ALIGNMENT = 8


class Segment:
    """`description` is its entry in the catalog: its header, the places of its parts, size and checksum."""

    def __init__(self, description: bytes, source: np.ndarray | Lease) -> None:
        self.description = description
        self.header, self.places, self.size, self._checksum = unpack(description, lists=True)
        self.source = source
        self.cache = Cache()  # What is derived from this segment alone, and so outlives commits.
        self._opened: Any = None

    @staticmethod
    def of(header: dict[str, Any], parts: Mapping[str, np.ndarray]) -> "Segment":
        places, size = {}, 0
        for name, part in parts.items():
            places[name] = (size, size + len(part))
            size += len(part) + -len(part) % _ALIGNMENT
        # Readers load whole words, so the last part too is followed by one.
        content = np.zeros(size + _ALIGNMENT, np.uint8)
        for name, (start, stop) in places.items():
            content[start:stop] = parts[name]
        content.flags.writeable = False
        return Segment(pack((header, places, len(content), zlib.crc32(content.data))), content)

    def content(self) -> np.ndarray:
        """All bytes, verified anew."""
        if not isinstance(self.source, Lease):
            return self.source
        content = self.source.content()
        if len(content) != self.size or zlib.crc32(content.data) != self._checksum:
            raise CorruptError(
                f"{self.source.environment.path} is damaged: "
                f"segment {self.source.number} does not match its checksum"
            )
        return content

    def parts(self) -> dict[str, np.ndarray]:
        """Views that stay valid while `source` is referenced."""
        content = self.content()
        return {name: content[start:stop] for name, (start, stop) in self.places.items()}

    def opened(self, open_segment: Callable[["Segment"], Opened]) -> Opened:
        """The reader of this segment, made once for all snapshots. What it decodes goes in `cache`."""
        if self._opened is None:
            self._opened = open_segment(self)
        return self._opened
