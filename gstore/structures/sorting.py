"""Stable sorting of rows by several keys, on all threads and in steps that a time limit can end."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.byte_strings import NO_STRINGS, ByteStrings

FEW_ROWS = 512  # Sorted by NumPy, which spares a small query the loading of a kernel.
ROWS_PER_TASK = 1 << 17


class SortKey(NamedTuple):
    """Integers or byte strings, one for each row."""

    values: np.ndarray | ByteStrings
    descends: bool = False


class SortedRows(NamedTuple):
    """`ties[i]` says whether the row `order[i]` agrees in every key with the row before it."""

    order: np.ndarray
    ties: np.ndarray

    def ranks(self) -> np.ndarray:
        """For each row, the number of distinct keys below its own."""
        ranks = np.empty(len(self.order), np.int64)
        ranks[self.order] = np.cumsum(~self.ties) - 1
        return ranks


def sort_rows(keys: Sequence[SortKey], size: int, budget: Budget) -> SortedRows:
    """Each key sorts only the runs of rows that those before it have left tied."""
    if size <= FEW_ROWS:
        return _sort_few(keys, size)
    rows = SortedRows(np.arange(size), np.ones(size, np.bool_))
    rows.ties[0] = False
    for place, key in enumerate(_packed(keys)):
        if not rows.ties.any():
            break
        _RunSorter(key, rows, budget, is_first=place == 0).sort()
    return rows


def stable_order(numbers: np.ndarray, budget: Budget) -> np.ndarray:
    if not (numbers[1:] < numbers[:-1]).any():
        return np.arange(len(numbers))
    return sort_rows([SortKey(numbers)], len(numbers), budget).order


def rising_distinct(numbers: np.ndarray) -> np.ndarray:
    """np.unique, which hashes before it sorts, takes several times as long."""
    numbers = np.sort(numbers)
    return numbers[np.concatenate([[True], numbers[1:] != numbers[:-1]])] if len(numbers) else numbers


def _sort_few(keys: Sequence[SortKey], size: int) -> SortedRows:
    columns = []
    for values, descends in reversed(keys):
        numbers = _string_ranks(values) if isinstance(values, ByteStrings) else values
        columns.append(~numbers if descends else numbers)
    order, ties = np.lexsort(columns) if columns else np.arange(size), np.ones(size, np.bool_)
    ties[:1] = False
    for column in columns:
        ordered = column[order]
        ties[1:] &= ordered[1:] == ordered[:-1]
    return SortedRows(order, ties)


def _string_ranks(strings: ByteStrings) -> np.ndarray:
    content = strings.data.data
    items = [bytes(content[start:stop]) for start, stop in itertools.pairwise(strings.offsets.tolist())]
    ranks = {item: rank for rank, item in enumerate(sorted(set(items)))}
    return np.array([ranks[item] for item in items], np.int64)


def _packed(keys: Sequence[SortKey]) -> Iterator[SortKey]:
    """The same order by fewer keys: integers of small ranges share a word. No integer key descends."""
    word, used = None, 0
    for values, descends in keys:
        low = high = 0
        if not isinstance(values, ByteStrings):
            values = values.astype(np.int64, copy=False)
            values = ~values if descends else values
            low, high = (int(values.min()), int(values.max())) if len(keys) > 1 else (-(2**63), 2**63 - 1)
        bits = 64 if isinstance(values, ByteStrings) else (high - low).bit_length()
        if word is not None and used + bits > 63:
            yield SortKey(word)
            word, used = None, 0
        if isinstance(values, ByteStrings) or bits > 63:
            yield SortKey(values, descends and isinstance(values, ByteStrings))
        else:
            word, used = values - low if word is None else word << bits | values - low, used + bits
    if word is not None:
        yield SortKey(word)


class _RunSorter:
    """Sorts the runs of tied rows by one more key. Runs do not overlap, so threads share the arrays."""

    def __init__(self, key: SortKey, rows: SortedRows, budget: Budget, is_first: bool) -> None:
        from gstore.structures import sort_kernels

        self._kernels, self._rows, self._budget = sort_kernels, rows, budget
        self._spare = np.empty((2, len(rows.order)), np.int64)
        self._flip = -1 if key.descends else 0
        if isinstance(key.values, ByteStrings):
            self._keys, self._strings, need = (
                np.empty(len(rows.order), np.int64),
                key.values,
                sort_kernels.LOADING,
            )
        else:
            self._keys = key.values.copy() if is_first else key.values.take(rows.order)
            self._strings, need = NO_STRINGS, sort_kernels.SPLITTING
        changes = np.flatnonzero(np.diff(rows.ties, append=False))
        self._runs = np.zeros((len(changes) // 2, 4), np.int64)
        self._runs[:, 0], self._runs[:, 1], self._runs[:, 3] = changes[::2], changes[1::2] + 1, need
        rows.ties[:] = False

    def sort(self) -> None:
        """Long runs are split on this thread, until the pieces are fit to be tasks."""
        runs, short = self._runs, []
        while len(runs):
            is_long = runs[:, 1] - runs[:, 0] > ROWS_PER_TASK
            short.append(runs[~is_long])
            runs = np.concatenate([runs[:0], *(self._split(run[None, :]) for run in runs[is_long])])
        runs = np.concatenate(short)
        task_numbers = np.cumsum(runs[:, 1] - runs[:, 0]) // ROWS_PER_TASK
        tasks = np.split(runs, np.flatnonzero(np.diff(task_numbers)) + 1)
        for _ in run_tasks(self._finish, tasks, self._budget, "sorting"):
            pass

    def _split(self, run: np.ndarray) -> np.ndarray:
        self._budget.check()
        stack = self._stack_of(run)
        return stack[: self._step(stack, 1, 1)].copy()

    def _finish(self, runs: np.ndarray, _: Worker) -> Iterator[None]:
        stack, height = self._stack_of(runs), len(runs)
        while height := self._step(stack, height, 8 * ROWS_PER_TASK):
            yield None

    @staticmethod
    def _stack_of(runs: np.ndarray) -> np.ndarray:
        stack = np.empty((int((runs[:, 1] - runs[:, 0]).sum()) // 2 + 1, 4), np.int64)
        stack[: len(runs)] = runs
        return stack

    def _step(self, stack: np.ndarray, height: int, most_rows: int) -> int:
        ends = np.empty(1 << self._kernels.DIGIT_BITS, np.int64)
        return self._kernels.sort_runs(
            self._keys, *self._rows, self._spare, *self._strings, self._flip, stack, height, ends, most_rows
        )
