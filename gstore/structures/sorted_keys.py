"""Rising int64 keys with a directory, through which a kernel finds any value in about constant time."""

from typing import NamedTuple

import numpy as np

from gstore.structures.csr import offsets_of

_KEYS_PER_BUCKET = 2


class SortedKeys(NamedTuple):
    """A value's bucket is `value - keys[0] >> shift`, and `starts` gives each bucket's first key."""

    keys: np.ndarray
    starts: np.ndarray
    shift: int


def sorted_keys(keys: np.ndarray) -> SortedKeys:
    """The keys rise, and none is negative."""
    above = keys - keys[:1]
    shift = (int(above[-1]) * _KEYS_PER_BUCKET // len(keys)).bit_length() if len(keys) else 0
    shift = min(shift, 63)
    return SortedKeys(keys, offsets_of(np.bincount(above >> shift)), shift)
