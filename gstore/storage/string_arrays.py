"""Copying and searching arrays of byte strings, without pyarrow."""

import itertools
from collections.abc import Sequence

import numpy as np

from gstore.storage.compiled import kernels, kernels_for
from gstore.structures.byte_strings import ByteStrings, read_only
from gstore.vectors.strings import StringVector

SPARE_BYTES = 32  # Kernels copy whole words, and so write past the end of a string.

_NANOSECONDS_PER_COPY = 300  # Of one string, without the kernels.


def strings_of(items: Sequence[bytes]) -> ByteStrings:
    return StringVector.of_bytes(items).strings


def list_of(strings: ByteStrings) -> list[bytes]:
    first = strings.offsets.item(0)
    content = strings.data[first : strings.offsets.item(-1)].tobytes()
    return [content[start:stop] for start, stop in itertools.pairwise((strings.offsets - first).tolist())]


def take_strings(strings: ByteStrings, rows: np.ndarray) -> ByteStrings:
    return copy_strings(strings.data, strings.offsets.take(rows), strings.offsets[1:].take(rows))


def copy_strings(source: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> ByteStrings:
    offsets = np.zeros(len(starts) + 1, np.int64)
    np.add.accumulate(stops - starts, out=offsets[1:])
    if loaded := kernels_for(_NANOSECONDS_PER_COPY * len(starts)):
        data = np.empty(offsets.item(-1) + SPARE_BYTES, np.uint8)
        loaded.copy_strings(read_only(source), starts, offsets, data)
    else:
        content, spans = source.data, zip(starts.tolist(), stops.tolist(), strict=True)
        data = np.frombuffer(b"".join([content[start:stop] for start, stop in spans]), np.uint8)
    offsets.setflags(write=False)
    data.setflags(write=False)
    return ByteStrings(offsets, data)


def search_strings(strings: ByteStrings, sought: ByteStrings) -> tuple[np.ndarray, np.ndarray]:
    """For each sought string, how many of some distinct rising ones are below it, and whether it is next."""
    places, found = np.empty(sought.size, np.int64), np.zeros(sought.size, np.bool_)
    kernels().search_strings(*strings, *sought, places, found)
    return places, found
