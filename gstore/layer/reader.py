"""How kernels read a layer."""

import numpy as np

from gstore.runtime.jit import kernel
from gstore.runtime.pointers import call_pointer, int64s


@kernel(inner=True)
def read_row(handle: int, node: int, scratch: np.ndarray) -> int:
    """Writes a node's distinct neighbours, rising, to the start of `scratch`, and gives their number.

    `handle` and `scratch` come from a `Rows`, which the caller holds meanwhile. The reader is reached through
    a pointer in the handle's first field, so that it is compiled once and not into every kernel.
    """
    return call_pointer(int64s(handle)[0], handle, node, scratch.ctypes.data)
