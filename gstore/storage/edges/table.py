"""One layer's edges: the stored ones, and its delta, read as one.

A pair of nodes is named by its `code`. There are two kinds of entry:

    code             (first, issued, live, stored): the first ordinal that the delta gave out, how many have
                     been given out in all, how many edges the pair has now, and how many stored ones it had
    (code, ordinal)  all properties of a new or changed edge, or None for a deleted one

Every entry of the second kind comes with one of the first. The totals are the edges, the pairs that have any,
and whether any edge since the base has an ordinal above 0.

A few edges are looked up in the delta itself. For many, it is read as one more run with its patches.
"""

import bisect
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from gstore.layer.changes import ArcChanges
from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage.edges.arc_delta import ArcDelta, matches
from gstore.storage.edges.flushing import flushed, run_of
from gstore.storage.edges.incidence import (
    BY_EITHER,
    BY_SOURCE,
    IncidentEdges,
    Ordinals,
    Positions,
    ordinal_array,
)
from gstore.storage.edges.runs import EdgeRun
from gstore.storage.edges.stored import StoredEdges
from gstore.storage.encoding import thawed_vector
from gstore.storage.segments import Segment
from gstore.storage.table import ABSENT, Table
from gstore.structures.pairs import LOW_HALF
from gstore.vectors.base import Vector
from gstore.vectors.combining import overlay
from gstore.vectors.primitive import null_vector

_FEW, _SEVERAL = 64, 1 << 14
_FEW_PAIRS, _LONG_ROW = 4, 1024
_COST_OF_RUN = 100  # Of making one from a few entries, in the time that each further entry adds.
_BYTES_OF_PAIR = 14  # Its entry in the log.
_NO_ENTRY = (0, 0, 0, 0)

EdgeBatch = tuple[np.ndarray, np.ndarray, dict[str, Vector]]


def new_settings(directed: bool, codec: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"directed": directed, "codec": codec, "options": dict(options), "edges": 0}


