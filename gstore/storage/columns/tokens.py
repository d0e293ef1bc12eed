"""Byte strings as codes for tokens: substrings of up to 16 bytes, from a table that is learnt on a sample.

Each string is decoded on its own, at one copy of two words for each token. The table is learnt in one pass,
as in OnPair (Gargiulo and Venturini, 2025), and then cut to the size that makes the whole smallest.
"""

import functools
import itertools

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks
from gstore.storage.columns.integers import PlainInts, encode_plainly
from gstore.storage.columns.layout import Layout, encoding, ranges
from gstore.storage.compiled import kernels_for
from gstore.storage.segments import Part
from gstore.storage.spool import Spool, join_arrays
from gstore.storage.string_arrays import strings_of
from gstore.structures.byte_strings import SPARE_BYTES, ByteStrings, copy_strings
from gstore.structures.csr import offsets_of

_BYTES = 256  # Every byte is a token, so that any string can be written.
_MOST_TOKENS = 1 << 15
_LARGEST_SAMPLE, _LARGEST_TRIAL = 1 << 21, 1 << 18
_LONGEST_SAMPLED = 512
_BYTES_PER_TASK = 1 << 20
_NANOSECONDS_PER_TOKEN = 60  # Without the kernels.


def encode_tokens(strings: ByteStrings, budget: Budget) -> Layout | None:
    """None where tokens would save little."""
    total = int(strings.offsets[-1] - strings.offsets[0])
    table, size = _best_table(strings, total)
    if size > 0.85 * total:
        return None
    trie, spool = _trie_of(table), Spool(budget)

    def cut(rows: tuple[int, int]) -> np.ndarray:
        codes, ends = _tokenize(ByteStrings(strings.offsets[rows[0] : rows[1] + 1], strings.data), trie)
        offsets[rows[0] + 1 : rows[1] + 1] = np.diff(ends, prepend=0)
        return codes.copy()

    offsets = spill.zeros(strings.size + 1, np.int64, budget)
    cuts = strings.offsets.searchsorted(np.arange(strings.offsets[0], strings.offsets[-1], _BYTES_PER_TASK))
    tasks, parts = list(itertools.pairwise(sorted({0, *cuts.tolist(), strings.size}))), list[np.ndarray]()
    for first in range(0, len(tasks), step := 8 * budget.threads):
        parts += map(spool.keep, map_tasks(cut, tasks[first : first + step], budget, "packing text"))
    codes = encode_plainly(join_arrays(parts, budget), budget)
    lengths, content = (
        np.diff(table.offsets)[_BYTES:].astype(np.uint8),
        table.data[_BYTES : table.offsets[-1]],
    )
    return Layout(Tokens, encode_plainly(np.cumsum(offsets, out=offsets), budget), codes, lengths, content)


def _sample(strings: ByteStrings, size: int, seed: int) -> ByteStrings:
    """About `size` bytes from random places, in pieces that each lie within one string."""
    offsets, total = strings.offsets, int(strings.offsets[-1] - strings.offsets[0])
    random = np.random.default_rng(seed)
    places = random.integers(
        offsets[0], offsets[-1], size // min(total // strings.size + 1, _LONGEST_SAMPLED) + 1
    )
    rows = random.permutation(len(places))
    places.sort()
    owners = offsets.searchsorted(places, "right") - 1
    starts = places - (places - offsets[owners]) % _LONGEST_SAMPLED
    starts, stops = starts[rows], np.minimum(starts + _LONGEST_SAMPLED, offsets[owners + 1])[rows]
    count = np.cumsum(stops - starts).searchsorted(size) + 1
    return copy_strings(strings.data, starts[:count], stops[:count])


def _hash_table(entries: int) -> np.ndarray:
    return np.full((1 << (2 * entries + 64).bit_length(), 2), -1, np.int32)


