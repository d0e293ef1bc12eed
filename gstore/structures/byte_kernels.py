"""Kernels that copy, compare, hash and search byte strings. None reads past the end of a string's array."""

import numpy as np
from numba import int64

from gstore.runtime.bits import scramble
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int64s, load_word

_MIXER = 0x2545F4914F6CDD1D
_AHEAD = 12  # Rows by which fetching from memory leads.


@kernel(inline=True)
def _word_at(data: np.ndarray, at: int) -> int:
    return load_word(int64(data.ctypes.data) + at)


@kernel(inline=True)
def copy_bytes(source: np.ndarray, start: int, target: np.ndarray, at: int, length: int) -> None:
    """May write up to 31 bytes more, for which `target` must have space."""
    origin, goal = int64(source.ctypes.data) + start, int64(target.ctypes.data) + at
    if start + length + 32 <= len(source):
        for step in range(0, length, 32):
            for word in range(4):
                int64s(goal + step)[word] = load_word(origin + step + 8 * word)
    else:
        for step in range(length):
            target[place(at + step)] = source[place(start + step)]


@kernel(allocates=False)
def copy_strings(source: np.ndarray, starts: np.ndarray, offsets: np.ndarray, data: np.ndarray) -> None:
    """Lays the strings that begin at `starts` end to end, as `offsets` say."""
    for row in range(len(starts)):
        prefetch(source, starts[min(row + _AHEAD, len(starts) - 1)])
        copy_bytes(source, starts[row], data, offsets[row], offsets[row + 1] - offsets[row])


@kernel(inline=True)
def hash_bytes(data: np.ndarray, start: int, stop: int) -> int:
    mixed = stop - start
    if stop - start < 8:
        for at in range(start, stop):
            mixed = mixed << 8 | int64(data[place(at)])
        return scramble(mixed)
    for at in range(start, stop - 8, 8):
        mixed = (mixed ^ _word_at(data, at)) * _MIXER
        mixed ^= mixed >> 29
    return scramble(mixed ^ _word_at(data, stop - 8))


@kernel(inline=True)
def common_prefix(data: np.ndarray, start: int, other: np.ndarray, other_start: int, most: int) -> int:
    """How many bytes agree from the two starts on."""
    length = 0
    while length + 8 <= most and _word_at(data, start + length) == _word_at(other, other_start + length):
        length += 8
    while length < most and data[place(start + length)] == other[place(other_start + length)]:
        length += 1
    return length


@kernel(inline=True)
def _compare(offsets: np.ndarray, data: np.ndarray, first: int, second: int) -> int:
    start, other_start = offsets[first], offsets[second]
    length, other_length = offsets[first + 1] - start, offsets[second + 1] - other_start
    shared = common_prefix(data, start, data, other_start, min(length, other_length))
    if shared == min(length, other_length):
        return length - other_length
    return int64(data[start + shared]) - int64(data[other_start + shared])


@kernel(allocates=False)
def find_least(
    offsets: np.ndarray, data: np.ndarray, groups: np.ndarray, sign: int, best: np.ndarray
) -> None:
    """Sets `best`, which starts as -1, to each group's first least string, or with `sign` -1 greatest."""
    for row in range(len(groups)):
        holder = best[groups[row]]
        if holder < 0 or sign * _compare(offsets, data, row, holder) < 0:
            best[groups[row]] = row


@kernel(allocates=False)
def find_substring(
    offsets: np.ndarray, data: np.ndarray, part: np.ndarray, marks: np.ndarray, found: np.ndarray
) -> None:
    """Sets `found` for the strings that hold `part`, which is not empty.

    It goes through all the bytes a block at a time. A loop that the compiler vectorises marks the places
    where three bytes of `part` agree, and only those are compared in full. `marks` is scratch space for a
    block.
    """
    size, row = len(part), 0
    first, middle, last = part[0], part[size // 2], part[size - 1]
    end, block = offsets[-1] - size + 1, len(marks) - 8
    for start in range(offsets[0], end, block):
        count = min(block, end - start)
        firsts, middles, lasts = data[start:], data[start + size // 2 :], data[start + size - 1 :]
        for at in range(count):
            marks[at] = (firsts[at] == first) & (middles[at] == middle) & (lasts[at] == last)
        for word in range(0, count, 8):
            if _word_at(marks, word) == 0:
                continue
            for at in range(start + word, start + min(word + 8, count)):
                if marks[at - start]:
                    while offsets[row + 1] <= at:
                        row += 1
                    if not found[row] and at + size <= offsets[row + 1]:
                        found[row] = common_prefix(data, at, part, 0, size) == size
