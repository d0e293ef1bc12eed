"""One step along a pattern's edge: from many nodes to their neighbours, a row for each edge.

A hop resolves into lanes, each one layer read in one direction. An undirected layer is a single lane,
whatever the arrow. A loop lies in both lanes of a directed layer, and counts only in the forward one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gstore.query.expressions.batch import Run
from gstore.query.expressions.values import EdgeRef
from gstore.query.expressions.vectors import BATCH_ROWS, Edges, join_edges
from gstore.structures.pairs import pair_codes

# So few rows are read in one go and stay in order. More are streamed lane by lane.
_FEW_NODES = 256
_OPPOSITE = {"out": "in", "in": "out", "both": "both"}
_WAYS = {"out": ["out"], "in": ["in"], "both": ["out", "in"]}


class Lane(NamedTuple):
    layer: str
    direction: str
    directed: bool
    parallel: bool
    skips_loops: bool


class Steps(NamedTuple):
    """For each edge taken: the row that it starts from, the node that it leads to, and itself if wanted."""

    rows: np.ndarray
    ends: np.ndarray
    edges: Edges | None

    def take(self, chosen: Any) -> "Steps":
        return Steps(
            self.rows[chosen], self.ends[chosen], None if self.edges is None else self.edges.take(chosen)
        )


class Hop(NamedTuple):
    """No `layers` means all of them."""

    layers: tuple[str, ...]
    direction: str

    def reversed(self) -> "Hop":
        return Hop(self.layers, _OPPOSITE[self.direction])

    def lanes(self, snapshot: Any) -> list[Lane]:
        return snapshot.memo(self, lambda: self._find_lanes(snapshot))

    def _find_lanes(self, snapshot: Any) -> list[Lane]:
        lanes = []
        for layer in snapshot.layer_names:
            if (layer in self.layers or not self.layers) and snapshot.edge_count(layer):
                directed, parallel = snapshot.edge_table(layer).directed, snapshot.has_parallel_edges(layer)
                ways = _WAYS[self.direction] if directed else ["out"]
                lanes += [Lane(layer, way, directed, parallel, place > 0) for place, way in enumerate(ways)]
        return lanes

    def plain_rows(self, snapshot: Any) -> Any:
        """The Rows that have one entry for each edge of the hop, if there are such."""

        def find() -> Any:
            lanes = self.lanes(snapshot)
            return (
                len(lanes) == 1
                and not lanes[0].parallel
                and snapshot.rows(lanes[0].layer, lanes[0].direction)
            )

        return snapshot.memo(("plain rows", self), find)

    def follow(self, run: Run, nodes: np.ndarray, with_edges: bool) -> Iterator[Steps]:
        """Every edge at `nodes`, at most a batch at a time."""
        lanes = self.lanes(run.snapshot)
        if len(nodes) <= _FEW_NODES:
            parts = [_gather(run, lane, nodes, with_edges) for lane in lanes]
            return _pieces(run, _merged(parts, len(nodes) > 1)) if parts else iter(())
        return (steps for lane in lanes for steps in _stream(run, lane, nodes, with_edges))

    def connect(
        self, run: Run, starts: np.ndarray, ends: np.ndarray, with_edges: bool, known: bool
    ) -> Iterator[Steps]:
        """Every edge from each of `starts` to its end. If one is `known` to exist, a sole lane has it."""
        lanes, parts = self.lanes(run.snapshot), []
        for lane in lanes:
            run.budget.check()
            if known and len(lanes) == 1:
                rows = np.arange(len(starts))
            else:
                rows = run.snapshot.rows(lane.layer, lane.direction).contains(starts, ends).nonzero()[0]
            parts.append(_edges_of_arcs(run, lane, starts, rows, ends[rows], with_edges))
        return _pieces(run, _merged(parts, True)) if parts else iter(())

    def between(self, run: Run, start: int, end: int) -> list[EdgeRef]:
        """`connect` for one pair. It reads no rows, and so stays quick between writes."""
        found = []
        for lane in self.lanes(run.snapshot):
            if start != end or not lane.skips_loops:
                is_forward = lane.direction == "out" if lane.directed else start <= end
                source, target = (start, end) if is_forward else (end, start)
                for ordinal in run.snapshot.edges_between(lane.layer, source, target):
                    found.append(EdgeRef(run.layer_number(lane.layer), source, target, ordinal))
        return found


def _gather(run: Run, lane: Lane, nodes: np.ndarray, with_edges: bool) -> Steps:
    rows = run.snapshot.rows(lane.layer, lane.direction)
    if len(nodes) == 1:
        ends = rows.row(nodes[0])
        return _edges_of_arcs(run, lane, nodes, np.zeros(len(ends), np.intp), ends, with_edges)
    lists = rows.gather(nodes)
    owners = np.arange(len(nodes)).repeat(lists.offsets[1:] - lists.offsets[:-1])
    return _edges_of_arcs(run, lane, nodes, owners, lists.items, with_edges)


def _stream(run: Run, lane: Lane, nodes: np.ndarray, with_edges: bool) -> Iterator[Steps]:
    first = 0
    for some, lists in run.snapshot.rows(lane.layer, lane.direction).batches(run.budget, nodes):
        owners = np.arange(first, first + len(some)).repeat(lists.lengths())
        first += len(some)
        # Cut first, so that all further work is on arrays that stay in the processor's cache.
        for arcs in _pieces(run, Steps(owners, lists.items, None)):
            yield from _pieces(run, _edges_of_arcs(run, lane, nodes, arcs.rows, arcs.ends, with_edges))


def _edges_of_arcs(
    run: Run, lane: Lane, nodes: np.ndarray, rows: np.ndarray, ends: np.ndarray, wanted: bool
) -> Steps:
    if lane.skips_loops and (loops := nodes[rows] == ends).any():
        rows, ends = rows[~loops], ends[~loops]
    if not (wanted or lane.parallel):
        return Steps(rows, ends, None)
    starts = nodes[rows]
    if not lane.directed:
        sources, targets = np.minimum(starts, ends), np.maximum(starts, ends)
    else:
        sources, targets = (starts, ends) if lane.direction == "out" else (ends, starts)
    arcs, ordinals = run.snapshot.edges(lane.layer, sources, targets)
    if arcs is not None:
        rows, ends, sources, targets = rows[arcs], ends[arcs], sources[arcs], targets[arcs]
    if not wanted:
        return Steps(rows, ends, None)
    ordinals = ordinals if np.count_nonzero(ordinals) else 0
    return Steps(rows, ends, Edges(run.layer_number(lane.layer), pair_codes(sources, targets), ordinals))


def _merged(parts: list[Steps], in_row_order: bool) -> Steps:
    if len(parts) > 1:
        parts = [part for part in parts if len(part.rows)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    edges = [part.edges for part in parts if part.edges is not None]
    rows, ends = np.concatenate([part.rows for part in parts]), np.concatenate([part.ends for part in parts])
    steps = Steps(rows, ends, join_edges(edges) if edges else None)
    return steps.take(rows.argsort(kind="stable")) if in_row_order else steps


def _pieces(run: Run, steps: Steps) -> Iterator[Steps]:
    for start in range(0, size := len(steps.rows), BATCH_ROWS):
        run.budget.check()
        yield steps if size <= BATCH_ROWS else steps.take(slice(start, start + BATCH_ROWS))
