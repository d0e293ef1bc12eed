"""Arrays that the strategies share: bitsets as kernels read them, and batches of mappings."""

from collections.abc import Iterator

import numpy as np

BATCH_ITEMS = 1 << 18


def bitset_of(mask: np.ndarray) -> np.ndarray:
    """Packs the last axis of a boolean array into int64 words."""
    packed = np.zeros((*mask.shape[:-1], -(-mask.shape[-1] // 64) * 8), np.uint8)
    packed[..., : -(-mask.shape[-1] // 8)] = np.packbits(mask, axis=-1, bitorder="little")
    return packed.view(np.int64)


def bit_counts(bitsets: np.ndarray) -> np.ndarray:
    """The number of members of each bitset along the last axis."""
    return np.bitwise_count(bitsets.view(np.uint64)).sum(axis=-1, dtype=np.int32)


def growing_batches(size: int, rows: int = 1) -> Iterator[np.ndarray]:
    """Empty batches for mappings of `size` nodes. They start small, since a reader may want only a few."""
    while True:
        rows = min(rows, BATCH_ITEMS // size)
        yield np.empty((rows, size), np.int32)
        rows *= 8
