"""How kernels read a layer."""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import call_pointer, int64s
from gstore.structures.csr import CSR, empty_csr

_NO_LISTS = empty_csr()


@kernel(inner=True)
def read_row(handle: int, node: int, scratch: np.ndarray) -> int:
    """Writes a node's distinct neighbours, rising, to the start of `scratch`, and gives their number.

    `handle` and `scratch` come from a `Rows`, which the caller holds meanwhile. The reader is reached through
    a pointer in the handle's first field, so that it is compiled once and not into every kernel.
    """
    return call_pointer(int64s(handle)[0], handle, node, scratch.ctypes.data)


class Lists(NamedTuple):
    """Lists of vertices, from the `reader` of some rows or of a block graph, or if that is 0 from arrays."""

    reader: int
    offsets: np.ndarray
    items: np.ndarray

    @staticmethod
    def packed(reader: int) -> "Lists":
        return Lists(reader, *_NO_LISTS)

    @staticmethod
    def plain(lists: CSR) -> "Lists":
        return Lists(0, *lists)


@kernel(inline=True)
def read_list(lists: Lists, vertex: int, scratch: np.ndarray) -> tuple[np.ndarray, int, int]:
    """An array, and where in it a vertex's list starts and stops. Only a packed list uses `scratch`."""
    if lists.reader:
        return scratch, int64(0), read_row(lists.reader, vertex, scratch)
    return lists.items, lists.offsets[place(vertex)], lists.offsets[place(vertex + 1)]
