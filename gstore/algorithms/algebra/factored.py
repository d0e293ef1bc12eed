"""The factored form of a sparse matrix: rows that refer to shared blocks.

A row or a block is a list of items, each with a coefficient. An item below `width` is a column; the item
`width + b` stands for the whole of block `b`. A layer's R + S·C has R and S in its rows and C in its blocks.
A product's blocks also refer to other blocks, always of a lower level.

Nothing is ever subtracted: an entry is the sum over the paths from its row to its column. So one form serves
every semiring, and floats lose nothing to cancellation. Every block is reachable from some row.
"""

import enum
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gstore.errors import LimitError
from gstore.runtime.budget import Budget, format_size
from gstore.structures.csr import CSR, offsets_of
from gstore.structures.pairs import pair_codes

INTEGER, FLOAT = np.dtype(np.int64), np.dtype(np.float64)
# An item and its coefficient.
ENTRY_BYTES = 12
# A task's work, in entries and lists: enough to repay waking a thread, and short enough to share out evenly.
_LEAST_TASK_WORK, _MOST_TASK_WORK = 1 << 17, 1 << 20
# Tasks take rows in whole windows, so that sums by window do not depend on the number of threads.
WINDOW = 1 << 10

Spans = list[tuple[int, int]]


class TooLargeError(LimitError):
    """A result that is over the memory budget, though fewer of its rows might fit."""


def require_fit(entries: int, budget: Budget) -> None:
    if not budget.fits(entries * ENTRY_BYTES):
        raise TooLargeError(
            f"the result has at least {entries:,} entries, over the memory budget of "
            f"{format_size(budget.memory)}; ask for fewer rows, or stream them with matrix_power"
        )


class Semiring(enum.Enum):
    PLUS_TIMES = "plus_times"
    OR_AND = "or_and"
    MIN_PLUS = "min_plus"

    @property
    def tropical(self) -> bool:
        """Whether kernels take minima of sums. `or_and` is `min_plus` with every length zero."""
        return self is not Semiring.PLUS_TIMES

    @property
    def one(self) -> int:
        """The coefficient that changes nothing."""
        return 0 if self.tropical else 1


class SparseRows(NamedTuple):
    """Lists with a coefficient for each item. Empty `values` mean that each is the semiring's one."""

    offsets: np.ndarray
    items: np.ndarray
    values: np.ndarray

    @staticmethod
    def of(lists: CSR, dtype: np.dtype = INTEGER) -> "SparseRows":
        return SparseRows(lists.offsets, lists.items, np.empty(0, dtype))

    @staticmethod
    def selecting(items: np.ndarray, dtype: np.dtype = INTEGER) -> "SparseRows":
        """One list for each of `items`, holding it alone."""
        return SparseRows.of(CSR(np.arange(len(items) + 1), items.astype(np.int32)), dtype)

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def lists(self) -> CSR:
        return CSR(self.offsets, self.items)

    def coefficients(self, semiring: Semiring) -> np.ndarray:
        """One value for each item, also where none is stored."""
        return self.values if len(self.values) else np.full(len(self.items), semiring.one, self.values.dtype)

    def astype(self, dtype: np.dtype) -> "SparseRows":
        return self._replace(values=self.values.astype(dtype, copy=False))

    def as_bits(self) -> "SparseRows":
        """The same memory, so that one kernel can copy integers and floats."""
        return self._replace(values=self.values.view(INTEGER))

    def renamed(self, names: np.ndarray) -> "SparseRows":
        """The same lists, with `names[item]` for each item."""
        return self._replace(items=names.take(self.items))

    def take(self, indexes: np.ndarray) -> "SparseRows":
        """The lists at `indexes`, in that order."""
        starts = self.offsets[indexes]
        lengths = self.offsets[indexes + 1] - starts
        offsets = offsets_of(lengths)
        entries = np.repeat(starts - offsets[:-1], lengths)
        entries += np.arange(len(entries))
        return self._pick(offsets, entries)

    def where(self, keep: np.ndarray) -> "SparseRows":
        """The same lists, with only the items that the mask `keep` marks."""
        return self._pick(offsets_of(keep)[self.offsets], keep)

    def transposed(self, width: int) -> "SparseRows":
        """For each of `width` items, the lists that hold it, in rising order."""
        codes = pair_codes(self.items, np.arange(len(self.items)))
        codes.sort()
        offsets = np.searchsorted(codes, np.arange(width + 1) << 32)
        return self._replace(items=self.lists.owners())._pick(offsets, codes & 0xFFFFFFFF)

    def _pick(self, offsets: np.ndarray, entries: np.ndarray) -> "SparseRows":
        return SparseRows(
            offsets, self.items[entries], self.values[entries] if len(self.values) else self.values
        )


def stack(tables: Sequence[SparseRows], semiring: Semiring) -> SparseRows:
    """The lists of all tables, one after another."""
    tables = [table for table in tables if table.size] or tables[:1]
    if len(tables) == 1:
        return tables[0]
    weighted = any(len(table.values) for table in tables)
    firsts = itertools.accumulate((len(table.items) for table in tables), initial=0)
    ends = [table.offsets[1:] + first for table, first in zip(tables, firsts, strict=False)]
    return SparseRows(
        np.concatenate([tables[0].offsets[:1], *ends]),
        np.concatenate([table.items for table in tables]),
        np.concatenate([table.coefficients(semiring) if weighted else table.values for table in tables]),
    )


