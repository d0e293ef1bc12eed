"""What an input may cost: fixed limits, and estimates of the memory that reading it takes.

A reader that streams sizes its batches by the budget. One that must hold its input counts what it holds.
Either way the estimate comes before the allocation.
"""

import itertools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gstore.errors import LimitError
from gstore.runtime.budget import Budget, format_size

LINE_LIMIT = 32 << 20
FIELD_LIMIT = 8 << 20
COLUMN_LIMIT = 10_000
NODE_LIMIT = 2**31 - 1
EXPANSION_LIMIT = 300  # Graphs compress up to a hundredfold, and one repeated line a thousandfold.
FIELD_TOO_LONG = f"a field is longer than the limit of {FIELD_LIMIT >> 20} MiB"

BYTES_PER_NODE = 100  # What a load holds for each node, however it spills the edges.
BATCH_ROWS = 1 << 20

_BATCHES_PER_BUDGET = 16
_FREE_EXPANSION = 32 << 20
_TOKEN_BYTES = np.zeros(256, np.int64)
_TOKEN_BYTES[list(b",:;|")] = 48
_TOKEN_BYTES[list(b"[{")] = 96, 200


def batch_bytes(budget: Budget) -> int:
    """The size of one batch, of which a few copies exist while it is typed and stored."""
    return max(budget.memory // _BATCHES_PER_BUDGET, 1 << 20)


def spans(rows: int, size: int, budget: Budget, most: int = sys.maxsize) -> Iterator[slice]:
    """Cuts `rows` rows that take `size` bytes in all into batches. No rows give one empty batch."""
    step = max(min(batch_bytes(budget) * rows // max(size, 1), most), 1)
    for start in range(0, max(rows, 1), step):
        budget.check()
        yield slice(start, min(start + step, rows))


def parsed_bytes(text: bytes, *, by_words: bool = False) -> int:
    """The memory that text takes as Python objects, judged by the marks that begin or separate values."""
    counts = np.bincount(np.frombuffer(text, np.uint8), minlength=256)
    blanks = int(counts[list(b" \t\n")].sum()) if by_words else 0
    return 4 * len(text) + int(counts @ _TOKEN_BYTES) + 80 * blanks


def object_bytes(value: Any, depth: int = 3) -> int:
    """The memory of a row and its values. Long containers are judged by their first items."""
    size = sys.getsizeof(value)
    if depth and isinstance(value, list | tuple | Mapping) and value:
        first = list(itertools.islice(value.values() if isinstance(value, Mapping) else value, 32))
        size += sum(object_bytes(item, depth - 1) for item in first) * len(value) // len(first)
    return size


def check_expansion(packed: int, unpacked: int, name: str | None, budget: Budget) -> None:
    """Stops a small file that would keep the load busy for minutes, long before its end."""
    if unpacked > max(EXPANSION_LIMIT * packed, batch_bytes(budget), _FREE_EXPANSION):
        raise LimitError(
            f"{name or 'the input'} expands from {format_size(packed)} to {format_size(unpacked)} or more, "
            f"over the limit of {EXPANSION_LIMIT} times; if that is right, save it without compression, "
            "or allow more memory"
        )


class MemoryCounter:
    """Counts what is held until the end of a load, and refuses what passes the budget."""

    def __init__(self, budget: Budget, purpose: str) -> None:
        self._budget = budget
        self._purpose = purpose
        self._size = 0

    def add(self, size: int) -> None:
        self._size += size
        self._budget.require(self._size, self._purpose)
