"""Many small arrays that are kept for later passes: in memory while that is cheap, and after that on disk."""

import numpy as np

from gstore.columns import Column
from gstore.runtime import spill
from gstore.runtime.budget import Budget

_SHARE_OF_MEMORY = 8


class Spool:
    """Copies arrays into slabs that are large enough to spill. A slab goes when its last array does."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._allowance = self._slab_size = budget.memory // _SHARE_OF_MEMORY
        self._slab = np.empty(0, np.uint8)
        self._object_bytes = 0

    def keep(self, array: np.ndarray) -> np.ndarray:
        if array.dtype == object:
            self._object_bytes += array.nbytes
            self._budget.require(4 * self._object_bytes, "sorting properties that are not numbers")
            return array
        if array.nbytes <= self._allowance:
            self._allowance -= array.nbytes
            return array
        if array.nbytes > len(self._slab):
            self._slab = spill.zeros(max(self._slab_size, array.nbytes, 1 << 21), np.uint8, self._budget)
        kept = self._slab[: array.nbytes].view(array.dtype)
        kept[:] = array
        self._slab = self._slab[array.nbytes + -array.nbytes % 8 :]
        return kept

    def keep_columns(self, columns: dict[str, Column]) -> dict[str, Column]:
        return {
            name: Column(self.keep(column.values), None if column.nulls is None else self.keep(column.nulls))
            for name, column in columns.items()
        }
