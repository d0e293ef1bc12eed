"""The kernels of the hash tables.

A slot holds 31 bits of its key's hash in its high half, and one more than the key's number in its low half.
An empty slot is 0. Collisions are resolved by linear probing.

Each kernel numbers keys from `state[DONE]` on, and stops early where the table must grow first. A key that is
absent gets the next number if `new` has room to list its row, and otherwise -1.
"""

import numpy as np
from numba import int64

from gstore.runtime.bits import scramble
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel
from gstore.structures.byte_kernels import common_prefix, hash_bytes

DONE, COUNT, ADDED = range(3)

_LOW_HALF = 0xFFFFFFFF
_LOOKAHEAD = 12  # Rows. Their slots are fetched from memory while earlier rows are compared.


@kernel(allocates=False)
def number_directly(
    words: np.ndarray,
    ranges: np.ndarray,
    slots: np.ndarray,
    keys: np.ndarray,
    state: np.ndarray,
    numbers: np.ndarray,
    new: np.ndarray,
) -> None:
    """Here a key is its own slot, given the low end and size of each word's range. A slot holds no hash."""
    width, done, count, added = words.shape[0], state[DONE], state[COUNT], state[ADDED]
    rest = numbers[done:]
    rest[:] = 0
    for word in range(width):
        low, size, column = ranges[word, 0], ranges[word, 1], words[word, done:]
        for row in range(len(rest)):
            is_inside = (column[row] >= low) & (column[row] <= low + (size - 1)) & (rest[row] >= 0)
            rest[row] = rest[row] * size + (column[row] - low) if is_inside else -1
    while done < len(numbers):
        slot = numbers[place(done)]
        number = int64(slots[place(slot)]) - 1 if slot >= 0 else -1
        if number < 0 and len(new):
            if slot < 0 or count == len(keys):
                break
            for word in range(width):
                keys[count, word] = words[word, done]
            slots[slot], new[added], number = count + 1, done, count
            count, added = count + 1, added + 1
        numbers[place(done)] = number
        done += 1
    state[DONE], state[COUNT], state[ADDED] = done, count, added


@kernel(allocates=False)
def hash_words(words: np.ndarray, hashes: np.ndarray) -> None:
    hashes[:] = 0
    for word in range(words.shape[0]):
        column = words[word]
        for row in range(len(hashes)):
            hashes[row] = scramble(hashes[row] + column[row])


@kernel(allocates=False)
def number_words(
    words: np.ndarray,
    hashes: np.ndarray,
    slots: np.ndarray,
    keys: np.ndarray,
    state: np.ndarray,
    numbers: np.ndarray,
    new: np.ndarray,
) -> None:
    """Each column of `words` is a key, and each row of `keys` is one that has a number."""
    width, mask = words.shape[0], len(slots) - 1
    done, count, added = state[DONE], state[COUNT], state[ADDED]
    while done < len(numbers):
        prefetch(slots, hashes[place(min(done + _LOOKAHEAD, len(numbers) - 1))] >> 32 & mask)
        tag = hashes[place(done)] >> 32
        slot, number = tag & mask, -1
        while number < 0 and slots[place(slot)] != 0:
            if slots[place(slot)] >> 32 == tag:
                number = (slots[place(slot)] & _LOW_HALF) - 1
                for word in range(width):
                    if keys[place(number), word] != words[word, place(done)]:
                        number = -1
                        break
            slot = slot + 1 & mask
        if number < 0 and len(new):
            if count == len(keys):
                break
            for word in range(width):
                keys[count, word] = words[word, done]
            slots[slot], new[added], number = tag << 32 | count + 1, done, count
            count, added = count + 1, added + 1
        numbers[place(done)] = number
        done += 1
    state[DONE], state[COUNT], state[ADDED] = done, count, added


@kernel(allocates=False)
def hash_strings(offsets: np.ndarray, data: np.ndarray, hashes: np.ndarray) -> None:
    for row in range(len(hashes)):
        hashes[row] = hash_bytes(data, offsets[row], offsets[row + 1])


@kernel(allocates=False)
def number_strings(
    offsets: np.ndarray,
    data: np.ndarray,
    hashes: np.ndarray,
    slots: np.ndarray,
    key_offsets: np.ndarray,
    key_data: np.ndarray,
    state: np.ndarray,
    numbers: np.ndarray,
    new: np.ndarray,
) -> None:
    """`key_data` must have room for all the strings."""
    mask = len(slots) - 1
    done, count, added = state[DONE], state[COUNT], state[ADDED]
    while done < len(numbers):
        prefetch(slots, hashes[place(min(done + _LOOKAHEAD, len(numbers) - 1))] >> 32 & mask)
        tag, start, length = hashes[done] >> 32, offsets[done], offsets[done + 1] - offsets[done]
        slot, number = tag & mask, -1
        while number < 0 and slots[place(slot)] != 0:
            if slots[place(slot)] >> 32 == tag:
                held = (slots[place(slot)] & _LOW_HALF) - 1
                is_as_long = key_offsets[held + 1] - key_offsets[held] == length
                if is_as_long and common_prefix(data, start, key_data, key_offsets[held], length) == length:
                    number = held
            slot = slot + 1 & mask
        if number < 0 and len(new):
            if count == len(key_offsets) - 1:
                break
            source, target = data[start : start + length], key_data[key_offsets[count] :]
            for at in range(length):
                target[at] = source[at]
            key_offsets[count + 1] = key_offsets[count] + length
            slots[slot], new[added], number = tag << 32 | count + 1, done, count
            count, added = count + 1, added + 1
        numbers[done] = number
        done += 1
    state[DONE], state[COUNT], state[ADDED] = done, count, added


@kernel(allocates=False)
def move_slots(old: np.ndarray, slots: np.ndarray) -> None:
    """Enters the contents of some old slots into a larger table."""
    mask = len(slots) - 1
    for content in old:
        if content != 0:
            slot = content >> 32 & mask
            while slots[slot] != 0:
                slot = slot + 1 & mask
            slots[slot] = content
