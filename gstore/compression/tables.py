"""Packing records into one table's segment: codes, directory and chunks."""

import itertools

import numpy as np

from gstore.compression.huffman import choose_codes
from gstore.compression.tokens import Records, count_tokens, write_chunks
from gstore.layer.format import (
    CHUNK_SIZE,
    CONTEXTS,
    EXTRA_BITS,
    LONGEST_CODE,
    PADDING_BYTES,
    PLAIN,
    PREFIX_BUCKET,
    SYMBOLS,
)
from gstore.layer.handles import TABLE_HEAD
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks

_ITEMS_PER_TASK = 1 << 19
_MOST_RAW_BITS = np.tile(EXTRA_BITS, CONTEXTS * SYMBOLS // len(EXTRA_BITS))
_MOST_BITS_BESIDE_TOKENS = 160  # For a record: its share of the index, and a prefix without its payload.


def pack_table(records: Records, budget: Budget) -> np.ndarray:
    """The bytes of a table. Tasks write runs of chunks, each from a whole byte."""
    before = records.nodes.offsets + (records.memberships.offsets if records.memberships.size else 0)
    longest = int(np.diff(before).max())
    tasks = _runs_of_chunks(before)

    def count(task: tuple[int, int]) -> np.ndarray:
        counts = np.zeros(CONTEXTS * SYMBOLS, np.int64)
        count_tokens(records, *task, np.empty(longest, np.int64), counts)
        return counts

    counts = map_tasks(count, tasks, budget, "packing")
    totals = np.sum(counts, axis=0).reshape(CONTEXTS, SYMBOLS)
    totals[0, PREFIX_BUCKET] = np.count_nonzero(records.prefixes.kinds != PLAIN)
    codes = choose_codes(totals)
    encoding = codes.encoding().ravel()

    def write(number: int) -> tuple[np.ndarray, np.ndarray]:
        start, stop = tasks[number]
        heads = np.empty(-((start - stop) // CHUNK_SIZE), np.int64)
        most_bits = (
            counts[number] @ (_MOST_RAW_BITS + LONGEST_CODE)
            + len(heads) * CHUNK_SIZE * _MOST_BITS_BESIDE_TOKENS
        )
        words = np.zeros((most_bits + len(records.prefixes.payloads.items)) // 64 + 2, np.int64)
        tokens = np.empty(longest + CHUNK_SIZE, np.int64)
        bits = write_chunks(records, start // CHUNK_SIZE, encoding, tokens, words, heads)
        return words.view(np.uint8)[: (bits + 7) // 8].copy(), heads

    pieces = map_tasks(write, range(len(tasks)), budget, "packing")
    piece_starts = 8 * np.cumsum([0, *(len(piece) for piece, _ in pieces)])
    heads = np.concatenate([heads + start for (_, heads), start in zip(pieces, piece_starts, strict=False)])
    directory, position_width, origin_width = _directory(records.chunk_origins, heads)
    stored_codes = codes.to_bytes()
    opening = np.frombuffer(
        TABLE_HEAD.pack(len(stored_codes), position_width, origin_width) + stored_codes, np.uint8
    )
    return np.concatenate(
        [opening, directory, *(piece for piece, _ in pieces), np.zeros(PADDING_BYTES, np.uint8)]
    )


def _runs_of_chunks(items_before: np.ndarray) -> list[tuple[int, int]]:
    record_count = len(items_before) - 1
    chunk_starts = np.arange(0, record_count, CHUNK_SIZE)
    task_of_chunk = (items_before[chunk_starts] + chunk_starts) // _ITEMS_PER_TASK
    firsts = chunk_starts[np.diff(task_of_chunk, prepend=-1) > 0]
    return list(itertools.pairwise([*firsts.tolist(), record_count]))


def _directory(origins: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, int, int]:
    """An origin and a position for each chunk, then a last origin. Positions count the directory itself."""
    origin_width = int(origins.max()).bit_length()
    position_width = (int(heads.max()) + len(origins) * (origin_width + 64)).bit_length()
    size = (len(heads) * (origin_width + position_width) + origin_width + 7) // 8
    positions = np.append(heads + 8 * size, 0)
    bits = np.hstack([bits_of(origins, origin_width), bits_of(positions, position_width)])
    return np.packbits(bits, bitorder="little")[:size], position_width, origin_width


def bits_of(numbers: np.ndarray, width: int) -> np.ndarray:
    """A row of `width` bits for each int64, the lowest first."""
    return np.unpackbits(numbers.view(np.uint8).reshape(-1, 8), axis=1, count=width, bitorder="little")