def balanced_spans(offsets: np.ndarray, start: int, stop: int, threads: int = 1, step: int = 1) -> Spans:
    """Cuts the lists from `start` to `stop`, at multiples of `step`, into tasks of about equal work."""
    places = np.append(np.arange(start, stop, step), stop)
    work = offsets[places] + places
    total = int(work[-1] - work[0])
    count = min(threads * (total // (threads * _MOST_TASK_WORK) + 1), total // _LEAST_TASK_WORK + 1)
    cuts = places[np.searchsorted(work, np.linspace(work[0], work[-1], count + 1)[1:-1])]
    return list(itertools.pairwise(sorted({start, *cuts.tolist(), stop})))


@dataclass(frozen=True, eq=False)
class Factored:
    """`levels` gives each block's level, as int32, and never falls. No list holds an item twice."""

    width: int
    rows: SparseRows
    blocks: SparseRows
    levels: np.ndarray
    _tasks: dict[int, list[Spans]] = field(default_factory=dict, init=False)

    @staticmethod
    def flat(width: int, rows: SparseRows) -> "Factored":
        """A matrix without blocks."""
        return Factored(
            width, rows, SparseRows.selecting(np.empty(0), rows.values.dtype), np.empty(0, np.int32)
        )

    @property
    def dtype(self) -> np.dtype:
        return self.rows.values.dtype

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.rows, *self.blocks, self.levels))

    @property
    def entries(self) -> int:
        return len(self.rows.items) + len(self.blocks.items)

    @property
    def depth(self) -> int:
        """The number of levels."""
        return int(self.levels[-1]) + 1 if len(self.levels) else 0

    @functools.cached_property
    def level_starts(self) -> np.ndarray:
        """The first block of each level, and then the number of blocks."""
        return np.searchsorted(self.levels, np.arange(self.depth + 1, dtype=np.int32))

    def tasks(self, threads: int) -> list[Spans]:
        """The tasks of one pass: over each level's blocks, and last over the rows, in whole windows."""
        if threads not in self._tasks:
            bounds = itertools.pairwise(self.level_starts.tolist())
            levels = [balanced_spans(self.blocks.offsets, start, stop, threads) for start, stop in bounds]
            self._tasks[threads] = [
                *levels,
                balanced_spans(self.rows.offsets, 0, self.rows.size, threads, WINDOW),
            ]
        return self._tasks[threads]

    def astype(self, dtype: np.dtype) -> "Factored":
        """The same matrix in a type at least as wide."""
        return self if dtype == self.dtype else self._floats

    @functools.cached_property
    def _floats(self) -> "Factored":
        return Factored(self.width, self.rows.astype(FLOAT), self.blocks.astype(FLOAT), self.levels)

    def shifted(self, table: SparseRows, by: int) -> SparseRows:
        """One of this matrix's tables, for a matrix in which its blocks come `by` places later."""
        if not (by and self.blocks.size):
            return table
        return table._replace(items=np.where(table.items < self.width, table.items, table.items + by))

    def reordered(self, order: np.ndarray, places: np.ndarray) -> "Factored":
        """A square matrix with only the rows and columns of `order`, whose inverse is `places`."""
        names = np.concatenate([places, len(order) + np.arange(self.blocks.size, dtype=np.int32)])
        return Factored(
            len(order), self.rows.take(order).renamed(names), self.blocks.renamed(names), self.levels
        )

    def transposed(self, semiring: Semiring) -> "Factored":
        """Every path reversed, so the blocks come in the opposite order."""
        height, count = self.rows.size, self.blocks.size
        holders = stack([self.rows, self.blocks], semiring).transposed(self.width + count)
        backwards = np.arange(count - 1, -1, -1, dtype=np.int32)
        holders = holders.renamed(np.concatenate([np.arange(height, dtype=np.int32), height + backwards]))
        rows, blocks = holders.take(np.arange(self.width)), holders.take(self.width + backwards)
        return Factored(height, rows, blocks, self.depth - 1 - self.levels[::-1])

    def tidied(self) -> "Factored":
        """Restores the invariants: drops the blocks that no row reaches, and sorts the rest by level."""
        reached = np.zeros(self.width + self.blocks.size, np.bool_)
        reached[self.rows.items] = True
        for level in range(int(self.levels.max(initial=0)), 0, -1):
            holders = reached[self.width :] & (self.levels == level)
            reached[self.blocks.items[np.repeat(holders, np.diff(self.blocks.offsets))]] = True
        kept = np.flatnonzero(reached[self.width :])
        kept = kept[np.argsort(self.levels[kept], kind="stable")]
        levels = np.unique(self.levels[kept], return_inverse=True)[1].astype(np.int32)
        if np.array_equal(kept, np.arange(self.blocks.size)):
            return Factored(self.width, self.rows, self.blocks, levels)
        names = np.arange(len(reached), dtype=np.int32)
        names[self.width + kept] = self.width + np.arange(len(kept))
        return Factored(self.width, self.rows.renamed(names), self.blocks.take(kept).renamed(names), levels)