class EdgeTable(Table):
    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        super().__init__(settings, segments, totals)
        self.directed: bool = settings["directed"]
        self._layer: Layer | None = None
        self._flushed: StoredEdges | None = None
        self._changes_stored_edges = False  # Stays true when such an entry is undone.
        self._spent = 0  # On reading parts of the delta as runs, since it last changed.
        # The changed arcs as last sorted, and the codes changed since. One tuple, since readers race to sort.
        self._sorting: tuple[ArcDelta, list[int]] = (ArcDelta(), [])

    @staticmethod
    def empty(directed: bool = True, codec: str = "auto", options: Mapping[str, Any] = {}) -> "EdgeTable":
        return EdgeTable(new_settings(directed, codec, options), {}, (0, 0, False))

    @property
    def segments(self) -> dict[str, Segment]:
        """Only a commit asks for these, so a transaction encodes just the runs and patches it ends with."""
        return self.stored.segments

    @segments.setter
    def segments(self, segments: dict[str, Segment]) -> None:
        self._store(StoredEdges.read(segments, self.settings))

    def _store(self, stored: StoredEdges) -> None:
        self.stored = stored
        # This may name a property whose last value was removed since the base was built.
        self.property_names = set(stored.property_names)

    @property
    def edge_count(self) -> int:
        return self.totals[0]

    @property
    def has_parallel_edges(self) -> bool:
        return self.totals[0] > self.totals[1]

    @property
    def stored_size(self) -> int:
        """The edges of the base."""
        return self.settings["edges"]

    @property
    def pending_bytes(self) -> int:
        """About what the file takes for the topology of the runs and the delta."""
        changed = sum(
            entry[1] > entry[0] or entry[2] < entry[3]
            for entry in self.delta.values()
            if type(entry) is tuple
        )
        return self.stored.run_bytes + _BYTES_OF_PAIR * changed

    def copy(self) -> Self:
        twin = super().copy()
        arcs, unsorted = self._sorting
        twin._sorting = (arcs, unsorted.copy())
        twin.property_names = self.property_names.copy()
        return twin

    def _forget_derived(self) -> None:
        self.cache.clear()
        self._layer = self._flushed = None
        self._spent = 0

    def assign(self, key: Any, entry: Any) -> None:
        super().assign(key, entry)
        self._note(key, entry)

    def replay(self, entries: Mapping[Any, Any], totals: tuple[int, ...]) -> None:
        super().replay(entries, totals)
        unsorted = self._sorting[1]
        for key, entry in entries.items():
            if type(key) is not int:
                self._note(key, entry)
                continue
            unsorted.append(key)
            if len(entry) == 3:
                # Format 1 had no runs, so a pair had a stored edge for each ordinal before the first.
                self.delta[key] = (*entry, entry[0])

    def _note(self, key: Any, entry: Any) -> None:
        if type(key) is int:
            self._sorting[1].append(key)
        elif entry is not ABSENT:
            self.property_names.update(entry or ())
            self._changes_stored_edges |= key[1] < self.delta[key[0]][0]

    def _topics(self, key: Any, entry: Any) -> Iterable[Hashable]:
        return (key >> 32, key & LOW_HALF) if type(key) is int else ()

    # Later versions

    def holding(self, stored: StoredEdges, totals: tuple[int, ...]) -> "EdgeTable":
        """A table of these edges, with an empty delta."""
        table = EdgeTable(self.settings, {}, totals)
        table._store(stored.merged())
        return table

    def over(self, stored: StoredEdges) -> "EdgeTable":
        """The same delta, over the same edges stored in another way."""
        table = self.copy()
        table.stored = stored
        table.property_names = set(stored.property_names).union(
            *(entry for entry in self.delta.values() if type(entry) is dict)
        )
        table._forget_derived()
        return table

    def flushed(self) -> "EdgeTable":
        """The same edges, with the delta turned into a run and patches."""
        return self.holding(self._as_stored(), self.totals) if self.delta else self

    def _as_stored(self) -> StoredEdges:
        """Later writes may shift the positions that this gives the delta's edges, so none is handed out."""
        if (stored := self._flushed) is None:
            stored = self._flushed = flushed(self.stored, self.delta) if self.delta else self.stored
        return stored

    def _delta_run(self) -> EdgeRun:
        return self.cache.fetch("run", lambda: run_of(self.stored, self.delta))

    def _with_delta_run(self) -> StoredEdges:
        return self.stored.extended(self._delta_run()) if self.delta else self.stored

    # The topology

    def layer(self, node_count: int) -> Layer:
        layer = self._layer
        if layer is None or layer.node_count != node_count:
            changes = self.stored.changes + ([ArcChanges(*self.arc_delta()[1:])] if self.delta else [])
            layer = self._layer = self.stored.base.layer.after(node_count, changes)
        return layer

    def arc_delta(self) -> ArcDelta:
        """Sorts only what has changed since the last call, and merges that in."""
        arcs, unsorted = self._sorting
        if not unsorted:
            return arcs
        recent = list(set(unsorted))
        arcs = arcs.updated(recent, [self.delta.get(code, _NO_ENTRY) for code in recent], self.directed)
        self._sorting = (arcs, [])
        return arcs

    def row(self, node: int, direction: str) -> np.ndarray | None:
        """A node's neighbours in one direction. Unlike `layer`, it needs nothing that a small write renews.

        None for a long row that the delta changes, which is better read through `layer`.
        """
        row = self.stored.rows(direction).row(node)
        if not self.delta or not (codes := self.hinted(node)):
            return row
        if len(row) + len(codes) > _LONG_ROW:
            return None
        ends = row.tolist()
        for code in codes:
            _, _, live, stored = self.delta.get(code, _NO_ENTRY)
            own, other = (code >> 32, code & LOW_HALF)[:: -1 if direction == "in" else 1]
            if bool(live) == bool(stored) or (self.directed and own != node):
                continue
            if live:
                bisect.insort(ends, own + other - node)
            else:
                del ends[bisect.bisect_left(ends, own + other - node)]
        return np.array(ends, np.int32)

    def incident(
        self, direction: str, nodes: np.ndarray, budget: Budget, with_positions: bool
    ) -> Iterator[IncidentEdges]:
        way = BY_SOURCE if direction == "once" else direction if self.directed else BY_EITHER
        pieces = self.stored.incident(way, nodes, budget, with_positions)
        run = self._run_at(nodes) if self.delta else None
        return run.incident(way, nodes, pieces) if run else pieces

    def edges_at(
        self, nodes: np.ndarray, budget: Budget
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The sources, targets and ordinals of the edges that have an end among `nodes`. Some come twice."""
        for direction in ("out", "in") if self.directed else ("out",):
            for own, piece in _with_owners(nodes, self.incident(direction, nodes, budget, False)):
                sources, targets = (own, piece.ends) if direction == "out" else (piece.ends, own)
                yield sources, targets, ordinal_array(piece.ordinals, len(own))

    def _run_at(self, nodes: np.ndarray) -> EdgeRun | None:
        """At least those of the delta's entries that lie at `nodes`."""
        if len(nodes) <= _FEW:
            codes = {code for node in nodes.tolist() for code in self.hinted(node) if code in self.delta}
            if not codes:
                return None
            self._spent += _COST_OF_RUN + len(codes)
            if self._spent < len(self.delta):
                return run_of(self.stored, self.delta, codes)
        return self._delta_run()

    # One pair at a time

    def code(self, source: int, target: int) -> int:
        if self.directed or source <= target:
            return int(source) << 32 | int(target)
        return int(target) << 32 | int(source)

    def pair(self, code: int) -> tuple[int, int, int, int]:
        """The pair's entry, or what it would be."""
        if entry := self.delta.get(code):
            return entry
        issued, live = self.stored.counts_of(code)
        return issued, issued, live, live

    def ordinals(self, code: int) -> list[int]:
        first, issued, live, stored = self.pair(code)
        if live in (0, issued):
            return list(range(live))
        deleted = self.stored.deleted_ordinals(code) if stored < first else ()
        return [
            at for at in range(issued) if at not in deleted and self.delta.get((code, at), ABSENT) is not None
        ]

    def has_edge(self, code: int, ordinal: int) -> bool:
        first, issued, _, stored = self.pair(code)
        if not 0 <= ordinal < issued or self.delta.get((code, ordinal), ABSENT) is None:
            return False
        return stored == first or not self.stored.has_deleted(code, ordinal)

    def properties(self, code: int, ordinal: int) -> dict[str, Any]:
        """Do not change the dict: it may be the entry itself."""
        entry = self.delta.get((code, ordinal), ABSENT)
        return self.stored.properties(code, ordinal) if entry is ABSENT else entry or {}

    # Many edges at a time

    def has_edges(
        self, sources: np.ndarray, targets: np.ndarray, ordinals: Ordinals, positions: Positions = None
    ) -> np.ndarray:
        if len(sources) > _FEW_PAIRS:
            return self._with_delta_run().has(sources, targets, ordinals, positions)
        codes = map(self.code, sources.tolist(), targets.tolist())
        return np.array(list(map(self.has_edge, codes, ordinal_array(ordinals, len(sources)).tolist())), bool)

    def between(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(sources) > _FEW_PAIRS:
            return self._with_delta_run().between(sources, targets)
        found = map(self.ordinals, map(self.code, sources.tolist(), targets.tolist()))
        edges = [(row, ordinal) for row, ordinals in enumerate(found) for ordinal in ordinals]
        return np.array([row for row, _ in edges], np.int64), np.array([at for _, at in edges], np.int64)

    def values(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        names: Sequence[str],
        positions: Positions = None,
    ) -> dict[str, Vector]:
        if not self.delta:
            return self.stored.values(sources, targets, ordinals, names, positions)
        asked = self._rows_to_look_up(len(sources), positions)
        if len(asked) > _SEVERAL:
            return self._as_stored().values(sources, targets, ordinals, names, positions)
        entries = self._entries_among(sources, targets, ordinals, asked) if len(asked) else {}
        if not entries:
            return self.stored.values(sources, targets, ordinals, names, positions)
        rows, by_name = np.array(list(entries)), _by_name(list(entries.values()), names)
        if isinstance(positions, np.ndarray):
            positions = positions.copy()
            positions[rows] = 0  # Whatever is read there is replaced, so any position spares a search.
        columns = self.stored.values(sources, targets, ordinals, names, positions)
        for name in by_name.keys() | (columns.keys() & self.stored.property_names):
            columns[name] = overlay(columns[name], rows, by_name.get(name) or null_vector(len(rows)))
        return columns

    def _rows_to_look_up(self, size: int, positions: Positions) -> np.ndarray | range:
        """Those that may have an entry. The delta's own edges have no positions."""
        if self._changes_stored_edges or positions is None:
            return range(size)
        return range(0) if isinstance(positions, slice) else (positions < 0).nonzero()[0]

    def _entries_among(
        self, sources: np.ndarray, targets: np.ndarray, ordinals: Ordinals, asked: np.ndarray | range
    ) -> dict[int, dict[str, Any]]:
        """By their rows, the properties of those `asked` edges that have an entry."""
        rows = asked if isinstance(asked, np.ndarray) else np.arange(len(asked))
        codes = self.stored.codes(sources[rows], targets[rows])
        if len(rows) > max(len(self.delta), _FEW):
            touched = matches(codes, self.arc_delta().touched)[0]
            rows, codes = rows[touched], codes[touched]
        numbers = ordinals[rows].tolist() if isinstance(ordinals, np.ndarray) else [ordinals] * len(rows)
        keys, delta = zip(codes.tolist(), numbers, strict=True), self.delta
        return {row: delta[key] or {} for row, key in zip(rows.tolist(), keys, strict=True) if key in delta}

    def scan(
        self, direction: str, node_count: int, budget: Budget, with_positions: bool
    ) -> Iterator[tuple[np.ndarray, IncidentEdges]]:
        """All edges, a piece at a time, each with the node that it is listed under."""
        nodes = np.arange(node_count if self.stored_size else 0, dtype=np.int32)
        if not self.stored_size and self.edge_count:  # Such a layer may be one of thousands.
            added = self.layer(node_count).added
            nodes = np.unique(added & LOW_HALF if direction == "in" else added >> 32).astype(np.int32)
        return _with_owners(nodes, self.incident(direction, nodes, budget, with_positions))

    def batches(self, node_count: int, budget: Budget) -> Iterator[EdgeBatch]:
        """Every edge once, with its properties, in bounded pieces. Undirected ones have source <= target."""
        names = sorted(self.property_names)
        for sources, (_, targets, ordinals, positions) in self.scan("once", node_count, budget, bool(names)):
            yield sources, targets, self.values(sources, targets, ordinals, names, positions) if names else {}


def _with_owners(
    nodes: np.ndarray, pieces: Iterator[IncidentEdges]
) -> Iterator[tuple[np.ndarray, IncidentEdges]]:
    """The pieces that have edges, with the node that each edge is listed under."""
    done = 0
    for piece in pieces:
        some = nodes[done : (done := done + len(piece.offsets) - 1)]
        if len(piece.ends):
            yield some.repeat(piece.offsets[1:] - piece.offsets[:-1]), piece


def _by_name(entries: list[dict[str, Any]], names: Collection[str]) -> dict[str, Vector]:
    """A column for each of `names` that some entry has. Python does not visit the nulls of sparse ones."""
    if len(names) <= _FEW:
        return {name: thawed_vector([entry.get(name) for entry in entries]) for name in names}
    rows: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        for name in entry:
            rows.setdefault(name, []).append(row)
    nulls = null_vector(len(entries))
    return {
        name: overlay(nulls, np.array(rows[name]), thawed_vector([entries[row][name] for row in rows[name]]))
        for name in names
        if name in rows
    }
