"""Sorting edges into rows, within the memory budget.

It is a distribution sort. Each *run* passes over all edges, takes the arcs of one range of sources, and sorts
them in memory. A run holds whole rows, so duplicates can be merged run by run. Most graphs are one run.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, map_tasks, run_tasks, spans
from gstore.storage.spool import Spool, join, join_arrays, take_spilling
from gstore.structures.csr import CSR, empty_csr, offsets_of
from gstore.structures.pairs import pair_codes
from gstore.structures.sorting import stable_order
from gstore.vectors.base import Vector
from gstore.vectors.primitive import null_vector

_BUCKET_BITS = 6
_LARGEST_CHUNK, _SMALLEST_RUN = 1 << 20, 1 << 14
# The budget's bytes for each arc of a run, and of a chunk, of which every thread has several under way.
_BYTES_IN_RUN, _BYTES_IN_TRACED_RUN, _BYTES_IN_CHUNK = 32, 160, 1024


class EdgeChunk(NamedTuple):
    """Some edges. `ends` gives the sources and targets of a slice of them, as often as it is called."""

    size: int
    ends: Callable[[slice], tuple[np.ndarray, np.ndarray]]
    columns: dict[str, Vector]

    def mapped(self, number: Callable[[np.ndarray], np.ndarray]) -> "EdgeChunk":
        """With other numbers for the nodes."""

        def ends(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            sources, targets = self.ends(rows)
            return number(sources), number(targets)

        return self._replace(ends=ends)


def kept_chunk(
    sources: np.ndarray, targets: np.ndarray, columns: dict[str, Vector], spool: Spool
) -> EdgeChunk:
    sources, targets = spool.keep(sources), spool.keep(targets)
    return EdgeChunk(len(sources), lambda rows: (sources[rows], targets[rows]), spool.keep_columns(columns))


class SortedEdges(NamedTuple):
    """The rows of the nodes from `first_node` on, and columns with a value for each item.

    A target comes once for each parallel edge, and an undirected edge under both of its ends.
    """

    rows: CSR
    columns: dict[str, Vector]
    first_node: int = 0

    def repeats(self, budget: Budget) -> np.ndarray:
        """Which items have the same ends as the one before."""
        offsets, items = self.rows
        repeats = spill.zeros(len(items) + 1, np.bool_, budget)
        np.equal(items[1:], items[:-1], out=repeats[1:-1])
        repeats[offsets] = False
        return repeats[:-1]

    def without(self, dropped: np.ndarray) -> "SortedEdges":
        if not dropped.any():
            return self
        offsets, keep = self.rows.offsets, ~dropped
        rows = CSR(offsets - np.searchsorted(np.flatnonzero(dropped), offsets), self.rows.items[keep])
        return self._replace(
            rows=rows, columns={name: column.take(keep) for name, column in self.columns.items()}
        )

    def ends(self, items: slice) -> tuple[np.ndarray, np.ndarray]:
        first, last = np.searchsorted(self.rows.offsets, [items.start, items.stop], "right") - 1
        lengths = np.diff(self.rows.offsets[first : last + 2].clip(items.start, items.stop))
        sources = np.arange(len(lengths), dtype=np.int32) + int(first + self.first_node)
        return np.repeat(sources, lengths), self.rows.items[items]

    def count_loops(self) -> int:
        parts = spans(len(self.rows.items), _LARGEST_CHUNK)
        return sum(int(np.equal(*self.ends(slice(*part))).sum()) for part in parts)

    def renumbered(self, numbers: np.ndarray, node_count: int, budget: Budget) -> "SortedEdges":
        chunk = EdgeChunk(len(self.rows.items), self.ends, self.columns)
        return sort_edges([chunk.mapped(numbers.take)], node_count, True, budget)


def sort_edges(chunks: list[EdgeChunk], node_count: int, directed: bool, budget: Budget) -> SortedEdges:
    return gather((run for run, _ in sorted_runs(chunks, node_count, directed, budget)), node_count, budget)


def gather(runs: Iterable[SortedEdges], node_count: int, budget: Budget) -> SortedEdges:
    """The runs of one sort as a whole."""
    spool, lengths, parts = Spool(budget), [], []
    for run in runs:
        if run.rows.size == node_count:
            return run
        lengths.append(run.rows.lengths())
        parts.append((spool.keep(run.rows.items), spool.keep_columns(run.columns)))
    items = join_arrays([items for items, _ in parts], budget)
    columns = {name: join([columns[name] for _, columns in parts], budget) for name in parts[0][1]}
    return SortedEdges(CSR(offsets_of(np.concatenate(lengths)), items), columns)


class _Range(NamedTuple):
    """Some sources, and a bound on their arcs."""

    low: int
    high: int
    most: int


class _Task(NamedTuple):
    chunk: EdgeChunk
    rows: slice
    first: int  # The place of the chunk's first edge among all.


def sorted_runs(
    chunks: list[EdgeChunk], node_count: int, directed: bool, budget: Budget, trace: bool = False
) -> Iterator[tuple[SortedEdges, np.ndarray]]:
    """With each run, its items' places among the chunks' edges, if there are columns or if asked to `trace`.

    Where there are such places, parallel edges keep their order.
    """
    names = dict.fromkeys(name for chunk in chunks for name in chunk.columns)
    columns = {
        name: join([p.columns.get(name) or null_vector(p.size) for p in chunks], budget) for name in names
    }
    trace = trace or bool(names)
    firsts = offsets_of(np.array([chunk.size for chunk in chunks], np.int64)).tolist()
    step = min(max(budget.memory // (_BYTES_IN_CHUNK * budget.threads), _SMALLEST_RUN), _LARGEST_CHUNK)
    tasks = [
        _Task(p, slice(*part), first)
        for p, first in zip(chunks, firsts, strict=False)
        for part in spans(p.size, step)
    ]
    if not tasks:
        yield SortedEdges(empty_csr(node_count), {}), np.empty(0, np.int64)
        return
    whole = _Range(0, node_count, firsts[-1] * (1 if directed else 2))
    value_bytes = sum(max(64, 8 * column.nbytes // len(column)) for column in columns.values())
    longest = budget.memory // (_BYTES_IN_TRACED_RUN + value_bytes if trace else _BYTES_IN_RUN)
    for sources in _ranges(
        tasks,
        whole,
        directed,
        max(longest, _SMALLEST_RUN * _BYTES_IN_TRACED_RUN // (_BYTES_IN_TRACED_RUN + value_bytes)),
    ):
        job = functools.partial(_coded_arcs, None if sources == whole else sources, directed, trace)
        arcs = run_tasks(job, tasks, budget, "sorting edges", ordered=True)
        yield _sort_run(sources, arcs, columns, trace, budget)


def _sort_run(
    sources: _Range,
    arcs: Iterator[tuple[np.ndarray, np.ndarray]],
    columns: dict[str, Vector],
    trace: bool,
    budget: Budget,
) -> tuple[SortedEdges, np.ndarray]:
    codes, origins, filled = np.empty(sources.most, np.int64), np.empty(sources.most * trace, np.int64), 0
    for some_codes, places in arcs:
        codes[filled : filled + len(some_codes)] = some_codes
        origins[filled : filled + len(places)] = places
        filled += len(some_codes)
    codes, origins = codes[:filled], origins[:filled]
    rows = origins
    if any(len(column) > len(origins) for column in columns.values()):
        # A run's values are fetched before the sort, which reads a column on disk from start to end.
        columns, rows = _taken(columns, origins, budget), np.arange(len(origins))
    if (codes[1:] < codes[:-1]).any():
        if trace:
            order = (
                stable_order(codes, budget) if len(codes) > _SMALLEST_RUN else codes.argsort(kind="stable")
            )
            codes, origins, is_fetched = codes.take(order), origins.take(order), rows is not origins
            rows = order if is_fetched else origins
        else:
            codes.sort()
    columns = _taken(columns, rows, budget)
    offsets = np.searchsorted(codes, np.arange(sources.low, sources.high + 1) << 32)
    return SortedEdges(CSR(offsets, codes.astype(np.int32)), columns, sources.low), origins


def _taken(columns: dict[str, Vector], rows: np.ndarray, budget: Budget) -> dict[str, Vector]:
    """A run holds whole rows, and so may be too long for its values to stay in memory."""
    take = functools.partial(take_spilling, rows=rows, budget=budget)
    return dict(zip(columns, map_tasks(take, list(columns.values()), budget, "sorting edges"), strict=True))


def _coded_arcs(
    wanted: _Range | None, directed: bool, trace: bool, task: _Task, _: Worker
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The codes of a task's arcs in one run, and if they are traced, the places of their edges."""
    for sources, targets, rows in _arcs(task, directed):
        places = (
            np.arange(task.rows.start, task.rows.stop)[rows] + task.first if trace else np.empty(0, np.int64)
        )
        if wanted is not None:
            chosen = np.flatnonzero((sources >= wanted.low) & (sources < wanted.high))
            sources, targets, places = sources[chosen], targets[chosen], places[chosen] if trace else places
        yield pair_codes(sources, targets), places


def _arcs(task: _Task, directed: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | slice]]:
    """Sources, targets, and which of the task's edges they are."""
    sources, targets = task.chunk.ends(task.rows)
    if not directed:
        # With the lower end first, the parallel edges under either arc come in the same order.
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        rows = sources != targets
        yield targets[rows], sources[rows], rows
    yield sources, targets, slice(None)


def _ranges(tasks: list[_Task], whole: _Range, directed: bool, longest: int) -> list[_Range]:
    if whole.most <= longest:
        return [whole]
    sizes = np.zeros((whole.high - 1 >> _BUCKET_BITS) + 1, np.int64)
    for task in tasks:
        for sources, _, _ in _arcs(task, directed):
            np.add.at(sizes, sources >> _BUCKET_BITS, 1)
    before, ranges, start = offsets_of(sizes), [], 0
    while start < len(sizes):
        stop = max(int(np.searchsorted(before, before[start] + longest, "right")) - 1, start + 1)
        high = min(stop << _BUCKET_BITS, whole.high)
        ranges.append(_Range(start << _BUCKET_BITS, high, int(before[stop] - before[start])))
        start = stop
    return ranges
