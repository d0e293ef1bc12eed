"""Kernels that learn a table of tokens, and cut strings into them.

The table is a trie in an open hash table. A row of `trie` is a node: its parent's row and its last byte as
one key, or -1, and the token that ends there, or -1. The first 256 tokens are the single bytes. Each is the
root of its own tree, in no row, and stands as a parent for `len(trie)` plus its byte.
"""

import numpy as np
from numba import int64

from gstore.runtime.bits import shift_right
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel

LONGEST_TOKEN = 16

_MIXER = 0x2545F4914F6CDD1D


@kernel(inline=True)
def _slot(table: np.ndarray, key: int) -> int:
    """The row of a hash table that has `key`, or else the free one where it belongs."""
    slot = shift_right(key * _MIXER, 40) & len(table) - 1
    while table[place(slot), 0] != key and table[place(slot), 0] != -1:
        slot = slot + 1 & len(table) - 1
    return slot


@kernel(inline=True)
def _longest_token(trie: np.ndarray, data: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """The token, and where it ends."""
    token, end = int64(data[place(start)]), start + 1
    node = len(trie) + token
    for at in range(start + 1, stop):
        node = _slot(trie, node << 8 | int64(data[place(at)]))
        if trie[place(node), 0] == -1:
            break
        if trie[place(node), 1] >= 0:
            token, end = int64(trie[place(node), 1]), at + 1
    return token, end


@kernel(inner=True)
def _add_token(trie: np.ndarray, data: np.ndarray, start: int, stop: int, token: int) -> int:
    """Returns how many nodes it took."""
    node, added = len(trie) + int64(data[start]), 0
    for at in range(start + 1, stop):
        key = node << 8 | int64(data[at])
        node = _slot(trie, key)
        added += trie[node, 0] == -1
        trie[node, 0] = key
    trie[node, 1] = token
    return added


@kernel(allocates=False)
def learn_tokens(
    offsets: np.ndarray, data: np.ndarray, trie: np.ndarray, pairs: np.ndarray, least: int, spans: np.ndarray
) -> int:
    """Joins two neighbouring tokens into a new one once they have met `least` times.

    `pairs` is a hash table of those counts, less one. Gives the number of tokens, and in `spans` where each
    new one lies in `data`.
    """
    count, nodes, pair_count = 256, 0, 0
    for row in range(len(offsets) - 1):
        start, previous, previous_start = offsets[row], -1, 0
        while start < offsets[row + 1]:
            token, end = _longest_token(trie, data, start, offsets[row + 1])
            if previous >= 0 and end - previous_start <= LONGEST_TOKEN:
                slot = _slot(pairs, previous << 15 | token)
                pair_count += pairs[slot, 0] == -1
                pairs[slot, 0] = previous << 15 | token
                pairs[slot, 1] += 1
                if pairs[slot, 1] + 1 == least:
                    nodes += _add_token(trie, data, previous_start, end, count)
                    spans[count, 0], spans[count, 1] = previous_start, end
                    token, start, count = count, previous_start, count + 1
                if count == len(spans) or 2 * nodes > len(trie) or 4 * pair_count > 3 * len(pairs):
                    return count
            previous, previous_start, start = token, start, end
    return count


@kernel(allocates=False)
def add_tokens(offsets: np.ndarray, data: np.ndarray, trie: np.ndarray) -> None:
    for token in range(256, len(offsets) - 1):
        _add_token(trie, data, offsets[token], offsets[token + 1], token)


@kernel(allocates=False)
def tokenize(
    offsets: np.ndarray, data: np.ndarray, trie: np.ndarray, codes: np.ndarray, ends: np.ndarray
) -> None:
    """Takes the longest token at each step. `ends` gets the number of codes up to the end of each string."""
    count = 0
    for row in range(len(ends)):
        start, stop = offsets[row], offsets[row + 1]
        while start < stop:
            token, start = _longest_token(trie, data, start, stop)
            codes[place(count)] = token
            count += 1
        ends[row] = count
