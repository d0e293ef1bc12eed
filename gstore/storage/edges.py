"""Edges on their way into segments: first listed in pieces, then sorted into rows, then compressed."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.layer.lists import Lists, offsets_of, pair_codes
from gstore.runtime import progress
from gstore.runtime.budget import Budget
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
            Piece(stop - start, functools.partial(ends, start, stop), {}) for start, stop in self._spans()
        ]
        rows, origins = _sort(pieces, node_count, False, bool(self.columns), budget)
        return SortedEdges(rows, {name: column.take(origins) for name, column in self.columns.items()})

    def count_loops(self) -> int:
        items = self.rows.items
        return sum(
            int((self.sources(start, stop) == items[start:stop]).sum()) for start, stop in self._spans()
        )

    def _spans(self) -> list[tuple[int, int]]:
        size = len(self.rows.items)
        return [(start, min(start + _PIECE, size)) for start in range(0, size, _PIECE)]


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


def _sort(
    pieces: list[Piece], node_count: int, mirror: bool, trace: bool, budget: Budget
) -> tuple[Lists, np.ndarray]:
    """A distribution sort: each run takes the arcs of a range of sources, as many as the budget can sort."""
    most = sum(piece.size for piece in pieces) * (1 + mirror)
    budget.require(most * (12 if trace else 4) + 8 * node_count, f"sorting {most:,} arcs")
    offsets, items = np.zeros(node_count + 1, np.int64), np.empty(most, np.int32)
    origins, done = np.empty(most if trace else 0, np.int64), 0
    runs = _runs(pieces, node_count, mirror, most, budget.memory // (128 if trace else 32))
    for low, high, size in runs:
        codes, filled = np.empty(size, np.int64), 0
        for sources, targets, first, rows in _arcs(pieces, mirror):
            budget.check()
            if len(runs) > 1:
                chosen = np.flatnonzero((sources >= low) & (sources < high))
                sources, targets, rows = (
                    sources[chosen],
                    targets[chosen],
                    chosen if rows is None else rows[chosen],
                )
            codes[filled : filled + len(sources)] = pair_codes(sources, targets)
            if trace:
                places = np.arange(len(sources)) if rows is None else rows
                origins[done + filled : done + filled + len(sources)] = places + first
            filled += len(sources)
        codes, span = codes[:filled], slice(done, done + filled)
        if (codes[1:] < codes[:-1]).any():
            if trace:
                order = np.argsort(codes, kind="stable")
                codes, origins[span] = codes[order], origins[span][order]
            else:
                codes.sort()
        items[span] = codes
        offsets[low + 1 : high + 1] = done + np.searchsorted(codes, np.arange(low + 1, high + 1) << 32)
        done += filled
        del codes
        progress.report("sorting edges", done, most)
    return Lists(offsets, items[:done]), origins[:done]


def _arcs(
    pieces: list[Piece], mirror: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, int, np.ndarray | None]]:
    """Sources, targets, the place of their piece's first edge, and their rows in it unless they are all."""
    first = 0
    for piece in pieces:
        sources, targets = piece.ends()
        if mirror:
            # With the lower end first, the parallel edges under either arc come in the same order.
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
            rows = np.flatnonzero(sources != targets)
            yield targets[rows], sources[rows], first, rows
        yield sources, targets, first, None
        first += piece.size


def _runs(
    pieces: list[Piece], node_count: int, mirror: bool, most: int, longest: int
) -> list[tuple[int, int, int]]:
    """Ranges of sources, each with a bound on its arcs."""
    if most <= longest:
        return [(0, node_count, most)]
    buckets = (node_count >> _BUCKET_BITS) + 1
    sizes = sum(np.bincount(arcs[0] >> _BUCKET_BITS, minlength=buckets) for arcs in _arcs(pieces, mirror))
    before, runs, start = offsets_of(np.asarray(sizes)), [], 0
    while start < buckets:
        stop = max(int(np.searchsorted(before, before[start] + longest, "right")) - 1, start + 1)
        runs.append(
            (start << _BUCKET_BITS, min(stop << _BUCKET_BITS, node_count), int(before[stop] - before[start]))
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
        weights = np.require(weight.values, requirements="CW")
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