def _best_table(strings: ByteStrings, total: int) -> tuple[ByteStrings, float]:
    """The table, and about the bytes that it and the codes will take."""
    from gstore.storage.columns.token_kernels import learn_tokens

    sample = _sample(strings, min(total // 4, _LARGEST_SAMPLE), seed=0)
    trial = _sample(strings, min(total // 8, _LARGEST_TRIAL), seed=1)
    size, spans = int(sample.offsets[-1]), np.zeros((_MOST_TOKENS, 2), np.int64)
    trie = _hash_table(min(size // 4, 3 * _MOST_TOKENS))
    count = learn_tokens(*sample, trie, _hash_table(size // 6), 3, spans)
    uses = np.bincount(_tokenize(sample, trie)[0], minlength=count)[_BYTES:]
    spans = spans[_BYTES:count][np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)]]
    best: tuple[ByteStrings, float] | None = None
    for bits in range(max((_BYTES + len(spans) - 1).bit_length(), 9), 8, -1):
        starts, stops = spans[: (1 << bits) - _BYTES].T.copy()
        table = _with_bytes(copy_strings(sample.data, starts, stops))
        codes = len(_tokenize(trial, _trie_of(table))[0]) * total / trial.offsets[-1]
        estimate = codes * (bits + 0.3) / 8 + table.size + table.offsets[-1]
        if best is not None and estimate >= best[1]:
            break
        best = table, estimate
    assert best is not None
    return best


def _with_bytes(tokens: ByteStrings) -> ByteStrings:
    single, spare = np.arange(_BYTES), np.zeros(SPARE_BYTES, np.uint8)
    data = np.concatenate([single.astype(np.uint8), tokens.data[: tokens.offsets[-1]], spare])
    return ByteStrings.of(np.append(single, tokens.offsets + _BYTES), data)


def _trie_of(table: ByteStrings) -> np.ndarray:
    from gstore.storage.columns.token_kernels import add_tokens

    add_tokens(*table, trie := _hash_table(int(table.offsets[-1]) - table.size))
    return trie


def _tokenize(strings: ByteStrings, trie: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from gstore.storage.columns.token_kernels import tokenize

    codes, ends = (
        np.empty(strings.offsets[-1] - strings.offsets[0], np.uint16),
        np.empty(strings.size, np.int64),
    )
    tokenize(*strings, trie, codes, ends)
    return codes[: ends[-1]], ends


@encoding("tokens")
class Tokens:
    """String `i` has the codes from `offsets[i]` to `offsets[i + 1]`.

    The table leaves out the single bytes.
    """

    def __init__(self, offsets: PlainInts, codes: PlainInts, lengths: Part, content: Part) -> None:
        self.size = offsets.size - 1
        self._offsets = offsets
        self._codes = codes
        self._table_parts = lengths, content

    @functools.cached_property
    def _table(self) -> tuple[bytes, np.ndarray]:
        """The bytes of all tokens, and for each 32 times its start plus its length."""
        lengths, content = (part.verified() for part in self._table_parts)
        offsets, data = _with_bytes(ByteStrings(offsets_of(lengths), content))
        return data.tobytes(), (offsets[:-1] << 5 | np.diff(offsets)).astype(np.int32)

    def get(self, row: int) -> bytes:
        table, tokens = self._table
        entries = map(tokens.item, self._codes.few(*self._offsets.few(row, row + 2)))
        return b"".join([table[entry >> 5 : (entry >> 5) + (entry & 31)] for entry in entries])

    def span(self, start: int, stop: int) -> ByteStrings:
        offsets = self._offsets.span(start, stop + 1)
        return self._expanded(offsets - offsets[0], self._codes.span(offsets.item(0), offsets.item(-1)))

    def take(self, rows: np.ndarray) -> ByteStrings:
        if len(rows) <= 8 and self._codes.size < 32 * self.size:
            return strings_of(list(map(self.get, rows.tolist())))
        offsets, places = ranges(self._offsets.take(rows), self._offsets.take(rows + 1))
        return self._expanded(offsets, self._codes.take(places))

    def _expanded(self, offsets: np.ndarray, codes: np.ndarray) -> ByteStrings:
        table, tokens = np.frombuffer(self._table[0], np.uint8), self._table[1]
        if len(codes) and (kernels := kernels_for(_NANOSECONDS_PER_TOKEN * len(codes))):
            data = np.empty(kernels.measure_tokens(tokens, codes) + SPARE_BYTES, np.uint8)
            kernels.expand_tokens(table, tokens, codes, data)
            ends = codes.take(offsets - 1)
            ends[: offsets.searchsorted(1)] = 0
            return ByteStrings.of(ends, data)
        entries = tokens.take(codes).astype(np.int64)
        ends, data = copy_strings(table, entries >> 5, (entries >> 5) + (entries & 31))
        return ByteStrings.of(ends.take(offsets), data)
