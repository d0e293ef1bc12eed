"""Listing and searching arrays of byte strings, without pyarrow."""

import itertools
from collections.abc import Sequence

import numpy as np

from gstore.storage.compiled import kernels
from gstore.structures.byte_strings import ByteStrings
from gstore.vectors.strings import StringVector


def strings_of(items: Sequence[bytes]) -> ByteStrings:
    return StringVector.of_bytes(items).strings


def list_of(strings: ByteStrings) -> list[bytes]:
    first = strings.offsets.item(0)
    content = strings.data[first : strings.offsets.item(-1)].tobytes()
    return [content[start:stop] for start, stop in itertools.pairwise((strings.offsets - first).tolist())]


def search_strings(strings: ByteStrings, sought: ByteStrings) -> tuple[np.ndarray, np.ndarray]:
    """For each sought string, how many of some distinct rising ones are below it, and whether it is next."""
    places, found = np.empty(sought.size, np.int64), np.zeros(sought.size, np.bool_)
    kernels().search_strings(*strings, *sought, places, found)
    return places, found
