"""Pair codes: a source in the high 32 bits of an int64, and a target in the low ones.

Codes sort in row order: by source, then by target.
"""

import numpy as np

LOW_HALF = 0xFFFFFFFF


def pair_codes(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    codes = sources.astype(np.int64)
    codes <<= 32
    codes |= targets
    return codes


def ends_of(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The int32 sources and targets."""
    return (codes >> 32).astype(np.int32), codes.astype(np.int32)


def reversed_codes(codes: np.ndarray) -> np.ndarray:
    return codes >> 32 | codes << 32


def is_loop(codes: np.ndarray) -> np.ndarray:
    return codes >> 32 == codes & LOW_HALF
