"""The kernels through which Python reads rows."""

import numpy as np
from numba import int64

from gstore.layer.reader import read_row
from gstore.layer.structs import ITEM, move_bytes
from gstore.runtime.jit import kernel
from gstore.structures.search import find


@kernel(allocates=False)
def read_one(handle: int, node: int, scratch: np.ndarray) -> int:
    return read_row(handle, node, scratch)


@kernel(allocates=False)
def gather_rows(
    handle: int, nodes: np.ndarray, scratch: np.ndarray, offsets: np.ndarray, items: np.ndarray
) -> int:
    """Fills `offsets` and `items` with as many rows as fit, and gives their number."""
    filled = offsets[0] = 0
    for index in range(len(nodes)):
        count = read_row(handle, int64(nodes[index]), scratch)
        if filled + count > len(items):
            return index
        move_bytes(int64(items.ctypes.data) + ITEM * filled, int64(scratch.ctypes.data), ITEM * count)
        filled += count
        offsets[index + 1] = filled
    return len(nodes)


@kernel(allocates=False)
def find_targets(
    handle: int, sources: np.ndarray, targets: np.ndarray, scratch: np.ndarray, found: np.ndarray, most: int
) -> int:
    """Sets each target's place in its source's row, or -1, beside that row's length.

    Gives the pairs done within `most` items read.
    """
    count = 0
    for index in range(len(sources)):
        if index == 0 or sources[index] != sources[index - 1]:
            if most <= 0:
                return index
            count = read_row(handle, int64(sources[index]), scratch)
            most -= count + 1
        found[index, 0], found[index, 1] = find(scratch, 0, count, targets[index]), count
    return len(sources)
