"""Front coding of sorted byte strings: each keeps only what differs from the one before it.

The first of every 16 strings is whole, so that any one is found in a few steps.
"""

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns.integers import PlainInts
from gstore.storage.columns.layout import Strings, encoding, ranges
from gstore.storage.compiled import kernels, kernels_for
from gstore.storage.string_arrays import strings_of
from gstore.structures.byte_strings import SPARE_BYTES, ByteStrings, copy_strings, take_strings
from gstore.structures.csr import offsets_of

BUCKET = 16
_PIECE = 1 << 16
_NANOSECONDS_PER_STRING = 8000  # Without the kernels.


def split_prefixes(strings: ByteStrings, budget: Budget) -> tuple[np.ndarray, ByteStrings]:
    """How many bytes each string takes from the one before it, and the rest of each."""
    shared, ends = (
        spill.zeros(strings.size, np.int64, budget),
        spill.zeros(strings.size + 1, np.int64, budget),
    )
    kernels().measure_prefixes(*strings, shared)
    shared[::BUCKET] = 0
    starts, stops = strings.offsets[:-1], strings.offsets[1:]
    data = spill.zeros(stops[-1] - starts[0] - shared.sum(), np.uint8, budget)
    for first, last in spans(strings.size, _PIECE):
        piece = copy_strings(strings.data, starts[first:last] + shared[first:last], stops[first:last])
        ends[first : last + 1] = piece.offsets + ends[first]
        data[ends[first] : ends[last]] = piece.data[: piece.offsets[-1]]
    return shared, ByteStrings.of(ends, data)


@encoding("prefixes")
class FrontCoded:
    def __init__(self, shared: PlainInts, suffixes: Strings) -> None:
        self.size = shared.size
        self._shared = shared
        self._suffixes = suffixes

    def get(self, row: int) -> bytes:
        """Going back, only a string that shares less than those after it has anything to add."""
        shared = self._shared.few(row - row % BUCKET, row + 1)
        string, missing = self._suffixes.get(row), shared.pop()
        while missing:
            row -= 1
            if (length := shared.pop()) < missing:
                string, missing = self._suffixes.get(row)[: missing - length] + string, length
        return string

    def span(self, start: int, stop: int) -> ByteStrings:
        if start == stop or not kernels_for(_NANOSECONDS_PER_STRING * (stop - start)):
            return strings_of(list(map(self.get, range(start, stop))))
        first = start - start % BUCKET
        offsets, data = _expanded(self._shared.span(first, stop), self._suffixes.span(first, stop))
        skipped = offsets[start - first]
        return ByteStrings.of(offsets[start - first :] - skipped, data[skipped:])

    def take(self, rows: np.ndarray) -> ByteStrings:
        if len(rows) <= 8 or not kernels_for(_NANOSECONDS_PER_STRING * len(rows)):
            return strings_of(list(map(self.get, rows.tolist())))
        offsets, needed = ranges(rows - rows % BUCKET, rows.astype(np.int64) + 1)
        return take_strings(
            _expanded(self._shared.take(needed), self._suffixes.take(needed)), offsets[1:] - 1
        )


def _expanded(shared: np.ndarray, suffixes: ByteStrings) -> ByteStrings:
    offsets = offsets_of(shared) + suffixes.offsets
    data = np.empty(offsets[-1] + 2 * SPARE_BYTES, np.uint8)
    kernels().expand_prefixes(*suffixes, offsets, data)
    return ByteStrings.of(offsets, data)
