"""Batches of mappings, which the strategies fill."""

from collections.abc import Iterator

import numpy as np

BATCH_ITEMS = 1 << 18


def growing_batches(size: int, rows: int = 1) -> Iterator[np.ndarray]:
    """Empty batches for mappings of `size` nodes. They start small, since a reader may want only a few."""
    while True:
        rows = min(rows, BATCH_ITEMS // size)
        yield np.empty((rows, size), np.int32)
        rows *= 8
