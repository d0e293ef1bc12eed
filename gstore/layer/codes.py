"""A table's prefix codes: their stored form, and the look-up arrays that write and read them."""

import zlib
from typing import NamedTuple

import numpy as np

from gstore.layer.format import BUCKETS, CLASS_OF_BUCKET, CLASSES, CONTEXTS, EXTRA_BITS, LONGEST_CODE, SYMBOLS
from gstore.runtime.jit import kernel

# Codes of up to this many bits are found at the start of a decoding table, which so stays in the cache.
SHORT_CODE = 8
# The spare entries keep the starts of different tables out of each other's cache sets.
DECODING_STRIDE = (1 << LONGEST_CODE) + (1 << SHORT_CODE)

# The fields of a decoding entry, from the lowest bit: token length, code length, bucket, section, next table.
CODE_LENGTH_AT, BUCKET_AT, SECTION_AT, NEXT_AT = 6, 10, 16, 18

_REVERSED = sum(
    (np.arange(1 << LONGEST_CODE) >> bit & 1) << (LONGEST_CODE - 1 - bit) for bit in range(LONGEST_CODE)
) + np.zeros(1, np.int64)
_RAW_DEFLATE = -15


class Codes(NamedTuple):
    """Canonical prefix codes. Contexts with like statistics share one, to keep small layers small."""

    code_of_context: np.ndarray
    lengths: np.ndarray  # For each code and symbol; 0 where the symbol does not occur.

    def to_bytes(self) -> bytes:
        stored = np.concatenate([self.code_of_context, self.lengths.ravel()]).astype(np.uint8)
        return zlib.compress(stored.tobytes(), 9, _RAW_DEFLATE)

    @staticmethod
    def from_bytes(stored: bytes) -> "Codes":
        numbers = np.frombuffer(zlib.decompress(stored, _RAW_DEFLATE), np.uint8).astype(np.int64)
        return Codes(numbers[:CONTEXTS], numbers[CONTEXTS:].reshape(-1, SYMBOLS))

    def encoding(self) -> np.ndarray:
        """For each context and symbol, the code word above four bits of its length."""
        words = np.zeros(self.lengths.shape, np.int64)
        for code_words, lengths in zip(words, self.lengths, strict=True):
            symbols, shares = _canonical(lengths)
            code_words[symbols] = _REVERSED[np.cumsum(shares) - shares]
        return (words << 4 | self.lengths)[self.code_of_context]

    def decoding(self) -> np.ndarray:
        """Tables that give a token's entry for the next LONGEST_CODE bits. A record starts with the first."""
        section_of_context = np.maximum(np.arange(CONTEXTS) - 1, 0) // CLASSES
        states = list(zip(self.code_of_context.tolist(), section_of_context.tolist(), strict=True))
        distinct = list(dict.fromkeys(states))
        table_of_context = np.array([distinct.index(state) for state in states])

        tables = np.zeros((len(distinct), DECODING_STRIDE), np.int32)
        _fill_tables(self.lengths, np.array(distinct, np.int64), table_of_context, tables)
        return tables


@kernel(allocates=False)
def _fill_tables(
    lengths: np.ndarray, states: np.ndarray, table_of_context: np.ndarray, tables: np.ndarray
) -> None:
    """A state is a code and a section. This is a kernel because every first read of a layer waits for it."""
    for table in range(len(tables)):
        code, section_before, used = states[table, 0], states[table, 1], 0
        for length in range(1, LONGEST_CODE + 1):
            for symbol in range(SYMBOLS):
                if lengths[code, symbol] != length:
                    continue
                bucket, section = symbol % BUCKETS, min(section_before + symbol // BUCKETS, 3)
                following = table_of_context[1 + section * CLASSES + CLASS_OF_BUCKET[bucket]]
                entry = length + EXTRA_BITS[bucket] | length << CODE_LENGTH_AT | bucket << BUCKET_AT
                entry |= section << SECTION_AT | (following * DECODING_STRIDE >> SHORT_CODE) << NEXT_AT
                for word in range(_REVERSED[used % len(_REVERSED)], 1 << LONGEST_CODE, 1 << length):
                    tables[table, word] = entry
                used += 1 << (LONGEST_CODE - length)


def _canonical(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A code's symbols in the order of their words, and the share of the code space that each takes."""
    symbols = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    return symbols, 1 << (LONGEST_CODE - lengths[symbols])
