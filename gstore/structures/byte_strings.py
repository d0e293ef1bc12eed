"""Many byte strings in two arrays, as Arrow holds them."""

from typing import NamedTuple

import numpy as np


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


NO_STRINGS = ByteStrings.of(np.zeros(1, np.int64), np.empty(0, np.uint8))
