"""A stable radix sort, most significant digit first, of rows by int64 keys or by byte strings.

The work is a stack of runs: stretches of `order` whose rows agree in all that has been looked at. One step
splits a run by the top bits in which its keys differ. For strings the key is the next seven bytes and how
many there are, and a run of equal keys goes on with the seven after those.
"""

import numpy as np
from numba import int64

from gstore.runtime.bits import bit_length, shift_right
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel

DIGIT_BITS = 11
SHORT_RUN = 24  # Sorted by insertion.
# What a run's keys still need, kept in the stack beside its start, its stop and its depth in the strings.
LOADING, SPLITTING = 0, 1

_BYTES_IN_KEY = 7


@kernel(inline=True)
def _push(stack: np.ndarray, height: int, start: int, stop: int, depth: int, need: int) -> int:
    stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3] = start, stop, depth, need
    return height + 1


@kernel(inline=True)
def _load_keys(
    keys: np.ndarray, order: np.ndarray, offsets: np.ndarray, data: np.ndarray, depth: int, flip: int
) -> None:
    for at in range(len(keys)):
        prefetch(offsets, order[place(min(at + 16, len(keys) - 1))])
        prefetch(data, offsets[order[place(min(at + 8, len(keys) - 1))]] + depth)
        start = offsets[order[at]] + depth
        length, key = min(offsets[order[at] + 1] - start, _BYTES_IN_KEY), 0
        for byte in range(length):
            key |= int64(data[place(start + byte)]) << 52 - 8 * byte
        keys[at] = (key | length) ^ flip


@kernel(inline=True)
def _insertion_sort(keys: np.ndarray, order: np.ndarray) -> None:
    for at in range(1, len(keys)):
        key, row, hole = keys[at], order[at], at
        while hole > 0 and keys[place(hole - 1)] > key:
            keys[place(hole)], order[place(hole)] = keys[place(hole - 1)], order[place(hole - 1)]
            hole -= 1
        keys[place(hole)], order[place(hole)] = key, row


@kernel(inline=True)
def _distribute(keys: np.ndarray, order: np.ndarray, spare: np.ndarray, start: int, ends: np.ndarray) -> int:
    """A counting sort by one digit. Gives the number of buckets, with the end of each in `ends`."""
    low = high = keys[0]
    for at in range(len(keys)):
        low, high = min(low, keys[at]), max(high, keys[at])
    if low == high:
        return 0
    shift = max(bit_length(high - low) - min(bit_length(len(keys)) - 1, DIGIT_BITS), 0)
    buckets = shift_right(high - low, shift) + 1
    ends[:buckets] = 0
    for at in range(len(keys)):
        ends[place(shift_right(keys[at] - low, shift))] += 1
    filled = 0
    for bucket in range(buckets):
        ends[bucket], filled = filled, filled + ends[bucket]
    spare_keys, spare_order = spare[0, start:], spare[1, start:]
    for at in range(len(keys)):
        bucket = place(shift_right(keys[at] - low, shift))
        spare_keys[place(ends[bucket])], spare_order[place(ends[bucket])] = keys[at], order[at]
        ends[bucket] += 1
    for at in range(len(keys)):
        keys[at], order[at] = spare_keys[at], spare_order[at]
    return buckets


@kernel(allocates=False)
def sort_runs(
    keys: np.ndarray,
    order: np.ndarray,
    ties: np.ndarray,
    spare: np.ndarray,
    offsets: np.ndarray,
    data: np.ndarray,
    flip: int,
    stack: np.ndarray,
    height: int,
    ends: np.ndarray,
    most_rows: int,
) -> int:
    """Works off the stack until about `most_rows` have been moved, and gives its new height.

    Sets `ties` for each row whose key equals that of the row before. With no `offsets` but the first, the
    keys are given. A `flip` of -1 sorts strings backwards. The stack must have room for every second row.
    """
    while height > 0 and most_rows > 0:
        height -= 1
        start, stop, depth, need = stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3]
        run_keys, run_order = keys[start:stop], order[start:stop]
        most_rows -= stop - start
        if need == LOADING:
            _load_keys(run_keys, run_order, offsets, data, depth, flip)
        buckets = _distribute(run_keys, run_order, spare, start, ends) if stop - start > SHORT_RUN else 1
        if stop - start <= SHORT_RUN:
            ends[0] = stop - start
        elif buckets == 0:
            buckets, ends[0] = -1, stop - start
        first = 0
        for bucket in range(abs(buckets)):
            last = ends[bucket]
            if last - first > SHORT_RUN and buckets > 0:
                height = _push(stack, height, start + first, start + last, depth, SPLITTING)
                first = last
            elif last - first > 1 and buckets > 0:
                _insertion_sort(run_keys[first:last], run_order[first:last])
            while first < last:
                equal = first + 1
                while equal < last and run_keys[place(equal)] == run_keys[place(first)]:
                    equal += 1
                if equal - first > 1 and len(offsets) > 1 and (run_keys[first] ^ flip) & 7 == _BYTES_IN_KEY:
                    height = _push(
                        stack, height, start + first, start + equal, depth + _BYTES_IN_KEY, LOADING
                    )
                else:
                    ties[start + first + 1 : start + equal] = True
                first = equal
    return height
