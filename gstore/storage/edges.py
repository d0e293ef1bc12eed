"""Edges on their way into segments: first listed in pieces, then sorted into rows, then compressed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.layer.lists import Lists, offsets_of, pair_codes
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.storage.columns import column_segment, join, null_column
from gstore.storage.edge_table import PROPERTY, EdgeTable
from gstore.storage.segments import Segment
from gstore.storage.shared_weights import shared_segment
from gstore.storage.spool import Spool

WEIGHT = "weight"

Ends = Callable[[], tuple[np.ndarray, np.ndarray]]

_PIECE = 1 << 20
_BUCKET_BITS = 8
_FEW_BYTES = 1 << 12


class Piece(NamedTuple):
    """Some edges. `ends` gives their sources and targets, as often as it is called."""

    size: int
    ends: Ends
    columns: dict[str, Column]


class SortedEdges(NamedTuple):
    """Rows in which a target comes once for each parallel edge, and columns with a value for each item."""

    rows: Lists
    columns: dict[str, Column]

    def repeats(self) -> np.ndarray:
        """Which items have the same ends as the one before."""
        offsets, items = self.rows
        repeats = np.zeros(len(items) + 1, np.bool_)
        np.equal(items[1:], items[:-1], out=repeats[1:-1])
        repeats[offsets] = False
        return repeats[:-1]

    def without(self, dropped: np.ndarray) -> "SortedEdges":
        if not dropped.any():
            return self
        offsets, keep = self.rows.offsets, ~dropped
        rows = Lists(offsets - np.searchsorted(np.flatnonzero(dropped), offsets), self.rows.items[keep])
        return SortedEdges(rows, {name: column.take(keep) for name, column in self.columns.items()})

    def arcs(self) -> Lists:
        return SortedEdges(self.rows, {}).without(self.repeats()).rows

    def sources(self, start: int, stop: int) -> np.ndarray:
        """The source of each item of a span."""
        first, last = np.searchsorted(self.rows.offsets, [start, stop], "right") - 1
        bounds = self.rows.offsets[first : last + 2].clip(start, stop)
        return np.repeat(np.arange(first, first + len(bounds) - 1, dtype=np.int32), np.diff(bounds))

    def renumbered(self, numbers: np.ndarray, node_count: int, budget: Budget) -> "SortedEdges":
        def ends(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            return numbers[self.sources(start, stop)], numbers[self.rows.items[start:stop]]

        pieces = [
            Piece(stop - start, functools.partial(ends, start, stop), {})
            for start, stop in spans(len(self.rows.items), _PIECE)
        ]
        rows, origins = _sort(pieces, node_count, False, bool(self.columns), budget)
        return SortedEdges(rows, {name: column.take(origins) for name, column in self.columns.items()})

    def count_loops(self) -> int:
        items = self.rows.items
        return sum(
            int((self.sources(start, stop) == items[start:stop]).sum())
            for start, stop in spans(len(self.rows.items), _PIECE)
        )


def pieces_of(table: EdgeTable, node_count: int, spool: Spool, budget: Budget) -> list[Piece]:
    """The edges that a layer has now."""
    return [kept_piece(*batch, spool) for batch in table.batches(node_count, budget)]


def kept_piece(sources: np.ndarray, targets: np.ndarray, columns: dict[str, Column], spool: Spool) -> Piece:
    kept_sources, kept_targets = spool.keep(sources), spool.keep(targets)
    return Piece(len(sources), lambda: (kept_sources(), kept_targets()), columns)


def sort_edges(
    pieces: list[Piece], node_count: int, directed: bool, budget: Budget, trace: bool = False
) -> tuple[SortedEdges, np.ndarray]:
    """Also gives each item's place among the pieces' edges, if they have columns or if asked to `trace`.

    Where there are such places, parallel edges keep their order. An undirected edge is put under both ends.
    """
    names = dict.fromkeys(name for piece in pieces for name in piece.columns)
    rows, origins = _sort(pieces, node_count, not directed, trace or bool(names), budget)
    columns = {
        name: join([piece.columns.get(name) or null_column(piece.size) for piece in pieces]).take(origins)
        for name in names
    }
    return SortedEdges(rows, columns), origins


class _Run(NamedTuple):
    """A range of sources, and a bound on their arcs."""

    low: int
    high: int
    most: int


def _sort(
    pieces: list[Piece], node_count: int, mirror: bool, trace: bool, budget: Budget
) -> tuple[Lists, np.ndarray]:
    """A distribution sort: each run takes the arcs of a range of sources, as many as the budget can sort."""
    most = sum(piece.size for piece in pieces) * (1 + mirror)
    budget.require(most * (12 if trace else 4) + 8 * node_count, f"sorting {most:,} arcs")
    offsets, items = np.zeros(node_count + 1, np.int64), np.empty(most, np.int32)
    origins, done = np.empty(most if trace else 0, np.int64), 0
    firsts = offsets_of(np.array([piece.size for piece in pieces], np.int64)).tolist()
    for run in _runs(pieces, _Run(0, node_count, most), mirror, budget.memory // (128 if trace else 32)):
        job = functools.partial(_coded_arcs, run if run.most < most else None, mirror, trace)
        codes, filled = np.empty(run.most, np.int64), 0
        for some_codes, places in run_tasks(
            job, zip(pieces, firsts, strict=False), budget, "sorting edges", ordered=True
        ):
            codes[filled : filled + len(some_codes)] = some_codes
            origins[done + filled : done + filled + len(places)] = places
            filled += len(some_codes)
        codes, span = codes[:filled], slice(done, done + filled)
        if (codes[1:] < codes[:-1]).any():
            if trace:
                order = np.argsort(codes, kind="stable")
                codes, origins[span] = codes[order], origins[span][order]
            else:
                codes.sort()
        items[span] = codes
        offsets[run.low + 1 : run.high + 1] = done + np.searchsorted(
            codes, np.arange(run.low + 1, run.high + 1) << 32
        )
        done += filled
        del codes
    return Lists(offsets, items[:done]), origins[:done]


def _coded_arcs(
    run: _Run | None, mirror: bool, trace: bool, task: tuple[Piece, int], _: Worker
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The codes of a piece's arcs in one run, and if they are traced, the places of their edges."""
    piece, first = task
    for sources, targets, rows in _arcs(piece, mirror):
        places = np.arange(first, first + piece.size)[rows] if trace else np.empty(0, np.int64)
        if run is not None:
            chosen = np.flatnonzero((sources >= run.low) & (sources < run.high))
            sources, targets, places = sources[chosen], targets[chosen], places[chosen] if trace else places
        yield pair_codes(sources, targets), places


