"""Many byte strings in two arrays, as Arrow holds them."""

from typing import NamedTuple

import numpy as np

from gstore.runtime.break_even import kernels_pay

SPARE_BYTES = 32  # Kernels copy whole words, and so write past the end of a string.

_NANOSECONDS_PER_COPY = 300  # Of one string, without the kernels.
_FEW_STRINGS = 4


class ByteStrings(NamedTuple):
    """String `i` is `data[offsets[i]:offsets[i + 1]]`. Offsets are int64, and need not start at 0.

    Both arrays are read-only, so that a kernel is compiled for one kind of array.
    """

    offsets: np.ndarray
    data: np.ndarray

    @staticmethod
    def of(offsets: np.ndarray, data: np.ndarray) -> "ByteStrings":
        return ByteStrings(read_only(offsets), read_only(data))

    @property
    def size(self) -> int:
        return len(self.offsets) - 1


def read_only(array: np.ndarray) -> np.ndarray:
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def take_strings(strings: ByteStrings, rows: np.ndarray) -> ByteStrings:
    return copy_strings(strings.data, strings.offsets.take(rows), strings.offsets[1:].take(rows))


def copy_strings(source: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> ByteStrings:
    offsets = np.zeros(len(starts) + 1, np.int64)
    np.add.accumulate(stops - starts, out=offsets[1:])
    if len(starts) > _FEW_STRINGS and kernels_pay(_NANOSECONDS_PER_COPY * len(starts)):
        from gstore.structures import byte_kernels

        data = np.empty(offsets.item(-1) + SPARE_BYTES, np.uint8)
        byte_kernels.copy_strings(read_only(source), starts, offsets, data)
    else:
        content, spans = source.data, zip(starts.tolist(), stops.tolist(), strict=True)
        data = np.frombuffer(b"".join([content[start:stop] for start, stop in spans]), np.uint8)
    offsets.setflags(write=False)
    data.setflags(write=False)
    return ByteStrings(offsets, data)


NO_STRINGS = ByteStrings.of(np.zeros(1, np.int64), np.empty(0, np.uint8))
