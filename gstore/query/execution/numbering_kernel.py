"""The hash table behind grouping: open addressing over keys of a few int64 words."""

import numpy as np

from gstore.runtime.bits import scramble
from gstore.runtime.jit import kernel


@kernel
def number_keys(
    keys: np.ndarray, stored: np.ndarray, slots: np.ndarray, count: int, numbers: np.ndarray, new: np.ndarray
) -> int:
    """Gives each column of `keys` the number of its row in `stored`, adding those that are not there.

    A slot holds one more than a number, or 0. Lists the added columns in `new`, and returns their count.
    """
    width, mask, added = keys.shape[0], len(slots) - 1, 0
    for column in range(keys.shape[1]):
        mixed = 0
        for word in range(width):
            mixed = scramble(mixed + keys[word, column])
        slot = mixed & mask
        while slots[slot] != 0:
            agreeing = 0
            while agreeing < width and stored[slots[slot] - 1, agreeing] == keys[agreeing, column]:
                agreeing += 1
            if agreeing == width:
                break
            slot = (slot + 1) & mask
        if slots[slot] == 0:
            for word in range(width):
                stored[count + added, word] = keys[word, column]
            new[added] = column
            added += 1
            slots[slot] = count + added
        numbers[column] = slots[slot] - 1
    return added