def _arcs(piece: Piece, mirror: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | slice]]:
    """Sources, targets, and which of the piece's edges they are."""
    sources, targets = piece.ends()
    if mirror:
        # With the lower end first, the parallel edges under either arc come in the same order.
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        rows = sources != targets
        yield targets[rows], sources[rows], rows
    yield sources, targets, slice(None)


def _runs(pieces: list[Piece], whole: _Run, mirror: bool, longest: int) -> list[_Run]:
    if whole.most <= longest:
        return [whole]
    sizes = np.zeros((whole.high >> _BUCKET_BITS) + 1, np.int64)
    for piece in pieces:
        for sources, _, _ in _arcs(piece, mirror):
            sizes += np.bincount(sources >> _BUCKET_BITS, minlength=len(sizes))
    before, runs, start = offsets_of(sizes), [], 0
    while start < len(sizes):
        stop = max(int(np.searchsorted(before, before[start] + longest, "right")) - 1, start + 1)
        runs.append(
            _Run(
                start << _BUCKET_BITS,
                min(stop << _BUCKET_BITS, whole.high),
                int(before[stop] - before[start]),
            )
        )
        start = stop
    return runs


def edge_table_of(edges: SortedEdges, settings: dict[str, Any], budget: Budget) -> EdgeTable:
    """Compresses a layer with the codec that its settings name."""
    from gstore.compression.codecs import compress

    directed, codec, options = settings["directed"], settings["codec"], settings["options"]
    size = len(edges.rows.items)
    if not size:
        return EdgeTable.empty(directed, codec, options)
    arcs = edges.arcs()
    columns = {PROPERTY + name: column for name, column in edges.columns.items()}
    weights = None
    if len(arcs.items) < size:
        columns["starts"] = Column(np.append(np.flatnonzero(~edges.repeats()), size))
    elif (weight := edges.columns.get(WEIGHT)) and weight.nulls is None and weight.values.dtype.kind in "if":
        weights = np.require(weight.values, requirements=["C", "W"])
    layer = compress(arcs, directed, codec, budget, weights, **options)
    segments = {role: segment for role, column in columns.items() if (segment := column_segment(column))}
    # Weights of a bit or two have too little to gain, and would lose their random access.
    if weights is not None and (plain := segments[PROPERTY + WEIGHT]).size > max(size // 4, _FEW_BYTES):
        shared = shared_segment(layer, weights, budget) or plain
        segments[PROPERTY + WEIGHT] = min(plain, shared, key=lambda segment: segment.size)
    segments["topology"] = Segment.of(layer.header, layer.segments)
    count = (
        layer.edges if "starts" not in columns else size if directed else (size + edges.count_loops()) // 2
    )
    return EdgeTable(settings | {"edges": int(count)}, segments, (int(count), layer.edges, False))
