"""Passing buffers between NumPy and Arrow without copying them.

pyarrow's own conversions would do, but they import pandas where that is installed, which takes far longer
than most queries.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    import pyarrow as pa


def arrow_array(
    kind: "pa.DataType | str",
    size: int,
    nulls: np.ndarray | None,
    buffers: Sequence[np.ndarray],
    children: "Sequence[pa.Array] | None" = None,
) -> "pa.Array":
    import pyarrow as pa

    validity = None if nulls is None or not nulls.any() else pa.py_buffer(packed_bits(~nulls))
    wrapped = [pa.py_buffer(np.ascontiguousarray(buffer)) for buffer in buffers]
    kind = pa.type_for_alias(kind) if isinstance(kind, str) else kind
    return pa.Array.from_buffers(kind, size, [validity, *wrapped], children=children)


def packed_bits(mask: np.ndarray) -> np.ndarray:
    return np.packbits(mask, bitorder="little")


def numbers_of(array: "pa.Array", dtype: DTypeLike, extra: int = 0) -> np.ndarray:
    """An array's second buffer: its numbers, or with an `extra` entry its offsets."""
    buffer = array.buffers()[1]
    if buffer is None or not len(array):
        return np.zeros(len(array) + extra, dtype)
    return np.frombuffer(buffer, dtype, len(array) + extra, array.offset * np.dtype(dtype).itemsize)


def bits_of(array: "pa.Array", place: int = 1) -> np.ndarray:
    """The values of a boolean array, or from `place` 0 the validity of any array that has nulls."""
    if not len(array):
        return np.zeros(0, np.bool_)
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[place], np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(np.bool_)


def nulls_of(array: "pa.Array") -> np.ndarray | None:
    return ~bits_of(array, 0) if array.null_count else None
