"""Binary search for kernels, in an array or behind the pointer that `int32s` or `int64s` gives."""

import numpy as np
from numba import int64

from gstore.runtime.jit import kernel


@kernel(inner=True)
def lower_bound(items: np.ndarray, start: int, stop: int, value: int) -> int:
    """The first place from `start` whose item is at least `value`, or `stop`. The items rise.

    No branch depends on an item, since it would be mispredicted half of the time.
    """
    low, size = int64(start), int64(stop - start)
    while size > 1:
        half = size >> 1
        low += half if items[low + half - 1] < value else 0
        size -= half
    return low + (size == 1 and items[low] < value)


@kernel(inner=True)
def find(items: np.ndarray, start: int, stop: int, value: int) -> int:
    """The place of `value` among the rising items from `start` to `stop`, or -1."""
    place = lower_bound(items, start, stop, value)
    return place if place < stop and items[place] == value else -1


@kernel(inner=True)
def gallop(items: np.ndarray, at: int, stop: int, target: int) -> int:
    """As `lower_bound`, by galloping from `at`, so that near places come fastest."""
    step = 1
    while at + step <= stop and items[at + step - 1] < target:
        at, step = at + step, 2 * step
    while step > 1:
        step >>= 1
        if at + step <= stop and items[at + step - 1] < target:
            at += step
    return at


@kernel(inner=True)
def seek(keys: np.ndarray, count: int, starts: np.ndarray, shift: int, value: int) -> int:
    """As `lower_bound`, in the fields of a `SortedKeys`."""
    if count == 0 or value <= keys[0]:
        return 0
    if value > keys[count - 1]:
        return count
    bucket = value - keys[0] >> shift
    return lower_bound(keys, starts[bucket], starts[bucket + 1], value)
