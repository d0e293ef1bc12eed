"""Bitsets: int64 arrays in which bit `i & 63` of word `i >> 6` stands for `i`.

The kernels take an array, or the pointer that `int64s` gives.
"""

import numpy as np

from gstore.runtime.jit import kernel


def bitset_of(mask: np.ndarray) -> np.ndarray:
    """Packs the last axis of a boolean array into int64 words."""
    packed = np.zeros((*mask.shape[:-1], -(-mask.shape[-1] // 64) * 8), np.uint8)
    packed[..., : -(-mask.shape[-1] // 8)] = np.packbits(mask, axis=-1, bitorder="little")
    return packed.view(np.int64)


def bit_counts(bitsets: np.ndarray) -> np.ndarray:
    """The number of members of each bitset along the last axis."""
    return np.bitwise_count(bitsets.view(np.uint64)).sum(axis=-1, dtype=np.int32)


@kernel(inner=True)
def has_bit(words: np.ndarray, index: int) -> bool:
    return (words[index >> 6] >> (index & 63)) & 1 != 0


@kernel(inner=True)
def set_bit(words: np.ndarray, index: int) -> None:
    words[index >> 6] |= 1 << (index & 63)


@kernel(inner=True)
def clear_bit(words: np.ndarray, index: int) -> None:
    words[index >> 6] &= ~(1 << (index & 63))


@kernel(inner=True)
def flip_bit(words: np.ndarray, index: int) -> None:
    words[index >> 6] ^= 1 << (index & 63)
