"""Kernels that read packed integers and stored strings. What they are given has passed its checksum."""

import numpy as np
from numba import int64

from gstore.runtime.bits import shift_right
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int64s, load_word
from gstore.structures.byte_kernels import common_prefix, copy_bytes


@kernel(inline=True)
def _mask(width: int) -> int:
    return shift_right(-1, 64 - width) if width else 0


@kernel(allocates=False)
def unpack_span(
    rests: np.ndarray, bases: np.ndarray, firsts: np.ndarray, slope: int, start: int, values: np.ndarray
) -> None:
    """Block `b` has the bits from `firsts[b]` to `firsts[b + 1]` of `rests`."""
    address, done = int64(rests.ctypes.data), 0
    while done < len(values):
        block, skipped = start + done >> 8, start + done & 255
        width = firsts[block + 1] - firsts[block] >> 8
        count, mask = min(256 - skipped, len(values) - done), _mask(width)
        bit, base = firsts[block] + skipped * width, bases[block] + slope * (start + done)
        for at in range(done, done + count):
            values[place(at)] = base + (load_word(address + (bit >> 3)) >> (bit & 7) & mask)
            bit += width
            base += slope
        done += count


@kernel(allocates=False)
def unpack_rows(
    rests: np.ndarray, bases: np.ndarray, firsts: np.ndarray, slope: int, rows: np.ndarray
) -> None:
    """Replaces each row by its value."""
    address, last = int64(rests.ctypes.data), 256 * len(bases) - 1
    for at in range(len(rows)):
        row = min(max(rows[at], 0), last)
        first = firsts[place(row >> 8)]
        width = firsts[place((row >> 8) + 1)] - first >> 8
        bit = first + (row & 255) * width
        rest = load_word(address + (bit >> 3)) >> (bit & 7) & _mask(width)
        rows[at] = slope * row + bases[place(row >> 8)] + rest


@kernel(allocates=False)
def measure_tokens(tokens: np.ndarray, codes: np.ndarray) -> int:
    """An entry of `tokens` is 32 times a token's start in the table, plus its length."""
    size = 0
    for at in range(len(codes)):
        size += tokens[place(codes[at])] & 31
    return size


@kernel(allocates=False)
def expand_tokens(table: np.ndarray, tokens: np.ndarray, codes: np.ndarray, data: np.ndarray) -> None:
    """Also replaces each code by the place where its token ends. `table` and `data` have 16 spare bytes."""
    origin, goal, size = int64(table.ctypes.data), int64(data.ctypes.data), 0
    for at in range(len(codes)):
        token = int64(tokens[place(codes[at])])
        int64s(goal + size)[0] = load_word(origin + (token >> 5))
        int64s(goal + size)[1] = load_word(origin + (token >> 5) + 8)
        size += token & 31
        codes[at] = size


@kernel(allocates=False)
def expand_prefixes(ends: np.ndarray, suffixes: np.ndarray, offsets: np.ndarray, data: np.ndarray) -> None:
    """Each string is its suffix, after as much of the string before it as `offsets` leave space for."""
    for row in range(len(offsets) - 1):
        length = ends[row + 1] - ends[row]
        shared = offsets[row + 1] - offsets[row] - length
        if shared:
            copy_bytes(data, offsets[row - 1], data, offsets[row], shared)
        copy_bytes(suffixes, ends[row], data, offsets[row] + shared, length)


@kernel(allocates=False)
def measure_prefixes(offsets: np.ndarray, data: np.ndarray, shared: np.ndarray) -> None:
    """How many bytes each string but the first shares with the one before it."""
    for row in range(1, len(shared)):
        most = min(offsets[row] - offsets[row - 1], offsets[row + 1] - offsets[row])
        shared[row] = common_prefix(data, offsets[row - 1], data, offsets[row], most)


@kernel(allocates=False)
def search_strings(
    offsets: np.ndarray,
    data: np.ndarray,
    sought_offsets: np.ndarray,
    sought: np.ndarray,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    """For each sought string, how many of some distinct rising ones are below it, and whether it is next."""
    for row in range(len(places)):
        start, length = sought_offsets[row], sought_offsets[row + 1] - sought_offsets[row]
        low, high = 0, len(offsets) - 1
        while low < high:
            middle = low + high >> 1
            at, size = offsets[middle], offsets[middle + 1] - offsets[middle]
            shared = common_prefix(data, at, sought, start, min(size, length))
            order = size - length
            if shared < min(size, length):
                order = int64(data[place(at + shared)]) - int64(sought[place(start + shared)])
            if order < 0:
                low = middle + 1
            elif order > 0:
                high = middle
            else:
                low = high = middle
                found[row] = True
        places[row] = low
