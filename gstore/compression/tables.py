"""Packing records into one table's segment: codes, directory and chunks."""

from collections.abc import Iterator

import numpy as np

from gstore.compression.arcs import parts_of
from gstore.compression.huffman import choose_codes
from gstore.compression.tokens import Records, count_tokens, write_chunks
from gstore.layer.format import (
    BUCKETS,
    CHUNK_SIZE,
    CONTEXTS,
    EXTRA_BITS,
    PADDING_BYTES,
    PLAIN,
    PREFIX_BUCKET,
    SYMBOLS,
)
from gstore.layer.handles import TABLE_HEAD
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, map_tasks, run_tasks

_ITEMS_PER_TASK = 1 << 19
_RAW_BITS = np.tile(EXTRA_BITS, CONTEXTS * SYMBOLS // BUCKETS)
_MOST_HEAD_BITS = 2400
_MOST_PREFIX_BITS = 100  # Without the payload.
_MOST_ENTRY_BYTES = 12  # In the directory.


class TableWriter:
    """Records whose tokens have been counted. Tasks take runs of chunks."""

    def __init__(self, records: Records, budget: Budget) -> None:
        self._records, self._budget = records, budget
        before = records.nodes.offsets + (records.memberships.offsets if records.memberships.size else 0)
        self._longest = int(np.diff(before).max())
        chunk_starts = np.append(np.arange(0, records.nodes.size, CHUNK_SIZE), records.nodes.size)
        runs = parts_of(before[chunk_starts] + chunk_starts, _ITEMS_PER_TASK)
        self._tasks = [(int(chunk_starts[first]), int(chunk_starts[last])) for first, last in runs]

        self._counts = map_tasks(self._count, self._tasks, budget, "packing")
        self._totals = np.sum(self._counts, axis=0).reshape(CONTEXTS, SYMBOLS)
        self._totals[0, PREFIX_BUCKET] = np.count_nonzero(records.prefixes.kinds != PLAIN)

    def least_bytes(self) -> int:
        """A lower bound on the segment: the tokens' entropy and raw bits, and the high parts of the heads."""
        ideal = np.log2(np.maximum(self._totals.sum(axis=1, keepdims=True), 1) / np.maximum(self._totals, 1))
        chunk_starts = np.arange(0, self._records.nodes.size, CHUNK_SIZE)
        filled = np.count_nonzero(np.diff(self._records.nodes.offsets[chunk_starts]))
        return int(self._totals.ravel() @ (ideal.ravel() + _RAW_BITS) + filled * CHUNK_SIZE) // 8

    def write(self) -> np.ndarray:
        """The segment. Chunks go behind space for the largest directory, and each run starts a byte."""
        chosen = choose_codes(self._totals)
        self._encoding = chosen.encoding().ravel()
        self._token_bits = [int(some @ ((self._encoding & 15) + _RAW_BITS)) for some in self._counts]
        records, codes = self._records, chosen.to_bytes()
        first = TABLE_HEAD.size + len(codes) + _MOST_ENTRY_BYTES * len(records.chunk_origins)
        numbers = range(len(self._tasks))
        segment = spill.zeros(
            first + 8 * sum(map(self._most_words, numbers)) + PADDING_BYTES, np.uint8, self._budget
        )
        filled, heads = first, []
        for run, run_heads in run_tasks(self._write_run, numbers, self._budget, "packing", ordered=True):
            segment[filled : filled + len(run)] = run
            heads.append(run_heads + 8 * (filled - first))
            filled += len(run)
        directory, *widths = _directory(records.chunk_origins, np.concatenate(heads))
        opening = np.frombuffer(TABLE_HEAD.pack(len(codes), *widths) + codes + directory, np.uint8)
        segment[first - len(opening) : first] = opening
        return segment[first - len(opening) : filled + PADDING_BYTES]

    def _count(self, task: tuple[int, int]) -> np.ndarray:
        counts = np.zeros(CONTEXTS * SYMBOLS, np.int64)
        count_tokens(self._records, *task, np.empty(self._longest, np.int64), counts)
        return counts

    def _most_words(self, number: int) -> int:
        (start, stop), prefixes = self._tasks[number], self._records.prefixes
        bits = self._token_bits[number] + ((stop - start) // CHUNK_SIZE + 1) * _MOST_HEAD_BITS
        if len(prefixes.kinds):
            bits += (stop - start) * _MOST_PREFIX_BITS + np.ptp(prefixes.payloads.offsets[[start, stop]])
        return int(bits) // 64 + 2

    def _write_run(self, number: int, _: Worker) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        start, stop = self._tasks[number]
        heads = np.empty(-((start - stop) // CHUNK_SIZE), np.int64)
        words, tokens = (
            np.zeros(self._most_words(number), np.int64),
            np.empty(self._longest + CHUNK_SIZE, np.int64),
        )
        bits = write_chunks(self._records, start // CHUNK_SIZE, self._encoding, tokens, words, heads)
        yield words.view(np.uint8)[: (bits + 7) // 8], heads


def _directory(origins: np.ndarray, heads: np.ndarray) -> tuple[bytes, int, int]:
    """An origin and a position for each chunk, then a last origin. Positions count the directory itself."""
    origin_width = int(origins.max()).bit_length()
    position_width = (int(heads.max()) + len(origins) * (origin_width + 64)).bit_length()
    size = (len(heads) * (origin_width + position_width) + origin_width + 7) // 8
    positions = np.append(heads + 8 * size, 0)
    bits = np.hstack([bits_of(origins, origin_width), bits_of(positions, position_width)])
    return np.packbits(bits, bitorder="little")[:size].tobytes(), position_width, origin_width


def bits_of(numbers: np.ndarray, width: int) -> np.ndarray:
    """A row of `width` bits for each int64, the lowest first."""
    return np.unpackbits(numbers.view(np.uint8).reshape(-1, 8), axis=1, count=width, bitorder="little")
